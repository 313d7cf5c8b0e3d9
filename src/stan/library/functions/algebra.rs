//! Linear algebra.

use super::decompositions::pair;
use super::{Entry, general};
use crate::graph::tape::special::reduce;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::{Matrix, afford, dot, sum_of_squares, symmetric};
use crate::stan::library::operators::{operate, transpose};
use crate::stan::syntax::{Kind, Operator};
use crate::stan::value::{Value, element_count, integer};

const ON_THE_LEFT: &str = "matrix, matrix -> matrix; matrix, vector -> vector";
const ON_THE_RIGHT: &str = "matrix, matrix -> matrix; row_vector, matrix -> row_vector";

pub(super) static TABLE: &[Entry] = &[
    general("trace", "matrix -> real", |_, a| Ok(Value::Real(Real::sum(Matrix::proper(&a[0])?.diagonal()))))
        .linear(),
    general("trace_dot", "matrix, matrix -> real", |_, a| {
        let (left, right) = (Matrix::proper(&a[0])?, Matrix::proper(&a[1])?.transposed());
        if (left.rows, left.columns) != (right.rows, right.columns) {
            return mismatched(&a[0], &a[1]);
        }
        Ok(Value::Real(dot(left.entries(), right.entries())))
    }),
    general("crossprod", "matrix -> matrix", |_, a| {
        Matrix::proper(&a[0])?.transposed().times_own_transpose()?.value()
    }),
    general("tcrossprod", "matrix -> matrix", |_, a| Matrix::proper(&a[0])?.times_own_transpose()?.value()),
    general("multiply_lower_tri_self_transpose", "matrix -> matrix", |_, a| {
        Matrix::proper(&a[0])?.lower_triangle().times_own_transpose()?.value()
    }),
    general("symmetrize_from_lower_tri", "matrix -> matrix", |_, a| {
        let matrix = Matrix::square(&a[0])?;
        Matrix::new(matrix.rows, matrix.rows, symmetric(matrix.rows, |row, column| matrix.at(row, column)))
            .value()
    }),
    general("add_diag", "matrix, real|line -> matrix", |_, a| {
        let (matrix, added) = (Matrix::proper(&a[0])?, number_or_list(&a[1])?);
        shared_length([Some(matrix.rows.min(matrix.columns)), a[1].sizes().first().copied()])?;
        let extra = |row, column| if row == column { cycled(added, row) } else { Real::ZERO };
        Matrix::build(matrix.rows, matrix.columns, |row, column| matrix.at(row, column) + extra(row, column))?
            .value()
    })
    .linear(),
    general("diag_pre_multiply", "line, matrix -> matrix", |_, a| {
        let (scales, matrix) = (list(&a[0])?, Matrix::proper(&a[1])?);
        same_size("the vector's size and the number of rows", scales.len(), matrix.rows)?;
        Matrix::build(matrix.rows, matrix.columns, |row, column| scales[row] * matrix.at(row, column))?
            .value()
    })
    .bilinear(),
    general("diag_post_multiply", "matrix, line -> matrix", |_, a| {
        let (matrix, scales) = (Matrix::proper(&a[0])?, list(&a[1])?);
        same_size("the number of columns and the vector's size", matrix.columns, scales.len())?;
        Matrix::build(matrix.rows, matrix.columns, |row, column| matrix.at(row, column) * scales[column])?
            .value()
    })
    .bilinear(),
    general("quad_form_diag", "matrix, line -> matrix", |_, a| {
        let (matrix, scales) = (Matrix::square(&a[0])?, list(&a[1])?);
        same_size("the matrix's order and the vector's size", matrix.rows, scales.len())?;
        let entry =
            |row: usize, column| scales[row.min(column)] * scales[row.max(column)] * matrix.at(row, column);
        Matrix::build(matrix.rows, matrix.rows, entry)?.value()
    }),
    general("quad_form", "matrix, matrix -> matrix; matrix, vector -> real", |_, a| {
        quadratic_value(quadratic_form(&a[0], &a[1])?, &a[1])
    }),
    general("quad_form_sym", "matrix, matrix -> matrix; matrix, vector -> real", |context, a| {
        Matrix::square(&a[0])?.check_symmetric(context, "first matrix")?;
        let form = quadratic_form(&a[0], &a[1])?;
        let entries = symmetric(form.rows, |row, column| 0.5 * (form.at(row, column) + form.at(column, row)));
        quadratic_value(Matrix::new(form.rows, form.rows, entries), &a[1])
    }),
    general("trace_quad_form", "matrix, matrix|vector -> real", |_, a| {
        Ok(Value::Real(Real::sum(quadratic_form(&a[0], &a[1])?.diagonal())))
    }),
    general("trace_gen_quad_form", "matrix, matrix, matrix -> real", |_, a| {
        Ok(Value::Real(Real::sum(Matrix::square(&a[0])?.times(&quadratic_form(&a[1], &a[2])?)?.diagonal())))
    }),
    general("rows_dot_product", "V, V -> vector; matrix, matrix -> vector", |_, a| row_dots(&a[0], &a[1]))
        .bilinear(),
    general("rows_dot_self", "line|matrix -> vector", |_, a| row_dots(&a[0], &a[0])),
    general("columns_dot_product", "V, V -> row_vector; matrix, matrix -> row_vector", |_, a| {
        transpose(&row_dots(&transpose(&a[0])?, &transpose(&a[1])?)?)
    })
    .bilinear(),
    general("columns_dot_self", "line|matrix -> row_vector", |_, a| {
        transpose(&row_dots(&transpose(&a[0])?, &transpose(&a[0])?)?)
    }),
    general("matrix_power", "matrix, int -> matrix", |_, a| {
        matrix_power(&Matrix::square(&a[0])?, a[1].size()?)?.value()
    }),
    // Factors, determinants and division.
    general("cholesky_decompose", "matrix -> matrix", |context, a| {
        Matrix::factor_of(context, "matrix", &a[0])?.value()
    }),
    general("qr_thin_Q", "matrix -> matrix", |context, a| thin_qr(context, &a[0])?.0.value()),
    general("qr_thin_R", "matrix -> matrix", |context, a| thin_qr(context, &a[0])?.1.value()),
    general("qr_thin", "matrix -> (matrix matrix)", |context, a| thin_qr(context, &a[0]).and_then(pair)),
    general("determinant", "matrix -> real", |_, a| {
        Ok(Value::Real(reduce(&Matrix::square(&a[0])?.pivots()?, 1.0, |x, y| x * y)))
    }),
    general("log_determinant", "matrix -> real", |_, a| {
        Ok(Value::Real(Real::sum(Matrix::square(&a[0])?.pivots()?.into_iter().map(|pivot| pivot.abs().ln()))))
    }),
    general("log_determinant_spd", "matrix -> real", |context, a| {
        Ok(Value::Real(2.0 * Matrix::factor_of(context, "matrix", &a[0])?.log_diagonal()))
    }),
    general("inverse", "matrix -> matrix", |_, a| {
        let matrix = Matrix::square(&a[0])?;
        matrix.solve(&Matrix::identity(matrix.rows)?)?.value()
    }),
    general("inverse_spd", "matrix -> matrix", |context, a| {
        inverse_from_factor(&Matrix::factor_of(context, "matrix", &a[0])?)
    }),
    general("chol2inv", "matrix -> matrix", |_, a| inverse_from_factor(&Matrix::square(&a[0])?)),
    general("mdivide_left", ON_THE_LEFT, |context, a| operate(context, Operator::LeftDivide, &a[0], &a[1])),
    general("mdivide_right", ON_THE_RIGHT, |context, a| {
        operate(context, Operator::Divide, &a[0], &Matrix::square(&a[1])?.value()?)
    }),
    general("mdivide_left_tri_low", ON_THE_LEFT, |_, a| {
        Matrix::square(&a[0])?.solve_lower(&Matrix::columns_of(&a[1])?)?.into_value(a[1].kind())
    }),
    general("mdivide_right_tri_low", ON_THE_RIGHT, |_, a| {
        let quotient =
            Matrix::square(&a[1])?.transposed().solve_upper(&Matrix::rows_of(&a[0])?.transposed())?;
        quotient.transposed().into_value(a[0].kind())
    }),
    general("mdivide_left_spd", ON_THE_LEFT, |context, a| divide_by_definite(context, &a[0], &a[1])),
    general("mdivide_right_spd", ON_THE_RIGHT, |context, a| {
        transpose(&divide_by_definite(context, &a[1], &transpose(&a[0])?)?)
    }),
    // Compressed sparse rows.
    general("csr_matrix_times_vector", "int, int, vector, int[], int[], vector -> vector", |_, a| {
        let vector = list(&a[5])?;
        same_size("the number of columns and the vector's size", a[1].size()?, vector.len())?;
        let product = |row: Vec<_>| Real::sum(row.into_iter().map(|(column, entry)| vector[column] * entry));
        Ok(Value::vector(sparse_rows(a)?.into_iter().map(product).collect()))
    }),
    general("csr_to_dense_matrix", "int, int, vector, int[], int[] -> matrix", |_, a| {
        let (rows, columns) = (a[0].size()?, a[1].size()?);
        let mut entries = vec![Real::ZERO; element_count(&[rows, columns])?];
        for (row, found) in sparse_rows(a)?.into_iter().enumerate() {
            found.into_iter().for_each(|(column, entry)| entries[row * columns + column] = entry);
        }
        Matrix::new(rows, columns, entries).value()
    }),
    general("csr_extract", "matrix -> (vector int[] int[])", |_, a| {
        Ok(Value::tuple(0, compressed(&a[0])?.into()))
    }),
    general("csr_extract_w", "matrix -> vector", |_, a| compressed(&a[0]).map(|[entries, ..]| entries)),
    general("csr_extract_v", "matrix -> int[]", |_, a| compressed(&a[0]).map(|[_, columns, _]| columns)),
    general("csr_extract_u", "matrix -> int[]", |_, a| compressed(&a[0]).map(|[.., starts]| starts)),
];

/// `outer' * inner * outer`
fn quadratic_form<'t>(inner: &Value<'t>, outer: &Value<'t>) -> OrHalt<Matrix<'t>> {
    let outer = Matrix::columns_of(outer)?;
    outer.transposed().times(&Matrix::square(inner)?.times(&outer)?)
}

fn quadratic_value<'t>(form: Matrix<'t>, outer: &Value) -> OrHalt<Value<'t>> {
    if outer.kind() == Kind::Vector { Ok(Value::Real(form.at(0, 0))) } else { form.value() }
}

fn row_dots<'t>(left: &Value<'t>, right: &Value<'t>) -> OrHalt<Value<'t>> {
    if left.ty() != right.ty() || left.sizes() != right.sizes() {
        return mismatched(left, right);
    }
    let (left, right) = (Matrix::of(left)?, Matrix::of(right)?);
    Ok(Value::vector((0..left.rows).map(|row| dot(left.row(row), right.row(row))).collect()))
}

fn matrix_power<'t>(matrix: &Matrix<'t>, exponent: usize) -> OrHalt<Matrix<'t>> {
    if exponent == 0 {
        return Matrix::identity(matrix.rows);
    }
    let half = matrix_power(matrix, exponent / 2)?;
    if exponent.is_multiple_of(2) { half.times(&half) } else { half.times(&half)?.times(matrix) }
}

/// Gram-Schmidt, done twice to each column so that rounding leaves them orthogonal.
fn thin_qr<'t>(context: &mut Context<'t>, value: &Value<'t>) -> OrHalt<(Matrix<'t>, Matrix<'t>)> {
    let columns = Matrix::proper(value)?.transposed();
    let (length, rank) = (columns.columns, columns.rows.min(columns.columns));
    afford([length, columns.rows, 3 * rank], &[columns.entries()])?;
    let mut basis: Vec<Real> = Vec::new();
    for index in 0..rank {
        let mut column = columns.row(index).to_vec();
        for earlier in basis.chunks(length).cycle().take(2 * index) {
            let share = dot(earlier, &column);
            column.iter_mut().zip(earlier).for_each(|(x, &unit)| *x = *x - share * unit);
        }
        let norm = sum_of_squares(&column).sqrt();
        context
            .require(Real::ZERO.less(norm), || format!("column {} depends on those before it", index + 1))?;
        basis.extend(column.into_iter().map(|x| x * norm.recip()));
    }
    let basis = Matrix::new(rank, length, basis);
    let entry =
        |row, column| if row <= column { dot(basis.row(row), columns.row(column)) } else { Real::ZERO };
    Ok((basis.transposed(), Matrix::build(rank, columns.rows, entry)?))
}

fn inverse_from_factor<'t>(factor: &Matrix<'t>) -> OrHalt<Value<'t>> {
    factor.solve_lower(&Matrix::identity(factor.rows)?)?.transposed().times_own_transpose()?.value()
}

fn divide_by_definite<'t>(
    context: &mut Context<'t>,
    divisor: &Value<'t>,
    right: &Value<'t>,
) -> OrHalt<Value<'t>> {
    let factor = Matrix::factor_of(context, "divisor", divisor)?;
    factor
        .transposed()
        .solve_upper(&factor.solve_lower(&Matrix::columns_of(right)?)?)?
        .into_value(right.kind())
}

/// Each row's columns and entries, from the sizes, the entries, their columns and the rows' starts.
fn sparse_rows<'t>(arguments: &[Value<'t>]) -> OrHalt<Vec<Vec<(usize, Real<'t>)>>> {
    let (entries, columns, starts) = (list(&arguments[2])?, ints(&arguments[3])?, ints(&arguments[4])?);
    same_size("the numbers of entries and of their columns", entries.len(), columns.len())?;
    same_size("the number of row starts and one more than the rows", starts.len(), arguments[0].size()? + 1)?;
    let width = arguments[1].size()?;
    let row = |ends: &[Real]| {
        let (start, end) = (integer(ends[0])?, integer(ends[1])?);
        if start < 1 || end < start || end > entries.len() as i64 + 1 {
            return Err(Halt::new(format!(
                "a row cannot run from {start} to {end} among {} entries",
                entries.len()
            )));
        }
        let entry = |place: usize| Ok((position("column", columns[place], width)?, entries[place]));
        (start as usize - 1..end as usize - 1).map(entry).collect()
    };
    starts.windows(2).map(row).collect()
}

/// The entries that are not 0, their columns, and the rows' starts. A function of the parameters counts as not 0.
fn compressed<'t>(value: &Value<'t>) -> OrHalt<[Value<'t>; 3]> {
    let matrix = Matrix::proper(value)?;
    let places: Vec<usize> =
        (0..matrix.entries().len()).filter(|&place| !matrix.entries()[place].is(0.0)).collect();
    Ok([
        Value::vector(places.iter().map(|&place| matrix.entries()[place]).collect()),
        int_array(places.iter().map(|place| 1 + place % matrix.columns)),
        int_array(
            (0..=matrix.rows).map(|row| 1 + places.partition_point(|&place| place < row * matrix.columns)),
        ),
    ])
}
