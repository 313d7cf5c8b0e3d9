//! Expressions.

use super::Machine;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::{self, Returns};
use crate::stan::source::Span;
use crate::stan::syntax::{Expression, Form, Kind, Operator};
use crate::stan::trace::Real;
use crate::stan::value::{Value, choose, element_count};

impl<'t> Machine<'_, 't> {
    pub(super) fn evaluate(&mut self, expression: &Expression) -> OrHalt<Value<'t>> {
        match expression.form {
            Form::Int(value) => Ok(Value::Int(f64::from(value).into())),
            Form::Real(value) => Ok(Value::Real(value.into())),
            Form::Variable(symbol) => Ok(self.value(symbol).clone()),
            _ => self.nested(expression.span, |machine| {
                let value = machine.compute(expression)?;
                if let Value::Container(container) = &value {
                    machine.charge(container.elements.len())?;
                }
                Ok(value)
            }),
        }
    }

    pub(super) fn evaluate_all(&mut self, expressions: &[Expression]) -> OrHalt<Vec<Value<'t>>> {
        expressions.iter().map(|expression| self.evaluate(expression)).collect()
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
            Form::Target => {
                self.charge(self.target.len()).map(|()| Value::Real(Real::sum(self.target.iter().copied())))
            }
            Form::Negate(inner) => {
                let mut value = self.evaluate(inner)?;
                // An integer has no negative zero.
                let zero = if value.kind() == Kind::Int { 0.0 } else { -0.0 };
                value.elements_mut().iter_mut().for_each(|element| *element = zero - *element);
                Ok(value)
            }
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
            Form::Conditional(parts) => self.conditional(parts),
            Form::Call { function, arguments } => {
                let value = self.call(*function, arguments)?;
                value.ok_or_else(|| {
                    Halt::new(format!("{} returns no value to use here", self.linked.name(function.symbol)))
                })
            }
            Form::Indexed { .. } => self.read_indexed(expression),
            Form::Array(members) => array(self.evaluate_all(members)?),
            Form::Row(members) => row(self.evaluate_all(members)?),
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

    fn conditional(&mut self, [condition, then, otherwise]: &[Expression; 3]) -> OrHalt<Value<'t>> {
        let holds = self.truth(condition)?;
        let sides = (self.evaluate_under(holds, then)?, self.evaluate_under(holds.not(), otherwise)?);
        self.locate(condition.span);
        let (value, other) = match sides {
            (Some(then), Some(otherwise)) => return choose(holds, &then, &otherwise),
            (Some(value), None) => (value, otherwise),
            (None, Some(value)) => (value, then),
            (None, None) => {
                return Err(Halt::rejection("this is rejected whichever way its condition goes"));
            }
        };
        // The side not taken decides whether a later division is one of integers.
        Ok(if value.kind() == Kind::Int && !self.is_integer(other) {
            value.promoted(Kind::Real)
        } else {
            value
        })
    }

    fn is_integer(&self, expression: &Expression) -> bool {
        use Operator::*;
        match &expression.form {
            Form::Int(_) | Form::Not(_) => true,
            Form::Real(_) | Form::Target | Form::Transpose(_) | Form::Row(_) => false,
            Form::Variable(symbol) => {
                self.variables[*symbol].as_ref().is_some_and(|variable| variable.value.kind() == Kind::Int)
            }
            Form::Negate(inner) | Form::Indexed { container: inner, .. } => self.is_integer(inner),
            Form::Chain { first, rest } => {
                rest.iter().fold(self.is_integer(first), |left, (operator, right)| match operator {
                    Power | ElementPower | LeftDivide => false,
                    Add | Subtract | Multiply | Divide | ElementMultiply | ElementDivide => {
                        left && self.is_integer(right)
                    }
                    _ => true,
                })
            }
            Form::Conditional(parts) => parts[1..].iter().all(|side| self.is_integer(side)),
            Form::Array(members) => members.iter().all(|member| self.is_integer(member)),
            Form::Call { function, arguments } => {
                let (callee, functions) =
                    (&self.linked.callees[function.symbol], &self.linked.program.functions);
                let gives_int =
                    |&index: &usize| functions[index].returns.is_some_and(|ty| ty.kind == Kind::Int);
                let like_arguments = || arguments.iter().all(|argument| self.is_integer(argument));
                match callee.builtin.map(library::Builtin::returns) {
                    _ if callee.own.iter().any(gives_int) => {
                        callee.own.iter().all(gives_int) || like_arguments()
                    }
                    Some(Returns::Int) => true,
                    Some(Returns::LikeArguments) => like_arguments(),
                    _ => false,
                }
            }
        }
    }

    pub(super) fn is_data(&self, expression: &Expression) -> bool {
        match expression.form {
            Form::Variable(symbol) => self.variables[symbol]
                .as_ref()
                .is_none_or(|variable| variable.is_data || variable.value.kind() == Kind::Int),
            Form::Target => false,
            _ => self.is_integer(expression) || expression.parts().into_iter().all(|part| self.is_data(part)),
        }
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

fn stack<'t>(members: &[Value<'t>]) -> OrHalt<(Vec<usize>, Vec<Real<'t>>)> {
    let widest = members.iter().find(|member| member.kind() != Kind::Int).unwrap_or(&members[0]);
    if let Some(odd) =
        members.iter().find(|member| member.sizes() != widest.sizes() || !widest.ty().accepts(member.ty()))
    {
        return Err(Halt::new(format!(
            "this mixes {} with {}; give its members one type and size",
            widest.describe(),
            odd.describe()
        )));
    }
    let sizes = [&[members.len()], widest.sizes()].concat();
    element_count(&sizes)?;
    Ok((sizes, members.iter().flat_map(Value::elements).copied().collect()))
}

fn array(members: Vec<Value>) -> OrHalt<Value> {
    let first = members.first().ok_or_else(|| Halt::new("{ } needs at least one member"))?;
    let kind = members.iter().map(Value::kind).find(|&kind| kind != Kind::Int).unwrap_or(first.kind());
    stack(&members).map(|(sizes, elements)| Value::new(kind, sizes, elements))
}

fn row(members: Vec<Value>) -> OrHalt<Value> {
    let (sizes, elements) = if members.is_empty() { (vec![0], Vec::new()) } else { stack(&members)? };
    match sizes.len() {
        1 => Ok(Value::new(Kind::RowVector, sizes, elements)),
        2 if members[0].kind() == Kind::RowVector => Ok(Value::new(Kind::Matrix, sizes, elements)),
        _ => Err(Halt::new(format!("[ ] holds numbers or row vectors, not {}", members[0].describe()))),
    }
}
