//! Statements.

use super::call::Usage;
use super::index::member;
use super::rows::Counter;
use super::{MAX_WORK, Machine};
use crate::graph::tape::trace::Real;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Action, Expression, Form, Name, Statement};
use crate::stan::value::{Value, choose};

/// The most turns of one `while` loop.
const MAX_TURNS: usize = 2_000_000;

impl<'t> Machine<'_, 't> {
    /// What they declare stays in scope.
    pub fn run(&mut self, statements: &[Statement]) -> OrHalt<()> {
        for statement in statements {
            if self.active.is(0.0) {
                break;
            }
            self.statement = statement.span;
            self.nested(statement.span, |machine| {
                machine.charge(1)?;
                if machine.forgives {
                    machine.perform_forgiving(statement)
                } else {
                    machine.perform(statement).map(|()| machine.note_change(statement.span))
                }
            })?;
        }
        Ok(())
    }

    pub fn run_scoped(&mut self, mut statements: &[Statement]) -> OrHalt<()> {
        self.scoped(|machine| {
            while !statements.is_empty() && !machine.active.is(0.0) {
                let added = machine.add_predictors(statements);
                if added.is_none() {
                    machine.run(&statements[..1])?;
                }
                statements = &statements[added.unwrap_or(1)..];
            }
            Ok(())
        })
    }

    pub(super) fn perform(&mut self, statement: &Statement) -> OrHalt<()> {
        match &statement.action {
            Action::AddToTarget(_) | Action::Tilde { .. } if self.add_vectorised(statement) => Ok(()),
            Action::Declare(declaration) => self.declare(declaration),
            Action::Assign { place, operator, value } => self.assign(place, *operator, value),
            Action::AddToTarget(value) | Action::AddToJacobian(value) => {
                let terms = match &value.form {
                    Form::Call(call) => {
                        self.nested(value.span, |machine| machine.call(call, Usage::AddedToTarget))?
                    }
                    _ => Some(self.evaluate(value)?),
                };
                self.locate(statement.span);
                terms.iter().flat_map(Value::elements).try_for_each(|&term| self.add_to_target(term))
            }
            Action::Tilde { density, truncation } => self.tilde(density, truncation.as_deref()),
            Action::Call(call) => self.call(call, Usage::Other).map(drop),
            Action::If { branches, otherwise } => self.branch(branches, otherwise.as_deref()),
            Action::For { variable, first, last, body, rereads } => {
                self.count(*variable, [first, last], *rereads, body)
            }
            Action::ForEach { variable, container, body, rereads } => {
                self.for_each(*variable, container, *rereads, body)
            }
            Action::While { condition, body } => self.run_while(condition, body),
            Action::Block(statements) => self.run_scoped(statements),
            Action::Break | Action::Continue | Action::Return(_) => self.leave(statement),
            Action::Print(parts) => self.print(parts),
            Action::Reject { message, fatal } => Err(self.rejection(message, *fatal)?),
        }
    }

    fn branch(&mut self, branches: &[(Expression, Statement)], otherwise: Option<&Statement>) -> OrHalt<()> {
        // Where a branch has run to its end, and whether each has done so wherever it started.
        let (outer, mut finished, mut whole) = (self.active, Real::ZERO, true);
        for (condition, body) in branches
            .iter()
            .map(|branch| (Some(&branch.0), &branch.1))
            .chain(otherwise.map(|body| (None, body)))
        {
            let holds =
                condition.map_or(Ok(Real::ONE), |condition| self.truth_under(Real::ONE, condition))?;
            self.locate(body.span);
            let (taken, rest) = (self.active.and(holds), self.active.and(holds.not()));
            if !taken.is(0.0) {
                let reached = self.under(taken, |machine| machine.run_scoped(std::slice::from_ref(body)))?;
                whole &= reached.is_none_or(|reached| reached.term() == taken.term());
                finished = finished.or(reached.unwrap_or(Real::ZERO));
            }
            self.set_active(rest);
            if rest.is(0.0) {
                break;
            }
        }
        self.set_active(if whole { outer } else { finished.or(self.active) });
        Ok(())
    }

    fn count(
        &mut self,
        variable: Name,
        [first, last]: [&Expression; 2],
        rereads: bool,
        body: &Statement,
    ) -> OrHalt<()> {
        let mut next = self.integer(first)?;
        let fixed_end = (!rereads).then(|| self.integer(last)).transpose()?;
        if fixed_end.is_some_and(|end| end - next > MAX_WORK as i64) {
            return self.charge(MAX_WORK as usize);
        }
        let turns = fixed_end.map_or(0, |end| (end - next + 1).max(0) as usize);
        if self.add_rows(
            std::slice::from_ref(body),
            turns,
            Some(Counter { symbol: variable.symbol, first: next }),
        ) {
            return self.charge(turns);
        }
        self.repeat(body, |machine| {
            let goes_on = next <= fixed_end.map_or_else(|| machine.integer(last), Ok)?;
            machine.bind(variable.symbol, Value::Int((next as f64).into()), true);
            next += 1;
            Ok(goes_on)
        })
    }

    fn for_each(
        &mut self,
        variable: Name,
        container: &Expression,
        rereads: bool,
        body: &Statement,
    ) -> OrHalt<()> {
        let (is_data, mut turn) = (self.is_data(container), 0);
        let fixed = (!rereads).then(|| self.evaluate(container)).transpose()?;
        self.repeat(body, |machine| {
            let container = fixed.clone().map_or_else(|| machine.evaluate(container), Ok)?;
            let member = visited(&container, turn)?;
            turn += 1;
            Ok(member.map(|member| machine.bind(variable.symbol, member, is_data)).is_some())
        })
    }

    fn run_while(&mut self, condition: &Expression, body: &Statement) -> OrHalt<()> {
        let mut turns = 0;
        self.repeat(body, |machine| {
            turns += 1;
            let problem = match machine.truth(condition)?.known() {
                None => "a while loop whose end depends on a parameter is not supported; use a for loop with a break".into(),
                Some(_) if machine.active.known().is_none() && turns > MAX_TURNS / 100 => format!(
                    "only a parameter can end this loop within {} turns, which is not supported; use a for loop",
                    MAX_TURNS / 100
                ),
                Some(_) if turns > MAX_TURNS => format!("this loop has not ended after {MAX_TURNS} turns; check its condition"),
                Some(holds) => return Ok(holds != 0.0),
            };
            Err(Halt::new(problem).at(condition.span))
        })
    }

    fn repeat(&mut self, body: &Statement, mut advance: impl FnMut(&mut Self) -> OrHalt<bool>) -> OrHalt<()> {
        let broken = std::mem::replace(&mut self.exits.broken, Real::ZERO);
        let continued = std::mem::replace(&mut self.exits.continued, Real::ZERO);
        let (outer, returned) = (self.active, self.exits.returned.term());
        let outcome = loop {
            let (start, exits) = (self.active, [self.exits.broken.term(), self.exits.returned.term()]);
            let mut ended = false;
            let outcome = self.scoped(|machine| {
                ended = !advance(machine)?;
                if ended { Ok(()) } else { machine.run(std::slice::from_ref(body)) }
            });
            let reached = match self.survive(outcome) {
                Ok(true) => self.active,
                Ok(false) => Real::ZERO,
                Err(halt) => break Err(halt),
            };
            let resumed = reached.or(std::mem::replace(&mut self.exits.continued, Real::ZERO));
            if ended || resumed.is(0.0) {
                break Ok(resumed);
            }
            // The same condition in its plainer form, so that it does not grow with each turn.
            let stayed = exits == [self.exits.broken.term(), self.exits.returned.term()];
            self.set_active(if stayed { start } else { resumed });
        };
        let left = std::mem::replace(&mut self.exits.broken, broken);
        self.exits.continued = continued;
        let reached = outcome?;
        self.set_active(if self.exits.returned.term() == returned { outer } else { reached.or(left) });
        Ok(())
    }

    fn leave(&mut self, statement: &Statement) -> OrHalt<()> {
        if let Action::Return(Some(value)) = &statement.action {
            let value = self.evaluate(value)?;
            let value = self.exits.returns.iter().fold(value, Value::promoted);
            self.locate(statement.span);
            let earlier = self.exits.result.take();
            self.exits.result = Some(match earlier {
                Some(earlier) => choose(self.active, &value, &earlier)?,
                None => value,
            });
        }
        let exit = match statement.action {
            Action::Break => &mut self.exits.broken,
            Action::Continue => &mut self.exits.continued,
            _ => &mut self.exits.returned,
        };
        *exit = exit.or(self.active);
        self.set_active(Real::ZERO);
        Ok(())
    }
}

/// What a `for` over it visits at this turn: an array's member, or a vector's or a matrix's number.
/// A matrix goes row by row, as stanc3 compiles it, though Stan's manual says column by column.
fn visited<'t>(container: &Value<'t>, turn: usize) -> OrHalt<Option<Value<'t>>> {
    if container.array_rank() > 0 {
        return (turn < container.sizes()[0]).then(|| member(container, turn)).transpose();
    }
    let number = |part: &Value<'t>| part.elements().get(turn).copied().map(Value::Real);
    Ok(match container.parts() {
        [real, imaginary] => {
            number(real).zip(number(imaginary)).map(|(real, imaginary)| Value::complex(real, imaginary))
        }
        _ => number(container),
    })
}
