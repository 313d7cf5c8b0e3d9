//! The two real branches of Lambert's W, the inverse of `w exp(w)`.

use std::f64::consts::E;

use super::polynomial;
use crate::graph::tape::trace::Real;

/// With one to spare, so that the slopes converge too.
const NEWTON_STEPS: usize = 7;
/// Below this, the series about the branch point gives the first guess.
const NEAR_BRANCH: f64 = -0.25;

/// `side` is 1 for the upper branch and -1 for the lower.
fn near_branch(x: Real<'_>, side: f64) -> Real<'_> {
    polynomial(side * (2.0 * (E * x + 1.0)).abs().sqrt(), &[-1.0, 1.0, -1.0 / 3.0, 11.0 / 72.0])
}

fn refined<'t>(x: Real<'t>, guess: Real<'t>) -> Real<'t> {
    let step = |w: Real<'t>, _| {
        if w.is(-1.0) { w } else { w - (w - x * (-0.5 * w).exp() * (-0.5 * w).exp()) / (1.0 + w) }
    };
    (0..NEWTON_STEPS).fold(guess, step)
}

pub fn lambert_upper(x: Real<'_>) -> Real<'_> {
    let far = || {
        let log = x.ln_1p();
        log * (1.0 - log.ln_1p() / (2.0 + log))
    };
    refined(x, x.less(NEAR_BRANCH).piecewise(|| near_branch(x, 1.0), far))
}

pub fn lambert_lower(x: Real<'_>) -> Real<'_> {
    let far = || {
        let log = (-x).ln();
        log - log.abs().ln() * (1.0 - log.recip())
    };
    refined(x, x.less(NEAR_BRANCH).piecewise(|| near_branch(x, -1.0), far))
}
