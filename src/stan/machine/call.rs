//! Calls of the program's functions and the library's.

use super::{Exits, Machine};
use crate::graph::tape::trace::Real;
use crate::stan::check::{Callee, Meaning};
use crate::stan::context::Omitted;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::Builtin;
use crate::stan::source::Span;
use crate::stan::syntax::{Call, Expression, Kind, UserFunction};
use crate::stan::value::Value;

#[derive(Clone)]
pub(super) struct Argument<'t> {
    pub value: Value<'t>,
    /// Whether Stan's types say that no parameter can affect it.
    pub is_data: bool,
}

/// What becomes of a call's value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Usage {
    AddedToTarget,
    Other,
}

/// A call of a density or of a distribution function.
pub(crate) struct DensityCall<'t> {
    pub family: String,
    pub is_density: bool,
    pub variate: Value<'t>,
}

/// The family of such a function, and whether it is a density.
fn distribution(name: &str) -> Option<(&str, bool)> {
    match name.rsplit_once('_')? {
        (family, "lpdf" | "lupdf" | "lpmf" | "lupmf") => Some((family, true)),
        (family, "cdf" | "lcdf" | "lccdf") => Some((family, false)),
        _ => None,
    }
}

impl<'t> Argument<'t> {
    pub fn int(number: usize) -> Self {
        Self { value: Value::Int((number as f64).into()), is_data: true }
    }
}

impl<'t> Machine<'_, 't> {
    /// `None` from a `void` function.
    pub(super) fn call(&mut self, call: &Call, usage: Usage) -> OrHalt<Option<Value<'t>>> {
        let (callee, span) = (&self.checked.callees[call.callee], call.function.span);
        let skipped = matches!(callee.meaning, Meaning::Functional(..)).into();
        let arguments = self.arguments(callee, &call.arguments[skipped..])?;
        self.invoke(callee, arguments, usage, span)
    }

    pub(super) fn arguments(&mut self, callee: &Callee, sources: &[Expression]) -> OrHalt<Vec<Argument<'t>>> {
        // Asking takes time, and makes a difference only to what a density drops.
        let asks =
            callee.unnormalized || (self.tape.is_some() && !matches!(callee.meaning, Meaning::Builtin(_)));
        let is_noted = self.densities.is_some() && distribution(&callee.name).is_some();
        let argument =
            |source| Ok(Argument { value: self.evaluate(source)?, is_data: !asks || self.is_data(source) });
        sources.iter().take(if is_noted { 1 } else { usize::MAX }).map(argument).collect()
    }

    pub(super) fn invoke(
        &mut self,
        callee: &Callee,
        mut arguments: Vec<Argument<'t>>,
        usage: Usage,
        span: Span,
    ) -> OrHalt<Option<Value<'t>>> {
        if let (Some(calls), Some(tape)) = (&mut self.densities, self.tape)
            && let Some((family, is_density)) = distribution(&callee.name)
        {
            calls.push(DensityCall {
                family: family.into(),
                is_density,
                variate: arguments.swap_remove(0).value,
            });
            return Ok(Some(Value::Real(tape.disguise(0.5))));
        }
        for (argument, ty) in arguments.iter_mut().zip(&callee.fit.takes) {
            if argument.value.kind() != ty.kind || ty.kind == Kind::Tuple {
                argument.value = argument.value.clone().promoted(ty);
            }
        }
        let checked = self.checked;
        let result = match callee.meaning {
            Meaning::Own(index) => {
                return self.enter(&checked.program.functions[index], callee, arguments, span);
            }
            Meaning::Builtin(builtin) => self.call_builtin(builtin, callee, arguments, usage, span),
            Meaning::Functional(functional, inner) => {
                self.call_functional(functional, callee, &checked.callees[inner], arguments, span)
            }
        };
        result.map(Some).map_err(|mut halt| {
            if halt.0.span.is_none() {
                halt.0.message.insert_str(0, &format!("{}: ", callee.name.replace("_lup", "_lp")));
            }
            halt
        })
    }

    /// Of a function that the checker knows to give one.
    pub(super) fn value_of(
        &mut self,
        callee: &Callee,
        arguments: Vec<Argument<'t>>,
        usage: Usage,
        span: Span,
    ) -> OrHalt<Value<'t>> {
        self.invoke(callee, arguments, usage, span)?
            .ok_or_else(|| Halt::new(format!("{} returns no value", callee.name)))
    }

    fn call_builtin(
        &mut self,
        builtin: Builtin,
        callee: &Callee,
        mut arguments: Vec<Argument<'t>>,
        usage: Usage,
        span: Span,
    ) -> OrHalt<Value<'t>> {
        self.locate(span);
        let omitted = match callee.unnormalized && self.may_drop_constants {
            false => Omitted::Nothing,
            true if arguments.iter().all(|argument| argument.is_data) => Omitted::Constants,
            true => Omitted::PossibleConstants,
        };
        // Stan drops a summand by its arguments' types. Unless the summand only shifts the target,
        // a constant in a variable that could hold a parameter must not pass for data.
        let only_shifts = usage == Usage::AddedToTarget && self.active.known().is_some();
        if let Some(tape) = self.tape.filter(|_| omitted != Omitted::Nothing && !only_shifts) {
            for argument in arguments.iter_mut().filter(|argument| !argument.is_data) {
                argument
                    .value
                    .change(&mut |element| element.known().map_or(element, |known| tape.disguise(known)));
            }
        }
        let values: Vec<Value> = arguments.into_iter().map(|argument| argument.value).collect();
        self.context.omitted = omitted;
        let result = builtin.call(&mut self.context, &values);
        self.collect_requirements();
        for term in std::mem::take(&mut self.context.jacobian) {
            self.add_to_target(term)?;
        }
        if !matches!(result, Ok(Value::Int(_))) {
            self.charge(values.iter().map(Value::number_count).max().unwrap_or(0))?;
        }
        Ok(match (result?, &callee.fit.returns) {
            // An int is data by its type, even if a comparison of parameters gave it.
            (Value::Real(density), _) if omitted == Omitted::Constants && density.known().is_none() => {
                Value::Real(Real::ZERO)
            }
            (value, Some(ty)) => value.promoted(ty),
            (value, None) => value,
        })
    }

    fn enter(
        &mut self,
        function: &UserFunction,
        callee: &Callee,
        arguments: Vec<Argument<'t>>,
        span: Span,
    ) -> OrHalt<Option<Value<'t>>> {
        let outer = (self.path, self.statement, self.declares_data, self.may_drop_constants, self.forgives);
        let outer_exits =
            std::mem::replace(&mut self.exits, Exits { returns: function.returns.clone(), ..Exits::NONE });
        self.path = self.place(span);
        self.declares_data = arguments.iter().all(|argument| argument.is_data);
        self.may_drop_constants &= !callee.name.ends_with("_lpdf") && !callee.name.ends_with("_lpmf");
        self.forgives = false;
        let reached = self.under(self.active, |machine| {
            machine.scoped(|machine| {
                for (declared, Argument { value, is_data }) in function.arguments.iter().zip(arguments) {
                    machine.bind(declared.name.symbol, value, is_data);
                }
                machine.run(&function.body)
            })
        });
        (self.path, self.statement, self.declares_data, self.may_drop_constants, self.forgives) = outer;
        let Exits { result, .. } = std::mem::replace(&mut self.exits, outer_exits);
        let reached = reached?.ok_or_else(|| Halt::rejection("every path rejects"))?;
        if function.returns.is_none() || (result.is_some() && reached.is(0.0)) {
            return Ok(result);
        }
        let problem = format!("{} can end without a value; end every path with return", callee.name);
        Err(Halt::new(problem).at(function.name.span))
    }
}
