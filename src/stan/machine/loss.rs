//! In generated quantities, a statement that rejects loses only what it assigns.
//!
//! Those elements become NaN. A later statement that reads one fails in turn, since a comparison
//! would otherwise turn the NaN into a plausible number.

use super::Machine;
use crate::graph::tape::trace::Real;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::source::Span;
use crate::stan::syntax::{Action, Declaration, Statement, Symbol, declarations};
use crate::stan::value::Value;

/// Where some work has failed, and why.
pub(super) struct Failure<'t> {
    condition: Real<'t>,
    cause: Halt,
}

/// One element of a variable, and the last statement that has changed it.
pub(crate) struct Watch {
    pub symbol: Symbol,
    pub leaf: usize,
    pub place: usize,
    pub value: f64,
    pub statement: Span,
}

impl<'t> Failure<'t> {
    pub fn spoil(&self, value: &mut Value<'t>) {
        let penalty = self.condition.select(f64::NAN.into(), Real::ZERO);
        value.change(&mut |element| element + penalty);
    }
}

impl<'t> Machine<'_, 't> {
    /// Runs a block in this way, and checks its variables against their constraints.
    pub fn run_forgiving(&mut self, block: &[Statement]) -> OrHalt<()> {
        self.forgives = true;
        self.run(block)?;
        for declaration in declarations(block) {
            if let (_, Some(failure)) =
                self.attempt(declaration.name.span, |machine| machine.verify(declaration))?
            {
                self.lose(declaration.name.symbol, &failure);
            }
        }
        Ok(())
    }

    /// Does `work`, which gives nothing if it fails everywhere. A trace cannot go on from that.
    pub(super) fn attempt<T>(
        &mut self,
        span: Span,
        work: impl FnOnce(&mut Self) -> OrHalt<T>,
    ) -> OrHalt<(Option<T>, Option<Failure<'t>>)> {
        let (mark, active) = (self.rejections.len(), self.active);
        match work(self) {
            Ok(result) if self.forgives && self.rejections.len() > mark => {
                self.locate(span);
                let condition = Real::sum(self.rejections.drain(mark..));
                Ok((
                    Some(result),
                    Some(Failure { condition, cause: Halt::rejection("it may fail").at(span) }),
                ))
            }
            Err(halt) if self.forgives && halt.0.rejects && self.tape.is_none() => {
                self.set_active(active);
                Ok((None, Some(Failure { condition: Real::ONE, cause: halt.at(span) })))
            }
            outcome => outcome.map(|result| (Some(result), None)),
        }
    }

    pub(super) fn perform_forgiving(&mut self, statement: &Statement) -> OrHalt<()> {
        let (result, failure) = self.attempt(statement.span, |machine| machine.perform(statement))?;
        match failure {
            Some(failure) if reaches_further(statement) => match result {
                Some(()) => self.rejections.push(failure.condition),
                None => return Err(failure.cause),
            },
            Some(failure) => {
                if let Action::Declare(declaration) = &statement.action {
                    if result.is_none() {
                        self.declare(&Declaration { value: None, ..(**declaration).clone() })?;
                    }
                    self.lose(declaration.name.symbol, &failure);
                }
                statement.assigned().into_iter().for_each(|symbol| self.lose(symbol, &failure));
            }
            None => {}
        }
        self.note_change(statement.span);
        Ok(())
    }

    /// Of a whole variable, if it is still in scope.
    fn lose(&mut self, symbol: Symbol, failure: &Failure<'t>) {
        if let Some(variable) = &mut self.variables[symbol] {
            failure.spoil(&mut variable.value);
            self.note_loss(symbol, failure);
        }
    }

    pub(super) fn note_loss(&mut self, symbol: Symbol, failure: &Failure) {
        self.variable_mut(symbol).loss.get_or_insert_with(|| failure.cause.clone());
    }

    /// Fails where `value`, which was read from this variable, has been lost.
    pub(super) fn require_intact(&mut self, symbol: Symbol, value: &Value<'t>, span: Span) -> OrHalt<()> {
        let Some(cause) = self.variable(symbol).loss.clone() else { return Ok(()) };
        self.locate(span);
        for element in value.leaves().into_iter().flat_map(Value::elements) {
            self.context.require(element.is_number(), String::new).map_err(|_| cause.clone())?;
        }
        self.collect_requirements();
        Ok(())
    }

    pub(super) fn note_change(&mut self, statement: Span) {
        let Some(watch) = self.watch.as_mut().filter(|_| self.path == 0) else { return };
        let Some(variable) = &self.variables[watch.symbol] else { return };
        let element = variable
            .value
            .leaves()
            .get(watch.leaf)
            .and_then(|leaf| leaf.elements().get(watch.place)?.known());
        if let Some(value) = element.filter(|value| value.to_bits() != watch.value.to_bits()) {
            (watch.value, watch.statement) = (value, statement);
        }
    }
}

/// Whether it decides more than the values that it assigns: that all is rejected, or how a loop around it goes on.
fn reaches_further(statement: &Statement) -> bool {
    let is_loop =
        matches!(statement.action, Action::For { .. } | Action::ForEach { .. } | Action::While { .. });
    statement.all().into_iter().any(|inner| match inner.action {
        Action::Reject { .. } => true,
        Action::Break | Action::Continue => !is_loop,
        _ => false,
    })
}
