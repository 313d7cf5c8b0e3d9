//! The logs of the regularised incomplete gamma and beta functions.
//!
//! Each finds the tail that lies away from the mean, relative to the density at its edge. The tape
//! needs a fixed amount of work, and a continued fraction grows longer with the shape. But a large
//! shape makes the density of the log, or of the log odds, nearly normal, which suits quadrature.

use std::f64::consts::LN_2;

use super::quadrature::log_tail_integral;
use super::{
    Tail, beta_fall, choose_smoothly, gamma_fall, log_beta_peak, log_factorial, log_gamma_peak, log_sum_exp,
};
use crate::graph::tape::trace::Real;

/// Quadrature serves where every shape is above this. Either method is good to 1e-12 on its side.
const LARGE_SHAPE: f64 = 200.0;
const FRACTION_STEPS: u32 = 64;
/// Up to this whole shape, one tail is a finite sum that is cheaper than the fraction.
const MAX_SUMMED_SHAPE: f64 = 64.0;

/// `ln(first + a(1) / (b(1) + a(2) / (b(2) + ...)))` by Steed's method.
fn log_fraction<'t>(first: Real<'t>, terms: impl Fn(f64) -> (Real<'t>, Real<'t>)) -> Real<'t> {
    let (numerator, denominator) = terms(1.0);
    let mut ratio = denominator.recip();
    let mut step = numerator * ratio;
    let mut sum = first + step;
    for index in 2..=FRACTION_STEPS {
        let constants = step.known().zip(sum.known());
        if constants.is_some_and(|(step, sum)| step.abs() <= f64::EPSILON / 4.0 * sum.abs()) {
            break;
        }
        let (numerator, denominator) = terms(index.into());
        ratio = (denominator + numerator * ratio).recip();
        step = step * (denominator * ratio - 1.0);
        sum = sum + step;
    }
    sum.abs().ln()
}

fn is_large_shape(shape: Real<'_>) -> Real<'_> {
    Real::from(LARGE_SHAPE).less(shape)
}

fn by_shape<'t>(
    is_large: Real<'t>,
    integral: impl FnOnce() -> Real<'t>,
    fraction: impl FnOnce() -> Real<'t>,
) -> Real<'t> {
    if is_large.is(1.0) {
        return integral();
    }
    // A fraction is finite at any shape, so it can do without the guards that a piece gets.
    let fraction = fraction();
    is_large.piecewise(integral, || fraction)
}

fn summed_terms(shape: Real) -> Option<u32> {
    shape
        .known()
        .filter(|&shape| shape.fract() == 0.0 && (1.0..=MAX_SUMMED_SHAPE).contains(&shape))
        .map(|n| n as u32)
}

/// The log of a tail of the gamma distribution with shape `a` and rate 1.
pub fn log_gamma_tail<'t>(tail: Tail, a: Real<'t>, x: Real<'t>) -> Real<'t> {
    match (x.known(), summed_terms(a)) {
        (Some(0.0), _) => return tail.when_all_in(Tail::Upper),
        (Some(f64::INFINITY), _) => return tail.when_all_in(Tail::Lower),
        (_, Some(1)) => return tail.given(Tail::Upper, -x),
        (None, Some(count)) if tail == Tail::Upper => {
            let terms: Vec<Real> =
                (0..count).map(f64::from).map(|k| k * x.ln() - log_factorial(k.into())).collect();
            return (log_sum_exp(&terms) - x).within(f64::NEG_INFINITY, 0.0);
        }
        _ => {}
    }
    let is_lower = x.less(a + 1.5);
    let width =
        by_shape(is_large_shape(a), || gamma_integral(is_lower, a, x), || gamma_fraction(is_lower, a, x));
    tail.given_either(is_lower, log_gamma_peak(a) - gamma_fall(a, (x / a).ln()) + width)
}

/// The log of a tail over the density of `ln(x)` at its edge.
fn gamma_integral<'t>(is_lower: Real<'t>, a: Real<'t>, x: Real<'t>) -> Real<'t> {
    let outward = choose_smoothly(is_lower, -Real::ONE, Real::ONE);
    let slope = outward * (x - a);
    log_tail_integral(slope, x, |v| (-(slope * v) - gamma_fall(x, outward * v)).exp())
}

/// The same by a fraction. The lower one is the limit of [`BetaEdge::fraction`]; the upper is Legendre's.
fn gamma_fraction<'t>(is_lower: Real<'t>, a: Real<'t>, x: Real<'t>) -> Real<'t> {
    let gap = a - x;
    let first = choose_smoothly(is_lower, a / (a + 1.0) * (gap + 1.0), 1.0 - gap);
    // Where the lower fraction is not used, its terms must still be finite.
    let low = choose_smoothly(is_lower, x, Real::ONE);
    -log_fraction(first, |m| {
        let (before, after) = ((a + (2.0 * m - 1.0)).recip(), (a + (2.0 * m + 1.0)).recip());
        let numerator = m * (a + (m - 1.0)) * before.square() * low.square();
        let denominator = Real::sum([m.into(), m * before * low, (a + m) * after * (gap + (2.0 * m + 1.0))]);
        (
            choose_smoothly(is_lower, numerator, m * (a - m)),
            choose_smoothly(is_lower, denominator, 2.0 * m + 1.0 - gap),
        )
    })
}

/// The log of a tail of the beta distribution at the point with these log odds, which keep the
/// distance from either end.
pub fn log_beta_tail<'t>(tail: Tail, a: Real<'t>, b: Real<'t>, log_odds: Real<'t>) -> Real<'t> {
    if let Some(end) = log_odds.known().filter(|end| end.is_infinite()) {
        return tail.when_all_in(if end > 0.0 { Tail::Lower } else { Tail::Upper });
    }
    let is_traced = [a, b, log_odds].iter().any(|argument| argument.known().is_none());
    for (summed, a, b, log_odds) in [(Tail::Lower, a, b, log_odds), (Tail::Upper, b, a, -log_odds)] {
        if let Some(count) = summed_terms(b).filter(|&count| count == 1 || (is_traced && tail == summed)) {
            return tail.given(summed, log_beta_sum(a, count, log_odds));
        }
    }
    let front = log_beta_peak(a, b) - beta_fall(a, b, log_odds - (a / b).ln());
    let (is_large, total) = (is_large_shape(a).and(is_large_shape(b)), a + b);
    let is_lower = log_odds.less(((a + 1.0) / (b + 1.0)).ln());
    let (a, b) = (choose_smoothly(is_lower, a, b), choose_smoothly(is_lower, b, a));
    let log_odds = choose_smoothly(is_lower, log_odds, -log_odds);
    let edge = BetaEdge { a, b, total, x: log_odds.logistic(), y: (-log_odds).logistic() };
    tail.given_either(is_lower, front + by_shape(is_large, || edge.integral(), || edge.fraction()))
}

/// A point `x`, which is `1 - y`, at or below the centre of a beta distribution.
#[derive(Clone, Copy)]
struct BetaEdge<'t> {
    a: Real<'t>,
    b: Real<'t>,
    total: Real<'t>,
    x: Real<'t>,
    y: Real<'t>,
}

impl<'t> BetaEdge<'t> {
    /// The log of the lower tail over the density of the log odds at its edge.
    fn integral(self) -> Real<'t> {
        let Self { a, b, total, x, y } = self;
        let slope = a * y - b * x;
        log_tail_integral(slope, total * x * y, |v| (-(slope * v) - total * beta_fall(x, y, -v)).exp())
    }

    /// The same by the fraction of DiDonato and Morris (1992), which stays accurate for `x` near 1.
    fn fraction(self) -> Real<'t> {
        let Self { a, b, total, x, y } = self;
        let gap = a * y - b * x + 1.0;
        -log_fraction(a / (a + 1.0) * gap, |m| {
            let share = x / (a + (2.0 * m - 1.0));
            let common = m * (b - m) * share;
            let numerator = (a + (m - 1.0)) * share * (total + (m - 1.0)) * common;
            let last = (a + m) / (a + (2.0 * m + 1.0)) * Real::sum([gap, m * y, m.into()]);
            (numerator, Real::sum([m.into(), common, last]))
        })
    }
}

/// The lower tail when the second shape is `count`: a sum of negative binomial probabilities.
fn log_beta_sum<'t>(a: Real<'t>, count: u32, log_odds: Real<'t>) -> Real<'t> {
    let mut ways = Real::ZERO;
    let mut terms = vec![ways];
    for k in (1..count).map(f64::from) {
        ways = ways + ((a + (k - 1.0)) / k).ln();
        terms.push(ways - k * log_odds.softplus());
    }
    let log_p = log_sum_exp(&terms) - a * (-log_odds).softplus();
    if count == 1 { log_p } else { log_p.within(f64::NEG_INFINITY, 0.0) }
}

/// The log of the lower tail of Student's t.
pub fn log_student_tail<'t>(freedom: Real<'t>, t: Real<'t>) -> Real<'t> {
    const NUDGE: f64 = 1e-15;
    if t.is(0.0) {
        return (-LN_2).into();
    }
    // The log odds have no slope at exactly 0, so step aside by less than the rounding error.
    let t = t + choose_smoothly(t.abs().less(NUDGE), (2.0 * NUDGE).into(), Real::ZERO);
    let both = log_beta_tail(Tail::Lower, 0.5 * freedom, 0.5.into(), freedom.ln() - 2.0 * t.abs().ln());
    Tail::Lower.given_either(t.less(0.0), both - LN_2)
}
