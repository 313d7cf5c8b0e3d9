//! Draws that change little when their parameters do, so that two nearby chains that share a stream
//! draw nearly the same numbers.

use std::f64::consts::{PI, TAU};

use rand::RngExt;
use rand_distr::{Gamma, Open01, StandardNormal};

use crate::base::random::Stream;
use crate::graph::tape::special::{
    Tail, log_beta_tail, log_choose, log_factorial, log_gamma_tail, normal_quantile,
};
use crate::graph::tape::trace::Real;

/// Stan's limit, which keeps a draw within an int.
const MAX_POISSON_RATE: f64 = (1 << 30) as f64;
/// Below this mean, the search for a count starts at 0.
const SEARCH_FROM_ZERO: f64 = 100.0;

fn number(constant: Real) -> f64 {
    constant.known().unwrap_or(f64::NAN)
}

pub fn uniform(stream: &mut Stream) -> f64 {
    stream.sample(Open01)
}

pub fn normal(stream: &mut Stream) -> f64 {
    stream.sample(StandardNormal)
}

/// The normal that follows `earlier` others.
pub fn later_normal(stream: &mut Stream, [earlier, ..]: [f64; 3]) -> f64 {
    (0..earlier as usize).for_each(|_| _ = normal(stream));
    normal(stream)
}

pub fn exponential(stream: &mut Stream) -> f64 {
    -(-uniform(stream)).ln_1p()
}

pub fn logistic(stream: &mut Stream) -> f64 {
    let level = uniform(stream);
    (level / (1.0 - level)).ln()
}

/// The log does not underflow at small shapes. Every shape is raised by 1 and then lowered again,
/// so that the method does not change between two chains.
pub fn log_gamma(stream: &mut Stream, shape: f64) -> f64 {
    let lowering = uniform(stream).ln() / shape;
    Gamma::new(shape + 1.0, 1.0).map_or(f64::NAN, |raised| stream.sample(raised).ln() + lowering)
}

pub fn gamma(stream: &mut Stream, shape: f64) -> f64 {
    log_gamma(stream, shape).exp()
}

pub fn chi_square(stream: &mut Stream, freedom: f64) -> f64 {
    2.0 * gamma(stream, freedom / 2.0)
}

pub fn beta(stream: &mut Stream, a: f64, b: f64) -> f64 {
    1.0 / (1.0 + (log_gamma(stream, b) - log_gamma(stream, a)).exp())
}

/// Rejection from a wrapped Cauchy (Best and Fisher, 1979), in half angles to suit any concentration.
pub fn von_mises(stream: &mut Stream, location: f64, concentration: f64) -> f64 {
    // The proposal's density is proportional to `1 / level`, and the target's to `exp(-level)`.
    const LEAST_LEVEL: f64 = 0.5;
    let width = (LEAST_LEVEL / 2.0).sqrt() / (LEAST_LEVEL / 2.0 + concentration).sqrt();
    loop {
        let half = (width * (PI * (uniform(stream) - 0.5)).tan()).atan();
        let level = LEAST_LEVEL + 2.0 * half.sin().powi(2) * concentration;
        if uniform(stream) <= level * (1.0 - level).exp() {
            // As in Stan, the draws lie within half a turn of the location, taken from 0 to 2π.
            return location.rem_euclid(TAU) + 2.0 * half;
        }
    }
}

/// The first position at which the running sum of the weights passes a uniform share of their total.
fn category(stream: &mut Stream, weights: &[f64]) -> usize {
    let mut left = uniform(stream) * weights.iter().sum::<f64>();
    let found = weights.iter().position(|weight| {
        left -= weight;
        left < 0.0
    });
    found.or_else(|| weights.iter().rposition(|&weight| weight > 0.0)).unwrap_or(0)
}

/// How many of `drawn` things are among the `successes`.
pub fn hypergeometric(stream: &mut Stream, drawn: f64, successes: f64, failures: f64) -> f64 {
    // The variance is below the mean, so next to nothing lies further from that.
    let mean = (drawn * successes / (successes + failures).max(1.0)).floor();
    let reach = (10.0 * mean.sqrt()).ceil() + 30.0;
    let (least, most) =
        ((mean - reach).max(drawn - failures).max(0.0), (mean + reach).min(drawn).min(successes));
    let log_ratio =
        |k: f64| ((successes - k) * (drawn - k) / ((k + 1.0) * (failures - drawn + k + 1.0))).ln();
    let mut logs = vec![0.0];
    (least as u32..most as u32).for_each(|k| logs.push(logs[logs.len() - 1] + log_ratio(k.into())));
    let peak = logs.iter().copied().fold(0.0, f64::max);
    least + category(stream, &Vec::from_iter(logs.iter().map(|log| (log - peak).exp()))) as f64
}

/// The quantile at `level`.
pub fn poisson(level: f64, rate: f64) -> f64 {
    if !(0.0..MAX_POISSON_RATE).contains(&rate) {
        return f64::INFINITY;
    }
    let start = |count: f64| match count {
        0.0 => [-rate; 2],
        _ => [
            count * rate.ln() - rate - number(log_factorial(count.into())),
            number(log_gamma_tail(Tail::Upper, (count + 1.0).into(), rate.into())),
        ],
    };
    invert(level, rate, rate, start, |count| rate / (count + 1.0))
}

/// The quantile at `level`.
pub fn binomial(level: f64, trials: f64, chance: f64) -> f64 {
    // Counting the rarer outcome keeps the first probability from underflowing.
    let flip = chance > 0.5;
    let (level, chance) = if flip { (1.0 - level, 1.0 - chance) } else { (level, chance) };
    let (odds, none) = (chance / (1.0 - chance), trials * (-chance).ln_1p());
    let start = |count: f64| match count {
        0.0 => [none; 2],
        _ => [
            number(log_choose(trials.into(), count.into())) + count * odds.ln() + none,
            number(log_beta_tail(
                Tail::Upper,
                (count + 1.0).into(),
                (trials - count).into(),
                odds.ln().into(),
            )),
        ],
    };
    let mean = trials * chance;
    let count =
        invert(level, mean, mean * (1.0 - chance), start, |count| odds * (trials - count) / (count + 1.0));
    if flip { trials - count.min(trials) } else { count.min(trials) }
}

/// The quantile of a count, by walking from a normal guess. `start` gives the logs of a count's
/// probability and of its cdf, and `ratio` the next count's probability over this one's.
fn invert(
    level: f64,
    mean: f64,
    variance: f64,
    start: impl Fn(f64) -> [f64; 2],
    ratio: impl Fn(f64) -> f64,
) -> f64 {
    let guess = || (mean + variance.sqrt() * number(normal_quantile(level.ln().into()))).floor().max(0.0);
    let mut count = if mean < SEARCH_FROM_ZERO { 0.0 } else { guess() };
    let [mut mass, mut cdf] = start(count).map(f64::exp);
    while count > 0.0 && cdf - mass >= level && cdf - mass < cdf {
        (cdf, count) = (cdf - mass, count - 1.0);
        mass /= ratio(count);
    }
    // Rounding can leave the cdf short of the level for ever.
    while cdf < level && cdf + mass > cdf {
        mass *= ratio(count);
        (cdf, count) = (cdf + mass, count + 1.0);
    }
    count
}
