//! Calls of the program's functions and the library's, and `~`.

use super::index::member;
use super::{Exits, Machine};
use crate::stan::context::Omitted;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::link::{Callee, Distribution, is_reduction};
use crate::stan::source::Span;
use crate::stan::syntax::{Expression, Form, Name, Type, UserFunction};
use crate::stan::trace::Real;
use crate::stan::value::Value;

/// Arguments, and the expressions that gave them.
struct Arguments<'e, 't> {
    values: Vec<Value<'t>>,
    sources: &'e [Expression],
}

impl<'t> Machine<'_, 't> {
    /// `None` from a `void` function.
    pub(super) fn call(&mut self, function: Name, sources: &[Expression]) -> OrHalt<Option<Value<'t>>> {
        let linked = self.linked;
        if let ([Expression { form: Form::Variable(symbol), .. }, sources @ ..], true) =
            (sources, is_reduction(linked.name(function.symbol)))
        {
            let mut values = self.evaluate_all(sources)?;
            let Some(&len) =
                values.first().and_then(|terms| terms.sizes().first()).filter(|_| values.len() > 1)
            else {
                return Err(Halt::new("reduce_sum takes a function, an array and a grain size"));
            };
            values.splice(1..2, [1, len].map(|end| Value::Int((end as f64).into())));
            // Stan's types for the shared arguments are one place further on.
            let sources: Vec<Expression> = [&sources[..2], &sources[1..]].concat();
            return self.invoke(
                &linked.callees[*symbol],
                Arguments { values, sources: &sources },
                function.span,
            );
        }
        let values = self.evaluate_all(sources)?;
        self.invoke(&linked.callees[function.symbol], Arguments { values, sources }, function.span)
    }

    fn invoke(
        &mut self,
        callee: &Callee,
        arguments: Arguments<'_, 't>,
        span: Span,
    ) -> OrHalt<Option<Value<'t>>> {
        let Arguments { mut values, sources } = arguments;
        let fits = |function: &&UserFunction| {
            function.arguments.len() == values.len()
                && function.arguments.iter().zip(&values).all(|((ty, _), value)| ty.accepts(value.ty()))
        };
        let promotions = |function: &&UserFunction| {
            function.arguments.iter().zip(&values).filter(|((ty, _), value)| *ty != value.ty()).count()
        };
        let own = callee
            .own
            .iter()
            .map(|&index| &self.linked.program.functions[index])
            .filter(fits)
            .min_by_key(promotions);
        if let Some(function) = own {
            return self.enter(function, callee, Arguments { values, sources }, span);
        }
        let Some(builtin) = callee.builtin.filter(|builtin| builtin.arity().contains(&values.len())) else {
            let types: Vec<String> = values.iter().map(|value| value.ty().to_string()).collect();
            return Err(Halt::new(format!(
                "{} is not defined for ({}); check its arguments",
                callee.name,
                types.join(", ")
            )));
        };
        self.locate(span);
        let unnormalized = callee.unnormalized && self.may_drop_constants;
        self.context.omitted = match unnormalized {
            false => Omitted::Nothing,
            true if sources.iter().all(|source| self.is_data(source)) => Omitted::Constants,
            true => Omitted::PossibleConstants,
        };
        // Stan drops a summand by its arguments' types. Under a branch that matters, so a constant
        // in a variable that could hold a parameter must not pass for data.
        if let Some(tape) = self.tape.filter(|_| unnormalized && self.active.known().is_none()) {
            for (value, _) in values.iter_mut().zip(sources).filter(|(_, source)| !self.is_data(source)) {
                *value = value.map(|element| element.known().map_or(element, |known| tape.disguise(known)));
            }
        }
        let result = builtin.call(&mut self.context, &values);
        self.collect_requirements();
        self.charge(
            values
                .iter()
                .map(|value| value.elements().len())
                .max()
                .filter(|_| !matches!(result, Ok(Value::Int(_))))
                .unwrap_or(0),
        )?;
        result.map(Some).map_err(|mut halt| {
            halt.0.message.insert_str(0, &format!("{}: ", callee.name.replace("_lup", "_lp")));
            halt
        })
    }

    fn enter(
        &mut self,
        function: &UserFunction,
        callee: &Callee,
        arguments: Arguments<'_, 't>,
        span: Span,
    ) -> OrHalt<Option<Value<'t>>> {
        let are_data: Vec<bool> =
            arguments.sources.iter().map(|source| self.tape.is_none() || self.is_data(source)).collect();
        let outer = (self.path, self.statement, self.declares_data, self.may_drop_constants);
        let outer_exits = std::mem::replace(&mut self.exits, Exits::NONE);
        self.path = self.place(span);
        self.declares_data = are_data.iter().all(|&is_data| is_data);
        self.may_drop_constants &= !callee.name.ends_with("_lpdf") && !callee.name.ends_with("_lpmf");
        let reached = self.under(self.active, |machine| {
            machine.scoped(|machine| {
                for ((&(ty, name), value), is_data) in
                    function.arguments.iter().zip(arguments.values).zip(are_data)
                {
                    machine.bind(name.symbol, value.promoted(ty.kind), is_data);
                }
                machine.run(&function.body)
            })
        });
        (self.path, self.statement, self.declares_data, self.may_drop_constants) = outer;
        let Exits { result, .. } = std::mem::replace(&mut self.exits, outer_exits);
        let problem = match (
            function.returns,
            result,
            reached?.ok_or_else(|| Halt::rejection("every path rejects"))?,
        ) {
            (None, ..) => return Ok(None),
            (Some(ty), Some(value), reached) if reached.is(0.0) && ty.accepts(value.ty()) => {
                return Ok(Some(value.promoted(ty.kind)));
            }
            (Some(ty), Some(value), reached) if reached.is(0.0) => {
                format!("is declared to return {ty}, but returns {}", value.describe())
            }
            _ => "can end without a value; end every path with return".into(),
        };
        Err(Halt::new(format!("{} {problem}", callee.name)).at(function.name.span))
    }

    pub(super) fn tilde(
        &mut self,
        name: Name,
        sources: &[Expression],
        truncation: &[Option<Expression>; 2],
    ) -> OrHalt<()> {
        let distribution = &self.linked.distributions[&name.symbol];
        let values = self.evaluate_all(sources)?;
        let kept = truncation.iter().any(Option::is_some).then(|| values.clone());
        let density =
            self.invoke_for_number(&distribution.density, Arguments { values, sources }, name.span)?;
        self.add_to_target(density)?;
        let Some(values) = kept else { return Ok(()) };
        let mut bounds = [None, None];
        for (bound, source) in bounds.iter_mut().zip(truncation) {
            *bound = source
                .as_ref()
                .map(|source| self.evaluate(source).map(|value| (value, source.span)))
                .transpose()?;
        }
        self.truncate(distribution, Arguments { values, sources }, bounds)
    }

    fn invoke_for_number(
        &mut self,
        callee: &Callee,
        arguments: Arguments<'_, 't>,
        span: Span,
    ) -> OrHalt<Real<'t>> {
        self.invoke(callee, arguments, span)?
            .ok_or_else(|| Halt::new(format!("{} must return a real", callee.name)))?
            .scalar()
    }

    fn truncate(
        &mut self,
        distribution: &Distribution,
        arguments: Arguments<'_, 't>,
        mut bounds: [Option<(Value<'t>, Span)>; 2],
    ) -> OrHalt<()> {
        let Arguments { values, sources } = arguments;
        for (upper, (bound, span)) in
            bounds.iter().enumerate().filter_map(|(side, bound)| Some((side == 1, bound.as_ref()?)))
        {
            self.locate(*span);
            let bound = bound.scalar()?;
            for &outcome in values[0].elements() {
                let inside = if upper { outcome.at_most(bound) } else { bound.at_most(outcome) };
                let found = outcome.known().map_or(String::new(), |known| format!(" {known}"));
                self.context.require(inside, || format!("the outcome{found} lies outside its truncation"))?;
            }
            self.collect_requirements();
        }
        if let (Some((lower, _)), true) = (&mut bounds[0], distribution.density.is_discrete()) {
            *lower = Value::Int((lower.integer()? as f64 - 1.0).into());
        }
        // The mass between two bounds is no product of tails, so each observation needs its own.
        // A program's own distribution may give one outcome a container of parameters, though.
        let is_scalar = |&(ty, _): &(Type, Name)| ty.array_rank + ty.kind.rank() == 0;
        let takes_scalars =
            |&index: &usize| self.linked.program.functions[index].arguments.iter().all(is_scalar);
        let is_vectorised = !values[0].sizes().is_empty() || distribution.lcdf.own.iter().any(takes_scalars);
        let splits =
            distribution.density.own.is_empty() || (bounds.iter().all(Option::is_some) && is_vectorised);
        // Where all observations share their parameters, they share their mass too.
        let lengths = values[1..].iter().filter_map(|value| value.sizes().first().copied());
        let (count, weight) = lengths.max().map_or((1, values[0].elements().len()), |count| (count, 1));
        for index in 0..if splits { count } else { 1 } {
            let own_share = |value: &Value<'t>| {
                if splits && !value.sizes().is_empty() { member(value, index) } else { Ok(value.clone()) }
            };
            let parameters = values[1..].iter().map(own_share).collect::<OrHalt<Vec<_>>>()?;
            let mut tail = |callee: &Callee, (bound, span): &(Value<'t>, Span)| {
                let values = [std::slice::from_ref(bound), &parameters].concat();
                self.invoke_for_number(callee, Arguments { values, sources }, *span)
            };
            let log_mass = match &bounds {
                [Some(lower), Some(upper)] => {
                    let (below, all) = (tail(&distribution.lcdf, lower)?, tail(&distribution.lcdf, upper)?);
                    all + (-(below - all).exp_m1()).within(0.0, 1.0).ln()
                }
                [Some(lower), None] => tail(&distribution.lccdf, lower)?,
                [None, Some(upper)] => tail(&distribution.lcdf, upper)?,
                [None, None] => Real::ZERO,
            };
            self.add_to_target(-log_mass * weight as f64)?;
        }
        Ok(())
    }
}
