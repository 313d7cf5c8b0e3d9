//! Stan's operators, functions and distributions, each written once as scalar code on `Real`.
//!
//! A function is one row of a table in `functions`, and a distribution one row in `distributions`.

mod arguments;
mod complex;
mod distributions;
mod functionals;
mod functions;
pub(crate) mod host;
pub(crate) mod matrix;
mod operators;
mod signature;
#[cfg(test)]
mod tests;

pub(super) use self::arguments::constant;
use std::sync::LazyLock;

use rustc_hash::{FxHashMap, FxHashSet};

use self::distributions::{Family, Joint, Role};
pub(crate) use self::functionals::{Functional, Method, Stiffness, functional};
use self::functions::Entry;
pub(crate) use self::operators::{negate, operate, transpose};
pub(crate) use self::signature::Fit;
use self::signature::{Signature, signatures};
use super::context::Context;
use super::halt::OrHalt;
use super::syntax::Type;
use super::value::Value;
pub(crate) use crate::graph::tape::special::log_sum_exp;

/// Functions of Stan that have no entry. A `*` stands for any text.
const REFUSED: &str = "laplace_* generate_laplace_options";

/// Functions that Stan 2.39 has dropped, or does not have yet. A program may define its own.
const OUTSIDE_STAN: &str = "fabs if_else cov_exp_quad *_log loglogistic_lcdf loglogistic_lccdf \
    beta_proportion_cdf multi_normal_prec_rng student_t_qf trace_dot";

static FUNCTIONS: LazyLock<FxHashMap<String, Vec<Builtin>>> = LazyLock::new(|| {
    let plain = functions::entries()
        .flat_map(|entry| entry.names().map(move |name| (name.to_owned(), Definition::Plain(entry))));
    let mut functions: FxHashMap<String, Vec<Builtin>> = FxHashMap::default();
    for (name, definition) in plain.chain(distributions::definitions()) {
        functions.entry(name).or_default().push(Builtin(definition));
    }
    functions
});

#[derive(Clone, Copy)]
pub(crate) struct Builtin(Definition);

#[derive(Clone, Copy)]
enum Definition {
    Plain(&'static Entry),
    Univariate(&'static Family, Role),
    Joint(&'static Joint, Role),
}

/// The functions of this name, apart from a [`functional`].
pub(crate) fn overloads(name: &str) -> &'static [Builtin] {
    FUNCTIONS.get(name).map_or(&[], Vec::as_slice)
}

/// Of all functions, in order.
pub(crate) fn names() -> Vec<String> {
    let mut names: Vec<String> =
        FUNCTIONS.keys().cloned().chain(functionals::names().map(String::from)).collect();
    names.sort_unstable();
    names
}

fn is_among(patterns: &str, name: &str) -> bool {
    patterns.split_whitespace().any(|pattern| match pattern.split_once('*') {
        Some((start, end)) => name.strip_prefix(start).is_some_and(|rest| rest.ends_with(end)),
        None => name == pattern,
    })
}

/// Whether Stan has this function and we do not.
pub(crate) fn is_refused(name: &str) -> bool {
    is_among(REFUSED, name) && overloads(name).is_empty()
}

/// Whether a program's own function of this name comes before the library's.
pub(crate) fn gives_way(name: &str) -> bool {
    is_among(OUTSIDE_STAN, name)
}

/// Whether Stan has a function of this name for just these types.
pub(crate) fn has_exactly(name: &str, types: &[Type]) -> bool {
    let fits = |builtin: &Builtin| builtin.fit(types).is_some_and(|fit| fit.promotions == 0);
    !gives_way(name) && overloads(name).iter().any(fits)
}

/// Whether no program may define a function of this name.
pub(crate) fn is_reserved(name: &str) -> bool {
    functional(name).is_some_and(|functional| functional.is_variadic)
        || is_among("laplace_marginal* laplace_latent*", name)
}

impl Builtin {
    /// The arguments must fit one of its signatures, and have been promoted.
    pub fn call<'t>(self, context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
        match self.0 {
            Definition::Plain(entry) => entry.call(context, arguments),
            Definition::Univariate(family, role) => family.call(role, context, arguments),
            Definition::Joint(joint, role) => joint.call(role, context, arguments),
        }
    }

    pub fn is_univariate_density(self) -> bool {
        matches!(self.0, Definition::Univariate(_, Role::Density))
    }

    pub fn fit(self, found: &[Type]) -> Option<Fit> {
        let fits = self.each_signature(|signature| signature.fit(found));
        fits.into_iter().flatten().min_by_key(|fit| fit.promotions)
    }

    /// Its signatures, each with its number of arguments.
    pub fn describe(self) -> Vec<(usize, String)> {
        let mut all = self.each_signature(|signature| (signature.arity(), signature.describe()));
        let mut seen = FxHashSet::default();
        all.retain(|signature| seen.insert(signature.clone()));
        all
    }

    fn each_signature<T>(self, work: impl FnMut(Signature) -> T) -> Vec<T> {
        match self.0 {
            Definition::Plain(entry) => entry.signatures().map(work).collect(),
            Definition::Univariate(family, role) => signatures(&family.signatures(role)).map(work).collect(),
            Definition::Joint(joint, role) => signatures(joint.signatures(role)).map(work).collect(),
        }
    }
}
