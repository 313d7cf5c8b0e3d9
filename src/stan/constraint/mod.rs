//! A declaration's constraint, with Stan's transforms, order of coordinates and Jacobians.

mod check;
mod inverse;
mod transform;

use super::halt::{Halt, OrHalt};
use super::syntax::{Constraint, Kind, Structure};
use super::trace::Real;
use super::value::Value;

/// A declaration with its sizes and bounds evaluated.
pub(super) struct Shape<'t> {
    pub name: String,
    pub kind: Kind,
    pub sizes: Vec<usize>,
    pub constraint: Constraint<Value<'t>>,
}

/// `name[i,j]` for the element at `place`, the last index running fastest.
pub(super) fn element_name(name: &str, sizes: &[usize], mut place: usize) -> String {
    let mut indexes = Vec::new();
    for size in sizes.iter().rev() {
        indexes.insert(0, (place % size + 1).to_string());
        place /= size;
    }
    if sizes.is_empty() { name.into() } else { format!("{name}[{}]", indexes.join(",")) }
}

/// The bound, offset or multiplier of the element at `place`.
fn limit<'t>(values: &Option<Value<'t>>, place: usize, default: f64) -> Real<'t> {
    values.as_ref().map_or(default.into(), |values| values.elements()[place % values.elements().len()])
}

impl Shape<'_> {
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
