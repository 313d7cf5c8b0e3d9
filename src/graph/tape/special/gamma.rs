//! The gamma function and its relatives, in forms that subtract no large numbers.

use std::f64::consts::PI;

use super::{exact_or, polynomial};
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::trace::Real;

/// From here on, the asymptotic series below are good to `f64`.
const ASYMPTOTIC_FROM: f64 = 10.0;

/// The Bernoulli numbers B(2), B(4), and so on.
const BERNOULLI: [f64; 7] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];

/// The sum over even `k` of `B(k) * weight(k) / x^(k - 2)`.
fn bernoulli_series(x: Real<'_>, weight: fn(f64) -> f64) -> Real<'_> {
    let coefficients: [f64; 7] =
        std::array::from_fn(|index| BERNOULLI[index] * weight(2.0 * (index + 1) as f64));
    polynomial(x.recip().square(), &coefficients)
}

/// What `ln_gamma` adds to Stirling's formula.
pub fn stirling_remainder(x: Real<'_>) -> Real<'_> {
    x.less(ASYMPTOTIC_FROM).piecewise(
        || Real::sum([x.ln_gamma(), (0.5 - x) * x.ln(), x, (-HALF_LOG_TWO_PI).into()]),
        || bernoulli_series(x, |k| 1.0 / (k * (k - 1.0))) * x.recip(),
    )
}

/// `ln|Γ(x)|`, for negative numbers too.
pub fn log_abs_gamma(x: Real<'_>) -> Real<'_> {
    let reflected = || PI.ln() - (PI * x).sin().abs().ln() - (1.0 - x).ln_gamma();
    exact_or(x, libm::lgamma, || Real::ZERO.less(x).piecewise(|| x.ln_gamma(), reflected))
}

pub fn gamma(x: Real<'_>) -> Real<'_> {
    let reflected = || PI / (PI * x).sin() * (-(1.0 - x).ln_gamma()).exp();
    exact_or(x, libm::tgamma, || Real::ZERO.less(x).piecewise(|| x.ln_gamma().exp(), reflected))
}

/// The reciprocals of the numbers that are passed in stepping `x` up to the asymptotic range.
fn steps_up(x: Real<'_>) -> impl Iterator<Item = Real<'_>> {
    (0..ASYMPTOTIC_FROM as u32).map(move |step| (x + f64::from(step)).recip())
}

pub fn digamma(x: Real<'_>) -> Real<'_> {
    let positive = |x| {
        let far: Real = x + ASYMPTOTIC_FROM;
        far.ln() - 0.5 / far - bernoulli_series(far, f64::recip) / far.square() - Real::sum(steps_up(x))
    };
    x.less(0.0).piecewise(|| positive(1.0 - x) - PI * (PI * x).cos() / (PI * x).sin(), || positive(x))
}

pub fn trigamma(x: Real<'_>) -> Real<'_> {
    let positive = |x| {
        let far: Real = x + ASYMPTOTIC_FROM;
        (1.0 + (0.5 + bernoulli_series(far, |_| 1.0) / far) / far) / far
            + Real::sum(steps_up(x).map(|x| x.square()))
    };
    x.less(0.0).piecewise(|| (PI / (PI * x).sin()).square() - positive(1.0 - x), || positive(x))
}

pub fn log_factorial(n: Real<'_>) -> Real<'_> {
    (n + 1.0).ln_gamma()
}

/// `ln(p^a (1 - p)^b / B(a, b))` at its peak, where `p = a / (a + b)`.
pub fn log_beta_peak<'t>(a: Real<'t>, b: Real<'t>) -> Real<'t> {
    let remainders = stirling_remainder(a + b) - stirling_remainder(a) - stirling_remainder(b);
    Real::sum([remainders, 0.5 * a.ln(), -0.5 * (a / b).ln_1p(), (-HALF_LOG_TWO_PI).into()])
}

/// `ln(x^a exp(-x) / Γ(a))` at its peak, where `x = a`.
pub fn log_gamma_peak(a: Real<'_>) -> Real<'_> {
    0.5 * a.ln() - stirling_remainder(a) - HALF_LOG_TWO_PI
}

/// `exp(x) - 1 - x`. It is never negative, but `abs` keeps it in one piece: were its terms merged
/// into the density's sum, they would cancel only after being multiplied by a large count.
fn exp_excess(x: Real<'_>) -> Real<'_> {
    (x.exp_m1() - x).abs()
}

/// How far `ln(p^a (1 - p)^b)` is below its peak, when `logit(p)` is `offset` past the peak's.
pub fn beta_fall<'t>(a: Real<'t>, b: Real<'t>, offset: Real<'t>) -> Real<'t> {
    let total = a + b;
    let (p, q) = (a * total.recip(), b * total.recip());
    total * (p * exp_excess(q * offset) + q * exp_excess(-p * offset)).ln_1p()
}

/// How far `ln(x^a exp(-x))` is below its peak, when `ln(x)` is `offset` past the peak's.
pub fn gamma_fall<'t>(a: Real<'t>, offset: Real<'t>) -> Real<'t> {
    a * exp_excess(offset)
}

pub fn log_beta<'t>(a: Real<'t>, b: Real<'t>) -> Real<'t> {
    if a.is(0.0) || b.is(0.0) {
        return f64::INFINITY.into();
    }
    -Real::sum([a * (b / a).ln_1p(), b * (a / b).ln_1p(), log_beta_peak(a, b)])
}

/// `ln(Γ(x + n) / Γ(x))`
pub fn log_rising_factorial<'t>(x: Real<'t>, n: Real<'t>) -> Real<'t> {
    let end = x + n;
    Real::sum([
        (x - 0.5) * (n / x).ln_1p(),
        n * end.ln(),
        -n,
        stirling_remainder(end),
        -stirling_remainder(x),
    ])
}

/// `ln(Γ(count + kinds) / (count! Γ(kinds)))`: the ways to choose `count` things with repeats.
pub fn log_multichoose<'t>(kinds: Real<'t>, count: Real<'t>) -> Real<'t> {
    Real::ZERO.less(count).piecewise(|| -log_beta(count, kinds) - count.ln(), || Real::ZERO)
}

pub fn log_choose<'t>(n: Real<'t>, k: Real<'t>) -> Real<'t> {
    if k.is(0.0) || (n - k).is(0.0) {
        return Real::ZERO;
    }
    -log_beta(n - k + 1.0, k + 1.0) - n.ln_1p()
}

pub fn log_multivariate_gamma(order: usize, x: Real<'_>) -> Real<'_> {
    let factors = (0..order).map(|index| log_abs_gamma(x - index as f64 / 2.0));
    Real::sum(factors) + order as f64 * (order as f64 - 1.0) / 4.0 * PI.ln()
}
