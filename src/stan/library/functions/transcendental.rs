//! Bessel and hypergeometric functions, and inverses that have no closed form.

use std::f64::consts::E;

use super::{Entry, INT_FIRST, REAL_PAIR, each, each_pair, general};
use crate::graph::tape::special::*;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::*;
use crate::stan::library::distributions::wiener_log_tail;
use crate::stan::library::host::{Answer, Effort, on_host, one_by_one, with_slopes};
use crate::stan::value::Value;

const MAX_ORDER: f64 = 10_000.0;
const MAX_SERIES_TERMS: u32 = 100_000;
/// A series whose largest term is this many times its sum has lost too many digits.
const MAX_CANCELLATION: f64 = 1e8;
const QUANTILE: &str = "real, real, real, real -> real; reals, reals, reals, reals -> vector";
// A last `real` after five or eight arguments is the precision of Stan's derivatives.
const WIENER_TAIL: &str = "real, real, real, real, real -> real; real, real, real, real, real, real -> real; \
    real, real, real, real, real, real, real, real -> real; \
    real, real, real, real, real, real, real, real, real -> real; \
    vector, vector, vector, vector, vector -> real; vector, vector, vector, vector, vector, real -> real; \
    vector, vector, vector, vector, vector, vector, vector, vector -> real; \
    vector, vector, vector, vector, vector, vector, vector, vector, real -> real";

pub(super) static TABLE: &[Entry] = &[
    general("wiener_lcdf_unnorm", WIENER_TAIL, |context, a| wiener_log_tail(context, a, Tail::Lower)),
    general("wiener_lccdf_unnorm", WIENER_TAIL, |context, a| wiener_log_tail(context, a, Tail::Upper)),
    general("bessel_first_kind", INT_FIRST, |context, a| oscillating_bessel(context, a, libm::jn)),
    general("bessel_second_kind", INT_FIRST, |context, a| {
        Domain::Positive.check(context, "second argument", a[1].elements())?;
        oscillating_bessel(context, a, libm::yn)
    }),
    general("modified_bessel_first_kind", INT_FIRST, |context, a| {
        Domain::Number.check(context, "second argument", a[1].elements())?;
        by_order(a, |order, x| {
            let of_positive = |x| log_bessel_i(order.abs().into(), x).exp();
            if order % 2.0 == 0.0 { of_positive(x.abs()) } else { odd(x, of_positive) }
        })
    }),
    general("modified_bessel_second_kind", INT_FIRST, |context, a| {
        Domain::NonNegative.check(context, "second argument", a[1].elements())?;
        by_order(a, |order, x| log_bessel_k(order, x).exp())
    }),
    each_pair("log_modified_bessel_first_kind", log_bessel_i)
        .rejects("the order must be -1 or more, and the second argument 0 or more", |order, x| {
            Real::from(-1.0).at_most(order).and(Real::ZERO.at_most(x)).not()
        }),
    each("lambert_w0", lambert_upper).rejects("the argument must be -1/e or more", |x, _| x.less(-E.recip())),
    each("lambert_wm1", lambert_lower).rejects("the argument must be from -1/e to below 0", |x, _| {
        x.less(-E.recip()).or(Real::ZERO.at_most(x))
    }),
    each_pair("owens_t", owens_t).taking(REAL_PAIR),
    each_pair("hypergeometric_1F0", |a, z| (-a * (-z).ln_1p()).exp())
        .taking("real, real -> real")
        .rejects("the second argument must be between -1 and 1", |_, z| z.abs().less(1.0).not()),
    general("hypergeometric_2F1", "real, real, real, real -> real", |context, a| {
        let [a, b, c, z] = [a[0].scalar()?, a[1].scalar()?, a[2].scalar()?, a[3].scalar()?];
        if z.is(1.0) && (c - a - b).at_most(0.0).is(0.0) {
            return Ok(Value::Real(gamma(c) * gamma(c - a - b) / (gamma(c - a) * gamma(c - b))));
        }
        // Pfaff's transformation brings a negative argument between 0 and 1.
        let is_left = z.less(0.0);
        let (b, inside) = (choose_smoothly(is_left, c - b, b), is_left.piecewise(|| z / (z - 1.0), || z));
        let factor = is_left.piecewise(|| (-a * z.abs().ln_1p()).exp(), || Real::ONE);
        Ok(Value::Real(factor * hypergeometric(context, &[a, b], &[c], inside)?))
    }),
    general("hypergeometric_3F2", "list, list, real -> real", |context, a| {
        same_size("the size of the first argument and 3", a[0].elements().len(), 3)?;
        same_size("the size of the second argument and 2", a[1].elements().len(), 2)?;
        hypergeometric(context, a[0].elements(), a[1].elements(), a[2].scalar()?).map(Value::Real)
    }),
    general("hypergeometric_pFq", "list, list, real -> real", |context, a| {
        hypergeometric(context, a[0].elements(), a[1].elements(), a[2].scalar()?).map(Value::Real)
    }),
    general("inv_inc_beta", "real, real, real -> real", |context, a| {
        let [a, b, p] = [a[0].scalar()?, a[1].scalar()?, a[2].scalar()?];
        Domain::Positive.check(context, "shape", &[a, b])?;
        Domain::Probability.check(context, "probability", &[p])?;
        Ok(Value::Real(beta_log_odds(context, a, b, p)?.logistic()))
    }),
    general("student_t_qf", QUANTILE, |context, a| {
        let count = shared_length(a.iter().map(|argument| argument.sizes().first().copied()))?;
        Domain::Probability.check(context, "probability", a[0].elements())?;
        Domain::Positive.check(context, "degrees of freedom", a[1].elements())?;
        Domain::Positive.check(context, "scale", a[3].elements())?;
        let quantile = |index: usize| {
            let [p, nu, mu, sigma] = [0, 1, 2, 3].map(|place| cycled(a[place].elements(), index));
            let is_low = p.less(0.5);
            let both_tails = 2.0 * choose_smoothly(is_low, p, 1.0 - p);
            let distance =
                nu.sqrt() * (-0.5 * beta_log_odds(context, 0.5 * nu, 0.5.into(), both_tails)?).exp();
            Ok(mu + sigma * choose_smoothly(is_low, -distance, distance))
        };
        let quantiles = (0..count.unwrap_or(1)).map(quantile).collect::<OrHalt<Vec<_>>>()?;
        Ok(if count.is_some() { Value::vector(quantiles) } else { Value::Real(quantiles[0]) })
    }),
];

fn by_order<'t>(
    arguments: &[Value<'t>],
    mut function: impl FnMut(f64, Real<'t>) -> Real<'t>,
) -> OrHalt<Value<'t>> {
    if let Some(order) = constants(arguments[0].elements())?
        .into_iter()
        .find(|order| order.is_nan() || order.abs() > MAX_ORDER)
    {
        return Err(Halt::new(format!(
            "the order must be from -{MAX_ORDER} to {MAX_ORDER}, but it is {order}"
        )));
    }
    broadcast([&arguments[0], &arguments[1]], |[order, x]| function(order.known().unwrap_or(0.0), x))
}

fn oscillating_bessel<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    bessel: fn(i32, f64) -> f64,
) -> OrHalt<Value<'t>> {
    Domain::Number.check(context, "second argument", arguments[1].elements())?;
    let mut orders = Vec::new();
    let places = by_order(arguments, |order, x| {
        orders.push(order as i32);
        x
    })?;
    let hosted = on_host(context, places.elements(), 2 * orders.len(), Effort::Usual, move |places| {
        let with_slope = |(&n, &x)| [bessel(n, x), 0.5 * (bessel(n - 1, x) - bessel(n + 1, x))];
        Ok(orders.iter().zip(places).flat_map(with_slope).collect())
    })?;
    let value = |(pair, &shift): (&[Real<'t>], &Real<'t>)| {
        if shift.is(0.0) { pair[0] } else { pair[0] + pair[1] * shift }
    };
    Ok(Value::new(
        places.kind(),
        places.sizes().to_vec(),
        hosted.results.chunks(2).zip(&hosted.shifts).map(value).collect(),
    ))
}

fn hypergeometric<'t>(
    context: &mut Context<'t>,
    upper: &[Real<'t>],
    lower: &[Real<'t>],
    z: Real<'t>,
) -> OrHalt<Real<'t>> {
    let (inputs, uppers) = ([upper, lower, &[z]].concat(), upper.len());
    Domain::Finite.check(context, "arguments", &inputs)?;
    Ok(with_slopes(context, &inputs, 1, Effort::Usual, one_by_one(move |inputs| series(inputs, uppers)))?[0])
}

/// The sum and its derivatives in the `inputs`: the upper parameters, the lower ones, and the argument.
fn series(inputs: &[f64], uppers: usize) -> Answer {
    let mut term = vec![0.0; inputs.len() + 1];
    term[0] = 1.0;
    let (mut sum, mut largest, last) = (term.clone(), 1.0f64, inputs.len() - 1);
    // Before this, a parameter that passes near 0 can make the terms grow again.
    let turning = inputs[..last].iter().fold(0.0f64, |most, parameter| most.max(-parameter));
    for k in (0..MAX_SERIES_TERMS).map(f64::from) {
        for (place, &input) in inputs.iter().enumerate() {
            let (factor, slope) = match place {
                _ if place == last => (input / (k + 1.0), 1.0 / (k + 1.0)),
                _ if place < uppers => (input + k, 1.0),
                _ => ((input + k).recip(), -(input + k).powi(-2)),
            };
            let before = term[0];
            term.iter_mut().for_each(|entry| *entry *= factor);
            term[place + 1] += before * slope;
        }
        // A polynomial has ended. Its slopes in the parameters go on, but only where they converge.
        if sum[0].is_finite()
            && (term[0] == 0.0 || inputs[..uppers].contains(&-k))
            && !term.iter().all(|entry| entry.abs() < 1e100)
        {
            return Ok(sum);
        }
        sum.iter_mut().zip(&term).for_each(|(sum, term)| *sum += term);
        largest = largest.max(term[0].abs());
        let is_spent = term.iter().zip(&sum).all(|(term, sum)| term.abs() <= 1e-18 * sum.abs());
        if (k > turning && is_spent) || (term[0] == 0.0 && k > turning + 10_000.0) {
            return if largest <= MAX_CANCELLATION * sum[0].abs().max(1e-4) {
                Ok(sum)
            } else {
                Err("its series loses too many digits here".into())
            };
        }
        if !sum[0].is_finite() {
            break;
        }
    }
    Err(format!("its series does not converge here within {MAX_SERIES_TERMS} terms"))
}

/// The log odds of a beta distribution's quantile: by bisection on the host, and a step of Newton's for the slopes.
fn beta_log_odds<'t>(context: &mut Context<'t>, a: Real<'t>, b: Real<'t>, p: Real<'t>) -> OrHalt<Real<'t>> {
    if p.is(0.0) || p.is(1.0) {
        return Ok(logit(p));
    }
    let root = on_host(context, &[a, b, p], 1, Effort::Usual, |inputs| {
        let [a, b, p] = [inputs[0], inputs[1], inputs[2]];
        let (tail, level) = if p < 0.5 { (Tail::Lower, p.ln()) } else { (Tail::Upper, (-p).ln_1p()) };
        // In `asinh` of the log odds, which reaches the far tails of small shapes.
        let (mut low, mut high) = (-7.0f64, 7.0f64);
        for _ in 0..56 {
            let middle = 0.5 * (low + high);
            let is_less = log_beta_tail(tail, a.into(), b.into(), middle.sinh().into()).less(level).is(1.0);
            *(if is_less == (tail == Tail::Lower) { &mut low } else { &mut high }) = middle;
        }
        Ok(vec![low.sinh()])
    })?
    .results[0];
    if root.known().is_some() {
        return Ok(root);
    }
    let log_density = -(a * (-root).softplus() + b * root.softplus() + log_beta(a, b));
    Ok(root - (log_beta_tail(Tail::Lower, a, b, root).exp() - p) * (-log_density).exp())
}
