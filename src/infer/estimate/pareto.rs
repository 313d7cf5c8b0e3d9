//! How heavy a quantity's tails are, from its draws.
//!
//! A generalised Pareto law is fitted to each tail, as in Vehtari, Simpson, Gelman, Yao and Gabry, *Pareto smoothed
//! importance sampling*. With shape k, the moments from order 1 / k on do not exist.

use crate::base::numeric::{mean, normal_quantile, sorted};

/// The fewest draws in a tail that are fitted.
const LEAST_TAIL: usize = 20;
/// The fewest draws of a run that have such tails.
pub(crate) const LEAST_DRAWS: usize = 5 * LEAST_TAIL;
/// From this shape on, the error of an sd does not exist.
const SOUND_SHAPE: f64 = 0.25;
/// From this one on, neither does that of a mean.
const NO_VARIANCE: f64 = 0.5;
/// The share of runs that may be warned of though no quantity has a shape above [`SOUND_SHAPE`].
const FALSE_ALARMS: f64 = 0.01;
/// If the variance is shared among this many draws, it does not hang on the last few of a tail.
const MANY_CARRIERS: f64 = 100.0;

/// The finding that a few extreme draws decide a quantity's sd.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HeavyTail {
    pub pareto_k: f64,
}

impl HeavyTail {
    /// From the `draws` of one of so many `quantities`.
    pub(super) fn find(draws: &[f64], quantities: usize) -> Option<Self> {
        if draws.len() < LEAST_DRAWS || !(0.0..MANY_CARRIERS).contains(&carriers(draws)) {
            return None;
        }
        let errors = -normal_quantile(FALSE_ALARMS / quantities as f64);
        let (draws, len) = (sorted(draws.iter().copied()), draws.len());
        let tail = (len / 5).min((3.0 * (len as f64).sqrt()) as usize);
        let upper = Vec::from_iter(draws[len - tail..].iter().map(|draw| draw - draws[len - tail - 1]));
        let lower = Vec::from_iter(draws[..tail].iter().rev().map(|draw| draws[tail] - draw));
        let heavy = |excesses: Vec<f64>| {
            // Those on an atom with the threshold are no part of the tail.
            let excesses = &excesses[excesses.partition_point(|&excess| excess <= 0.0)..];
            let se = (1.0 + SOUND_SHAPE) / (excesses.len() as f64).sqrt();
            (excesses.len() >= LEAST_TAIL)
                .then(|| shape(excesses))
                .filter(|&shape| shape > SOUND_SHAPE + errors * se)
        };
        [lower, upper].into_iter().filter_map(heavy).reduce(f64::max).map(|pareto_k| Self { pareto_k })
    }

    pub fn spoils_the_mean(self) -> bool {
        self.pareto_k > NO_VARIANCE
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
