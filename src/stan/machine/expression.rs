//! Expressions.

use super::Machine;
use super::call::Usage;
use crate::graph::tape::trace::Real;
use crate::stan::check::Meaning;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library;
use crate::stan::source::Span;
use crate::stan::syntax::{Expression, Form, Kind, Operator, Type};
use crate::stan::value::{Value, choose, element_count};

impl<'t> Machine<'_, 't> {
    pub(super) fn evaluate(&mut self, expression: &Expression) -> OrHalt<Value<'t>> {
        match expression.form {
            Form::Int(value) => Ok(Value::Int(f64::from(value).into())),
            Form::Real(value) => Ok(Value::Real(value.into())),
            Form::Variable(symbol) => {
                let value = self.value(symbol).clone();
                self.require_intact(symbol, &value, expression.span).map(|()| value)
            }
            _ => self.nested(expression.span, |machine| {
                let value = machine.compute(expression)?;
                if !matches!(value, Value::Int(_) | Value::Real(_)) {
                    machine.charge(value.number_count())?;
                }
                Ok(value)
            }),
        }
    }

    /// Each promoted to the kind of `ty`.
    fn evaluate_as(&mut self, expressions: &[Expression], ty: &Type) -> OrHalt<Vec<Value<'t>>> {
        expressions.iter().map(|expression| Ok(self.evaluate(expression)?.promoted(ty))).collect()
    }

    pub(super) fn integer(&mut self, expression: &Expression) -> OrHalt<i64> {
        self.evaluate(expression)?.integer().map_err(|halt| halt.at(expression.span))
    }

    /// 1 or 0.
    pub(super) fn truth(&mut self, expression: &Expression) -> OrHalt<Real<'t>> {
        let value = self.evaluate(expression)?;
        truth(&value).map_err(|halt| halt.at(expression.span))
    }

    fn compute(&mut self, expression: &Expression) -> OrHalt<Value<'t>> {
        match &expression.form {
            Form::Int(_) | Form::Real(_) | Form::Variable(_) => self.evaluate(expression),
            Form::Imaginary(value) => {
                Ok(Value::complex(Value::Real(Real::ZERO), Value::Real((*value).into())))
            }
            Form::Target => {
                self.charge(self.target.len()).map(|()| Value::Real(Real::sum(self.target.iter().copied())))
            }
            Form::Negate(inner) => self.evaluate(inner).map(library::negate),
            Form::Not(inner) => Ok(Value::Int(self.truth(inner)?.not())),
            Form::Transpose(inner) => library::transpose(&self.evaluate(inner)?),
            Form::Chain { first, rest } => {
                let mut value = self.evaluate(first)?;
                for (operator, operand) in rest {
                    value = match operator {
                        Operator::And | Operator::Or => {
                            self.short_circuit(&value, *operator == Operator::And, operand)?
                        }
                        _ => {
                            let right = self.evaluate(operand)?;
                            self.operate(
                                *operator,
                                &value,
                                &right,
                                Span { start: first.span.start, ..operand.span },
                            )?
                        }
                    };
                }
                Ok(value)
            }
            Form::Conditional(parts) => self.conditional(parts, &expression.ty),
            Form::Call(call) => {
                self.call(call, Usage::Other)?.ok_or_else(|| Halt::new("this call gives no value"))
            }
            Form::Indexed { .. } => self.read_indexed(expression),
            Form::Array(members) => stack(&self.evaluate_as(members, &expression.ty)?, |kind| kind),
            Form::Row(members) if members.is_empty() => Ok(Value::new(Kind::RowVector, vec![0], Vec::new())),
            Form::Row(members) => {
                let kind = expression.ty.kind;
                stack(&self.evaluate_as(members, &expression.ty)?, |_| kind.real())
            }
            Form::Tuple(parts) => {
                Ok(Value::tuple(0, parts.iter().map(|part| self.evaluate(part)).collect::<OrHalt<_>>()?))
            }
            Form::Part { tuple, index } => Ok(self.evaluate(tuple)?.parts()[*index].clone()),
        }
    }

    pub(super) fn operate(
        &mut self,
        operator: Operator,
        left: &Value<'t>,
        right: &Value<'t>,
        span: Span,
    ) -> OrHalt<Value<'t>> {
        self.locate(span);
        let value = library::operate(&mut self.context, operator, left, right);
        self.collect_requirements();
        value
    }

    /// The value where `condition` holds. `None` if it is needed nowhere, or only at rejected points.
    fn evaluate_under(&mut self, condition: Real<'t>, expression: &Expression) -> OrHalt<Option<Value<'t>>> {
        let mut value = None;
        if !condition.is(0.0) {
            self.under(self.active.and(condition), |machine| {
                machine.evaluate(expression).map(|found| value = Some(found))
            })?;
        }
        Ok(value)
    }

    pub(super) fn truth_under(&mut self, condition: Real<'t>, expression: &Expression) -> OrHalt<Real<'t>> {
        let value = self.evaluate_under(condition, expression)?;
        value.as_ref().map_or(Ok(Real::ZERO), truth).map_err(|halt| halt.at(expression.span))
    }

    fn short_circuit(&mut self, left: &Value<'t>, both: bool, right: &Expression) -> OrHalt<Value<'t>> {
        self.locate(right.span);
        let left = truth(left)?;
        let right = self.truth_under(if both { left } else { left.not() }, right)?;
        Ok(Value::Int(if both { left.and(right) } else { left.or(right) }))
    }

    fn conditional(
        &mut self,
        [condition, then, otherwise]: &[Expression; 3],
        ty: &Type,
    ) -> OrHalt<Value<'t>> {
        let holds = self.truth(condition)?;
        let sides = [self.evaluate_under(holds, then)?, self.evaluate_under(holds.not(), otherwise)?];
        self.locate(condition.span);
        match sides.map(|side| side.map(|value| value.promoted(ty))) {
            [Some(then), Some(otherwise)] => choose(holds, &then, &otherwise),
            [Some(value), None] | [None, Some(value)] => Ok(value),
            [None, None] => Err(Halt::rejection("this is rejected whichever way its condition goes")),
        }
    }

    /// Whether Stan's types say that no parameter affects it. In a function, that goes by the call.
    pub(super) fn is_data(&self, expression: &Expression) -> bool {
        expression.ty.is_discrete() || self.is_data_as_part(expression)
    }

    /// A comparison of parameters is an int, but makes a parameter of any real that is built from it.
    fn is_data_as_part(&self, expression: &Expression) -> bool {
        let skipped = match &expression.form {
            Form::Chain { .. } | Form::Not(_) | Form::Negate(_) | Form::Conditional(_) => 0,
            _ if expression.ty.is_discrete() => return true,
            Form::Variable(symbol) => return self.variable(*symbol).is_data,
            Form::Target => return false,
            Form::Call(call) => {
                matches!(self.checked.callees[call.callee].meaning, Meaning::Functional(..)).into()
            }
            _ => 0,
        };
        expression.parts().into_iter().skip(skipped).all(|part| self.is_data_as_part(part))
    }
}

fn truth<'t>(value: &Value<'t>) -> OrHalt<Real<'t>> {
    let number = value.scalar()?;
    Ok(match number.known() {
        Some(known) => (known != 0.0).into(),
        None if matches!(value, Value::Int(_))
            && number.at_most(1.0).and(Real::ZERO.at_most(number)).is(1.0) =>
        {
            number
        }
        None => number.select(Real::ONE, Real::ZERO),
    })
}

/// The members, of one type, along a new first dimension. `kind` gives the result's from theirs.
fn stack<'t>(members: &[Value<'t>], kind: impl Fn(Kind) -> Kind + Copy) -> OrHalt<Value<'t>> {
    let first = &members[0];
    if let Value::Compound(_) = first {
        let part = |index: usize| {
            stack(&Vec::from_iter(members.iter().map(|member| member.parts()[index].clone())), kind)
        };
        return Ok(first.with_parts((0..first.parts().len()).map(part).collect::<OrHalt<_>>()?));
    }
    if let Some(odd) = members.iter().find(|member| member.sizes() != first.sizes()) {
        let (first, odd) = (first.describe(), odd.describe());
        return Err(Halt::new(format!("this mixes {first} with {odd}; give its members one size")));
    }
    let sizes = [&[members.len()], first.sizes()].concat();
    element_count(&sizes)?;
    Ok(Value::new(kind(first.kind()), sizes, members.iter().flat_map(Value::elements).copied().collect()))
}
