//! A declaration's constraint, with Stan's transforms, order of coordinates and Jacobians.

mod check;
mod inverse;
mod transform;

use super::halt::{Halt, OrHalt};
use super::syntax::{Constraint, Kind, Structure};
use super::value::Value;
use crate::graph::tape::trace::Real;

/// A declaration with its sizes and bounds evaluated, or one leaf of a tuple or of complex numbers.
pub(super) struct Shape<'t> {
    /// With empty brackets where an array holds the tuple, as in `pairs[].2`.
    pub name: String,
    pub kind: Kind,
    pub sizes: Vec<usize>,
    pub constraint: Constraint<Value<'t>>,
    /// The way from the variable to this leaf, each step with the number of members that take it.
    pub steps: Vec<(usize, Step)>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Step {
    /// Of a tuple, counted from 0.
    Part(usize),
    Real,
    Imaginary,
}

/// `name[i,j]` for the element at `place`, the last index running fastest. Empty brackets in the
/// name take the first indexes.
pub(super) fn element_name(name: &str, sizes: &[usize], mut place: usize) -> String {
    let mut indexes = Vec::new();
    for size in sizes.iter().rev() {
        indexes.push((place % size + 1).to_string());
        place /= size;
    }
    let mut filled = String::new();
    for letter in name.chars() {
        filled.push(letter);
        if matches!(letter, '[' | ',') {
            filled += &indexes.pop().unwrap_or_default();
        }
    }
    indexes.reverse();
    if indexes.is_empty() { filled } else { format!("{filled}[{}]", indexes.join(",")) }
}

/// For each of a variable's shapes, the places of its coordinates among the variable's. Stan takes an
/// array of tuples member by member, and the two parts of a complex number together.
pub(super) fn coordinates(shapes: &[Shape]) -> OrHalt<Vec<Vec<usize>>> {
    if let [only] = shapes {
        return Ok(vec![(0..only.free_len()?).collect()]);
    }
    let mut keyed = Vec::new();
    for (leaf, shape) in shapes.iter().enumerate() {
        let len = shape.free_len()?;
        for coordinate in 0..len {
            let (mut stride, mut key) = (len, Vec::new());
            for &(members, step) in &shape.steps {
                stride /= members;
                key.push((coordinate / stride % members, step));
            }
            keyed.push((key, leaf));
        }
    }
    keyed.sort();
    let mut places = vec![Vec::new(); shapes.len()];
    keyed.into_iter().enumerate().for_each(|(place, (_, leaf))| places[leaf].push(place));
    Ok(places)
}

/// The bound, offset or multiplier of the element at `place`.
fn limit<'t>(values: &Option<Value<'t>>, place: usize, default: f64) -> Real<'t> {
    values.as_ref().map_or(default.into(), |values| values.elements()[place % values.elements().len()])
}

impl<'t> Shape<'t> {
    pub fn new(name: &str, kind: Kind, sizes: Vec<usize>, constraint: Constraint<Value<'t>>) -> Self {
        Self { name: name.into(), kind, sizes, constraint, steps: Vec::new() }
    }

    /// One step further in, where its last `own_rank` sizes are those of the tuples or complex numbers.
    pub fn inner(&self, own_rank: usize, step: Step) -> Self {
        let brackets =
            own_rank.checked_sub(1).map_or(String::new(), |commas| format!("[{}]", ",".repeat(commas)));
        let part = match step {
            Step::Part(index) => (index + 1).to_string(),
            Step::Real => "real".into(),
            Step::Imaginary => "imag".into(),
        };
        let members = self.sizes[self.sizes.len() - own_rank..].iter().product();
        Self {
            steps: [&self.steps[..], &[(members, step)]].concat(),
            ..Self::new(
                &format!("{}{brackets}.{part}", self.name),
                self.kind,
                self.sizes.clone(),
                Constraint::None,
            )
        }
    }

    /// The name of the variable that it is, or is a leaf of.
    pub fn variable(&self) -> &str {
        self.name.split(['[', '.']).next().unwrap_or_default()
    }

    pub fn filled(&self, number: f64) -> Value<'t> {
        Value::new(self.kind, self.sizes.clone(), vec![number.into(); self.sizes.iter().product()])
    }

    /// The elements, with a bound in the place of each that is NaN.
    pub fn excusing_nan(&self, elements: &[Real<'t>]) -> Vec<Real<'t>> {
        let Constraint::Bounds { lower, upper } = &self.constraint else { return elements.to_vec() };
        let bounds = if lower.is_some() { lower } else { upper };
        let excused = |(place, &element): (usize, &Real<'t>)| {
            element.is_number().select(element, limit(bounds, place, 0.0))
        };
        elements.iter().enumerate().map(excused).collect()
    }

    /// The members of the array, and the rows and columns of each.
    fn layout(&self) -> (usize, usize, usize) {
        let (array, own) = self.sizes.split_at(self.sizes.len() - self.kind.rank());
        (array.iter().product(), own.first().copied().unwrap_or(1), own.get(1).copied().unwrap_or(1))
    }

    /// Without a structure, the place of the element that a coordinate gives. Stan walks a matrix
    /// column by column.
    fn place(&self, coordinate: usize) -> usize {
        let (_, rows, columns) = self.layout();
        let within = coordinate % (rows * columns);
        coordinate - within + within % rows * columns + within / rows
    }

    /// The unconstrained numbers of one member of the array.
    fn member_len(&self) -> OrHalt<usize> {
        use Structure::*;
        let (_, rows, columns) = self.layout();
        let Constraint::Structure(structure) = self.constraint else { return Ok(rows * columns) };
        let len = match structure {
            Ordered | PositiveOrdered => Some(rows),
            UnitVector => (rows > 1).then_some(rows),
            Simplex | SumToZeroVector | ColumnStochastic => rows.checked_sub(1).map(|rows| rows * columns),
            RowStochastic => columns.checked_sub(1).map(|columns| rows * columns),
            SumToZeroMatrix => {
                rows.checked_sub(1).zip(columns.checked_sub(1)).map(|(rows, columns)| rows * columns)
            }
            CorrMatrix | CholeskyFactorCorr => Some(rows * rows.saturating_sub(1) / 2),
            CovMatrix | CholeskyFactorCov => {
                rows.checked_sub(columns).map(|extra| columns * (columns + 1) / 2 + extra * columns)
            }
        };
        len.ok_or_else(|| {
            Halt::new(format!(
                "{} cannot meet its constraint with the sizes {:?}; check them",
                self.name, self.sizes
            ))
        })
    }

    pub fn free_len(&self) -> OrHalt<usize> {
        Ok(self.layout().0 * self.member_len()?)
    }

    /// What to call an unconstrained coordinate in a message.
    pub fn coordinate_name(&self, coordinate: usize) -> String {
        match self.constraint {
            Constraint::Structure(_) => self.name.clone(),
            _ => element_name(&self.name, &self.sizes, self.place(coordinate)),
        }
    }
}

/// Applies `map` to each of `count` rows of equal length.
fn by_rows<T>(entries: &[T], count: usize, mut map: impl FnMut(&[T]) -> Vec<T>) -> Vec<T> {
    let len = entries.len() / count.max(1);
    (0..count).flat_map(|row| map(&entries[row * len..][..len])).collect()
}

/// The cells below the diagonal, in the order of their coordinates.
fn correlation_cells(structure: Structure, order: usize) -> Vec<(usize, usize)> {
    let mut cells: Vec<(usize, usize)> =
        (0..order).flat_map(|row| (0..row).map(move |column| (row, column))).collect();
    if structure == Structure::CorrMatrix {
        cells.sort_by_key(|&(_, column)| column);
    }
    cells
}

/// The cells on and below the diagonal, row by row.
fn factor_cells(rows: usize, columns: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rows).flat_map(move |row| (0..columns.min(row + 1)).map(move |column| (row, column)))
}
