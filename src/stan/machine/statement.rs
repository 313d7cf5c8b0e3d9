//! Statements.

use super::{MAX_WORK, Machine};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Action, Expression, Name, Printed, Statement};
use crate::stan::trace::Real;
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
                machine.charge(1).and_then(|()| machine.perform(statement))
            })?;
        }
        Ok(())
    }

    pub fn run_scoped(&mut self, statements: &[Statement]) -> OrHalt<()> {
        self.scoped(|machine| machine.run(statements))
    }

    fn perform(&mut self, statement: &Statement) -> OrHalt<()> {
        match &statement.action {
            Action::Declare(declaration) => self.declare(declaration),
            Action::Assign { variable, indexes, operator, value } => {
                self.assign(*variable, indexes, *operator, value)
            }
            Action::AddToTarget(value) | Action::AddToJacobian(value) => {
                let value = self.evaluate(value)?;
                self.locate(statement.span);
                value.elements().iter().try_for_each(|&term| self.add_to_target(term))
            }
            Action::Tilde { distribution, arguments, truncation } => {
                self.tilde(*distribution, arguments, truncation)
            }
            Action::Call { function, arguments } => self.call(*function, arguments).map(drop),
            Action::If { branches, otherwise } => self.branch(branches, otherwise.as_deref()),
            Action::For { variable, first, last, body } => {
                let (first, last) = (self.integer(first)?, self.integer(last)?);
                if last - first > MAX_WORK as i64 {
                    return self.charge(MAX_WORK as usize);
                }
                self.for_each(
                    *variable,
                    (first..=last).map(|index| Value::Int((index as f64).into())),
                    true,
                    body,
                )
            }
            Action::ForEach { variable, container, body } => {
                let (is_data, members) = (self.is_data(container), members(&self.evaluate(container)?)?);
                self.for_each(*variable, members.into_iter(), is_data, body)
            }
            Action::While { condition, body } => self.run_while(condition, body),
            Action::Block(statements) => self.run_scoped(statements),
            Action::Break | Action::Continue | Action::Return(_) => self.leave(statement),
            Action::Print(_) => Ok(()),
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

    fn for_each(
        &mut self,
        variable: Name,
        mut members: impl Iterator<Item = Value<'t>>,
        is_data: bool,
        body: &Statement,
    ) -> OrHalt<()> {
        self.repeat(body, |machine| {
            Ok(members.next().map(|member| machine.bind(variable.symbol, member, is_data)).is_some())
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

    fn rejection(&mut self, parts: &[Printed], fatal: bool) -> OrHalt<Halt> {
        if fatal && self.active.known().is_none() {
            return Err(Halt::new(
                "fatal_error under a condition on a parameter is not supported; use reject",
            ));
        }
        let mut message = String::from("the program says: ");
        for part in parts {
            match part {
                Printed::Text(text) => message += text,
                Printed::Value(value) => {
                    let value = self.evaluate(value)?;
                    let number =
                        |element: &Real| element.known().map_or("?".into(), |known| known.to_string());
                    message += &value.elements().iter().take(10).map(number).collect::<Vec<_>>().join(", ");
                }
            }
        }
        Ok(if fatal { Halt::new(message) } else { Halt::rejection(message) })
    }
}

/// What a `for` over it visits: an array's members, or a vector's or a matrix's numbers. A matrix
/// goes row by row, as stanc3 compiles it, though Stan's manual says column by column.
fn members<'t>(value: &Value<'t>) -> OrHalt<Vec<Value<'t>>> {
    let elements = value.elements();
    Ok(match *value.sizes() {
        [] => return Err(Halt::new("a loop cannot run over a single number; write for (i in 1:N)")),
        [count, ref sizes @ ..] if value.ty().array_rank > 0 => {
            let len: usize = sizes.iter().product();
            (0..count)
                .map(|index| {
                    Value::new(value.kind(), sizes.to_vec(), elements[index * len..][..len].to_vec())
                })
                .collect()
        }
        _ => elements.iter().copied().map(Value::Real).collect(),
    })
}
