//! Eigenvalues and Schur factors of matrices that need not be real or symmetric.

use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, c64};

use super::decompositions::reciprocal;
use super::{Entry, general};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::complex::{Complex, parts};
use crate::stan::library::host::{Answer, Effort, Hosted, on_host};
use crate::stan::library::matrix::{Matrix, afford, sum_of_squares};
use crate::stan::value::Value;

/// How much of a matrix's norm its Schur factors may leave below the diagonal.
const SCHUR_TOLERANCE: f64 = 1e-7;

const TO_MATRIX: &str = "complex_matrix -> complex_matrix";

pub(super) static TABLE: &[Entry] = &[
    general("eigenvalues", "complex_matrix -> complex_vector", |context, a| {
        Spectrum::of(context, &a[0])?.values()
    }),
    general("eigenvectors", TO_MATRIX, |context, a| Spectrum::of(context, &a[0])?.unit_vectors()?.value()),
    general("eigendecompose", "complex_matrix -> (complex_matrix complex_vector)", |context, a| {
        let spectrum = Spectrum::of(context, &a[0])?;
        Ok(Value::tuple(0, vec![spectrum.unit_vectors()?.value()?, spectrum.values()?]))
    }),
    general("complex_schur_decompose_u", TO_MATRIX, |context, a| schur(context, &a[0])?.0.value()),
    general("complex_schur_decompose_t", TO_MATRIX, |context, a| schur(context, &a[0])?.1.value()),
    general("complex_schur_decompose", "complex_matrix -> (complex_matrix complex_matrix)", |context, a| {
        let (unitary, triangle) = schur(context, &a[0])?;
        Ok(Value::tuple(0, vec![unitary.value()?, triangle.value()?]))
    }),
];

/// A square complex matrix, column by column.
struct Columns<'t>(Vec<Vec<Complex<'t>>>);

fn total<'t>(terms: impl Iterator<Item = Complex<'t>>) -> Complex<'t> {
    let (re, im): (Vec<Real>, Vec<Real>) = terms.map(|z| (z.re, z.im)).unzip();
    Complex { re: Real::sum(re), im: Real::sum(im) }
}

fn inner_product<'t>(left: &[Complex<'t>], right: &[Complex<'t>]) -> Complex<'t> {
    total(left.iter().zip(right).map(|(x, &y)| x.conjugate() * y))
}

fn length<'t>(vector: &[Complex<'t>]) -> Real<'t> {
    Real::sum(vector.iter().map(|z| z.norm())).sqrt()
}

impl<'t> Columns<'t> {
    fn build(order: usize, entry: impl Fn(usize, usize) -> Complex<'t>) -> Self {
        Self((0..order).map(|column| (0..order).map(|row| entry(row, column)).collect()).collect())
    }

    /// From the real parts row by row, and then the imaginary parts.
    fn from_parts(order: usize, numbers: &[Real<'t>]) -> Self {
        Self::build(order, |row, column| Complex {
            re: numbers[row * order + column],
            im: numbers[(order + row) * order + column],
        })
    }

    fn at(&self, row: usize, column: usize) -> Complex<'t> {
        self.0[column][row]
    }

    fn product_at(&self, other: &Self, row: usize, column: usize) -> Complex<'t> {
        total(self.0.iter().zip(&other.0[column]).map(|(own, &factor)| own[row] * factor))
    }

    fn times(&self, other: &Self) -> Self {
        Self::build(self.0.len(), |row, column| self.product_at(other, row, column))
    }

    fn value(&self) -> OrHalt<Value<'t>> {
        let part = |of: fn(Complex<'t>) -> Real<'t>| {
            Matrix::build(self.0.len(), self.0.len(), |row, column| of(self.at(row, column)))?.value()
        };
        Ok(Value::complex(part(|z| z.re)?, part(|z| z.im)?))
    }
}

/// A decomposition on the host, and the matrix's shifts times its vectors.
struct Spectrum<'t> {
    values: Vec<Complex<'t>>,
    vectors: Columns<'t>,
    inverse: Columns<'t>,
    moved: Columns<'t>,
}

/// The vectors and their inverse, each as [`Columns::from_parts`] takes it, and then the values.
fn decompose(order: usize, numbers: &[f64]) -> Answer {
    const FAILURE: &str = "the matrix must be finite";
    if !numbers.iter().all(|number| number.is_finite()) {
        return Err(FAILURE.into());
    }
    let (real, imaginary) = numbers.split_at(order * order);
    // A real matrix's values come in exact conjugate pairs.
    let found = match imaginary.iter().all(|&part| part == 0.0) {
        true => Mat::from_fn(order, order, |row, column| real[row * order + column]).eigen(),
        false => Mat::from_fn(order, order, |row, column| {
            c64::new(real[row * order + column], imaginary[row * order + column])
        })
        .eigen(),
    };
    let found = found.map_err(|_| FAILURE)?;
    let (values, mut ranks) = (found.S().column_vector(), Vec::from_iter(0..order));
    ranks.sort_by(|&i, &j| {
        values[i].norm().total_cmp(&values[j].norm()).then(values[j].im.total_cmp(&values[i].im))
    });
    let vectors = Mat::from_fn(order, order, |row, column| found.U()[(row, ranks[column])]);
    let mut results = Vec::new();
    for matrix in [&vectors, &vectors.partial_piv_lu().inverse()] {
        let entries = (0..order * order).map(|place| matrix[(place / order, place % order)]);
        results.extend(entries.clone().map(|z| z.re).chain(entries.map(|z| z.im)));
    }
    // Too few vectors leave the values right, and without slopes.
    results.iter_mut().filter(|number| !number.is_finite()).for_each(|number| *number = 0.0);
    results.extend(ranks.iter().flat_map(|&rank| [values[rank].re, values[rank].im]));
    Ok(results)
}

/// The order of a square matrix, and its numbers as [`Columns::from_parts`] takes them.
fn numbers_of<'t>(value: &Value<'t>) -> OrHalt<(usize, Vec<Real<'t>>)> {
    let [real, imaginary] = parts(value)?;
    let (order, numbers) = (Matrix::square(real)?.rows, [real.elements(), imaginary.elements()].concat());
    afford([order, order, 32 * order], &[&numbers])?;
    Ok((order, numbers))
}

impl<'t> Spectrum<'t> {
    fn of(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<Self> {
        let (order, numbers) = numbers_of(value)?;
        let work = move |numbers: &[f64]| if order == 0 { Ok(Vec::new()) } else { decompose(order, numbers) };
        let Hosted { results, shifts } =
            on_host(context, &numbers, 2 * (numbers.len() + order), Effort::Usual, work)?;
        let [vectors, inverse] =
            [0, numbers.len()].map(|start| Columns::from_parts(order, &results[start..]));
        let values = results[2 * numbers.len()..].chunks(2).map(|z| Complex { re: z[0], im: z[1] }).collect();
        Ok(Self { values, moved: Columns::from_parts(order, &shifts).times(&vectors), vectors, inverse })
    }

    fn values(&self) -> OrHalt<Value<'t>> {
        let moved = self
            .values
            .iter()
            .enumerate()
            .map(|(i, &value)| value + self.inverse.product_at(&self.moved, i, i));
        let (re, im) = moved.map(|z| (z.re, z.im)).unzip();
        Ok(Value::complex(Value::vector(re), Value::vector(im)))
    }

    fn unit_vectors(&self) -> OrHalt<Columns<'t>> {
        let (order, change) = (self.values.len(), self.inverse.times(&self.moved));
        let scale = length(&self.values);
        let turn = Columns::build(order, |i, j| {
            let gap = self.values[j] - self.values[i];
            if i == j {
                Complex::ONE
            } else {
                (change.at(i, j) * gap.conjugate()).scaled(reciprocal(gap.norm(), scale.square()))
            }
        });
        Ok(Columns(self.vectors.times(&turn).0.iter().map(|vector| normalised(vector)).collect()))
    }
}

/// With length 1, and the phase at which a sum with unrelated weights is positive. Stan leaves that to its solver.
fn normalised<'t>(vector: &[Complex<'t>]) -> Vec<Complex<'t>> {
    let sum = total(vector.iter().zip(0..).map(|(z, place)| z.scaled((-f64::from(place).sqrt()).exp())));
    let factor = sum.conjugate().scaled((sum.abs() * length(vector)).recip());
    vector.iter().map(|&z| z * factor).collect()
}

/// The eigenvectors, made orthogonal one after another, turn the matrix into a triangle.
fn schur<'t>(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<(Columns<'t>, Columns<'t>)> {
    let mut unitary = Columns(Vec::new());
    for mut vector in Spectrum::of(context, value)?.unit_vectors()?.0 {
        // A second pass removes what rounding has left.
        for earlier in unitary.0.iter().chain(&unitary.0) {
            let share = inner_product(earlier, &vector);
            vector.iter_mut().zip(earlier).for_each(|(z, &direction)| *z = *z - share * direction);
        }
        unitary.0.push(normalised(&vector));
    }
    let (order, numbers) = numbers_of(value)?;
    let image = Columns::from_parts(order, &numbers).times(&unitary);
    let mut triangle = Columns::build(order, |row, column| inner_product(&unitary.0[row], &image.0[column]));
    let below = triangle.0.iter_mut().enumerate().flat_map(|(column, entries)| &mut entries[column + 1..]);
    let left_over = Vec::from_iter(below.map(|z| std::mem::replace(z, Complex::ONE.scaled(0.0))));
    let is_triangular = length(&left_over).at_most(SCHUR_TOLERANCE * sum_of_squares(&numbers).sqrt());
    context.require(is_triangular, || {
        "a matrix with too few independent eigenvectors is not supported".into()
    })?;
    Ok((unitary, triangle))
}
