//! The library's functions that call one of the program's.

use super::Machine;
use super::call::{Argument, Usage};
use super::index::member;
use super::solver::Request;
use crate::graph::tape::trace::Real;
use crate::stan::check::Callee;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::{Functional, Method};
use crate::stan::source::Span;
use crate::stan::value::{Value, element_count};

impl<'t> Machine<'_, 't> {
    pub(super) fn call_functional(
        &mut self,
        functional: &Functional,
        outer: &Callee,
        inner: &Callee,
        arguments: Vec<Argument<'t>>,
        span: Span,
    ) -> OrHalt<Value<'t>> {
        let solver =
            |leading| Request::new(functional, outer.fit.takes.len(), leading, inner, &arguments, span);
        match functional.method {
            Method::Sum => self.reduce_sum(inner, arguments, span),
            Method::Map => self.map_rect(inner, &arguments, span),
            Method::Ode(stiffness) => self.ode(&solver(3), stiffness),
            Method::Dae => self.dae(&solver(4)),
            Method::Root => self.root(&solver(1)),
            Method::Integral => self.integral(&solver(2)),
        }
    }

    /// All terms are one slice.
    fn reduce_sum(
        &mut self,
        inner: &Callee,
        mut arguments: Vec<Argument<'t>>,
        span: Span,
    ) -> OrHalt<Value<'t>> {
        let (len, grain) = (arguments[0].value.sizes()[0], arguments[1].value.integer()?);
        if grain < 1 {
            return Err(Halt::rejection(format!("the grain size must be positive, but it is {grain}")));
        }
        if len == 0 {
            return Ok(Value::Real(Real::ZERO));
        }
        arguments.splice(1..2, [1, len].map(Argument::int));
        self.value_of(inner, arguments, Usage::Other, span)
    }

    fn map_rect(&mut self, inner: &Callee, arguments: &[Argument<'t>], span: Span) -> OrHalt<Value<'t>> {
        let counts: Vec<usize> = arguments[1..].iter().map(|argument| argument.value.sizes()[0]).collect();
        if counts.iter().any(|&count| count != counts[0]) {
            return Err(Halt::new(format!("its three arrays must have one size, but have {counts:?}")));
        }
        let mut joined = Vec::new();
        for job in 0..counts[0] {
            let mut own = arguments.to_vec();
            for argument in &mut own[1..] {
                argument.value = member(&argument.value, job)?;
            }
            joined.extend_from_slice(self.value_of(inner, own, Usage::Other, span)?.elements());
            element_count(&[joined.len()])?;
        }
        Ok(Value::vector(joined))
    }
}
