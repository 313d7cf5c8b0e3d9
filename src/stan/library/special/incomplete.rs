//! The logs of the regularised incomplete gamma and beta functions.
//!
//! Each is a continued fraction for the tail that lies away from the mean. On the tape a fraction
//! has a fixed length, and gives NaN where that was too short.

use std::f64::consts::LN_2;

use super::{
    NEGATIVE_INFINITY, NOT_A_NUMBER, beta_fall, choose_smoothly, gamma_fall, log_beta_peak, log_factorial,
    log_gamma_peak, log_sum_exp, log1m_exp,
};
use crate::stan::trace::Real;

/// A traced fraction is made long enough for this shape. Past it, NaN appears within two or three
/// standard deviations of the mean.
const LARGEST_TRACED_SHAPE: f64 = 3000.0;
/// What small shapes need, where the two tails' fractions meet.
const FEWEST_STEPS: u32 = 64;
/// Enough for constant shapes up to 1e7.
const MOST_STEPS: u32 = 2048;
const MAX_CONSTANT_STEPS: u32 = 100_000;
/// The largest last step of a traced fraction, relative to its value.
const TOLERANCE: f64 = 1e-13;
/// Up to this whole shape, one tail is a finite sum that is cheaper than the fraction.
const MAX_SUMMED_SHAPE: f64 = 64.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tail {
    /// At most the outcome.
    Lower,
    Upper,
}

impl Tail {
    pub fn other(self) -> Self {
        if self == Self::Lower { Self::Upper } else { Self::Lower }
    }

    /// Reflects a standardised outcome so that this tail of a symmetric law becomes the lower one.
    pub fn orient(self, z: Real<'_>) -> Real<'_> {
        if self == Self::Lower { z } else { -z }
    }

    /// This tail's log probability, given that of `known`.
    pub fn given(self, known: Self, log_p: Real<'_>) -> Real<'_> {
        if self == known { log_p } else { log1m_exp(log_p) }
    }

    /// This tail's log probability, when `full` holds everything.
    pub fn when_all_in<'t>(self, full: Self) -> Real<'t> {
        if self == full { Real::ZERO } else { NEGATIVE_INFINITY }
    }

    /// This tail's log probability, given that of the lower tail where `is_lower` and else of the upper.
    pub(super) fn given_either<'t>(self, is_lower: Real<'t>, log_p: Real<'t>) -> Real<'t> {
        let log_p = log_p.within(f64::NEG_INFINITY, 0.0);
        is_lower.piecewise(|| self.given(Self::Lower, log_p), || self.given(Self::Upper, log_p))
    }
}

/// `ln(first + a(1) / (b(1) + a(2) / (b(2) + ...)))` by Steed's method, whose steps shrink by
/// multiplication and so show convergence in `f32` too.
fn log_fraction<'t>(steps: u32, first: Real<'t>, terms: impl Fn(f64) -> (Real<'t>, Real<'t>)) -> Real<'t> {
    let (numerator, denominator) = terms(1.0);
    let mut ratio = denominator.recip();
    let mut step = numerator * ratio;
    let mut sum = first + step;
    for index in 2..=MAX_CONSTANT_STEPS {
        let is_done = match (step.known(), sum.known()) {
            (Some(step), Some(sum)) => sum.is_nan() || step.abs() <= f64::EPSILON / 4.0 * sum.abs(),
            _ => index > steps,
        };
        if is_done {
            break;
        }
        let (numerator, denominator) = terms(index.into());
        ratio = (denominator + numerator * ratio).recip();
        step = step * (denominator * ratio - 1.0);
        sum = sum + step;
    }
    sum.abs().ln() + choose_smoothly(step.abs().less(TOLERANCE * sum), Real::ZERO, NOT_A_NUMBER)
}

/// The length of a traced fraction grows as the cube root of the smaller shape. It is rounded up so
/// that observations share a few lengths.
fn steps_for(shapes: &[Real]) -> u32 {
    let bounds = shapes.iter().map(|shape| shape.known().unwrap_or(LARGEST_TRACED_SHAPE));
    let steps = 8.8 * bounds.fold(f64::INFINITY, f64::min).cbrt();
    (steps as u32).clamp(FEWEST_STEPS, MOST_STEPS).next_multiple_of(32)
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
    let (is_lower, gap) = (x.less(a + 1.5), a - x);
    // The lower fraction is the limit of the one in `log_beta_tail`; the upper is Legendre's.
    let first = choose_smoothly(is_lower, a / (a + 1.0) * (gap + 1.0), 1.0 - gap);
    // Where the lower fraction is not used, its terms must still be finite.
    let low = choose_smoothly(is_lower, x, Real::ONE);
    let fraction = log_fraction(steps_for(&[a]), first, |m| {
        let (before, after) = ((a + (2.0 * m - 1.0)).recip(), (a + (2.0 * m + 1.0)).recip());
        let numerator = m * (a + (m - 1.0)) * before.square() * low.square();
        let denominator = Real::sum([m.into(), m * before * low, (a + m) * after * (gap + (2.0 * m + 1.0))]);
        (
            choose_smoothly(is_lower, numerator, m * (a - m)),
            choose_smoothly(is_lower, denominator, 2.0 * m + 1.0 - gap),
        )
    });
    tail.given_either(is_lower, log_gamma_peak(a) - gamma_fall(a, (x / a).ln()) - fraction)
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
    let (steps, total) = (steps_for(&[a, b]), a + b);
    let is_lower = log_odds.less(((a + 1.0) / (b + 1.0)).ln());
    let (a, b) = (choose_smoothly(is_lower, a, b), choose_smoothly(is_lower, b, a));
    let log_odds = choose_smoothly(is_lower, log_odds, -log_odds);
    let (x, y) = (log_odds.logistic(), (-log_odds).logistic());
    // The fraction of DiDonato and Morris (1992), which stays accurate when `x` is close to 1.
    let gap = a * y - b * x + 1.0;
    let fraction = log_fraction(steps, a / (a + 1.0) * gap, |m| {
        let share = x / (a + (2.0 * m - 1.0));
        let common = m * (b - m) * share;
        let numerator = (a + (m - 1.0)) * share * (total + (m - 1.0)) * common;
        let last = (a + m) / (a + (2.0 * m + 1.0)) * Real::sum([gap, m * y, m.into()]);
        (numerator, Real::sum([m.into(), common, last]))
    });
    tail.given_either(is_lower, front - fraction)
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
