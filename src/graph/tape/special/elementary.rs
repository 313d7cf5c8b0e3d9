//! Powers, logarithms, rounding and trigonometry.

use std::f64::consts::{FRAC_PI_2, LN_2, PI};

use crate::graph::tape::trace::Real;

pub const NEGATIVE_INFINITY: Real = Real::constant(f64::NEG_INFINITY);
pub const NOT_A_NUMBER: Real = Real::constant(f64::NAN);

/// Up to this, a constant whole exponent is applied by squaring.
const MAX_WHOLE_EXPONENT: f64 = 1e9;

/// A choice that leaves the final result continuous, though the two sides may differ.
#[track_caller]
pub fn choose_smoothly<'t>(condition: Real<'t>, then: Real<'t>, otherwise: Real<'t>) -> Real<'t> {
    condition.piecewise(|| then, || otherwise)
}

/// Uses the system's function for a constant, since it knows every special case.
pub fn exact_or<'t>(x: Real<'t>, exact: fn(f64) -> f64, traced: impl FnOnce() -> Real<'t>) -> Real<'t> {
    x.known().map_or_else(traced, |x| exact(x).into())
}

/// Combines neighbours, level by level, so that the work is not one long chain.
pub fn reduce<'t>(terms: &[Real<'t>], empty: f64, combine: fn(Real<'t>, Real<'t>) -> Real<'t>) -> Real<'t> {
    match terms {
        [] => empty.into(),
        [only] => *only,
        _ => {
            let (left, right) = terms.split_at(terms.len().next_power_of_two() / 2);
            combine(reduce(left, empty, combine), reduce(right, empty, combine))
        }
    }
}

pub fn log_sum_exp<'t>(terms: &[Real<'t>]) -> Real<'t> {
    reduce(terms, f64::NEG_INFINITY, |x, y| x.ln_add_exp(y))
}

pub fn log_softmax<'t>(terms: &[Real<'t>]) -> Vec<Real<'t>> {
    let total = log_sum_exp(terms);
    terms.iter().map(|&term| (term - total).within(f64::NEG_INFINITY, 0.0)).collect()
}

/// `ln(1 - exp(x))`
pub fn log1m_exp(x: Real<'_>) -> Real<'_> {
    x.less(-LN_2).piecewise(|| (-x.exp()).ln_1p(), || (-x.exp_m1()).ln())
}

pub fn log_diff_exp<'t>(x: Real<'t>, y: Real<'t>) -> Real<'t> {
    if y.is(f64::NEG_INFINITY) && !x.is(f64::INFINITY) { x } else { x + log1m_exp(y - x) }
}

pub fn logit(p: Real<'_>) -> Real<'_> {
    p.ln() - (-p).ln_1p()
}

/// `factor * ln(x)`, which is 0 if the factor is.
#[track_caller]
pub fn times_log<'t>(factor: Real<'t>, x: Real<'t>) -> Real<'t> {
    if factor.is(0.0) { factor } else { factor * x.ln() }
}

/// `factor * ln(1 - x)`, which is 0 if the factor is.
#[track_caller]
pub fn times_log1m<'t>(factor: Real<'t>, x: Real<'t>) -> Real<'t> {
    if factor.is(0.0) { factor } else { factor * (-x).ln_1p() }
}

/// Ignores a NaN, as `fmax` does.
pub fn larger<'t>(x: Real<'t>, y: Real<'t>) -> Real<'t> {
    let loses = |x: Real<'t>, y: Real<'t>| x.less(y).or(x.is_number().not());
    match (x.known(), y.known()) {
        (Some(x), Some(y)) => x.max(y).into(),
        (Some(bound), None) if bound.is_nan() => y,
        (Some(bound), None) => match loses(y, x) {
            below if below.known().is_some() => below.select(x, y),
            below => choose_smoothly(below, x, y).within(bound, f64::INFINITY),
        },
        (None, Some(_)) => larger(y, x),
        (None, None) => choose_smoothly(loses(x, y), y, x),
    }
}

/// `x ln(y)`, which is 0 where both are.
pub fn multiply_log<'t>(x: Real<'t>, y: Real<'t>) -> Real<'t> {
    x.equals(0.0).and(y.equals(0.0)).piecewise(|| Real::ZERO, || x.strictly_times(y.ln()))
}

pub fn smaller<'t>(x: Real<'t>, y: Real<'t>) -> Real<'t> {
    -larger(-x, -y)
}

/// Extends a function of positive numbers to an odd one.
pub fn odd<'t>(x: Real<'t>, function: impl FnOnce(Real<'t>) -> Real<'t>) -> Real<'t> {
    // Unlike `abs`, this has the right slope at 0.
    let negative = x.less(0.0);
    let result = function(choose_smoothly(negative, -x, x).within(0.0, f64::INFINITY));
    choose_smoothly(negative, -result, result)
}

pub fn truncate(x: Real<'_>) -> Real<'_> {
    exact_or(x, f64::trunc, || odd(x, |x| x.floor()))
}

pub fn power<'t>(base: Real<'t>, exponent: Real<'t>) -> Real<'t> {
    match (base.known(), exponent.known()) {
        (Some(base), Some(exponent)) => base.powf(exponent).into(),
        (_, Some(whole)) if whole.fract() == 0.0 && whole.abs() <= MAX_WHOLE_EXPONENT => {
            whole_power(if whole < 0.0 { base.recip() } else { base }, whole.abs() as u32)
        }
        (_, Some(0.5)) => base.sqrt(),
        (_, Some(half)) if half.fract().abs() == 0.5 && half.abs() <= MAX_WHOLE_EXPONENT => Real::ZERO
            .less(base)
            .piecewise(|| power(base.sqrt(), (2.0 * half).into()), || power_of_non_positive(base, exponent)),
        _ => Real::ZERO
            .less(base)
            .piecewise(|| (exponent * base.ln()).exp(), || power_of_non_positive(base, exponent)),
    }
}

fn whole_power(base: Real<'_>, exponent: u32) -> Real<'_> {
    match exponent {
        0 => Real::ONE,
        1 => base,
        _ if exponent.is_multiple_of(2) => whole_power(base, exponent / 2).square(),
        _ => whole_power(base, exponent - 1) * base,
    }
}

fn power_of_non_positive<'t>(base: Real<'t>, exponent: Real<'t>) -> Real<'t> {
    let of_zero = Real::ZERO
        .less(exponent)
        .select(Real::ZERO, exponent.less(0.0).select(f64::INFINITY.into(), Real::ONE));
    let of_negative = || {
        let is_whole = exponent.floor().equals(exponent);
        is_whole.piecewise(|| (PI * exponent).cos() * (exponent * (-base).ln()).exp(), || NOT_A_NUMBER)
    };
    base.less(0.0).piecewise(of_negative, || choose_smoothly(base.is_number(), of_zero, NOT_A_NUMBER))
}

/// The polynomial with these coefficients, the constant one first.
pub fn polynomial<'t>(x: Real<'t>, coefficients: &[f64]) -> Real<'t> {
    coefficients.iter().rev().fold(Real::ZERO, |sum, &coefficient| sum * x + coefficient)
}

pub fn hypotenuse<'t>(x: Real<'t>, y: Real<'t>) -> Real<'t> {
    match (x.known(), y.known()) {
        (Some(x), Some(y)) => x.hypot(y).into(),
        _ => (x.square() + y.square()).sqrt(),
    }
}

pub fn hyperbolic_sine(x: Real<'_>) -> Real<'_> {
    0.5 * (x.exp_m1() - (-x).exp_m1())
}

pub fn hyperbolic_cosine(x: Real<'_>) -> Real<'_> {
    (0.5 * (x.exp() + (-x).exp())).within(1.0, f64::INFINITY)
}

/// The angle of the point `(x, y)`.
pub fn angle<'t>(y: Real<'t>, x: Real<'t>) -> Real<'t> {
    if let (Some(y), Some(x)) = (y.known(), x.known()) {
        return y.atan2(x).into();
    }
    let side = y.less(0.0).select(-Real::ONE, Real::ONE);
    x.abs()
        .less(y.abs())
        .piecewise(|| FRAC_PI_2 * side - (x / y).atan(), || (y / x).atan() + PI * side * x.less(0.0))
}

/// From π down to 0, keeping its digits as it nears 0.
pub fn arccotangent(x: Real<'_>) -> Real<'_> {
    Real::ONE.less(x).piecewise(|| x.recip().atan(), || FRAC_PI_2 - x.atan()).within(0.0, PI)
}

pub fn arcsine(x: Real<'_>) -> Real<'_> {
    exact_or(x, f64::asin, || 2.0 * (x / (1.0 + ((1.0 - x) * (1.0 + x)).sqrt())).atan())
}
