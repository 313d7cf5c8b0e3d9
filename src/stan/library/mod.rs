//! Stan's operators, functions and distributions, each written once as scalar code on `Real`.
//!
//! A function is one row of a table in `functions`, and a distribution one row in `distributions`.

mod arguments;
mod distributions;
mod functions;
pub(crate) mod matrix;
mod operators;
mod special;
#[cfg(test)]
mod tests;

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use rustc_hash::FxHashMap;

use self::distributions::{Family, Joint, Role};
use self::functions::Entry;
pub(crate) use self::operators::{operate, transpose};
pub(crate) use self::special::log_sum_exp;
use super::context::Context;
use super::halt::{Halt, OrHalt};
use super::value::Value;

/// Functions of Stan that have no entry. A `*` stands for any ending.
const REFUSED: &str = "algebra_solver* solve_newton* solve_powell* ode_* integrate_ode* integrate_1d* \
    dae dae_tol map_rect laplace_* eigenvalues* eigenvectors* eigendecompose* singular_values svd svd_* \
    qr qr_* generalized_inverse matrix_exp matrix_exp_multiply scale_matrix_exp_multiply \
    complex_schur_decompose* to_complex get_real get_imag arg conj norm polar proj fft fft2 inv_fft \
    inv_fft2 bessel_* modified_bessel_* log_modified_bessel_first_kind hypergeometric_1F0 \
    hypergeometric_2F1 hypergeometric_3F2 hypergeometric_pFq inv_inc_beta owens_t lambert_w0 lambert_wm1 \
    csr_extract wiener_* gaussian_dlm_obs_* multi_gp_* lkj_cov_* hmm_latent_rng hmm_hidden_state_prob \
    yule_simon_* poisson_binomial_* logical_* minus plus divide modulus";

/// The endings of the functions that expose Stan's constraint transforms.
const TRANSFORMS: [&str; 3] = ["_constrain", "_unconstrain", "_jacobian"];

static FUNCTIONS: LazyLock<FxHashMap<String, Builtin>> = LazyLock::new(|| {
    let plain = functions::entries()
        .flat_map(|entry| entry.names().map(move |name| (name.to_owned(), Definition::Plain(entry))));
    let all = plain.chain(distributions::definitions().filter(|(_, definition)| definition.is_supported()));
    all.map(|(name, definition)| (name, Builtin(definition))).collect()
});

#[derive(Clone, Copy)]
pub(crate) struct Builtin(Definition);

#[derive(Clone, Copy)]
enum Definition {
    Plain(&'static Entry),
    Univariate(&'static Family, Role),
    Joint(&'static Joint, Role),
}

/// What the elements of a function's result are.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Returns {
    Int,
    Real,
    /// Ints, if the arguments that give them are.
    LikeArguments,
}

pub(crate) fn find(name: &str) -> Option<Builtin> {
    FUNCTIONS.get(name).copied()
}

/// Every spelling that [`find`] knows, in order.
pub(crate) fn names() -> Vec<String> {
    let mut names: Vec<String> = FUNCTIONS.keys().cloned().collect();
    names.sort_unstable();
    names
}

/// Whether Stan has this function and we do not.
pub(crate) fn is_refused(name: &str) -> bool {
    let matches =
        |pattern: &str| pattern.strip_suffix('*').map_or(name == pattern, |start| name.starts_with(start));
    let is_stans = REFUSED.split_whitespace().any(matches)
        || TRANSFORMS.iter().any(|ending| name.ends_with(ending))
        || distributions::definitions().any(|(spelling, _)| spelling == name);
    is_stans && find(name).is_none()
}

impl Definition {
    fn is_supported(self) -> bool {
        match self {
            Self::Plain(_) => true,
            Self::Univariate(family, role) => family.supports(role),
            Self::Joint(joint, role) => joint.supports(role),
        }
    }
}

impl Builtin {
    pub fn call<'t>(self, context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
        if !self.arity().contains(&arguments.len()) {
            return Err(Halt::new(format!("it cannot take {} arguments", arguments.len())));
        }
        match self.0 {
            Definition::Plain(entry) => entry.call(context, arguments),
            Definition::Univariate(family, role) => family.call(role, context, arguments),
            Definition::Joint(joint, role) => joint.call(role, context, arguments),
        }
    }

    pub fn arity(self) -> RangeInclusive<usize> {
        let exactly = |count| count..=count;
        match self.0 {
            Definition::Plain(entry) => entry.arity.clone(),
            Definition::Univariate(family, role) => exactly(family.arity(role)),
            Definition::Joint(joint, role) => exactly(joint.arity(role)),
        }
    }

    pub fn returns(self) -> Returns {
        match self.0 {
            Definition::Plain(entry) => entry.returns,
            Definition::Univariate(family, Role::Draw) if family.is_discrete() => Returns::Int,
            Definition::Joint(joint, Role::Draw) if joint.is_discrete => Returns::Int,
            _ => Returns::Real,
        }
    }
}
