//! The element-wise functions of a traced program. They are named as in JAX, and treat NaN as it does.

use std::f64::consts::{FRAC_PI_2, SQRT_2};

use crate::graph::tape::special::{
    Tail, angle, arcsine, digamma, erf, erfc, hyperbolic_cosine, hyperbolic_sine, larger, log_abs_gamma,
    log_bessel_i, log_beta_tail, log_gamma_tail, log_scaled_bessel_i0, logit, multiply_log, normal_quantile,
    odd, power, smaller, truncate,
};
use crate::graph::tape::trace::Real;

pub(super) type Function = for<'t> fn(&[Real<'t>]) -> Real<'t>;

/// NumPyro keeps probabilities this far from 0 and 1, for fear of rounding. Their logarithms are exact here, unless
/// such a bound hides where they came from.
const ROUNDING_GUARDS: (f64, f64) = (1e-300, 1.0 - 1e-15);

pub(super) fn named(name: &str, operands: usize) -> Option<Function> {
    Some(match (name, operands) {
        ("neg", 1) => |x| -x[0],
        ("abs", 1) => |x| x[0].abs(),
        ("square", 1) => |x| x[0].square(),
        ("sqrt", 1) => |x| x[0].sqrt(),
        ("rsqrt", 1) => |x| x[0].sqrt().recip(),
        ("exp", 1) => |x| x[0].exp(),
        ("expm1", 1) => |x| x[0].exp_m1(),
        ("log", 1) => |x| x[0].ln(),
        ("log1p", 1) => |x| x[0].ln_1p(),
        ("logistic", 1) => |x| x[0].logistic(),
        ("logit", 1) => |x| logit(x[0]),
        ("sin", 1) => |x| x[0].sin(),
        ("cos", 1) => |x| x[0].cos(),
        ("tan", 1) => |x| x[0].sin() / x[0].cos(),
        ("asin", 1) => |x| arcsine(x[0]),
        ("acos", 1) => |x| FRAC_PI_2 - arcsine(x[0]),
        ("atan", 1) => |x| x[0].atan(),
        ("sinh", 1) => |x| hyperbolic_sine(x[0]),
        ("cosh", 1) => |x| hyperbolic_cosine(x[0]),
        ("tanh", 1) => |x| x[0].tanh(),
        ("asinh", 1) => |x| odd(x[0], |x| (x + x.square() / (1.0 + (1.0 + x.square()).sqrt())).ln_1p()),
        ("atanh", 1) => |x| 0.5 * (x[0].ln_1p() - (-x[0]).ln_1p()),
        ("floor", 1) => |x| x[0].floor(),
        ("ceil", 1) => |x| -(-x[0]).floor(),
        ("truncate", 1) => |x| truncate(x[0]),
        ("sign", 1) => |x| with_nan(Real::ZERO.less(x[0]) - x[0].less(0.0), x),
        ("lgamma", 1) => |x| log_abs_gamma(x[0]),
        ("digamma", 1) => |x| digamma(x[0]),
        ("erf", 1) => |x| erf(x[0]),
        ("erfc", 1) => |x| erfc(x[0]),
        ("erf_inv", 1) => |x| odd(x[0], |x| -normal_quantile((0.5 * (1.0 - x)).ln()) / SQRT_2),
        ("log_ndtr", 1) => |x| x[0].ln_phi(),
        ("ndtri", 1) => |x| normal_quantile(x[0].ln()),
        ("bessel_i0e", 1) => |x| log_scaled_bessel_i0(x[0].abs()).exp(),
        ("bessel_i1e", 1) => |x| odd(x[0], |x| (log_bessel_i(Real::ONE, x) - x).exp()),
        ("is_finite", 1) => |x| x[0].is_finite(),
        ("is_number", 1) => |x| x[0].is_number(),
        ("not", 1) => |x| x[0].not(),
        ("add", 2) => |x| x[0] + x[1],
        ("sub", 2) => |x| x[0] - x[1],
        ("mul", 2) => |x| x[0].strictly_times(x[1]),
        ("div", 2) => |x| x[0] / x[1],
        ("pow", 2) => |x| power(x[0], x[1]),
        ("atan2", 2) => |x| angle(x[0], x[1]),
        ("max", 2) => |x| unguarded(x).unwrap_or_else(|| with_nan(larger(x[0], x[1]), x)),
        ("min", 2) => |x| unguarded_above(x).unwrap_or_else(|| with_nan(smaller(x[0], x[1]), x)),
        ("logaddexp", 2) => |x| if x[1].is(0.0) { x[0].softplus() } else { x[0].ln_add_exp(x[1]) },
        ("xlogy", 2) => |x| if x[0].is(0.0) { x[0] } else { multiply_log(x[0], x[1]) },
        ("xlog1py", 2) => |x| {
            let is_zero = x[0].equals(0.0).and(x[1].at_most(-1.0));
            is_zero.piecewise(|| Real::ZERO, || x[0] * x[1].ln_1p())
        },
        ("igamma", 2) => |x| log_gamma_tail(Tail::Lower, x[0], x[1]).exp(),
        ("igammac", 2) => |x| log_gamma_tail(Tail::Upper, x[0], x[1]).exp(),
        ("lt", 2) => |x| x[0].less(x[1]),
        ("le", 2) => |x| x[0].at_most(x[1]),
        ("eq", 2) => |x| x[0].equals(x[1]),
        ("and", 2) => |x| x[0].and(x[1]),
        ("or", 2) => |x| x[0].or(x[1]),
        ("select", 3) => |x| x[0].select(x[1], x[2]),
        ("regularized_incomplete_beta", 3) => |x| log_beta_tail(Tail::Lower, x[0], x[1], logit(x[2])).exp(),
        _ => return None,
    })
}

fn with_nan<'t>(result: Real<'t>, operands: &[Real<'t>]) -> Real<'t> {
    operands.iter().fold(result, |result, operand| operand.is_number().select(result, f64::NAN.into()))
}

/// Of a positive value and a guard against 0, that value.
fn unguarded<'t>(x: &[Real<'t>]) -> Option<Real<'t>> {
    let is_guard = |bound: Real| bound.known().is_some_and(|bound| bound <= ROUNDING_GUARDS.0);
    (0..2).find(|&own| is_guard(x[1 - own]) && Real::ZERO.less(x[own]).is(1.0)).map(|own| x[own])
}

fn unguarded_above<'t>(x: &[Real<'t>]) -> Option<Real<'t>> {
    let is_guard = |bound: Real| bound.known().is_some_and(|bound| bound >= ROUNDING_GUARDS.1);
    (0..2).find(|&own| is_guard(x[1 - own]) && x[own].less(1.0).is(1.0)).map(|own| x[own])
}
