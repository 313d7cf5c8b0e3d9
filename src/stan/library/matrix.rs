//! Dense matrices: products, factors and solutions.

use std::sync::Arc;

use super::arguments::{Domain, all_known, expected, same_size};
use crate::graph::tape::special::choose_smoothly;
use crate::graph::tape::trace::{MAX_TERMS, Real};
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::Kind;
use crate::stan::value::{Container, Value, element_count};

/// Several seconds' work.
const MAX_CONSTANT_MULTIPLICATIONS: f64 = 2e9;

/// Shares its entries with the value that it came from.
#[derive(Clone)]
pub(super) struct Matrix<'t> {
    pub rows: usize,
    pub columns: usize,
    source: Arc<Container<'t>>,
}

/// The lower factor, row by row. It holds NaN if the matrix is not positive definite.
pub(crate) fn cholesky<'t>(entries: &[Real<'t>], order: usize) -> Vec<Real<'t>> {
    let mut factor = vec![Real::ZERO; order * order];
    for column in 0..order {
        let remainder = |factor: &[Real<'t>], row: usize| {
            less_dot(
                entries[row * order + column],
                &factor[row * order..][..column],
                &factor[column * order..],
            )
        };
        let pivot = remainder(&factor, column);
        let root = if pivot.is(0.0) { f64::NAN.into() } else { pivot.sqrt() };
        factor[column * order + column] = root;
        for row in column + 1..order {
            factor[row * order + column] = remainder(&factor, row) * root.recip();
        }
    }
    factor
}

/// `rows` and `columns` are those of `entries`.
pub(crate) fn transposed<'t>(entries: &[Real<'t>], rows: usize, columns: usize) -> Vec<Real<'t>> {
    (0..rows * columns).map(|index| entries[index % rows * columns + index / rows]).collect()
}

pub(crate) fn times_own_transpose<'t>(entries: &[Real<'t>], rows: usize, columns: usize) -> Vec<Real<'t>> {
    let row = |index: usize| &entries[index * columns..][..columns];
    symmetric(rows, |first, second| dot(row(first), row(second)))
}

/// The entries of a symmetric matrix, from a function of a row and a column that is not past it.
pub(super) fn symmetric<'t>(order: usize, mut entry: impl FnMut(usize, usize) -> Real<'t>) -> Vec<Real<'t>> {
    let mut entries = vec![Real::ZERO; order * order];
    for row in 0..order {
        for column in 0..=row {
            entries[row * order + column] = entry(row, column);
            entries[column * order + row] = entries[row * order + column];
        }
    }
    entries
}

#[track_caller]
pub(super) fn dot<'t>(left: &[Real<'t>], right: &[Real<'t>]) -> Real<'t> {
    Real::sum(left.iter().zip(right).map(|(&x, &y)| x * y))
}

pub(super) fn sum_of_squares<'t>(elements: &[Real<'t>]) -> Real<'t> {
    Real::sum(elements.iter().map(|x| x.square()))
}

#[track_caller]
fn less_dot<'t>(start: Real<'t>, left: &[Real<'t>], right: &[Real<'t>]) -> Real<'t> {
    Real::sum(left.iter().zip(right).map(|(&x, &y)| -(x * y)).chain([start]))
}

/// Refuses work whose multiplications number the product of `counts`, if that is too many.
pub(super) fn afford(counts: [usize; 3], operands: &[&[Real]]) -> OrHalt<()> {
    let work: f64 = counts.iter().map(|&count| count as f64).product();
    let most_traced = MAX_TERMS as f64;
    let is_constant = || operands.iter().all(|elements| all_known(elements));
    let limit =
        if work <= most_traced || !is_constant() { most_traced } else { MAX_CONSTANT_MULTIPLICATIONS };
    if work <= limit {
        return Ok(());
    }
    Err(Halt::new(format!(
        "this takes {work:.1e} multiplications, past the limit of {limit:.0e}; use smaller matrices"
    )))
}

impl<'t> Matrix<'t> {
    pub fn new(rows: usize, columns: usize, elements: Vec<Real<'t>>) -> Self {
        Self {
            rows,
            columns,
            source: Arc::new(Container { kind: Kind::Matrix, sizes: vec![rows, columns], elements }),
        }
    }

    pub fn build(rows: usize, columns: usize, entry: impl FnMut(usize, usize) -> Real<'t>) -> OrHalt<Self> {
        element_count(&[rows, columns])?;
        Ok(Self::filled(rows, columns, entry))
    }

    fn filled(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> Real<'t>) -> Self {
        Self::new(
            rows,
            columns,
            (0..rows * columns).map(|index| entry(index / columns, index % columns)).collect(),
        )
    }

    pub fn identity(order: usize) -> OrHalt<Self> {
        Self::build(order, order, |row, column| (row == column).into())
    }

    /// A matrix, a vector as one column, or a row vector as one row.
    pub fn of(value: &Value<'t>) -> OrHalt<Self> {
        let (rows, columns, source) = match (value.kind(), value.sizes(), value) {
            (Kind::Matrix, &[rows, columns], Value::Container(source)) => (rows, columns, source),
            (Kind::Vector, &[rows], Value::Container(source)) => (rows, 1, source),
            (Kind::RowVector, &[columns], Value::Container(source)) => (1, columns, source),
            _ => return expected("a matrix or a vector", value),
        };
        Ok(Self { rows, columns, source: Arc::clone(source) })
    }

    pub fn proper(value: &Value<'t>) -> OrHalt<Self> {
        if value.kind() == Kind::Matrix { Self::of(value) } else { expected("a matrix", value) }
    }

    pub fn columns_of(value: &Value<'t>) -> OrHalt<Self> {
        if value.kind() == Kind::Vector { Self::of(value) } else { Self::proper(value) }
    }

    pub fn rows_of(value: &Value<'t>) -> OrHalt<Self> {
        if value.kind() == Kind::RowVector { Self::of(value) } else { Self::proper(value) }
    }

    pub fn square(value: &Value<'t>) -> OrHalt<Self> {
        let matrix = Self::proper(value)?;
        if matrix.rows == matrix.columns { Ok(matrix) } else { expected("a square matrix", value) }
    }

    pub fn into_value(self, kind: Kind) -> OrHalt<Value<'t>> {
        let sizes = match kind {
            Kind::Vector if self.columns == 1 => vec![self.rows],
            Kind::RowVector if self.rows == 1 => vec![self.columns],
            Kind::Vector | Kind::RowVector => {
                return expected("a single row or column", &self.into_value(Kind::Matrix)?);
            }
            _ => vec![self.rows, self.columns],
        };
        Ok(Value::new(kind, sizes, Arc::unwrap_or_clone(self.source).elements))
    }

    pub fn value(self) -> OrHalt<Value<'t>> {
        self.into_value(Kind::Matrix)
    }

    pub fn entries(&self) -> &[Real<'t>] {
        &self.source.elements
    }

    pub fn at(&self, row: usize, column: usize) -> Real<'t> {
        self.entries()[row * self.columns + column]
    }

    pub fn row(&self, row: usize) -> &[Real<'t>] {
        &self.entries()[row * self.columns..][..self.columns]
    }

    pub fn diagonal(&self) -> impl Iterator<Item = Real<'t>> {
        (0..self.rows.min(self.columns)).map(|index| self.at(index, index))
    }

    /// The log determinant, if it is triangular.
    pub fn log_diagonal(&self) -> Real<'t> {
        Real::sum(self.diagonal().map(|entry| entry.ln()))
    }

    pub fn transposed(&self) -> Self {
        Self::new(self.columns, self.rows, transposed(self.entries(), self.rows, self.columns))
    }

    pub fn lower_triangle(&self) -> Self {
        Self::filled(
            self.rows,
            self.columns,
            |row, column| if column <= row { self.at(row, column) } else { Real::ZERO },
        )
    }

    pub fn times(&self, other: &Self) -> OrHalt<Self> {
        same_size("the columns on the left and the rows on the right", self.columns, other.rows)?;
        afford([self.rows, self.columns, other.columns], &[self.entries(), other.entries()])?;
        let columns = other.transposed();
        Self::build(self.rows, other.columns, |row, column| dot(self.row(row), columns.row(column)))
    }

    pub fn times_own_transpose(&self) -> OrHalt<Self> {
        element_count(&[self.rows, self.rows])?;
        afford([self.rows, self.rows / 2, self.columns], &[self.entries()])?;
        Ok(Self::new(self.rows, self.rows, times_own_transpose(self.entries(), self.rows, self.columns)))
    }

    /// Of a square matrix.
    pub fn check_symmetric(&self, context: &mut Context<'t>, name: &str) -> OrHalt<()> {
        for (row, column) in (0..self.rows).flat_map(|row| (0..row).map(move |column| (row, column))) {
            context.require_zero(self.at(row, column) - self.at(column, row), || {
                format!(
                    "the {name} must be symmetric, but [{0}, {1}] differs from [{1}, {0}]",
                    row + 1,
                    column + 1
                )
            })?;
        }
        Ok(())
    }

    /// The Cholesky factor of a value that must be symmetric and positive definite.
    pub fn factor_of(context: &mut Context<'t>, name: &str, value: &Value<'t>) -> OrHalt<Self> {
        let matrix = Self::square(value)?;
        let order = matrix.rows;
        afford([order, order, order / 6], &[matrix.entries()])?;
        Domain::Number.check(context, name, matrix.entries())?;
        matrix.check_symmetric(context, name)?;
        let factor = Self::new(order, order, cholesky(matrix.entries(), order));
        for root in factor.diagonal() {
            context.require(Real::ZERO.less(root), || format!("the {name} must be positive definite"))?;
        }
        Ok(factor)
    }

    /// Forward substitution with the lower triangle, in place.
    pub fn substitute(&self, vector: &mut [Real<'t>]) {
        for row in 0..self.rows {
            vector[row] = less_dot(vector[row], &self.row(row)[..row], vector) * self.at(row, row).recip();
        }
    }

    /// `inverse(L) * right`, where `L` is the lower triangle.
    pub fn solve_lower(&self, right: &Self) -> OrHalt<Self> {
        same_size("the order of the divisor and the size of what it divides", self.rows, right.rows)?;
        afford([self.rows, self.rows / 2, right.columns], &[self.entries(), right.entries()])?;
        let mut columns = right.transposed().entries().to_vec();
        columns.chunks_mut(self.rows.max(1)).for_each(|column| self.substitute(column));
        Ok(Self::new(right.columns, right.rows, columns).transposed())
    }

    /// `inverse(U) * right`, where `U` is the upper triangle: reversing the rows and columns makes it lower.
    pub fn solve_upper(&self, right: &Self) -> OrHalt<Self> {
        Ok(self.reversed().solve_lower(&right.reversed())?.reversed())
    }

    fn reversed(&self) -> Self {
        Self::new(self.rows, self.columns, self.entries().iter().rev().copied().collect())
    }

    /// `inverse(self) * right`
    pub fn solve(&self, right: &Self) -> OrHalt<Self> {
        let (upper, right, _) = self.eliminate(right)?;
        upper.solve_upper(&right)
    }

    /// Numbers whose product is the determinant.
    pub fn pivots(&self) -> OrHalt<Vec<Real<'t>>> {
        let (upper, _, sign) = self.eliminate(&Self::new(self.rows, 0, Vec::new()))?;
        Ok(upper.diagonal().chain([sign]).collect())
    }

    /// Gaussian elimination: the upper triangle, what became of `right`, and the sign of the row
    /// exchanges. The best pivot depends on the parameters, so each row in turn may take its place.
    fn eliminate(&self, right: &Self) -> OrHalt<(Self, Self, Real<'t>)> {
        let order = self.rows;
        same_size("the order of the divisor and the size of what it divides", order, right.rows)?;
        afford([order, order, order / 3 + right.columns], &[self.entries(), right.entries()])?;
        let mut rows: Vec<Vec<Real>> =
            (0..order).map(|row| [self.row(row), right.row(row)].concat()).collect();
        let mut sign = Real::ONE;
        for step in 0..order {
            let (done, below) = rows.split_at_mut(step + 1);
            let top = &mut done[step][step..];
            for row in below.iter_mut().map(|row| &mut row[step..]) {
                let exchange = top[0].abs().less(row[0].abs());
                sign = choose_smoothly(exchange, -sign, sign);
                for (x, y) in top.iter_mut().zip(row).filter(|_| !exchange.is(0.0)) {
                    (*x, *y) = (choose_smoothly(exchange, *y, *x), choose_smoothly(exchange, *x, *y));
                }
            }
            for row in below.iter_mut().map(|row| &mut row[step..]).filter(|row| !row[0].is(0.0)) {
                let multiple = row[0] * top[0].recip();
                row.iter_mut().zip(&*top).skip(1).for_each(|(x, &y)| *x = *x - multiple * y);
            }
        }
        let upper = Self::filled(order, order, |row, column| rows[row][column]);
        Ok((upper, Self::filled(order, right.columns, |row, column| rows[row][order + column]), sign))
    }
}
