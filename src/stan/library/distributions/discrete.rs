//! Distributions of one integer.

use super::continuous::{FIRST_SHAPE, SECOND_SHAPE, is_large};
use super::summands::Summands;
use super::{Family, random};
use crate::base::random::Stream;
use crate::graph::Unary;
use crate::graph::tape::special::*;
use crate::graph::tape::trace::Real;
use crate::stan::library::arguments::Domain::{self, *};

const CHANCE: (&str, Domain) = ("probability", Probability);
const TRIALS: (&str, Domain) = ("number of trials", Count);
const PRECISION: (&str, Domain) = ("precision", Positive);
const LOG_MEAN: (&str, Domain) = ("log mean", Finite);
const TOO_MANY: &str = "the successes cannot be more than the trials";

pub(super) const BERNOULLI_LOGIT: Family =
    Family::new("bernoulli_logit", Bit, &[("log odds", Number)], |sum, [y, eta, ..]| {
        sum.add([-((1.0 - 2.0 * y) * eta).softplus()]);
    })
    .draw(|stream, [eta, ..]| (random::uniform(stream) < Unary::Logistic.apply(eta)).into());

pub(super) const BINOMIAL_LOGIT: Family =
    Family::new("binomial_logit", Count, &[TRIALS, ("log odds", Finite)], |sum, [y, n, eta, _]| {
        if is_large(y) && is_large(n - y) {
            return add_large_binomial(sum, y, n, eta);
        }
        // Counting the rarer outcome keeps both terms small.
        let flip = n.less(2.0 * y);
        let (rare, eta) = (flip.select(n - y, y), flip.select(-eta, eta));
        sum.add([rare * eta, -n * eta.softplus(), log_choose(n, y)]);
    })
    .outcome_rule(TOO_MANY, |[y, n, ..]| y.at_most(n));

pub(super) const POISSON_LOG: Family =
    Family::new("poisson_log", Count, &[("log rate", Number)], |sum, [y, eta, ..]| {
        if is_large(y) && !eta.is(f64::NEG_INFINITY) {
            return add_large_poisson(sum, y, eta - y.ln());
        }
        sum.add([if y.is(0.0) { y } else { y * eta }, -eta.exp(), -log_factorial(y)]);
    })
    .support(|[_, eta, ..]| (!eta.is(f64::INFINITY)).into())
    .draw(|stream, [eta, ..]| random::poisson(random::uniform(stream), eta.exp()));

/// Stan's `~` leaves other constants out of the `_glm` form.
pub(super) const NEG_BINOMIAL_2_LOG_GLM: Family =
    Family::new("neg_binomial_2_log_glm", Count, &[LOG_MEAN, PRECISION], |sum, [y, eta, phi, _]| {
        add_negative_binomial(sum, y, phi, eta);
        sum.omit(&[], || -log_factorial(y));
        sum.omit(&[phi], || log_rising_factorial(phi, y) + phi * phi.ln());
        sum.omit(&[eta], || y * eta);
    });

pub(super) static TABLE: &[Family] = &[
    Family::new("bernoulli", Bit, &[CHANCE], |sum, [y, theta, ..]| {
        sum.add([times_log(y, theta), times_log1m(1.0 - y, theta)])
    })
    .tails(|tail, [y, theta, ..]| {
        let at_zero = || if tail == Tail::Lower { (-theta).ln_1p() } else { theta.ln() };
        y.less(1.0).piecewise(at_zero, || tail.when_all_in(Tail::Lower))
    })
    .draw(|stream, [theta, ..]| (random::uniform(stream) < theta).into()),
    BERNOULLI_LOGIT,
    Family::new("binomial", Count, &[TRIALS, CHANCE], |sum, [y, n, theta, _]| {
        if is_large(y) && is_large(n - y) && !theta.is(0.0) && !theta.is(1.0) {
            return add_large_binomial(sum, y, n, logit(theta));
        }
        sum.add([times_log(y, theta), times_log1m(n - y, theta), log_choose(n, y)]);
    })
    .outcome_rule(TOO_MANY, |[y, n, ..]| y.at_most(n))
    .tails(|tail, [y, n, theta, _]| {
        y.less(n).piecewise(
            || log_beta_tail(tail.other(), y + 1.0, n - y, logit(theta)),
            || tail.when_all_in(Tail::Lower),
        )
    })
    .draw(|stream, [n, theta, _]| random::binomial(random::uniform(stream), n, theta)),
    BINOMIAL_LOGIT,
    Family::new("beta_binomial", Integer, &[TRIALS, FIRST_SHAPE, SECOND_SHAPE], |sum, [y, n, a, b]| {
        sum.keep([log_multichoose(a, y), log_multichoose(b, n - y), -log_multichoose(a + b, n)]);
        sum.omit(&[], || log_choose(n, y));
    })
    .support(|[y, n, ..]| Real::ZERO.at_most(y).and(y.at_most(n)))
    .summed_tails()
    .draw(|stream, [n, a, b]| random::binomial(random::uniform(stream), n, random::beta(stream, a, b))),
    Family::new("poisson", Count, &[("rate", NonNegative)], |sum, [y, lambda, ..]| {
        if is_large(y) && !lambda.is(0.0) {
            return add_large_poisson(sum, y, (lambda / y).ln());
        }
        sum.add([times_log(y, lambda), -lambda, -log_factorial(y)]);
    })
    .support(|[_, lambda, ..]| (!lambda.is(f64::INFINITY)).into())
    .tails(|tail, [y, lambda, ..]| log_gamma_tail(tail.other(), y + 1.0, lambda))
    .draw(|stream, [lambda, ..]| random::poisson(random::uniform(stream), lambda)),
    POISSON_LOG,
    Family::new(
        "neg_binomial",
        Count,
        &[("shape", Positive), ("rate", Positive)],
        |sum, [y, alpha, beta, _]| {
            add_negative_binomial(sum, y, alpha, alpha.ln() - beta.ln());
            sum.omit(&[alpha], || log_multichoose(alpha, y));
        },
    )
    .tails(|tail, [y, alpha, beta, _]| log_beta_tail(tail, alpha, y + 1.0, beta.ln()))
    .draw(|stream, [alpha, beta, _]| draw_negative_binomial(stream, alpha, beta.recip())),
    Family::new("neg_binomial_2", Count, &[("mean", Positive), PRECISION], |sum, [y, mu, phi, _]| {
        add_negative_binomial(sum, y, phi, mu.ln());
        sum.omit(&[phi], || log_multichoose(phi, y));
        sum.omit(&[mu], || y * mu.ln());
    })
    .tails(|tail, [y, mu, phi, _]| log_beta_tail(tail, phi, y + 1.0, phi.ln() - mu.ln()))
    .draw(|stream, [mu, phi, _]| draw_negative_binomial(stream, phi, mu / phi)),
    Family::new("neg_binomial_2_log", Count, &[LOG_MEAN, PRECISION], |sum, [y, eta, phi, _]| {
        add_negative_binomial(sum, y, phi, eta);
        sum.omit(&[phi], || log_multichoose(phi, y));
        sum.omit(&[eta], || y * eta);
    })
    .draw(|stream, [eta, phi, _]| draw_negative_binomial(stream, phi, eta.exp() / phi)),
    Family::new(
        "beta_neg_binomial",
        Count,
        &[("number of successes", Positive), FIRST_SHAPE, SECOND_SHAPE],
        |sum, [y, r, a, b]| {
            sum.keep([log_multichoose(r, y), log_beta(a + r, b + y), -log_beta(a, b)]);
            sum.omit(&[], || -log_factorial(y));
        },
    )
    .tails_summed_from_zero()
    .draw(|stream, [r, a, b]| {
        let level = random::uniform(stream);
        let odds = (random::log_gamma(stream, b) - random::log_gamma(stream, a)).exp();
        random::poisson(level, odds * random::gamma(stream, r))
    }),
    Family::new(
        "hypergeometric",
        Count,
        &[("number drawn", Count), ("number of successes", Count), ("number of failures", Count)],
        |sum, [y, n, a, b]| {
            sum.add([log_choose(a, y) + log_choose(b, n - y) - log_choose(a + b, n)]);
        },
    )
    .scalars_only()
    .outcome_rule("the outcome must be possible", |[y, n, a, b]| {
        y.at_most(a).and(y.at_most(n)).and((n - y).at_most(b))
    })
    .parameter_rule("no more can be drawn than there are", |[_, n, a, b]| n.at_most(a + b))
    .draw(|stream, [n, a, b]| random::hypergeometric(stream, n, a, b)),
    Family::new("yule_simon", Count, &[("shape", Positive)], |sum, [y, alpha, ..]| {
        sum.keep([alpha.ln(), log_beta(y, alpha + 1.0)]);
        sum.omit(&[], || y.ln_gamma());
    })
    .support(|[y, ..]| Real::ZERO.less(y))
    .tails(|tail, [y, alpha, ..]| {
        Real::ZERO.less(y).piecewise(
            || tail.given(Tail::Upper, (y.ln() + log_beta(y, alpha + 1.0)).within(f64::NEG_INFINITY, 0.0)),
            || tail.when_all_in(Tail::Upper),
        )
    })
    .draw(|stream, [alpha, ..]| {
        // Geometric, with a chance whose log is exponential.
        let chance = (-random::exponential(stream) / alpha).exp();
        (random::exponential(stream) / -(-chance).ln_1p()).floor() + 1.0
    }),
    Family::new(
        "discrete_range",
        Integer,
        &[("lower bound", Integer), ("upper bound", Integer)],
        |sum, [_, low, high, _]| {
            sum.add([-(high - low).ln_1p()]);
        },
    )
    .parameter_rule("the lower bound cannot be above the upper", |[_, low, high, _]| low.at_most(high))
    .support(|[y, low, high, _]| low.at_most(y).and(y.at_most(high)))
    .tails(|tail, [y, low, high, _]| {
        let covered = if tail == Tail::Lower { y - low + 1.0 } else { high - y };
        smaller(larger(covered, Real::ZERO) / (high - low + 1.0), Real::ONE).ln()
    })
    .draw(|stream, [low, high, _]| (low + ((high - low + 1.0) * random::uniform(stream)).floor()).min(high)),
];

fn add_large_binomial<'t>(sum: &mut Summands<'t>, y: Real<'t>, n: Real<'t>, log_odds: Real<'t>) {
    let failures = n - y;
    let peak = log_beta_peak(y, failures) + (n / (y * failures)).ln();
    sum.keep([-beta_fall(y, failures, log_odds - (y / failures).ln()), peak]);
    sum.omit(&[], || log_choose(n, y));
}

/// `offset` is the log of the rate over the count.
fn add_large_poisson<'t>(sum: &mut Summands<'t>, y: Real<'t>, offset: Real<'t>) {
    sum.keep([-gamma_fall(y, offset), log_gamma_peak(y) - y.ln()]);
    sum.omit(&[], || -log_factorial(y));
}

fn add_negative_binomial<'t>(sum: &mut Summands<'t>, y: Real<'t>, shape: Real<'t>, log_mean: Real<'t>) {
    if is_large(y) {
        return sum.keep([-beta_fall(y, shape, log_mean - y.ln()), log_beta_peak(y, shape), -y.ln()]);
    }
    let log_odds = log_mean - shape.ln();
    sum.keep([y * log_odds, -(y + shape) * log_odds.softplus(), log_multichoose(shape, y)]);
}

fn draw_negative_binomial(stream: &mut Stream, shape: f64, scale: f64) -> f64 {
    random::poisson(random::uniform(stream), scale * random::gamma(stream, shape))
}
