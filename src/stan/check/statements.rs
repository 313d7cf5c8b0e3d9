//! Statements.

use super::{Checker, Section, Suffix, Variable, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Action, Expression, Form, Kind, Name, Printed, Statement, Type};

impl Checker<'_> {
    pub(super) fn statements(&mut self, statements: &mut [Statement]) -> OrHalt<()> {
        statements.iter_mut().try_for_each(|statement| self.statement(statement))
    }

    pub(super) fn statement(&mut self, statement: &mut Statement) -> OrHalt<()> {
        self.action(&mut statement.action).map_err(|halt| halt.at(statement.span))
    }

    fn action(&mut self, action: &mut Action) -> OrHalt<()> {
        match action {
            Action::Declare(declaration) => self.declaration(declaration),
            Action::Assign { place, operator, value } => self.assignment(place, *operator, value),
            Action::AddToTarget(value) => self.may_add_to_target().and_then(|()| self.summands(value)),
            Action::AddToJacobian(value) => {
                require(self.section.allows(Suffix::Jacobian), || {
                    "jacobian += belongs in transformed parameters or a function ending in _jacobian".into()
                })?;
                self.summands(value)
            }
            Action::Tilde { density, truncation } => {
                self.may_add_to_target()?;
                self.tilde(density, truncation.as_deref_mut())
            }
            Action::Call(call) => require(self.call(call)?.is_none(), || {
                format!(
                    "the value of {} is not used; assign it, or add it with `target +=`",
                    self.name(call.function)
                )
            }),
            Action::If { branches, otherwise } => {
                for (condition, branch) in branches {
                    self.condition(condition)?;
                    self.statement(branch)?;
                }
                otherwise.as_mut().map_or(Ok(()), |branch| self.statement(branch))
            }
            Action::For { variable, first, last, body, rereads } => {
                self.int(first, "the start of a loop")?;
                self.int(last, "the end of a loop")?;
                *rereads = self.may_change(last, body);
                self.loop_body(*variable, Kind::Int.into(), true, body)
            }
            Action::ForEach { variable, container, body, rereads } => {
                let member =
                    member_type(self.expression(container)?).map_err(|halt| halt.at(container.span))?;
                *rereads = self.may_change(container, body);
                self.loop_body(*variable, member, self.is_data(container), body)
            }
            Action::While { condition, body } => {
                self.condition(condition).and_then(|()| self.statement(body))
            }
            Action::Block(statements) => self.scoped(|checker| checker.statements(statements)),
            Action::Break | Action::Continue => Ok(()),
            Action::Return(value) => self.returned(value.as_mut()),
            Action::Print(parts) | Action::Reject { message: parts, .. } => {
                parts.iter_mut().try_for_each(|part| match part {
                    Printed::Text(_) => Ok(()),
                    Printed::Value(value) => self.expression(value).map(drop),
                })
            }
        }
    }

    fn may_add_to_target(&self) -> OrHalt<()> {
        require(matches!(self.section, Section::Model | Section::Function(Suffix::Lp)), || {
            "only the model block and functions ending in _lp may add to the target; move this there".into()
        })
    }

    fn summands(&mut self, value: &mut Expression) -> OrHalt<()> {
        let found = self.expression(value)?;
        require(found.kind != Kind::Tuple && !found.kind.is_complex(), || {
            format!("only real numbers can be added to the target, but this is {found}")
        })
        .map_err(|halt| halt.at(value.span))
    }

    fn returned(&mut self, value: Option<&mut Expression>) -> OrHalt<()> {
        let found = value.map(|value| self.expression(value)).transpose()?;
        let fits = match (&self.returns, &found) {
            (Some(wanted), Some(found)) => wanted.accepts(found),
            (wanted, found) => wanted == found,
        };
        let shown = |ty: &Option<Type>| ty.as_ref().map_or("nothing".into(), Type::to_string);
        require(fits, || {
            format!(
                "the function is declared to return {}, but this returns {}",
                shown(&self.returns),
                shown(&found)
            )
        })
    }

    fn loop_body(&mut self, name: Name, ty: Type, is_data: bool, body: &mut Statement) -> OrHalt<()> {
        self.scoped(|checker| {
            let fixed_as = Some("a loop's variable");
            checker.declare(name, Variable { ty, origin: checker.section, is_data, fixed_as })?;
            checker.statement(body)
        })
    }

    /// Stan reads a loop's end again at each turn. That is skipped where it can make no difference.
    fn may_change(&self, end: &Expression, body: &Statement) -> bool {
        let assigned = body.assigned();
        end.any(&|part| match &part.form {
            Form::Variable(symbol) => assigned.binary_search(symbol).is_ok(),
            Form::Call(call) => {
                matches!(Suffix::of(self.name(call.function)), Suffix::Rng | Suffix::Lp | Suffix::Jacobian)
            }
            form => matches!(form, Form::Target),
        })
    }
}

/// What a `for` over this type visits.
pub(super) fn member_type(container: Type) -> OrHalt<Type> {
    match container.array_rank.checked_sub(1) {
        Some(array_rank) => Ok(Type { array_rank, ..container }),
        None if container.kind.rank() == 0 => {
            Err(Halt::new(format!("a loop cannot run over a single {container}; write for (i in 1:N)")))
        }
        None => Ok(if container.kind.is_complex() { Kind::Complex } else { Kind::Real }.into()),
    }
}
