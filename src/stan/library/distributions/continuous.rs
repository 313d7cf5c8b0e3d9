//! Distributions of one real number.

use std::f64::consts::{LN_2, PI, TAU};

use super::summands::Summands;
use super::{Family, random};
use crate::base::numeric::HALF_LOG_TWO_PI;
use crate::graph::tape::special::*;
use crate::graph::tape::trace::Real;
use crate::stan::library::arguments::Domain::{self, *};

/// Above this, a constant count or shape gets a form that is centred on the density's peak. The
/// cheaper forms subtract numbers of that size, which `f32` could not bear.
const LARGE: f64 = 200.0;

const LOCATION: (&str, Domain) = ("location", Finite);
const SCALE: (&str, Domain) = ("scale", Positive);
const SHAPE: (&str, Domain) = ("shape", Positive);
pub(super) const FIRST_SHAPE: (&str, Domain) = ("first shape", Positive);
pub(super) const SECOND_SHAPE: (&str, Domain) = ("second shape", Positive);
const RATE: (&str, Domain) = ("rate", Positive);
const FREEDOM: (&str, Domain) = ("degrees of freedom", Positive);

const LOG_NORMAL_PEAK: Real = Real::constant(-HALF_LOG_TWO_PI);

pub(super) const NORMAL: Family =
    Family::new("normal", Number, &[LOCATION, SCALE], |sum, [y, mu, sigma, _]| {
        sum.add([-0.5 * (y - mu).square() * sigma.recip().square(), -sigma.ln(), LOG_NORMAL_PEAK]);
    })
    .tails(|tail, [y, mu, sigma, _]| tail.orient(standard(y, mu, sigma)).ln_phi())
    .draw(|stream, [mu, sigma, _]| mu + sigma * random::normal(stream));

pub(super) const LOGNORMAL: Family =
    Family::new("lognormal", NonNegative, &[LOCATION, SCALE], |sum, [y, mu, sigma, _]| {
        sum.add([-0.5 * (y.ln() - mu).square() * sigma.recip().square(), -sigma.ln(), -y.ln()]);
        // Stan's `~` keeps this constant.
        sum.keep([LOG_NORMAL_PEAK]);
    })
    .support(|[y, ..]| (!y.is(0.0)).into())
    .tails(|tail, [y, mu, sigma, _]| tail.orient(standard(y.ln(), mu, sigma)).ln_phi())
    .draw(|stream, [mu, sigma, _]| (mu + sigma * random::normal(stream)).exp());

pub(super) static TABLE: &[Family] = &[
    NORMAL,
    Family::new("std_normal", Number, &[], |sum, [y, ..]| sum.add([-0.5 * y.square(), LOG_NORMAL_PEAK]))
        .tails(|tail, [y, ..]| tail.orient(y).ln_phi())
        .draw(|stream, _| random::normal(stream)),
    Family::new("student_t", Number, &[FREEDOM, LOCATION, SCALE], |sum, [y, nu, mu, sigma]| {
        let kernel = -0.5 * (nu + 1.0) * ((y - mu).square() * (sigma.recip().square() * nu.recip())).ln_1p();
        let half_log_pi = Real::from(0.5 * PI.ln());
        sum.add([
            kernel,
            half_log_pi - log_beta(0.5 * nu, 0.5.into()) - 0.5 * nu.ln(),
            -sigma.ln(),
            -half_log_pi,
        ]);
    })
    .tails(|tail, [y, nu, mu, sigma]| log_student_tail(nu, tail.orient(standard(y, mu, sigma))))
    .draw(|stream, [nu, mu, sigma]| {
        mu + sigma * random::normal(stream) * (nu / random::chi_square(stream, nu)).sqrt()
    }),
    Family::new("cauchy", Number, &[LOCATION, SCALE], |sum, [y, mu, sigma, _]| {
        sum.add([-standard(y, mu, sigma).square().ln_1p(), -sigma.ln(), (-PI.ln()).into()]);
    })
    .tails(|tail, [y, mu, sigma, _]| (arccotangent(-tail.orient(standard(y, mu, sigma))) / PI).ln())
    .draw(|stream, [mu, sigma, _]| mu + sigma * (PI * (random::uniform(stream) - 0.5)).tan()),
    Family::new("double_exponential", Finite, &[LOCATION, SCALE], |sum, [y, mu, sigma, _]| {
        sum.add([-(y - mu).abs() * sigma.recip(), -sigma.ln(), (-LN_2).into()]);
    })
    .tails(|tail, [y, mu, sigma, _]| log_laplace_tail(tail, standard(y, mu, sigma), 0.5.into()))
    .draw(|stream, [mu, sigma, _]| mu + sigma * (random::exponential(stream) - random::exponential(stream))),
    Family::new(
        "skew_double_exponential",
        Number,
        &[LOCATION, SCALE, ("skewness", Probability)],
        |sum, [y, mu, sigma, tau]| {
            let z = standard(y, mu, sigma);
            sum.add([(1.0 - 2.0 * tau) * z - z.abs(), -sigma.ln(), tau.ln() + (-tau).ln_1p(), LN_2.into()]);
        },
    )
    .tails(|tail, [y, mu, sigma, tau]| log_laplace_tail(tail, standard(y, mu, sigma), tau))
    .draw(|stream, [mu, sigma, tau]| {
        mu + 0.5 * sigma * (random::exponential(stream) / tau - random::exponential(stream) / (1.0 - tau))
    }),
    Family::new("logistic", Finite, &[LOCATION, SCALE], |sum, [y, mu, sigma, _]| {
        let z = standard(y, mu, sigma);
        sum.add([z - 2.0 * z.softplus(), -sigma.ln()]);
    })
    .tails(|tail, [y, mu, sigma, _]| -(-tail.orient(standard(y, mu, sigma))).softplus())
    .draw(|stream, [mu, sigma, _]| mu + sigma * random::logistic(stream)),
    Family::new("gumbel", Number, &[LOCATION, SCALE], |sum, [y, mu, beta, _]| {
        let z = standard(y, mu, beta);
        sum.add([-z, -(-z).exp(), -beta.ln()]);
    })
    .tails(|tail, [y, mu, beta, _]| tail.given_log_rate(Tail::Lower, -standard(y, mu, beta)))
    .draw(|stream, [mu, beta, _]| mu - beta * random::exponential(stream).ln()),
    Family::new(
        "skew_normal",
        Number,
        &[LOCATION, SCALE, ("shape", Finite)],
        |sum, [y, xi, omega, alpha]| {
            let z = standard(y, xi, omega);
            sum.add([-0.5 * z.square(), (alpha * z).ln_phi() + LN_2, -omega.ln(), LOG_NORMAL_PEAK]);
        },
    )
    .tails(|tail, [y, xi, omega, alpha]| {
        log_skew_normal_tail(tail.orient(standard(y, xi, omega)), tail.orient(alpha))
    })
    .draw(|stream, [xi, omega, alpha]| {
        xi + omega * (alpha * random::normal(stream).abs() + random::normal(stream)) / alpha.hypot(1.0)
    }),
    Family::new("exp_mod_normal", Number, &[LOCATION, SCALE, RATE], |sum, [y, mu, sigma, lambda]| {
        let excess = log_delayed_mass(standard(y, mu, sigma), lambda * sigma);
        sum.add([excess + LN_2, lambda.ln(), (-LN_2).into()]);
    })
    .tails(|tail, [y, mu, sigma, lambda]| {
        let z = standard(y, mu, sigma);
        let delayed = log_delayed_mass(z, lambda * sigma);
        match tail {
            Tail::Lower => z.ln_phi() + log1m_exp((delayed - z.ln_phi()).within(f64::NEG_INFINITY, 0.0)),
            Tail::Upper => (-z).ln_phi().ln_add_exp(delayed).within(f64::NEG_INFINITY, 0.0),
        }
    })
    .draw(|stream, [mu, sigma, lambda]| {
        mu + random::exponential(stream) / lambda + sigma * random::normal(stream)
    }),
    Family::new(
        "von_mises",
        Finite,
        &[LOCATION, ("concentration", NonNegative)],
        |sum, [y, mu, kappa, _]| {
            sum.keep([
                -2.0 * kappa * (0.5 * (y - mu)).sin().square(),
                -log_scaled_bessel_i0(kappa),
                (-TAU.ln()).into(),
            ]);
            sum.omit(&[], || (-TAU.ln()).into());
            sum.omit(&[kappa], || -log_scaled_bessel_i0(kappa) - kappa);
        },
    )
    .parameter_rule("the concentration must be finite", |[_, _, kappa, _]| (!kappa.is(f64::INFINITY)).into())
    .tails(|tail, [y, mu, kappa, _]| {
        let [low, high] = if tail == Tail::Lower { [(-PI).into(), y] } else { [y, PI.into()] };
        (von_mises_turns(high - mu, kappa) - von_mises_turns(low - mu, kappa)).abs().ln()
    })
    .tail_rule("the outcome must be from -pi to pi", |[y, ..]| y.abs().at_most(PI))
    .draw(|stream, [mu, kappa, _]| random::von_mises(stream, mu, kappa)),
    // Positive outcomes.
    LOGNORMAL,
    Family::new("exponential", NonNegative, &[RATE], |sum, [y, beta, ..]| sum.add([-(beta * y), beta.ln()]))
        .tails(|tail, [y, beta, ..]| tail.given(Tail::Upper, -(beta * y)))
        .draw(|stream, [beta, ..]| random::exponential(stream) / beta),
    Family::new("gamma", Positive, &[SHAPE, RATE], |sum, [y, alpha, beta, _]| {
        sum.keep([log_gamma_kernel(alpha, beta * y, beta.ln() + y.ln()), -y.ln()]);
        sum.omit(&[alpha], || -alpha.ln_gamma());
        sum.omit(&[alpha, beta], || alpha * beta.ln());
        sum.omit(&[alpha, y], || (alpha - 1.0) * y.ln());
        sum.omit(&[beta, y], || -beta * y);
    })
    .tails(|tail, [y, alpha, beta, _]| log_gamma_tail(tail, alpha, beta * y))
    .draw(|stream, [alpha, beta, _]| random::gamma(stream, alpha) / beta),
    Family::new("inv_gamma", Number, &[SHAPE, SCALE], |sum, [y, alpha, beta, _]| {
        add_inverse_gamma(sum, y, alpha, beta);
        sum.omit(&[alpha], || -alpha.ln_gamma());
        sum.omit(&[alpha, beta], || alpha * beta.ln());
    })
    .support(is_positive)
    .tails(|tail, [y, alpha, beta, _]| log_inverse_gamma_tail(tail, y, alpha, beta))
    .draw(|stream, [alpha, beta, _]| beta / random::gamma(stream, alpha)),
    Family::new("chi_square", NonNegative, &[FREEDOM], |sum, [y, nu, ..]| {
        let scaling = -0.5 * LN_2 * nu - (0.5 * nu).ln_gamma();
        if !is_large(nu) || y.known().is_some() {
            return sum.add([times_log(0.5 * nu - 1.0, y), -0.5 * y, scaling]);
        }
        sum.keep([log_gamma_kernel(0.5 * nu, 0.5 * y, (0.5 * y).ln()), -y.ln()]);
        sum.omit(&[], || scaling);
    })
    .tails(|tail, [y, nu, ..]| log_gamma_tail(tail, 0.5 * nu, 0.5 * y))
    .draw(|stream, [nu, ..]| random::chi_square(stream, nu)),
    Family::new("inv_chi_square", Number, &[FREEDOM], |sum, [y, nu, ..]| {
        add_inverse_gamma(sum, y, 0.5 * nu, 0.5.into());
        sum.omit(&[nu], || -0.5 * LN_2 * nu - (0.5 * nu).ln_gamma());
    })
    .support(is_positive)
    .tails(|tail, [y, nu, ..]| log_inverse_gamma_tail(tail, y, 0.5 * nu, 0.5.into()))
    .draw(|stream, [nu, ..]| random::chi_square(stream, nu).recip()),
    Family::new("scaled_inv_chi_square", Number, &[FREEDOM, SCALE], |sum, [y, nu, s, _]| {
        add_inverse_gamma(sum, y, 0.5 * nu, 0.5 * nu * s.square());
        sum.omit(&[nu], || 0.5 * nu * (0.5 * nu).ln() - (0.5 * nu).ln_gamma());
        sum.omit(&[nu, s], || nu * s.ln());
    })
    .support(is_positive)
    .tails(|tail, [y, nu, s, _]| log_inverse_gamma_tail(tail, y, 0.5 * nu, 0.5 * nu * s.square()))
    .draw(|stream, [nu, s, _]| nu * s * s / random::chi_square(stream, nu)),
    Family::new("weibull", NonNegative, &[SHAPE, SCALE], |sum, [y, alpha, sigma, _]| {
        let hazard = if y.is(0.0) { y } else { log_ratio_power(y, sigma, alpha).exp() };
        sum.add([-hazard, alpha.ln(), times_log(alpha - 1.0, y), -alpha * sigma.ln()]);
    })
    .tails(|tail, [y, alpha, sigma, _]| tail.given_log_rate(Tail::Upper, log_ratio_power(y, sigma, alpha)))
    .draw(|stream, [alpha, sigma, _]| sigma * random::exponential(stream).powf(alpha.recip())),
    Family::new("frechet", Positive, &[SHAPE, SCALE], |sum, [y, alpha, sigma, _]| {
        sum.add([
            -log_ratio_power(sigma, y, alpha).exp(),
            alpha.ln(),
            -(alpha + 1.0) * y.ln(),
            alpha * sigma.ln(),
        ]);
    })
    .tails(|tail, [y, alpha, sigma, _]| tail.given_log_rate(Tail::Lower, log_ratio_power(sigma, y, alpha)))
    .draw(|stream, [alpha, sigma, _]| sigma * random::exponential(stream).powf(-alpha.recip())),
    Family::new("loglogistic", Positive, &[SCALE, SHAPE], |sum, [y, alpha, beta, _]| {
        let kernel = -2.0 * log_ratio_power(y, alpha, beta).softplus();
        sum.keep([kernel, (beta - 1.0) * y.ln(), beta.ln() - beta * alpha.ln()]);
        sum.omit(&[alpha, beta], || beta.ln() - beta * alpha.ln());
    })
    .tails(|tail, [y, alpha, beta, _]| -(-tail.orient(log_ratio_power(y, alpha, beta))).softplus())
    .draw(|stream, [alpha, beta, _]| alpha * (random::logistic(stream) / beta).exp()),
    Family::new("rayleigh", Positive, &[SCALE], |sum, [y, sigma, ..]| {
        sum.add([-0.5 * y.square() * sigma.recip().square(), -2.0 * sigma.ln(), y.ln()]);
    })
    .tails(|tail, [y, sigma, ..]| tail.given(Tail::Upper, -0.5 * y.square() * sigma.recip().square()))
    .draw(|stream, [sigma, ..]| sigma * (2.0 * random::exponential(stream)).sqrt()),
    Family::new("pareto", Number, &[("minimum", Positive), SHAPE], |sum, [y, least, alpha, _]| {
        sum.add([-(alpha + 1.0) * y.ln(), alpha.ln(), alpha * least.ln()]);
    })
    .support(|[y, least, ..]| least.at_most(y))
    .tails(|tail, [y, least, alpha, _]| {
        let inside = || tail.given(Tail::Upper, log_ratio_power(least, y, alpha));
        least.less(y).piecewise(inside, || tail.when_all_in(Tail::Upper))
    })
    .draw(|stream, [least, alpha, _]| least * (random::exponential(stream) / alpha).exp()),
    Family::new("pareto_type_2", Number, &[LOCATION, SCALE, SHAPE], |sum, [y, mu, lambda, alpha]| {
        sum.add([-(alpha + 1.0) * standard(y, mu, lambda).ln_1p(), alpha.ln(), -lambda.ln()]);
    })
    .outcome_rule("the outcome must be at least the location", |[y, mu, ..]| mu.at_most(y))
    .tails(|tail, [y, mu, lambda, alpha]| tail.given(Tail::Upper, -alpha * standard(y, mu, lambda).ln_1p()))
    .draw(|stream, [mu, lambda, alpha]| mu + lambda * (random::exponential(stream) / alpha).exp_m1()),
    // Bounded outcomes.
    Family::new("beta", Probability, &[FIRST_SHAPE, SECOND_SHAPE], |sum, [y, a, b, _]| {
        add_beta(sum, y, a, b);
        sum.omit(&[a], || -a.ln_gamma());
        sum.omit(&[b], || -b.ln_gamma());
        sum.omit(&[a, b], || (a + b).ln_gamma());
        sum.omit(&[y, a], || times_log(a - 1.0, y));
        sum.omit(&[y, b], || times_log1m(b - 1.0, y));
    })
    .tails(|tail, [y, a, b, _]| log_beta_tail(tail, a, b, logit(y)))
    .draw(|stream, [a, b, _]| random::beta(stream, a, b)),
    Family::new(
        "beta_proportion",
        Probability,
        &[("mean", Fraction), ("precision", Positive)],
        |sum, [y, mu, kappa, _]| {
            let (a, b) = (mu * kappa, (1.0 - mu) * kappa);
            add_beta(sum, y, a, b);
            sum.omit(&[kappa], || kappa.ln_gamma());
            sum.omit(&[mu, kappa], || -a.ln_gamma() - b.ln_gamma());
        },
    )
    .tails(|tail, [y, mu, kappa, _]| log_beta_tail(tail, mu * kappa, (1.0 - mu) * kappa, logit(y)))
    .draw(|stream, [mu, kappa, _]| random::beta(stream, mu * kappa, (1.0 - mu) * kappa)),
    Family::new(
        "uniform",
        Number,
        &[("lower bound", Finite), ("upper bound", Finite)],
        |sum, [_, low, high, _]| {
            sum.add([-(high - low).ln()]);
        },
    )
    .parameter_rule("the lower bound must be below the upper", |[_, low, high, _]| low.less(high))
    .support(|[y, low, high, _]| low.at_most(y).and(y.at_most(high)))
    .tails(|tail, [y, low, high, _]| {
        let covered = if tail == Tail::Lower { y - low } else { high - y };
        Real::ZERO
            .less(covered)
            .piecewise(|| smaller(covered / (high - low), Real::ONE).ln(), || NEGATIVE_INFINITY)
    })
    .draw(|stream, [low, high, _]| low + (high - low) * random::uniform(stream)),
];

pub(super) fn is_large(count: Real) -> bool {
    count.known().is_some_and(|count| count > LARGE)
}

fn is_positive([y, ..]: [Real<'_>; 4]) -> Real<'_> {
    Real::ZERO.less(y)
}

fn standard<'t>(y: Real<'t>, location: Real<'t>, scale: Real<'t>) -> Real<'t> {
    (y - location) * scale.recip()
}

/// `ln((x / y)^exponent)`
fn log_ratio_power<'t>(x: Real<'t>, y: Real<'t>, exponent: Real<'t>) -> Real<'t> {
    exponent * (x.ln() - y.ln())
}

/// Of the Laplace distribution that has the probability `below` on the left of 0.
fn log_laplace_tail<'t>(tail: Tail, z: Real<'t>, below: Real<'t>) -> Real<'t> {
    let is_left = z.less(0.0);
    let distance = choose_smoothly(is_left, -z, z).within(0.0, f64::INFINITY);
    is_left.piecewise(
        || tail.given(Tail::Lower, below.ln() - 2.0 * (1.0 - below) * distance),
        || tail.given(Tail::Upper, (-below).ln_1p() - 2.0 * below * distance),
    )
}

/// The integral of the centred von Mises density from 0 to any angle.
fn von_mises_turns<'t>(angle: Real<'t>, kappa: Real<'t>) -> Real<'t> {
    // Where the log density has fallen by twice this, nothing is left.
    const FALL: f64 = 20.0;
    let turns = (angle / TAU + 0.5).floor();
    let reach =
        Real::from(1.25 * FALL).less(kappa).piecewise(|| 2.0 * arcsine((FALL / kappa).sqrt()), || PI.into());
    let density =
        |z: Real<'t>| (-2.0 * kappa * (0.5 * z).sin().square() - log_scaled_bessel_i0(kappa)).exp() / TAU;
    turns + odd(angle - TAU * turns, |distance| integral(smaller(distance, reach), density))
}

/// The log probability that a standard normal is below `z`, and above it once an exponential is added.
fn log_delayed_mass<'t>(z: Real<'t>, rate: Real<'t>) -> Real<'t> {
    rate * (0.5 * rate - z) + (z - rate).ln_phi()
}

/// `ln(x^shape exp(-x) / Γ(shape))`
fn log_gamma_kernel<'t>(shape: Real<'t>, x: Real<'t>, log_x: Real<'t>) -> Real<'t> {
    if is_large(shape) {
        return log_gamma_peak(shape) - gamma_fall(shape, (x / shape).ln());
    }
    Real::sum([shape * log_x, -x, -shape.ln_gamma()])
}

fn add_inverse_gamma<'t>(sum: &mut Summands<'t>, y: Real<'t>, shape: Real<'t>, scale: Real<'t>) {
    sum.keep([log_gamma_kernel(shape, scale * y.recip(), scale.ln() - y.ln()), -y.ln()]);
    sum.omit(&[y, shape], || -(shape + 1.0) * y.ln());
    sum.omit(&[y, scale], || -scale / y);
}

fn log_inverse_gamma_tail<'t>(tail: Tail, y: Real<'t>, shape: Real<'t>, scale: Real<'t>) -> Real<'t> {
    Real::ZERO
        .less(y)
        .piecewise(|| log_gamma_tail(tail.other(), shape, scale / y), || tail.when_all_in(Tail::Upper))
}

fn add_beta<'t>(sum: &mut Summands<'t>, y: Real<'t>, a: Real<'t>, b: Real<'t>) {
    if is_large(a) && is_large(b) && !y.is(0.0) && !y.is(1.0) {
        sum.keep([-beta_fall(a, b, logit(y) - (a / b).ln()), -y.ln(), -(-y).ln_1p(), log_beta_peak(a, b)]);
    } else {
        sum.keep([times_log(a - 1.0, y), times_log1m(b - 1.0, y), -log_beta(a, b)]);
    }
}
