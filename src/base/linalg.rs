//! Dense linear algebra for set-up and tuning, on faer.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::solvers::{DenseSolveCore, Solve};
use faer::{Accum, Mat, MatMut, MatRef, Par, Side};
use ndarray::{Array1, Array2, ArrayView2};

/// The same entries, without a copy. Every matrix here is contiguous in one of its two orders.
fn view<'a>(matrix: ArrayView2<'a, f64>) -> MatRef<'a, f64> {
    let (rows, columns) = matrix.dim();
    let entries = matrix.to_slice_memory_order().expect("the matrix is contiguous");
    if matrix.is_standard_layout() {
        MatRef::from_row_major_slice(entries, rows, columns)
    } else {
        MatRef::from_column_major_slice(entries, rows, columns)
    }
}

/// A new matrix that faer fills in.
fn filled((rows, columns): (usize, usize), fill: impl FnOnce(MatMut<f64>)) -> Array2<f64> {
    let mut entries = vec![0.0; rows * columns];
    fill(MatMut::from_row_major_slice_mut(&mut entries, rows, columns));
    Array2::from_shape_vec((rows, columns), entries).expect("the length is rows times columns")
}

fn owned(matrix: MatRef<f64>) -> Array2<f64> {
    filled(matrix.shape(), |mut copy| copy.copy_from(matrix))
}

/// A matrix with these rows.
pub(crate) fn stack(rows: &[Array1<f64>]) -> Array2<f64> {
    Array2::from_shape_fn((rows.len(), rows[0].len()), |(row, column)| rows[row][column])
}

pub(crate) fn column_means(matrix: ArrayView2<f64>) -> Array1<f64> {
    matrix.sum_axis(ndarray::Axis(0)) / matrix.nrows() as f64
}

pub(crate) fn multiply(left: ArrayView2<f64>, right: ArrayView2<f64>) -> Array2<f64> {
    filled((left.nrows(), right.ncols()), |product| {
        faer::linalg::matmul::matmul(product, Accum::Replace, view(left), view(right), 1.0, Par::Seq)
    })
}

/// `matrix' matrix`, of which only a triangle is computed.
pub(crate) fn gram(matrix: ArrayView2<f64>) -> Array2<f64> {
    let (matrix, len) = (view(matrix), matrix.ncols());
    let (mut lower, whole) = (Mat::zeros(len, len), BlockStructure::Rectangular);
    let triangle = BlockStructure::TriangularLower;
    matmul(lower.as_mut(), triangle, Accum::Replace, matrix.transpose(), whole, matrix, whole, 1.0, Par::Seq);
    Array2::from_shape_fn((len, len), |(row, column)| lower[(row.max(column), row.min(column))])
}

/// Orthonormal columns that span those of a matrix with no more columns than rows.
pub(crate) fn orthonormal(matrix: ArrayView2<f64>) -> Array2<f64> {
    owned(view(matrix).qr().compute_thin_Q().as_ref())
}

/// The lower factor, if the matrix is positive definite.
pub(crate) fn cholesky(matrix: &Array2<f64>) -> Option<Array2<f64>> {
    Some(owned(view(matrix.t()).llt(Side::Lower).ok()?.L()))
}

/// The lower factor and the exactly symmetric inverse, if the matrix is positive definite.
pub(crate) fn cholesky_and_inverse(matrix: Array2<f64>) -> Option<(Array2<f64>, Array2<f64>)> {
    let factor = view(matrix.t()).llt(Side::Lower).ok()?;
    let (inverse, mut symmetric) = (factor.inverse(), matrix);
    for ((row, column), entry) in symmetric.indexed_iter_mut() {
        *entry = inverse[(row.max(column), row.min(column))];
    }
    drop(inverse);
    Some((owned(factor.L()), symmetric))
}

/// `matrix^-1 right`, if the matrix is positive definite.
pub(crate) fn solve_positive(matrix: &Array2<f64>, right: &Array2<f64>) -> Option<Array2<f64>> {
    Some(owned(view(matrix.t()).llt(Side::Lower).ok()?.solve(view(right.view())).as_ref()))
}

/// An upper triangular `A` with `A A' = precision^-1`, if the precision is positive definite.
pub(crate) fn factor_of_inverse(precision: &Array2<f64>) -> Option<Array2<f64>> {
    let factor = view(precision.t()).llt(Side::Lower).ok()?;
    let mut inverse = Mat::zeros(precision.nrows(), precision.nrows());
    faer::linalg::triangular_inverse::invert_lower_triangular(inverse.as_mut(), factor.L(), Par::Seq);
    drop(factor);
    Some(owned(inverse.transpose()))
}

/// The eigenvalues of a symmetric matrix, rising, and its eigenvectors as columns.
pub(crate) fn eigen(matrix: &Array2<f64>) -> Option<(Vec<f64>, Array2<f64>)> {
    if !matrix.iter().all(|entry| entry.is_finite()) {
        return None;
    }
    let eigen = view(matrix.t()).self_adjoint_eigen(Side::Lower).ok()?;
    Some((eigen.S().column_vector().iter().copied().collect(), owned(eigen.U())))
}

/// The same without the eigenvectors.
pub(crate) fn eigenvalues(matrix: &Array2<f64>) -> Option<Vec<f64>> {
    matrix
        .iter()
        .all(|entry| entry.is_finite())
        .then(|| view(matrix.t()).self_adjoint_eigenvalues(Side::Lower).ok())?
}
