//! Constants, and functions that act on each element.

use std::f64::consts::{E, FRAC_1_SQRT_2, LN_2, LN_10, PI, SQRT_2};

use super::{Entry, INT_FIRST, REAL_PAIR, each, each_pair, general, named};
use crate::graph::tape::special::*;
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::{Domain, broadcast, checked_int, constant, constants, expected};
use crate::stan::syntax::Kind;
use crate::stan::value::{Value, element_count};

const FACTORIAL: &str = "int*, int* -> int*; int*, int -> int*; int, int* -> int*; X*, int -> X*; \
    real*, int* -> real*; real, int* -> real*; V*, int*[] -> V*; matrix*, int*[][] -> matrix*";
const INT_SECOND: &str = "X*, int -> X*; real*, int* -> real*; real, int* -> real*; V*, int*[] -> V*; matrix*, int*[][] -> matrix*";

pub(super) static TABLE: &[Entry] = &[
    named("pi", PI),
    named("e", E),
    named("sqrt2", SQRT_2),
    named("not_a_number", f64::NAN),
    named("positive_infinity", f64::INFINITY),
    named("negative_infinity", f64::NEG_INFINITY),
    named("machine_precision", f64::EPSILON),
    // Signs, steps and rounding.
    general("abs", "int* -> int*; X* -> X*", |_, a| {
        let result = a[0].map(|x| x.abs());
        if a[0].kind() == Kind::Int { as_ints(result) } else { Ok(result) }
    }),
    each("fabs", |x| x.abs()),
    each("floor", |x| x.floor()),
    each("ceil", |x| -(-x).floor()),
    each("round", |x| exact_or(x, f64::round, || odd(x, |x| (x + 0.5).floor()))),
    each("trunc", truncate),
    each("step", |x| x.less(0.0).not()).taking("real -> real"),
    general("int_step", "int|real -> int", |_, a| Ok(Value::Int(Real::ZERO.less(a[0].scalar()?)))),
    general("to_int", "data int* -> int*; data real* -> int*", |context, a| {
        Domain::Finite.check(context, "argument", a[0].elements())?;
        as_ints(a[0].map(truncate))
    }),
    general("is_nan", "real -> int", |_, a| {
        let x = a[0].scalar()?;
        // Only NaN is on neither side of two overlapping bounds.
        Ok(Value::Int(x.less(1.0).or(Real::ZERO.less(x)).not()))
    }),
    general("is_inf", "real -> int", |_, a| {
        let x = a[0].scalar()?;
        Ok(Value::Int(
            x.known().map_or_else(
                || Real::ONE.less(x.abs()).and(x.recip().equals(0.0)),
                |x| x.is_infinite().into(),
            ),
        ))
    }),
    each_pair("fmax", larger),
    each_pair("fmin", smaller),
    each_pair("fdim", |x, y| choose_smoothly(x.at_most(y), Real::ZERO, x - y)),
    each_pair("fmod", |x, y| match (x.known(), y.known()) {
        (Some(x), Some(y)) => (x % y).into(),
        _ => x - y * truncate(x / y),
    }),
    general("if_else", "int, real, real -> real", |_, a| {
        Ok(Value::Real(a[0].scalar()?.equals(0.0).select(a[2].scalar()?, a[1].scalar()?)))
    }),
    // Powers and logarithms.
    each("sqrt", |x| x.sqrt()),
    each("cbrt", |x| exact_or(x, f64::cbrt, || odd(x, |x| (x.ln() / 3.0).exp()))),
    each("square", |x| x.square()),
    each("inv", |x| x.recip()),
    each("inv_sqrt", |x| x.sqrt().recip()),
    each("inv_square", |x| x.square().recip()),
    each_pair("pow", power),
    each_pair("hypot", hypotenuse),
    each_pair("ldexp", |x, exponent| x * power(2.0.into(), exponent)).taking(INT_SECOND),
    general("fma", "X, real|X, real|X -> X; real, X, real|X -> X; real, real, X -> X", |_, a| {
        broadcast([&a[0], &a[1], &a[2]], |[x, y, z]| x * y + z)
    }),
    each("exp", |x| x.exp()),
    each("exp2", |x| power(2.0.into(), x)),
    each("expm1", |x| x.exp_m1()),
    each("log", |x| x.ln()),
    general("log2", "-> real; int* -> real*; X* -> X*", |_, a| Ok(logarithm(a, LN_2, f64::log2))),
    general("log10", "-> real; int* -> real*; X* -> X*", |_, a| Ok(logarithm(a, LN_10, f64::log10))),
    each("log1p", |x| x.ln_1p()).rejects("the argument must be -1 or more", |x, _| x.less(-1.0)),
    each("log1m", |x| (-x).ln_1p()).rejects("the argument must be 1 or less", |x, _| Real::ONE.less(x)),
    each("log1p_exp", |x| x.softplus()),
    each("log1m_exp", log1m_exp),
    each_pair("log_diff_exp", log_diff_exp),
    each_pair("lmultiply multiply_log", multiply_log),
    // Links.
    each("logit", logit),
    each("inv_logit", |x| x.logistic()),
    each("log_inv_logit", |x| -(-x).softplus()),
    each("log1m_inv_logit", |x| -x.softplus()),
    each_pair("log_inv_logit_diff", |x, y| log1m_exp(y - x) - (-x).softplus() - y.softplus()),
    each("inv_cloglog", |x| -(-x.exp()).exp_m1()),
    each("Phi", |x| x.ln_phi().exp()).rejects("the argument must be a number", |x, _| x.is_number().not()),
    each("Phi_approx", |x| (x * (0.07056 * x.square() + 1.5976)).logistic()),
    each("inv_Phi std_normal_qf", |p| normal_quantile(p.ln()))
        .rejects("the argument must be from 0 to 1", |p, _| Real::ZERO.at_most(p).and(p.at_most(1.0)).not()),
    each("std_normal_log_qf", normal_quantile)
        .rejects("the argument must be 0 or less", |x, _| x.at_most(0.0).not()),
    each("erf", erf),
    each("erfc", erfc),
    each("inv_erfc", |x| -FRAC_1_SQRT_2 * normal_quantile((0.5 * x).ln()))
        .rejects("the argument must be from 0 to 2", |x, _| x.less(0.0).or(Real::from(2.0).less(x))),
    each_pair("binary_log_loss", |y, p| -times_log(y, p) - times_log1m(1.0 - y, p))
        .taking(INT_FIRST)
        .rejects("the probability must be 1 or less", |y, p| y.equals(0.0).and(Real::ONE.less(p))),
    // Trigonometry.
    each("sin", |x| x.sin()),
    each("cos", |x| x.cos()),
    each("tan", |x| exact_or(x, f64::tan, || x.sin() / x.cos())),
    each("asin", arcsine),
    each("acos", |x| exact_or(x, f64::acos, || 2.0 * ((1.0 - x) / (1.0 + x)).sqrt().atan())),
    each("atan", |x| x.atan()),
    each_pair("atan2", angle),
    each("sinh", hyperbolic_sine),
    each("cosh", hyperbolic_cosine),
    each("tanh", |x| x.tanh()),
    each("asinh", |x| {
        exact_or(x, libm::asinh, || odd(x, |x| (x + x * (x / (1.0 + (1.0 + x.square()).sqrt()))).ln_1p()))
    }),
    each("acosh", |x| exact_or(x, libm::acosh, || (x - 1.0 + (x - 1.0).sqrt() * (x + 1.0).sqrt()).ln_1p()))
        .rejects("the argument must be 1 or more", |x, _| x.less(1.0)),
    each("atanh", |x| 0.5 * (x.ln_1p() - (-x).ln_1p()))
        .rejects("the argument must be from -1 to 1", |x, _| x.less(-1.0).or(Real::ONE.less(x))),
    // The gamma function's family.
    each("lgamma", log_abs_gamma),
    each("tgamma", gamma).rejects("the argument must not be 0 or a negative whole number", |x, _| {
        x.known().is_some_and(|x| x <= 0.0 && x.fract() == 0.0).into()
    }),
    each("digamma", digamma),
    each("trigamma", trigamma),
    general("lmgamma", INT_FIRST, |_, a| {
        let orders = constants(a[0].elements())?;
        element_count(&[
            orders.iter().fold(0.0f64, |most, &order| most.max(order)) as usize,
            a[1].elements().len().max(orders.len()),
        ])?;
        broadcast([&a[0], &a[1]], |[order, x]| {
            log_multivariate_gamma(order.known().unwrap_or(0.0) as usize, x)
        })
    }),
    each_pair("lbeta", log_beta)
        .rejects("the arguments must be 0 or more", |a, b| a.less(0.0).or(b.less(0.0))),
    each_pair("beta", |a, b| log_beta(a, b).exp()),
    each_pair("lchoose binomial_coefficient_log", log_choose)
        .rejects("each argument, and the first less the second, must be -1 or more", |n, k| {
            n.less(-1.0).or(k.less(-1.0)).or((n - k).less(-1.0))
        }),
    general("choose", "int*, int* -> int*; int*, int -> int*; int, int* -> int*", choose),
    each_pair("log_rising_factorial", log_rising_factorial)
        .rejects("the first argument must be positive", |x, _| x.at_most(0.0)),
    each_pair("log_falling_factorial", |x, n| log_rising_factorial(x - n + 1.0, n))
        .rejects("the first argument must be positive", |x, _| x.at_most(0.0)),
    general("rising_factorial", FACTORIAL, |context, a| stepped_product(context, a, 1.0)),
    general("falling_factorial", FACTORIAL, |context, a| stepped_product(context, a, -1.0)),
    general("gamma_p", REAL_PAIR, |context, a| incomplete_gamma(context, a, Tail::Lower)),
    general("gamma_q", REAL_PAIR, |context, a| incomplete_gamma(context, a, Tail::Upper)),
    general("inc_beta", "real, real, real -> real", |context, a| {
        a[..2].iter().try_for_each(|shape| Domain::Positive.check(context, "shape", shape.elements()))?;
        Domain::Probability.check(context, "third argument", a[2].elements())?;
        broadcast([&a[0], &a[1], &a[2]], |[a, b, x]| log_beta_tail(Tail::Lower, a, b, logit(x)).exp())
    }),
];

fn as_ints(value: Value<'_>) -> OrHalt<Value<'_>> {
    if value.kind().rank() > 0 {
        return expected("a number or an array of numbers", &value);
    }
    let elements = value.elements().iter().copied().map(checked_int).collect::<OrHalt<_>>()?;
    Ok(Value::new(Kind::Int, value.sizes().to_vec(), elements))
}

/// With no argument, Stan gives the natural log of the base.
fn logarithm<'t>(arguments: &[Value<'t>], log_base: f64, exact: fn(f64) -> f64) -> Value<'t> {
    let each = |value: &Value<'t>| value.map(|x| exact_or(x, exact, || x.ln() / log_base));
    arguments.first().map_or(Value::Real(log_base.into()), each)
}

fn choose<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    for argument in arguments {
        Domain::Count.check(context, "argument", argument.elements())?;
        argument.elements().iter().try_for_each(|&count| constant(count).map(drop))?;
    }
    let ways = |[n, k]: [Real<'t>; 2]| n.less(k).select(Real::ZERO, (log_choose(n, k).exp() + 0.5).floor());
    as_ints(broadcast([&arguments[0], &arguments[1]], ways)?)
}

/// `x (x + step) (x + 2 step) ...`
fn stepped_product<'t>(context: &mut Context<'t>, arguments: &[Value<'t>], step: f64) -> OrHalt<Value<'t>> {
    const MAX_FACTORS: f64 = 1000.0;
    Domain::Number.check(context, "first argument", arguments[0].elements())?;
    Domain::Count.check(context, "second argument", arguments[1].elements())?;
    if let Some(count) = constants(arguments[1].elements())?.into_iter().find(|&count| count > MAX_FACTORS) {
        return Err(Halt::new(format!(
            "{count} factors pass the limit of {MAX_FACTORS}; use the log of this function"
        )));
    }
    let products = broadcast([&arguments[0], &arguments[1]], |[x, count]| {
        (0..count.known().unwrap_or(0.0) as u32)
            .fold(Real::ONE, |product, index| product * (x + step * f64::from(index)))
    })?;
    if arguments[0].kind() == Kind::Int { as_ints(products) } else { Ok(products) }
}

fn incomplete_gamma<'t>(context: &mut Context<'t>, arguments: &[Value<'t>], tail: Tail) -> OrHalt<Value<'t>> {
    Domain::Positive.check(context, "shape", arguments[0].elements())?;
    Domain::NonNegative.check(context, "second argument", arguments[1].elements())?;
    broadcast([&arguments[0], &arguments[1]], |[a, x]| log_gamma_tail(tail, a, x).exp())
}
