//! Eigenvalues, singular values, the full QR factors, and functions of matrices.

use faer::MatRef;
use ndarray::Array2;

use super::{Entry, general};
use crate::base::linalg::eigen;
use crate::graph::tape::special::{choose_smoothly, larger, reduce};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::{Domain, all_known};
use crate::stan::library::host::{Effort, Hosted, on_host};
use crate::stan::library::matrix::{Matrix, afford, dot, sum_of_squares};
use crate::stan::value::Value;

/// Values closer than this share of the largest are taken as equal, and their vectors get no slope toward each other.
const TIE: f64 = 1e-14;
/// Good to `f64` for a matrix whose norm is at most a half.
const TAYLOR_TERMS: u32 = 14;
/// A matrix of parameters may have a norm of up to half of 2 to this power, and one of data any norm.
const TRACED_SQUARINGS: i32 = 18;

pub(super) static TABLE: &[Entry] = &[
    general("eigenvalues_sym", "matrix -> vector", |context, a| Spectrum::of(context, &a[0])?.values()),
    general("eigenvectors_sym", "matrix -> matrix", |context, a| Spectrum::of(context, &a[0])?.vectors()),
    general("eigendecompose_sym", "matrix -> (matrix vector)", |context, a| {
        let spectrum = Spectrum::of(context, &a[0])?;
        Ok(Value::tuple(0, vec![spectrum.vectors()?, spectrum.values()?]))
    }),
    general("singular_values", "matrix -> vector", |context, a| Singular::of(context, &a[0])?.values()),
    general("svd_U", "matrix -> matrix", |context, a| Singular::of(context, &a[0])?.left_vectors()),
    general("svd_V", "matrix -> matrix", |context, a| {
        Singular::of(context, &a[0])?.transposed().left_vectors()
    }),
    general("svd", "matrix -> (matrix vector matrix)", |context, a| {
        let singular = Singular::of(context, &a[0])?;
        Ok(Value::tuple(
            0,
            vec![singular.left_vectors()?, singular.values()?, singular.transposed().left_vectors()?],
        ))
    }),
    general("generalized_inverse", "matrix -> matrix", |context, a| {
        generalized_inverse(context, &a[0])?.value()
    }),
    general("qr_Q", "matrix -> matrix", |_, a| full_qr(&a[0])?.0.value()),
    general("qr_R", "matrix -> matrix", |_, a| full_qr(&a[0])?.1.value()),
    general("qr", "matrix -> (matrix matrix)", |_, a| full_qr(&a[0]).and_then(pair)),
    general("matrix_exp", "matrix -> matrix", |context, a| exponential(context, &a[0])?.value()),
    general("matrix_exp_multiply", "matrix, matrix -> matrix", |context, a| {
        exponential(context, &a[0])?.times(&Matrix::proper(&a[1])?)?.value()
    }),
    general("scale_matrix_exp_multiply", "real, matrix, matrix -> matrix", |context, a| {
        let scale = a[0].scalar()?;
        exponential(context, &a[1].map(|x| scale * x))?.times(&Matrix::proper(&a[2])?)?.value()
    }),
];

pub(super) fn pair<'t>((first, second): (Matrix<'t>, Matrix<'t>)) -> OrHalt<Value<'t>> {
    Ok(Value::tuple(0, vec![first.value()?, second.value()?]))
}

/// The sign that makes a vector's largest element positive. Stan leaves the signs to its solver.
fn orientation(vector: impl Iterator<Item = f64>) -> f64 {
    vector
        .fold(0.0f64, |largest, x| if x.abs() > largest.abs() * (1.0 + 1e-9) { x } else { largest })
        .signum()
}

/// `1 / x`, or 0 where `x` is lost beside `scale`.
pub(super) fn reciprocal<'t>(x: Real<'t>, scale: Real<'t>) -> Real<'t> {
    (TIE * scale).less(x.abs()).piecewise(|| x.recip(), || Real::ZERO)
}

/// `base + base * turn`
fn turned<'t>(base: &Matrix<'t>, turn: &Matrix<'t>) -> OrHalt<Matrix<'t>> {
    let change = base.times(turn)?;
    Matrix::build(base.rows, base.columns, |row, column| base.at(row, column) + change.at(row, column))
}

/// A symmetric matrix's decomposition on the host, and the matrix's shifts.
struct Spectrum<'t> {
    values: Vec<Real<'t>>,
    vectors: Matrix<'t>,
    shifts: Matrix<'t>,
}

impl<'t> Spectrum<'t> {
    fn of(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<Self> {
        let matrix = Matrix::square(value)?;
        let order = matrix.rows;
        afford([order; 3], &[matrix.entries()])?;
        matrix.check_symmetric(context, "matrix")?;
        let Hosted { mut results, shifts } =
            on_host(context, matrix.entries(), order * (order + 1), Effort::Usual, move |entries| {
                let matrix =
                    Array2::from_shape_fn((order, order), |(row, column)| entries[row * order + column]);
                let (values, mut vectors) = eigen(&matrix).ok_or("the matrix must be finite")?;
                vectors
                    .columns_mut()
                    .into_iter()
                    .for_each(|mut vector| vector *= orientation(vector.iter().copied()));
                Ok(values.into_iter().chain(vectors).collect())
            })?;
        let vectors = Matrix::new(order, order, results.split_off(order));
        Ok(Self { values: results, vectors, shifts: Matrix::new(order, order, shifts) })
    }

    fn values(&self) -> OrHalt<Value<'t>> {
        first_order_values(&self.values, &self.vectors, &self.shifts, &self.vectors)
    }

    fn vectors(&self) -> OrHalt<Value<'t>> {
        let (values, order) = (&self.values, self.values.len());
        let change = self.vectors.transposed().times(&self.shifts.times(&self.vectors)?)?;
        let scale = sum_of_squares(values).sqrt();
        let turn =
            Matrix::build(order, order, |i, j| change.at(i, j) * reciprocal(values[j] - values[i], scale))?;
        turned(&self.vectors, &turn)?.value()
    }
}

/// Each value moves by the shifts between its left and its right vector.
fn first_order_values<'t>(
    values: &[Real<'t>],
    left: &Matrix<'t>,
    shifts: &Matrix<'t>,
    right: &Matrix<'t>,
) -> OrHalt<Value<'t>> {
    let (left, moved) = (left.transposed(), shifts.times(right)?.transposed());
    Ok(Value::vector(
        values.iter().enumerate().map(|(i, &value)| value + dot(left.row(i), moved.row(i))).collect(),
    ))
}

/// A thin singular value decomposition on the host, and the matrix's shifts.
struct Singular<'t> {
    values: Vec<Real<'t>>,
    left: Matrix<'t>,
    right: Matrix<'t>,
    shifts: Matrix<'t>,
}

impl<'t> Singular<'t> {
    fn of(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<Self> {
        let matrix = Matrix::proper(value)?;
        let (rows, columns, rank) = (matrix.rows, matrix.columns, matrix.rows.min(matrix.columns));
        afford([rows, columns, rank], &[matrix.entries()])?;
        let Hosted { mut results, shifts } =
            on_host(context, matrix.entries(), rank * (1 + rows + columns), Effort::Usual, move |entries| {
                let is_finite = entries.iter().all(|entry| entry.is_finite());
                let svd = is_finite
                    .then(|| MatRef::from_row_major_slice(entries, rows, columns).thin_svd().ok())
                    .flatten();
                let svd = svd.ok_or("the matrix must be finite")?;
                let signs: Vec<f64> =
                    (0..rank).map(|column| orientation(svd.V().col(column).iter().copied())).collect();
                let mut results: Vec<f64> = svd.S().column_vector().iter().copied().collect();
                for (vectors, len) in [(svd.U(), rows), (svd.V(), columns)] {
                    results.extend(
                        (0..len * rank)
                            .map(|place| signs[place % rank] * vectors[(place / rank, place % rank)]),
                    );
                }
                Ok(results)
            })?;
        let right = Matrix::new(columns, rank, results.split_off(rank * (1 + rows)));
        let left = Matrix::new(rows, rank, results.split_off(rank));
        Ok(Self { values: results, left, right, shifts: Matrix::new(rows, columns, shifts) })
    }

    fn transposed(self) -> Self {
        Self { left: self.right, right: self.left, shifts: self.shifts.transposed(), values: self.values }
    }

    fn values(&self) -> OrHalt<Value<'t>> {
        first_order_values(&self.values, &self.left, &self.shifts, &self.right)
    }

    /// They turn among themselves, and out of the space that they span (Townsend, 2016).
    fn left_vectors(&self) -> OrHalt<Value<'t>> {
        let (s, moved) = (&self.values, self.shifts.times(&self.right)?);
        let (change, largest) =
            (self.left.transposed().times(&moved)?, s.first().copied().unwrap_or(Real::ZERO));
        let turn = Matrix::build(s.len(), s.len(), |i, j| {
            let within = (change.at(i, j) * s[j] + s[i] * change.at(j, i))
                * reciprocal(s[j].square() - s[i].square(), largest.square());
            within - change.at(i, j) * reciprocal(s[j], largest)
        })?;
        let turned = turned(&self.left, &turn)?;
        Matrix::build(moved.rows, s.len(), |row, j| {
            turned.at(row, j) + moved.at(row, j) * reciprocal(s[j], largest)
        })?
        .value()
    }
}

/// A matrix of parameters is taken to have full rank, since the inverse jumps where it does not.
fn generalized_inverse<'t>(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<Matrix<'t>> {
    let matrix = Matrix::proper(value)?;
    if all_known(matrix.entries()) {
        let Singular { values, left, right, .. } = Singular::of(context, value)?;
        return Matrix::build(right.rows, values.len(), |row, j| {
            right.at(row, j) * reciprocal(values[j], values[0])
        })?
        .times(&left.transposed());
    }
    match matrix.rows.cmp(&matrix.columns) {
        std::cmp::Ordering::Equal => matrix.solve(&Matrix::identity(matrix.rows)?),
        std::cmp::Ordering::Less => Ok(matrix.times_own_transpose()?.solve(&matrix)?.transposed()),
        std::cmp::Ordering::Greater => matrix.transposed().times_own_transpose()?.solve(&matrix.transposed()),
    }
}

/// Householder's reflections, with a diagonal that is not negative.
fn full_qr<'t>(value: &Value<'t>) -> OrHalt<(Matrix<'t>, Matrix<'t>)> {
    let matrix = Matrix::proper(value)?;
    let (rows, columns, rank) = (matrix.rows, matrix.columns, matrix.rows.min(matrix.columns));
    afford([rows, rows + columns, 2 * rank], &[matrix.entries()])?;
    // The columns of the matrix and then of the identity, which become those of R and of Q's transpose.
    let mut lines = [matrix.transposed().entries(), Matrix::identity(rows)?.entries()].concat();
    for step in 0..rank {
        let mut normal = lines[step * rows..][step..rows].to_vec();
        if normal[1..].iter().all(|entry| entry.is(0.0)) {
            continue;
        }
        let length = sum_of_squares(&normal).sqrt();
        normal[0] = normal[0] + normal[0].less(0.0).select(-length, length);
        let weight = 2.0 / sum_of_squares(&normal);
        for line in lines.chunks_mut(rows).skip(step).map(|line| &mut line[step..]) {
            let share = weight * dot(&normal, line);
            line.iter_mut().zip(&normal).for_each(|(x, &direction)| *x = *x - share * direction);
        }
    }
    let at = |line: usize, row: usize| match lines[line * rows + row] {
        entry if row < rank => choose_smoothly(lines[row * rows + row].less(0.0), -entry, entry),
        entry => entry,
    };
    let triangle =
        Matrix::build(rows, columns, |row, column| if row <= column { at(column, row) } else { Real::ZERO })?;
    Ok((Matrix::build(rows, rows, |row, column| at(columns + row, column))?, triangle))
}

/// Taylor's series of the matrix over a power of 2, squared as often as that takes.
fn exponential<'t>(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<Matrix<'t>> {
    let matrix = Matrix::square(value)?;
    let order = matrix.rows;
    afford([order, order, order * 32], &[matrix.entries()])?;
    Domain::Finite.check(context, "matrix", matrix.entries())?;
    let row_sizes: Vec<Real> =
        (0..order).map(|row| Real::sum(matrix.row(row).iter().map(|x| x.abs()))).collect();
    let norm = reduce(&row_sizes, 0.0, larger);
    let most = if norm.known().is_some() { f64::MAX_EXP } else { TRACED_SQUARINGS };
    let needs = (0..most).map(|squarings| Real::from(2f64.powi(squarings - 1)).less(norm));
    let needs: Vec<Real> = needs.take_while(|needed| !needed.is(0.0)).collect();
    context.require(norm.at_most(2f64.powi(most - 1)), || "the matrix is too large".into())?;

    let scale =
        needs.iter().fold(Real::ONE, |scale, &needed| scale * choose_smoothly(needed, 0.5.into(), Real::ONE));
    let small = Matrix::build(order, order, |row, column| scale * matrix.at(row, column))?;
    let mut result = Matrix::identity(order)?;
    for term in (1..=TAYLOR_TERMS).rev() {
        let product = small.times(&result)?;
        result = Matrix::build(order, order, |row, column| {
            product.at(row, column) / f64::from(term) + (row == column)
        })?;
    }
    for needed in needs {
        // A square that is not needed must not overflow.
        let root = Matrix::build(order, order, |row, column| {
            choose_smoothly(needed, result.at(row, column), Real::ZERO)
        })?;
        let square = root.times(&root)?;
        result = Matrix::build(order, order, |row, column| {
            choose_smoothly(needed, square.at(row, column), result.at(row, column))
        })?;
    }
    Ok(result)
}
