//! From unconstrained numbers to a parameter's value.

use std::f64::consts::LN_2;

use super::{Shape, by_rows, correlation_cells, element_name, factor_cells, limit};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::log_sum_exp;
use crate::stan::library::matrix::{times_own_transpose, transposed};
use crate::stan::syntax::{Constraint, Structure};

type Reals<'t> = Vec<Real<'t>>;

impl<'t> Shape<'t> {
    /// The elements. The terms of the log Jacobian are added to `jacobian`.
    pub fn constrain(
        &self,
        context: &mut Context<'t>,
        free: &[Real<'t>],
        jacobian: &mut Reals<'t>,
    ) -> OrHalt<Reals<'t>> {
        if let Constraint::Structure(structure) = self.constraint {
            let (members, rows, columns) = self.layout();
            return Ok(by_rows(free, members, |free| structured(structure, free, rows, columns, jacobian)));
        }
        let mut elements = free.to_vec();
        for (coordinate, &y) in free.iter().enumerate() {
            let place = self.place(coordinate);
            let name = || element_name(&self.name, &self.sizes, place);
            elements[place] = match &self.constraint {
                Constraint::Bounds { lower, upper } => {
                    let (lower, upper) =
                        (limit(lower, place, f64::NEG_INFINITY), limit(upper, place, f64::INFINITY));
                    context.require(lower.less(upper), || {
                        format!("the lower bound of {} is not below its upper bound; check them", name())
                    })?;
                    bounded(y, lower, upper, jacobian)
                }
                Constraint::Affine { offset, multiplier } => {
                    let multiplier = limit(multiplier, place, 1.0);
                    context.require(Real::ZERO.less(multiplier), || {
                        format!("the multiplier of {} must be positive", name())
                    })?;
                    jacobian.push(multiplier.ln());
                    limit(offset, place, 0.0) + multiplier * y
                }
                _ => y,
            };
        }
        Ok(elements)
    }
}

fn bounded<'t>(y: Real<'t>, lower: Real<'t>, upper: Real<'t>, jacobian: &mut Reals<'t>) -> Real<'t> {
    let (value, log_slope) = match (lower.is(f64::NEG_INFINITY), upper.is(f64::INFINITY)) {
        (true, true) => return y,
        (false, true) => (lower + y.exp(), y),
        (true, false) => (upper - y.exp(), y),
        (false, false) => {
            let width = upper - lower;
            (lower + width * y.logistic(), Real::sum([width.ln(), -y.softplus(), -(-y).softplus()]))
        }
    };
    jacobian.push(log_slope);
    value
}

fn structured<'t>(
    structure: Structure,
    free: &[Real<'t>],
    rows: usize,
    columns: usize,
    jacobian: &mut Reals<'t>,
) -> Reals<'t> {
    use Structure::*;
    match structure {
        Ordered | PositiveOrdered => {
            let mut last = (structure == PositiveOrdered).then_some(Real::ZERO);
            let next = |&y: &Real<'t>| {
                jacobian.extend(last.map(|_| y));
                *last.insert(last.map_or(y, |last| last + y.exp()))
            };
            free.iter().map(next).collect()
        }
        Simplex => simplex(free, jacobian),
        SumToZeroVector => {
            let elements = sum_to_zero(free);
            Real::vouch_sum(elements.iter().copied(), 0.0);
            elements
        }
        UnitVector => {
            let square = Real::sum(free.iter().map(|y| y.square()));
            jacobian.push(-0.5 * square);
            let elements: Reals =
                free.iter().map(|&y| (y * square.sqrt().recip()).within(-1.0, 1.0)).collect();
            Real::vouch_sum(elements.iter().map(|element| element.square()), 1.0);
            elements
        }
        // Stan reads the free numbers of either kind as a matrix, column by column.
        RowStochastic => by_rows(&transposed(free, columns - 1, rows), rows, |free| simplex(free, jacobian)),
        ColumnStochastic => {
            transposed(&by_rows(free, columns, |free| simplex(free, jacobian)), columns, rows)
        }
        SumToZeroMatrix => {
            // Stan's basis for a matrix has its first element last.
            let turned = |free: &[Real<'t>]| {
                let mut elements = sum_to_zero(free);
                elements.rotate_left(1);
                elements
            };
            by_rows(&transposed(&by_rows(free, columns - 1, turned), columns - 1, rows), rows, turned)
        }
        CholeskyFactorCorr => {
            let factor = correlation_factor(structure, free, rows, jacobian);
            factor
                .chunks(rows.max(1))
                .for_each(|row| Real::vouch_sum(row.iter().map(|entry| entry.square()), 1.0));
            factor
        }
        CorrMatrix => {
            let product =
                times_own_transpose(&correlation_factor(structure, free, rows, jacobian), rows, rows);
            let entry = |(index, entry): (usize, Real<'t>)| {
                if index % (rows + 1) == 0 { Real::ONE } else { entry.within(-1.0, 1.0) }
            };
            product.into_iter().enumerate().map(entry).collect()
        }
        CholeskyFactorCov | CovMatrix => {
            let mut factor = vec![Real::ZERO; rows * columns];
            for ((row, column), &y) in factor_cells(rows, columns).zip(free) {
                factor[row * columns + column] = if row == column { y.exp() } else { y };
                if row == column {
                    jacobian.push(if structure == CovMatrix { y * (rows - row + 1) as f64 } else { y });
                }
            }
            if structure == CholeskyFactorCov {
                return factor;
            }
            jacobian.push((rows as f64 * LN_2).into());
            times_own_transpose(&factor, rows, rows)
        }
    }
}

/// Coordinates in the Helmert basis of the vectors that sum to zero.
fn sum_to_zero<'t>(free: &[Real<'t>]) -> Reals<'t> {
    let (mut elements, mut later) = (vec![Real::ZERO; free.len() + 1], Real::ZERO);
    for (index, &y) in free.iter().enumerate().rev() {
        let count = (index + 1) as f64;
        let weight = y / (count * (count + 1.0)).sqrt();
        elements[index + 1] = later - count * weight;
        later = later + weight;
    }
    elements[0] = later;
    elements
}

fn simplex<'t>(free: &[Real<'t>], jacobian: &mut Reals<'t>) -> Reals<'t> {
    let centred = sum_to_zero(free);
    let total = log_sum_exp(&centred);
    // The centred values add up to 0.
    jacobian.extend([-total * centred.len() as f64, (0.5 * (centred.len() as f64).ln()).into()]);
    let elements: Reals =
        centred.iter().map(|&value| (value - total).within(f64::NEG_INFINITY, 0.0).exp()).collect();
    Real::vouch_sum(elements.iter().copied(), 1.0);
    elements
}

/// Each coordinate is the `atanh` of a partial correlation.
fn correlation_factor<'t>(
    structure: Structure,
    free: &[Real<'t>],
    order: usize,
    jacobian: &mut Reals<'t>,
) -> Reals<'t> {
    let mut factor = vec![Real::ZERO; order * order];
    // For each row, the log of the length that its remaining entries share.
    let mut log_lengths = vec![Real::ZERO; order];
    for ((row, column), &y) in correlation_cells(structure, order).into_iter().zip(free) {
        let log_complement = (LN_2 - y.ln_add_exp(-y)).within(f64::NEG_INFINITY, 0.0);
        factor[row * order + column] = y.tanh() * log_lengths[row].exp();
        jacobian.push(match structure {
            Structure::CorrMatrix => log_complement * (order - column) as f64,
            _ => 2.0 * log_complement + log_lengths[row],
        });
        log_lengths[row] = log_lengths[row] + log_complement;
    }
    for (row, log_length) in log_lengths.into_iter().enumerate() {
        factor[row * order + row] = log_length.exp();
    }
    factor
}
