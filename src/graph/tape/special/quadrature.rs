//! Integrals by a fixed rule, so that they can be traced and differentiated.

use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::graph::tape::trace::Real;

const NODES: usize = 24;

/// The nodes and weights of Gauss-Legendre quadrature from 0 to 1.
static QUADRATURE: LazyLock<[(f64, f64); NODES]> = LazyLock::new(|| {
    let order = NODES as f64;
    let legendre = |x: f64| {
        let raise = |(before, last), n: f64| (last, ((2.0 * n - 1.0) * x * last - (n - 1.0) * before) / n);
        let (before, last) = (2..=NODES).map(|n| n as f64).fold((1.0, x), raise);
        (last, order * (x * last - before) / (x * x - 1.0))
    };
    std::array::from_fn(|index| {
        let guess = (PI * (index as f64 + 0.75) / (order + 0.5)).cos();
        let root = (0..6).fold(guess, |x, _| x - legendre(x).0 / legendre(x).1);
        (0.5 * (1.0 - root), ((1.0 - root * root) * legendre(root).1.powi(2)).recip())
    })
});

/// From 0 to `end`.
pub fn integral<'t>(end: Real<'t>, integrand: impl Fn(Real<'t>) -> Real<'t>) -> Real<'t> {
    end * Real::sum(QUADRATURE.iter().map(|&(node, weight)| weight * integrand(node * end)))
}

/// The log of the integral from 0 to infinity of a positive function that falls about as
/// `exp(-slope v - curvature v^2 / 2)` does.
pub fn log_tail_integral<'t>(
    slope: Real<'t>,
    curvature: Real<'t>,
    integrand: impl Fn(Real<'t>) -> Real<'t>,
) -> Real<'t> {
    // At the end the exponent has fallen by this, or at least by three quarters of it.
    const FALL: f64 = 44.0;
    let end = FALL / (slope + (0.5 * FALL * curvature).sqrt());
    integral(end, integrand).abs().ln()
}
