//! Declarations of variables.

use super::{Checker, Section, Suffix, Variable, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Action, Constraint, Declaration, Expression, Form, Kind, SizedType, Statement};

impl Checker<'_> {
    /// A block whose variables outlive it.
    pub(super) fn block(&mut self, section: Section, statements: &mut [Statement]) -> OrHalt<()> {
        self.section = section;
        for statement in statements {
            self.statement(statement)?;
            if let Action::Declare(declaration) = &statement.action {
                self.lasting_sizes(&declaration.ty)?;
            }
        }
        Ok(())
    }

    pub(super) fn declaration(
        &mut self,
        Declaration { name, ty, value, reads_itself }: &mut Declaration,
    ) -> OrHalt<()> {
        self.sized_type(ty)?;
        let ty = ty.without_sizes();
        let is_data = self.section.holds_data();
        self.declare(*name, Variable { ty: ty.clone(), origin: self.section, is_data, fixed_as: None })?;
        let Some(value) = value else { return Ok(()) };
        self.assignable(&ty, value)?;
        *reads_itself =
            value.any(&|part| matches!(part.form, Form::Variable(symbol) if symbol == name.symbol));
        Ok(())
    }

    fn sized_type(&mut self, sized: &mut SizedType) -> OrHalt<()> {
        sized.sizes.iter_mut().try_for_each(|size| self.int(size, "a size"))?;
        sized.parts.iter_mut().try_for_each(|part| self.sized_type(part))?;
        let ty = sized.without_sizes();
        let (Constraint::Bounds { lower: first, upper: second }
        | Constraint::Affine { offset: first, multiplier: second }) = &mut sized.constraint
        else {
            return Ok(());
        };
        for limit in first.iter_mut().chain(second) {
            let found = self.expression(limit)?;
            let fits_all = if ty.kind == Kind::Int { found.is(Kind::Int) } else { found.is_number() };
            require(fits_all || ty.accepts(&found), || {
                let one = if ty.kind == Kind::Int { "int" } else { "number" };
                format!("this is {found}, which does not fit {ty}; give one {one}, or one for each element")
            })
            .map_err(|halt| halt.at(limit.span))?;
        }
        Ok(())
    }

    /// The coordinates and the quantities are counted once, before any parameter has a value.
    fn lasting_sizes(&self, sized: &SizedType) -> OrHalt<()> {
        sized.parts.iter().try_for_each(|part| self.lasting_sizes(part))?;
        let mut pending: Vec<&Expression> = sized.sizes.iter().collect();
        while let Some(expression) = pending.pop() {
            let culprit = match &expression.form {
                Form::Variable(symbol) => {
                    let is_data =
                        matches!(self.variable(*symbol)?.origin, Section::Data | Section::TransformedData);
                    (!is_data).then_some((*symbol, "is not data"))
                }
                Form::Call(call) if Suffix::of(self.name(call.function)) == Suffix::Rng => {
                    Some((call.function.symbol, "is random"))
                }
                _ => None,
            };
            if let Some((symbol, flaw)) = culprit {
                let problem = format!(
                    "{} {flaw}, and cannot set a size here; compute the size beforehand, in transformed data",
                    self.names[symbol]
                );
                return Err(Halt::new(problem).at(expression.span));
            }
            pending.extend(self.operands(expression));
        }
        Ok(())
    }
}
