//! From a parameter's value, which meets its constraint, to unconstrained numbers.

use super::{Shape, by_rows, correlation_cells, factor_cells, limit};
use crate::graph::tape::trace::Real;
use crate::stan::library::matrix::{cholesky, transposed};
use crate::stan::syntax::{Constraint, Structure};

impl<'t> Shape<'t> {
    pub fn unconstrain(&self, elements: &[Real<'t>]) -> Vec<Real<'t>> {
        if let Constraint::Structure(structure) = self.constraint {
            let (members, rows, columns) = self.layout();
            return by_rows(elements, members, |elements| structured(structure, elements, rows, columns));
        }
        let free = |place: usize| match &self.constraint {
            Constraint::Bounds { lower, upper } => {
                let distances = [
                    elements[place] - limit(lower, place, f64::NEG_INFINITY),
                    limit(upper, place, f64::INFINITY) - elements[place],
                ];
                match distances.map(|distance| (!distance.is(f64::INFINITY)).then(|| distance.ln())) {
                    [Some(above), Some(below)] => above - below,
                    [above, below] => above.or(below).unwrap_or(elements[place]),
                }
            }
            Constraint::Affine { offset, multiplier } => {
                (elements[place] - limit(offset, place, 0.0)) / limit(multiplier, place, 1.0)
            }
            _ => elements[place],
        };
        (0..elements.len()).map(|coordinate| free(self.place(coordinate))).collect()
    }
}

fn structured<'t>(structure: Structure, elements: &[Real<'t>], rows: usize, columns: usize) -> Vec<Real<'t>> {
    use Structure::*;
    let factor =
        if matches!(structure, CorrMatrix | CovMatrix) { &cholesky(elements, rows) } else { elements };
    match structure {
        Ordered | PositiveOrdered => {
            let first = elements.first().map(|&first| if structure == Ordered { first } else { first.ln() });
            first.into_iter().chain(elements.windows(2).map(|pair| (pair[1] - pair[0]).ln())).collect()
        }
        Simplex => simplex(elements),
        SumToZeroVector => helmert(elements),
        UnitVector => elements.to_vec(),
        RowStochastic => transposed(&by_rows(elements, rows, simplex), rows, columns - 1),
        ColumnStochastic => by_rows(&transposed(elements, rows, columns), columns, simplex),
        SumToZeroMatrix => {
            let turned =
                |line: &[Real<'t>]| helmert(&[&line[line.len() - 1..], &line[..line.len() - 1]].concat());
            by_rows(&transposed(&by_rows(elements, rows, turned), rows, columns - 1), columns - 1, turned)
        }
        CorrMatrix | CholeskyFactorCorr => {
            let free = |(row, column): (usize, usize)| {
                let rest = &factor[row * rows..][column..=row];
                let partial = rest[0] / Real::sum(rest.iter().map(|entry| entry.square())).sqrt();
                0.5 * (partial.ln_1p() - (-partial).ln_1p())
            };
            correlation_cells(structure, rows).into_iter().map(free).collect()
        }
        CovMatrix | CholeskyFactorCov => {
            let free = |(row, column): (usize, usize)| {
                if row == column {
                    factor[row * columns + column].ln()
                } else {
                    factor[row * columns + column]
                }
            };
            factor_cells(rows, columns).map(free).collect()
        }
    }
}

fn simplex<'t>(elements: &[Real<'t>]) -> Vec<Real<'t>> {
    helmert(&elements.iter().map(|element| element.ln()).collect::<Vec<_>>())
}

fn helmert<'t>(elements: &[Real<'t>]) -> Vec<Real<'t>> {
    let mut earlier = Real::ZERO;
    let coordinate = |(index, pair): (usize, &[Real<'t>])| {
        let count = (index + 1) as f64;
        earlier = earlier + pair[0];
        (earlier - count * pair[1]) / (count * (count + 1.0)).sqrt()
    };
    elements.windows(2).enumerate().map(coordinate).collect()
}
