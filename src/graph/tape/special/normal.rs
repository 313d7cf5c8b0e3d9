//! The error function, the normal quantile and the skew normal's cdf.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, PI, SQRT_2};

use super::quadrature::{integral, log_tail_integral};
use super::{NEGATIVE_INFINITY, Tail, arccotangent, choose_smoothly, exact_or, log1m_exp, odd, polynomial};
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::trace::Real;

pub fn erfc(x: Real<'_>) -> Real<'_> {
    exact_or(x, libm::erfc, || 2.0 * (-SQRT_2 * x).ln_phi().exp())
}

pub fn erf(x: Real<'_>) -> Real<'_> {
    const TAYLOR: [f64; 6] = [1.0, -1.0 / 3.0, 1.0 / 10.0, -1.0 / 42.0, 1.0 / 216.0, -1.0 / 1320.0];
    let near_zero = || FRAC_2_SQRT_PI * x * polynomial(x.square(), &TAYLOR);
    exact_or(x, libm::erf, || {
        x.abs().less(0.1).piecewise(near_zero, || odd(x, |x| 1.0 - erfc(x))).within(-1.0, 1.0)
    })
}

/// The standard normal quantile of `exp(log_p)`.
pub fn normal_quantile(log_p: Real<'_>) -> Real<'_> {
    let is_lower = log_p.less(-LN_2);
    let quantile = lower_quantile(is_lower.piecewise(|| log_p, || log1m_exp(log_p)));
    choose_smoothly(is_lower, quantile, -quantile)
}

/// Newton's method from Hastings' rational guess, with a step to spare so that slopes converge too.
fn lower_quantile(log_p: Real<'_>) -> Real<'_> {
    if log_p.is(f64::NEG_INFINITY) {
        return NEGATIVE_INFINITY;
    }
    let root = (-2.0 * log_p).sqrt();
    let guess = polynomial(root, &[2.30753, 0.27061]) / polynomial(root, &[1.0, 0.99229, 0.04481]) - root;
    (0..4).fold(guess, |x, _| {
        x - (x.ln_phi() - log_p) * (x.ln_phi() + 0.5 * x.square() + HALF_LOG_TWO_PI).exp()
    })
}

/// The log of the lower tail of the standard skew normal, to full accuracy in both tails.
pub fn log_skew_normal_tail<'t>(z: Real<'t>, shape: Real<'t>) -> Real<'t> {
    let from_centre = || {
        let density =
            |t: Real<'t>| ((shape * t).ln_phi() - 0.5 * t.square() + (LN_2 - HALF_LOG_TWO_PI)).exp();
        (arccotangent(shape) / PI + integral(z, density)).abs().ln()
    };
    let from_end = || {
        let (distance, slant) = (z.abs(), -(shape * z));
        let is_light = Real::ZERO.less(slant);
        let light = log_light_tail(distance, choose_smoothly(is_light, slant, -slant));
        // The light and the heavy tail add up to twice the normal's.
        let both = (-distance).ln_phi() + LN_2;
        let beyond = is_light.piecewise(|| light, || both + log1m_exp(-(both - light).abs()));
        Tail::Lower.given_either(z.less(0.0), beyond)
    };
    (z.square() + (shape * z).square())
        .less(4.0)
        .piecewise(from_centre, from_end)
        .within(f64::NEG_INFINITY, 0.0)
}

/// The tail past `distance` on the side that the shape, `slant / distance`, thins. It is the part of
/// Owen's integral that lies beyond the shape.
fn log_light_tail<'t>(distance: Real<'t>, slant: Real<'t>) -> Real<'t> {
    let integrand = |v: Real<'t>| (-v * (slant + 0.5 * v)).exp() / (distance.square() + (slant + v).square());
    (distance / PI).ln() + log_tail_integral(slant, Real::ONE, integrand)
        - 0.5 * (distance.square() + slant.square())
}

/// Owen's T. A slope above 1 is turned into its reciprocal, where the integrand is smooth.
pub fn owens_t<'t>(h: Real<'t>, a: Real<'t>) -> Real<'t> {
    // Beyond this many standard deviations the integrand adds nothing.
    const REACH: f64 = 9.0;
    let gentle = |h: Real<'t>, a: Real<'t>| {
        let end = Real::from(REACH).less(h * a).piecewise(|| REACH / h, || a);
        integral(end, |x| (-0.5 * h.square() * (1.0 + x.square())).exp() / (1.0 + x.square())) / (2.0 * PI)
    };
    let h = h.abs();
    odd(a, |a| {
        let steep = || {
            let (near, far) = ((-h).ln_phi().exp(), (-(a * h)).ln_phi().exp());
            0.5 * (near + far) - near * far - gentle(a * h, a.recip())
        };
        Real::ONE.less(a).piecewise(steep, || gentle(h, a))
    })
}
