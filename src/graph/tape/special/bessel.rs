//! The modified Bessel functions, as logs.

use std::f64::consts::{LN_2, PI, TAU};
use std::sync::LazyLock;

use super::{NEGATIVE_INFINITY, hyperbolic_sine, larger, log_sum_exp, polynomial};
use crate::graph::tape::trace::Real;

/// Up to this length of (order, argument) the series serves, and beyond it Debye's expansion.
const SERIES_REACH: f64 = 30.0;
const SERIES_TERMS: u32 = 52;
const DEBYE_TERMS: usize = 10;
const TRAPEZOIDS: u32 = 96;

/// Debye's polynomials `u(k, p) / p^k`, in `p^2`, from their recurrence (DLMF 10.41.9).
static DEBYE: LazyLock<Vec<Vec<f64>>> = LazyLock::new(|| {
    let mut polynomials = vec![vec![1.0]];
    for k in 0..DEBYE_TERMS {
        let mut next = vec![0.0; k + 2];
        for (place, coefficient) in polynomials[k].iter().enumerate() {
            let power = (k + 2 * place) as f64;
            next[place] += coefficient * (power / 2.0 + 1.0 / (8.0 * (power + 1.0)));
            next[place + 1] -= coefficient * (power / 2.0 + 5.0 / (8.0 * (power + 3.0)));
        }
        polynomials.push(next);
    }
    polynomials
});

/// `ln(I0(x)) - x`, where `I0` is the modified Bessel function, by its series or its expansion.
pub fn log_scaled_bessel_i0(x: Real<'_>) -> Real<'_> {
    let nested = |terms: u32, x, ratio: fn(f64) -> f64| {
        (1..=terms).rev().fold(Real::ZERO, |sum, index| (sum + 1.0) * x * ratio(index.into())).ln_1p()
    };
    x.less(20.0).piecewise(
        || nested(38, x.square(), |index| 0.25 / (index * index)) - x,
        || {
            nested(18, x.recip(), |index| (2.0 * index - 1.0).powi(2) / (8.0 * index))
                - 0.5 * (2.0 * PI * x).ln()
        },
    )
}

/// `ln(I(order, x))`, for `x` from 0 on and an order from -1 on.
pub fn log_bessel_i<'t>(order: Real<'t>, x: Real<'t>) -> Real<'t> {
    let order = if order.is(-1.0) { Real::ONE } else { order };
    if x.is(0.0) {
        return order
            .less(0.0)
            .select(f64::INFINITY.into(), Real::ZERO.less(order).select(NEGATIVE_INFINITY, Real::ZERO));
    }
    let length = (order.square() + x.square()).sqrt();
    let series = || {
        let ratio = |k: u32| 0.25 / f64::from(k) * x.square() / (order + f64::from(k));
        let rest = (1..=SERIES_TERMS).rev().fold(Real::ZERO, |sum, k| (sum + 1.0) * ratio(k));
        order * (x.ln() - LN_2) - (order + 1.0).ln_gamma() + rest.abs().ln_1p()
    };
    let expansion = || {
        let share = (order / length).square();
        let sum = DEBYE
            .iter()
            .rev()
            .fold(Real::ZERO, |sum, coefficients| sum / length + polynomial(share, coefficients));
        Real::sum([
            length,
            order * (x / (order + length).abs()).ln(),
            -0.5 * (TAU * length).ln(),
            sum.abs().ln(),
        ])
    };
    length.less(SERIES_REACH).piecewise(series, expansion)
}

/// `ln(K(order, x))`, from its integral of `exp(-x cosh t) cosh(order t)`, for which trapezoids are nearly exact.
pub fn log_bessel_k(order: f64, x: Real<'_>) -> Real<'_> {
    // This far on either side of its peak, the exponent has fallen by more than 40.
    const FALL: f64 = 45.0;
    if x.is(0.0) {
        return f64::INFINITY.into();
    }
    let (order, length) = (order.abs(), (order * order + x.square()).sqrt());
    let (peak, excess) = (((order + length) / x).ln(), FALL / length);
    let after = (excess + (excess * (excess + 2.0)).sqrt()).ln_1p();
    // Before the peak it falls more slowly, but at least in a straight line.
    let start = larger(peak - 2.0 * after - FALL / order.max(f64::MIN_POSITIVE), Real::ZERO);
    let step = (peak + after - start) / f64::from(TRAPEZOIDS);
    let term = |index: u32| {
        let t = start + step * f64::from(index);
        let log_weight = if index == 0 { -2.0 * LN_2 } else { -LN_2 };
        (order * t).ln_add_exp(-order * t) - 2.0 * x * hyperbolic_sine(0.5 * t).square() + log_weight
    };
    log_sum_exp(&Vec::from_iter((0..=TRAPEZOIDS).map(term))) + step.abs().ln() - x
}
