//! Statements with `~`, and their truncation.

use super::Machine;
use super::call::{Argument, Usage};
use super::index::member;
use crate::graph::tape::trace::Real;
use crate::stan::halt::OrHalt;
use crate::stan::source::Span;
use crate::stan::syntax::{Call, Truncation};
use crate::stan::value::Value;

impl<'t> Machine<'_, 't> {
    pub(super) fn tilde(&mut self, call: &Call, truncation: Option<&Truncation>) -> OrHalt<()> {
        let callee = &self.checked.callees[call.callee];
        let arguments = self.arguments(callee, &call.arguments)?;
        let kept = truncation.map(|truncation| (truncation, arguments.clone()));
        let density = self.value_of(callee, arguments, Usage::AddedToTarget, call.function.span)?;
        self.add_to_target(density.scalar()?)?;
        let Some((truncation, arguments)) = kept else { return Ok(()) };
        let mut bounds = [None, None];
        for (bound, source) in bounds.iter_mut().zip(&truncation.bounds) {
            if let Some(source) = source {
                *bound = Some((
                    Argument { value: self.evaluate(source)?, is_data: self.is_data(source) },
                    source.span,
                ));
            }
        }
        self.require_inside(&arguments[0].value, &bounds)?;
        if let (Some((lower, _)), true) = (&mut bounds[0], callee.name.ends_with("pmf")) {
            lower.value = Value::Int((lower.value.integer()? as f64 - 1.0).into());
        }
        self.divide_by_mass(truncation, &arguments, &bounds)
    }

    fn require_inside(
        &mut self,
        outcomes: &Value<'t>,
        bounds: &[Option<(Argument<'t>, Span)>; 2],
    ) -> OrHalt<()> {
        for (side, bound) in bounds.iter().enumerate() {
            let Some((bound, span)) = bound else { continue };
            self.locate(*span);
            let bound = bound.value.scalar()?;
            for &outcome in outcomes.elements() {
                let inside = if side == 1 { outcome.at_most(bound) } else { bound.at_most(outcome) };
                self.context.require(inside, || {
                    let found = outcome.known().map_or(String::new(), |known| format!(" {known}"));
                    format!("the outcome{found} lies outside its truncation")
                })?;
            }
            self.collect_requirements();
        }
        Ok(())
    }

    fn divide_by_mass(
        &mut self,
        truncation: &Truncation,
        arguments: &[Argument<'t>],
        bounds: &[Option<(Argument<'t>, Span)>; 2],
    ) -> OrHalt<()> {
        // Where all observations share their parameters, they share their mass too.
        let lengths = arguments[1..].iter().filter_map(|argument| argument.value.sizes().first().copied());
        let (count, weight) =
            lengths.max().map_or((1, arguments[0].value.elements().len()), |count| (count, 1));
        for index in 0..if truncation.splits { count } else { 1 } {
            let mut parameters = arguments[1..].to_vec();
            for parameter in
                parameters.iter_mut().filter(|each| truncation.splits && !each.value.sizes().is_empty())
            {
                parameter.value = member(&parameter.value, index)?;
            }
            let mut tails = [None, None];
            for ((tail, bound), callee) in tails.iter_mut().zip(bounds).zip(truncation.tails) {
                let Some((bound, span)) = bound else { continue };
                let arguments = [std::slice::from_ref(bound), &parameters].concat();
                *tail = Some(
                    self.value_of(&self.checked.callees[callee], arguments, Usage::Other, *span)?.scalar()?,
                );
            }
            let log_mass = match tails {
                [Some(below), Some(all)] => all + (-(below - all).exp_m1()).within(0.0, 1.0).ln(),
                [lower, upper] => lower.or(upper).unwrap_or(Real::ZERO),
            };
            self.add_to_target(-log_mass * weight as f64)?;
        }
        Ok(())
    }
}
