//! Assignments.

use super::Machine;
use super::index::{Pick, is_traced, write};
use crate::graph::tape::trace::Real;
use crate::stan::halt::OrHalt;
use crate::stan::source::Span;
use crate::stan::syntax::{Expression, Form, Operator, Symbol};
use crate::stan::value::Value;

/// The left side of an assignment. Since an array of tuples is kept as a tuple of arrays, the parts
/// can all be taken before the indexes.
#[derive(Default)]
struct Place<'t> {
    symbol: Symbol,
    parts: Vec<usize>,
    picks: Vec<Pick<'t>>,
}

impl<'t> Machine<'_, 't> {
    pub(super) fn assign(
        &mut self,
        left: &Expression,
        operator: Option<Operator>,
        right: &Expression,
    ) -> OrHalt<()> {
        let span = Span { start: left.span.start, ..right.span };
        if let Form::Tuple(_) = left.form {
            let value = self.evaluate(right)?.promoted(&left.ty);
            return self.unpack(left, &value, span);
        }
        let mut place = Place::default();
        self.find(left, &mut place)?;
        let (value, failure) = self.attempt(span, |machine| {
            let value = machine.evaluate(right)?;
            let Some(operator) = operator else { return Ok(value) };
            let old = machine.read_place(&place, span)?;
            machine.require_intact(place.symbol, &old, span)?;
            machine.operate(operator, &old, &value, span)
        })?;
        let mut value = value.map_or_else(|| self.read_place(&place, span), Ok)?.promoted(&left.ty);
        if let Some(failure) = failure {
            failure.spoil(&mut value);
            self.note_loss(place.symbol, &failure);
        }
        self.store(place, &value, span)
    }

    fn unpack(&mut self, left: &Expression, value: &Value<'t>, span: Span) -> OrHalt<()> {
        if let Form::Tuple(places) = &left.form {
            return places
                .iter()
                .zip(value.parts())
                .try_for_each(|(left, value)| self.unpack(left, value, span));
        }
        let mut place = Place::default();
        self.find(left, &mut place)?;
        self.store(place, value, span)
    }

    fn find(&mut self, left: &Expression, place: &mut Place<'t>) -> OrHalt<()> {
        match &left.form {
            Form::Variable(symbol) => place.symbol = *symbol,
            Form::Indexed { container, indexes } => {
                self.find(container, place)?;
                self.pick(indexes, &mut place.picks)?;
            }
            Form::Part { tuple, index } => {
                self.find(tuple, place)?;
                place.parts.push(*index);
            }
            _ => unreachable!("the parser allows only these on the left side"),
        }
        Ok(())
    }

    /// What the place's picks choose from.
    fn whole(&self, place: &Place) -> Value<'t> {
        place.parts.iter().fold(self.value(place.symbol), |tuple, &index| &tuple.parts()[index]).clone()
    }

    fn read_place(&mut self, place: &Place<'t>, span: Span) -> OrHalt<Value<'t>> {
        self.read(&self.whole(place), place.picks.clone(), span)
    }

    fn store(&mut self, place: Place<'t>, value: &Value<'t>, span: Span) -> OrHalt<()> {
        let is_local = self.variable(place.symbol).scope.term() == self.active.term();
        let condition = if is_local { Real::ONE } else { self.active };
        if is_traced(&place.picks) {
            let cases = self.cases(&self.whole(&place), place.picks.clone(), span)?;
            return cases
                .into_iter()
                .try_for_each(|(case, picks)| self.write(&place, &picks, condition.and(case), value));
        }
        if condition.known().is_none() {
            self.locate(span);
        }
        self.write(&place, &place.picks, condition, value)
    }

    fn write(&mut self, place: &Place, picks: &[Pick], condition: Real<'t>, value: &Value<'t>) -> OrHalt<()> {
        let variable = &mut self.variable_mut(place.symbol).value;
        let whole = place.parts.iter().fold(variable, |tuple, &index| &mut tuple.parts_mut()[index]);
        write(whole, picks, condition, value)?;
        if matches!(value, Value::Int(_) | Value::Real(_)) {
            Ok(())
        } else {
            self.charge(value.number_count())
        }
    }
}
