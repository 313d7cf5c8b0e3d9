//! Whether a value meets its declared constraint.

use super::{Shape, element_name, limit};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::matrix::{cholesky, transposed};
use crate::stan::syntax::{Constraint, Structure};

impl<'t> Shape<'t> {
    pub fn verify(&self, context: &mut Context<'t>, elements: &[Real<'t>]) -> OrHalt<()> {
        match &self.constraint {
            Constraint::Bounds { lower, upper } => {
                for (place, &element) in elements.iter().enumerate() {
                    for (side, bounds) in
                        [("lower", lower), ("upper", upper)].into_iter().filter(|side| side.1.is_some())
                    {
                        let bound = limit(bounds, place, f64::NAN);
                        context.require(
                            if side == "lower" { bound.at_most(element) } else { element.at_most(bound) },
                            || {
                                let shown = |value: Real| {
                                    value.known().map_or("a function of the parameters".into(), |known| {
                                        known.to_string()
                                    })
                                };
                                let name = element_name(&self.name, &self.sizes, place);
                                format!(
                                    "{name} is {}, but it is declared with {side}={}",
                                    shown(element),
                                    shown(bound)
                                )
                            },
                        )?;
                    }
                }
            }
            Constraint::Structure(structure) => {
                let (members, rows, columns) = self.layout();
                self.member_len()?;
                for member in 0..members {
                    let name =
                        element_name(&self.name, &self.sizes[..self.sizes.len() - self.kind.rank()], member);
                    Member { context, name }.verify(
                        *structure,
                        &elements[member * rows * columns..][..rows * columns],
                        rows,
                        columns,
                    )?;
                }
            }
            Constraint::None | Constraint::Affine { .. } => {}
        }
        Ok(())
    }
}

struct Member<'a, 't> {
    context: &'a mut Context<'t>,
    name: String,
}

impl<'t> Member<'_, 't> {
    fn verify(
        &mut self,
        structure: Structure,
        entries: &[Real<'t>],
        rows: usize,
        columns: usize,
    ) -> OrHalt<()> {
        use Structure::*;
        let at = |row: usize, column: usize| entries[row * columns + column];
        let above = || (0..columns).flat_map(|column| (0..column).map(move |row| (row, column)));
        let by_column = transposed(entries, rows, columns);
        let (row_lines, column_lines) = (entries.chunks(columns.max(1)), by_column.chunks(rows.max(1)));
        let sum = |line: &[Real<'t>]| Real::sum(line.iter().copied());
        let square = |line: &[Real<'t>]| Real::sum(line.iter().map(|entry| entry.square()));
        match structure {
            Ordered | PositiveOrdered => {
                self.hold(entries.windows(2).map(|pair| pair[0].less(pair[1])), "increase strictly")?;
                self.hold(
                    entries
                        .first()
                        .filter(|_| structure == PositiveOrdered)
                        .map(|&first| Real::ZERO.at_most(first)),
                    "not be negative",
                )
            }
            Simplex | RowStochastic | ColumnStochastic => {
                self.hold(entries.iter().map(|&entry| Real::ZERO.at_most(entry)), "not be negative")?;
                self.equal(
                    if structure == RowStochastic { row_lines } else { column_lines }.map(sum),
                    1.0,
                    "sum to 1",
                )
            }
            SumToZeroVector => self.equal(column_lines.map(sum), 0.0, "sum to 0"),
            SumToZeroMatrix => {
                self.equal(row_lines.chain(column_lines).map(sum), 0.0, "sum to 0 in every row and column")
            }
            UnitVector => self.equal(column_lines.map(square), 1.0, "have squares that sum to 1"),
            CorrMatrix | CovMatrix => {
                self.equal(
                    above().map(|(row, column)| at(row, column) - at(column, row)),
                    0.0,
                    "be symmetric",
                )?;
                self.equal(
                    (0..rows).filter(|_| structure == CorrMatrix).map(|row| at(row, row)),
                    1.0,
                    "have 1 on its diagonal",
                )?;
                self.hold(
                    cholesky(entries, rows).into_iter().step_by(rows + 1).map(|pivot| Real::ZERO.less(pivot)),
                    "be positive definite",
                )
            }
            CholeskyFactorCorr | CholeskyFactorCov => {
                self.equal(above().map(|(row, column)| at(row, column)), 0.0, "be 0 above its diagonal")?;
                self.hold((0..columns).map(|row| Real::ZERO.less(at(row, row))), "have a positive diagonal")?;
                self.equal(
                    row_lines.filter(|_| structure == CholeskyFactorCorr).map(square),
                    1.0,
                    "have rows whose squares sum to 1",
                )
            }
        }
    }

    fn hold(&mut self, conditions: impl IntoIterator<Item = Real<'t>>, demand: &str) -> OrHalt<()> {
        let problem = || format!("by its declaration {} must {demand}, but that fails", self.name);
        conditions.into_iter().try_for_each(|holds| self.context.require(holds, problem))
    }

    fn equal(&mut self, values: impl IntoIterator<Item = Real<'t>>, wanted: f64, demand: &str) -> OrHalt<()> {
        values.into_iter().try_for_each(|value| {
            self.context.require_zero(value - wanted, || {
                let found = value.known().map_or("that fails".into(), |known| format!("it gives {known}"));
                format!("by its declaration {} must {demand}, but {found}", self.name)
            })
        })
    }
}
