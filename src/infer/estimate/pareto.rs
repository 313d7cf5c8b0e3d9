//! How heavy a quantity's tails are, from its draws.
//!
//! A tail is judged by its Pareto k, as in Vehtari, Simpson, Gelman, Yao and Gabry, *Pareto smoothed importance
//! sampling*: the moments from order 1 / k on do not exist. k is estimated in two ways. A generalised Pareto fit
//! follows the furthest draws. Hill's estimate follows the bulk of the tail, and so still shows a tail whose far end a
//! short run has missed.

use crate::base::numeric::{mean, normal_quantile, quantile, sorted};

/// The fewest draws in a tail that are fitted.
const LEAST_TAIL: usize = 20;
/// A tail has at most one in this many draws.
const DRAWS_PER_TAIL_DRAW: usize = 20;
pub(crate) const LEAST_DRAWS: usize = DRAWS_PER_TAIL_DRAW * LEAST_TAIL;
/// From this k on, the error of an sd does not exist.
const SOUND_SHAPE: f64 = 0.25;
/// From this one on, neither does that of a mean.
const NO_VARIANCE: f64 = 0.5;
/// Hill's estimate is too high for light tails. It gives about this for an exponential one.
const SOUND_HILL: f64 = 0.35;
/// A mean needs this many times the paper's least sample, which is 10^(1 / (1 - k)), for its error to hold too.
const SAMPLE_MARGIN: f64 = 30.0;
/// The share of runs in which chance may put some sound quantity's estimate of k over its bar.
const FALSE_ALARMS: f64 = 0.001;
/// If the variance is shared among this many independent draws, it does not hang on the last few of a tail.
const MANY_CARRIERS: f64 = 100.0;

/// A tail that seems heavy, and in which a few draws decide the sd.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HeavyTail {
    pub pareto_k: f64,
    pub harm: Harm,
}

/// The estimates that cannot be relied on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Harm {
    /// Among all the quantities, chance could explain this k.
    Unclear,
    Sd,
    MeanAndSd,
}

impl HeavyTail {
    /// From the `draws` of one of so many `quantities`, whose mean has this `effective_size`.
    pub(super) fn find(draws: &[f64], effective_size: f64, quantities: usize) -> Option<Self> {
        let (len, independent_share) = (draws.len(), (effective_size / draws.len() as f64).min(1.0));
        if len < LEAST_DRAWS || !(0.0..MANY_CARRIERS).contains(&(carriers(draws) * independent_share)) {
            return None;
        }
        let (draws, errors) =
            (sorted(draws.iter().copied()), -normal_quantile(FALSE_ALARMS / quantities as f64));
        let (median, tail) =
            (quantile(&draws, 0.5), (len / DRAWS_PER_TAIL_DRAW).min((3.0 * (len as f64).sqrt()) as usize));
        let upper = Vec::from_iter(draws[len - tail - 1..].iter().map(|draw| draw - median));
        let lower = Vec::from_iter(draws[..=tail].iter().rev().map(|draw| median - draw));
        let tails =
            [lower, upper].into_iter().filter_map(|side| Self::of_side(&side, effective_size, errors));
        tails.max_by(|a, b| a.harm.cmp(&b.harm).then(a.pareto_k.total_cmp(&b.pareto_k)))
    }

    /// From the rising `distances` from the median of a tail's threshold and then its draws. An estimate must pass its bar by
    /// so many standard `errors`.
    fn of_side(distances: &[f64], effective_size: f64, errors: f64) -> Option<Self> {
        // Draws on an atom with the threshold are no part of the tail.
        let threshold = distances[0];
        let beyond = &distances[distances.partition_point(|&distance| distance <= threshold)..];
        if beyond.len() < LEAST_TAIL {
            return None;
        }
        let chance = errors / (beyond.len() as f64).sqrt();
        let fitted = shape(&Vec::from_iter(beyond.iter().map(|distance| distance - threshold)));
        let is_clear = fitted > SOUND_SHAPE + chance * (1.0 + SOUND_SHAPE);
        // It is infinite if the median is the threshold, and then says nothing.
        let hill = distances[1..].iter().map(|distance| (distance / threshold).ln()).sum::<f64>()
            / (distances.len() - 1) as f64;
        let is_enough = effective_size >= SAMPLE_MARGIN * 10f64.powf((1.0 - hill).max(0.0).recip());
        let (pareto_k, harm) = if is_clear && fitted > NO_VARIANCE {
            (fitted, Harm::MeanAndSd)
        } else if hill.is_finite() && hill > SOUND_HILL * (1.0 + chance) && !is_enough {
            (hill, Harm::MeanAndSd)
        } else {
            (fitted, if is_clear { Harm::Sd } else { Harm::Unclear })
        };
        (pareto_k > SOUND_SHAPE).then_some(Self { pareto_k, harm })
    }
}

/// The number of draws that would carry the variance if each had an equal part. For a Gaussian it is a third of them.
fn carriers(draws: &[f64]) -> f64 {
    let centre = mean(draws);
    let furthest = draws.iter().fold(0.0, |most: f64, draw| most.max((draw - centre).abs()));
    let squares = draws.iter().map(|draw| ((draw - centre) / furthest).powi(2));
    let (second, fourth) =
        squares.fold((0.0, 0.0), |sums, square| (sums.0 + square, sums.1 + square * square));
    second * second / fourth
}

/// The shape of the law of rising, positive `excesses`, by Zhang and Stephens, *A new and efficient estimation method for
/// the generalized Pareto distribution*: the profile likelihood weighs a grid of ratios of shape to scale.
fn shape(excesses: &[f64]) -> f64 {
    let count = excesses.len() as f64;
    let (largest, quartile) = (excesses[excesses.len() - 1], excesses[(count / 4.0 - 0.5) as usize]);
    let shape_at = |ratio: f64| excesses.iter().map(|excess| (ratio * excess).ln_1p()).sum::<f64>() / count;
    let points = 30 + count.sqrt() as usize;
    let grid = Vec::from_iter((0..points).map(|point| {
        let ratio = ((points as f64 / (point as f64 + 0.5)).sqrt() - 1.0) / (3.0 * quartile) - 1.0 / largest;
        let shape = shape_at(ratio);
        (ratio, count * ((ratio / shape).ln() - shape - 1.0))
    }));
    let best = grid.iter().fold(f64::NEG_INFINITY, |best, point| best.max(point.1));
    let weighted =
        grid.iter().filter(|point| !point.1.is_nan()).map(|&(ratio, height)| (ratio, (height - best).exp()));
    let (sum, weights) =
        weighted.fold((0.0, 0.0), |sums, (ratio, weight)| (sums.0 + weight * ratio, sums.1 + weight));
    shape_at(sum / weights)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::testing::{assert_mean, rng};

    fn pareto(k: f64, count: usize, seed: u64) -> Vec<f64> {
        let mut rng = rng(seed);
        sorted((0..count).map(|_| ((1.0 - rng.random::<f64>()).powf(-k) - 1.0) / k))
    }

    #[test]
    fn the_fitted_shape_is_that_of_the_law() {
        for k in [-0.3, 0.1, 0.5, 1.5] {
            assert_mean(&Vec::from_iter((0..30).map(|seed| shape(&pareto(k, 2000, seed)))), k, "the shape");
        }
    }

    #[test]
    fn a_tail_whose_far_end_was_missed_spoils_only_a_short_run() {
        // The law has k = 0.6, and the chain has never passed its last half of a percent.
        let draws = &pareto(0.6, 4020, 1)[..4000];
        let harm = |effective_size| HeavyTail::find(draws, effective_size, 40).map(|tail| tail.harm);
        assert_eq!(harm(1000.0), Some(Harm::MeanAndSd));
        assert!(harm(100_000.0) < Some(Harm::Sd));
    }
}
