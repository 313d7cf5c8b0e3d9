//! The functions that are not distributions, as one table for each job.

mod algebra;
mod constructors;
mod covariance;
mod reductions;
mod scalars;
mod shapes;

use std::ops::RangeInclusive;

use super::Returns;
use super::arguments::broadcast;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::trace::Real;
use crate::stan::value::Value;

type General = for<'t> fn(&mut Context<'t>, &[Value<'t>]) -> OrHalt<Value<'t>>;

enum Body {
    Constant(f64),
    Each(for<'t> fn(Real<'t>) -> Real<'t>),
    EachPair(for<'t> fn(Real<'t>, Real<'t>) -> Real<'t>),
    General(General),
}

pub(super) struct Entry {
    /// Its spellings, with spaces between.
    names: &'static str,
    pub arity: RangeInclusive<usize>,
    pub returns: Returns,
    body: Body,
}

pub(super) fn entries() -> impl Iterator<Item = &'static Entry> {
    [scalars::TABLE, reductions::TABLE, shapes::TABLE, constructors::TABLE, algebra::TABLE, covariance::TABLE]
        .into_iter()
        .flatten()
}

impl Entry {
    pub fn names(&self) -> impl Iterator<Item = &'static str> {
        self.names.split(' ')
    }

    pub fn call<'t>(&self, context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
        match self.body {
            Body::Constant(value) => Ok(Value::Real(value.into())),
            Body::Each(function) => Ok(arguments[0].map(function)),
            Body::EachPair(function) => broadcast([&arguments[0], &arguments[1]], |[x, y]| function(x, y)),
            Body::General(function) => function(context, arguments),
        }
    }

    /// Lets it take up to `most` arguments.
    const fn up_to(self, most: usize) -> Self {
        Self { arity: *self.arity.start()..=most, ..self }
    }
}

const fn entry(names: &'static str, arity: usize, returns: Returns, body: Body) -> Entry {
    Entry { names, arity: arity..=arity, returns, body }
}

const fn named(names: &'static str, value: f64) -> Entry {
    entry(names, 0, Returns::Real, Body::Constant(value))
}

const fn each(names: &'static str, body: for<'t> fn(Real<'t>) -> Real<'t>) -> Entry {
    entry(names, 1, Returns::Real, Body::Each(body))
}

const fn each_pair(names: &'static str, body: for<'t> fn(Real<'t>, Real<'t>) -> Real<'t>) -> Entry {
    entry(names, 2, Returns::Real, Body::EachPair(body))
}

const fn real(names: &'static str, arity: usize, body: General) -> Entry {
    entry(names, arity, Returns::Real, Body::General(body))
}

const fn int(names: &'static str, arity: usize, body: General) -> Entry {
    entry(names, arity, Returns::Int, Body::General(body))
}

const fn alike(names: &'static str, arity: usize, body: General) -> Entry {
    entry(names, arity, Returns::LikeArguments, Body::General(body))
}
