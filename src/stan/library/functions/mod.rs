//! The functions that are not distributions, as one table for each job.

mod algebra;
mod arithmetic;
mod complex;
mod constructors;
mod covariance;
mod decompositions;
mod hidden_markov;
mod order;
mod reductions;
mod scalars;
mod shapes;
mod spectra;
mod transcendental;
mod transforms;

use super::arguments::{broadcast, cycled, shown};
use super::complex::{bilinear, linear};
use super::signature::{Signature, signatures};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::value::Value;

const EACH: &str = "int* -> real*; X* -> X*";
const PAIR: &str = "int*, int* -> real*; X*, X* -> X*; X*, int|real -> X*; int|real, X* -> X*";
const REAL_PAIR: &str = "X*, X* -> X*; X*, real -> X*; real, X* -> X*";
const INT_FIRST: &str = "int, X* -> X*; int*, real* -> real*; int*, real -> real*; int*[], V* -> V*; int*[][], matrix* -> matrix*";

type General = for<'t> fn(&mut Context<'t>, &[Value<'t>]) -> OrHalt<Value<'t>>;
type OfPair = for<'t> fn(Real<'t>, Real<'t>) -> Real<'t>;

#[derive(Clone, Copy)]
enum Body {
    Constant(f64),
    Each(for<'t> fn(Real<'t>) -> Real<'t>),
    EachPair(OfPair),
    General(General),
}

/// How a function of real numbers gives its twin for complex ones.
#[derive(Clone, Copy, PartialEq)]
enum Twin {
    None,
    Linear,
    Bilinear,
}

pub(super) struct Entry {
    /// Its spellings, with spaces between. Another entry may have the same name and other types.
    names: &'static str,
    signatures: &'static str,
    body: Body,
    twin: Twin,
    /// What its elements must be, and the test that they are not.
    domain: Option<(&'static str, OfPair)>,
}

pub(super) fn entries() -> impl Iterator<Item = &'static Entry> {
    let tables = [
        scalars::TABLE,
        arithmetic::TABLE,
        reductions::TABLE,
        shapes::TABLE,
        constructors::TABLE,
        algebra::TABLE,
        covariance::TABLE,
        decompositions::TABLE,
        spectra::TABLE,
        hidden_markov::TABLE,
        order::TABLE,
        transcendental::TABLE,
        transforms::TABLE,
        complex::TABLE,
    ];
    tables.into_iter().flatten()
}

impl Entry {
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.names.split(' ')
    }

    pub fn signatures(&self) -> impl Iterator<Item = Signature<'static>> {
        let twins = signatures(self.signatures).filter(|_| self.twin != Twin::None).map(Signature::twin);
        signatures(self.signatures).chain(twins)
    }

    pub fn call<'t>(&self, context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
        let is_compound = || arguments.iter().any(|argument| matches!(argument, Value::Compound(_)));
        let result = match (self.body, self.twin) {
            (Body::Constant(value), _) => Value::Real(value.into()),
            (Body::Each(function), _) => arguments[0].map(function),
            (Body::EachPair(function), _) => {
                broadcast([&arguments[0], &arguments[1]], |[x, y]| function(x, y))?
            }
            (Body::General(function), Twin::Linear) if is_compound() => {
                linear(arguments, |parts| function(context, parts))?
            }
            (Body::General(function), Twin::Bilinear) if is_compound() => {
                bilinear(&arguments[0], &arguments[1], |x, y| function(context, &[x.clone(), y.clone()]))?
            }
            (Body::General(function), _) => function(context, arguments)?,
        };
        self.check_domain(context, arguments, result.elements().len()).map(|()| result)
    }

    fn check_domain<'t>(
        &self,
        context: &mut Context<'t>,
        arguments: &[Value<'t>],
        count: usize,
    ) -> OrHalt<()> {
        let Some((rule, is_broken)) = self.domain else { return Ok(()) };
        (0..count).try_for_each(|index| {
            let at = |argument: &Value<'t>| cycled(argument.elements(), index);
            context.require(is_broken(at(&arguments[0]), at(&arguments[arguments.len() - 1])).not(), || {
                let found: Vec<String> = arguments.iter().map(|argument| shown(at(argument))).collect();
                format!("{rule}, but it is given {}", found.join(" and "))
            })
        })
    }

    const fn taking(self, signatures: &'static str) -> Self {
        Self { signatures, ..self }
    }

    /// As in Stan, the point is rejected where the rule is broken, whether or not the result is used.
    const fn rejects(self, rule: &'static str, is_broken: OfPair) -> Self {
        Self { domain: Some((rule, is_broken)), ..self }
    }

    /// It acts alike on the real and the imaginary parts of complex numbers.
    const fn linear(self) -> Self {
        Self { twin: Twin::Linear, ..self }
    }

    /// It is linear in each of two arguments, which may be complex.
    const fn bilinear(self) -> Self {
        Self { twin: Twin::Bilinear, ..self }
    }
}

const fn entry(names: &'static str, signatures: &'static str, body: Body) -> Entry {
    Entry { names, signatures, body, twin: Twin::None, domain: None }
}

const fn named(names: &'static str, value: f64) -> Entry {
    entry(names, "-> real", Body::Constant(value))
}

const fn each(names: &'static str, body: for<'t> fn(Real<'t>) -> Real<'t>) -> Entry {
    entry(names, EACH, Body::Each(body))
}

const fn each_pair(names: &'static str, body: OfPair) -> Entry {
    entry(names, PAIR, Body::EachPair(body))
}

const fn general(names: &'static str, signatures: &'static str, body: General) -> Entry {
    entry(names, signatures, Body::General(body))
}
