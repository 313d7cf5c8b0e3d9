//! Histograms and quantiles of the signed measure that the weights of H(k:m) define.

use serde::{Deserialize, Serialize};

use crate::base::numeric::{mean, normal_cdf, normal_density, normal_quantile, quantile, variance};

/// Two of them are the tails beyond the edges.
pub(super) const BINS: usize = 32;
pub(super) const MIDDLE_EDGE: usize = BINS / 2 - 1;
/// The edges from the median to 5% and to 95%, and how far apart that puts them in normal scores.
const STEPS_TO_TAILS: usize = 8;
const SCORE_STEP: f64 = 1.644_853_627 / STEPS_TO_TAILS as f64;
/// With fewer draws than this, the edges come from a fitted Gaussian.
const DRAWS_FOR_QUANTILES: usize = 500;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Edges(pub(super) [f64; BINS - 1]);

/// The probability of each of a quantity's bins. Each is unbiased, and so may be below 0.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Histogram {
    /// The bounds between bins. Bins are narrow where the pilot found most mass.
    pub edges: Vec<f64>,
    /// One more than `edges`: the first and last bins are the tails. A bin includes its upper edge.
    pub probability: Vec<f64>,
    /// The standard error of each probability.
    pub probability_se: Vec<f64>,
}

/// A posterior quantile: consistent, but not unbiased.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Quantile {
    /// The share of the posterior below `value`.
    pub probability: f64,
    /// NaN if it lies beyond the histogram's edges.
    pub value: f64,
    /// The standard error of `value`.
    pub se: f64,
}

impl Edges {
    /// From a pilot's sorted, finite draws.
    pub fn new(draws: &[f64]) -> Self {
        let edges = Self::spread_over(draws);
        if !draws.is_empty() && are_whole(draws) { Self(edges.0.map(f64::floor)) } else { edges }
    }

    fn spread_over(draws: &[f64]) -> Self {
        let scores = std::array::from_fn(|edge| (edge as f64 - MIDDLE_EDGE as f64) * SCORE_STEP);
        if draws.len() >= DRAWS_FOR_QUANTILES {
            let quantiles = Self(scores.map(|score| quantile(draws, normal_cdf(score))));
            return quantiles.evened().unwrap_or(quantiles);
        }
        // Wider than the draws suggest, since they are few.
        let (mean, spread) = (mean(draws), 1.5 * variance(draws).sqrt());
        Self(if spread.is_finite() { scores.map(|score| mean + spread * score) } else { scores })
    }

    /// Evenly spaced on each side, through the same three at 5%, 50% and 95%, if that moves the others
    /// little. Such bins are free of the pilot's noise, and quicker to find.
    fn evened(&self) -> Option<Self> {
        let (mut even, centre) = (self.clone(), self.0[MIDDLE_EDGE]);
        for (edge, place) in even.0.iter_mut().enumerate() {
            let steps = edge.abs_diff(MIDDLE_EDGE);
            let tail =
                if edge < MIDDLE_EDGE { MIDDLE_EDGE - STEPS_TO_TAILS } else { MIDDLE_EDGE + STEPS_TO_TAILS };
            let step = (self.0[tail] - centre) / STEPS_TO_TAILS as f64;
            *place = centre + steps as f64 * step;
            // A pilot says less and less of the quantiles beyond.
            let allowed = 1.25 + steps.saturating_sub(STEPS_TO_TAILS).pow(2) as f64 / 4.0;
            if !step.is_normal() || (*place - self.0[edge]).abs() > allowed * step.abs() {
                return None;
            }
        }
        Some(even)
    }

    /// Whether nearly all of the pilot's draws were one whole number.
    pub fn are_all_one_count(&self) -> bool {
        self.0[0] == self.0[BINS - 2] && are_whole(&self.0)
    }

    /// The number of edges below `value`, by a search without branches.
    pub fn bin(&self, value: f64) -> usize {
        [16, 8, 4, 2, 1]
            .into_iter()
            .fold(0, |below, step| below + step * usize::from(self.0[below + step - 1] < value))
    }
}

/// Sums over replicates of one quantity's bins. They are whole numbers, exact in any order.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct BinSums {
    weights: [i128; BINS],
    squares: [i128; BINS],
    cumulative_squares: [i128; BINS],
}

impl BinSums {
    pub(super) fn add(&mut self, bins: &[i64; BINS]) {
        let mut cumulative = 0;
        for (bin, &weight) in bins.iter().enumerate() {
            cumulative += weight;
            self.weights[bin] += i128::from(weight);
            self.squares[bin] += i128::from(weight).pow(2);
            self.cumulative_squares[bin] += i128::from(cumulative).pow(2);
        }
    }

    /// Adds each quantity's sums in `others` to its own in `sums`, which may be empty at first.
    pub fn merge_all(sums: &mut Vec<Self>, others: Vec<Self>) {
        if sums.is_empty() {
            *sums = others;
            return;
        }
        for (sum, other) in sums.iter_mut().zip(others) {
            for bin in 0..BINS {
                sum.weights[bin] += other.weights[bin];
                sum.squares[bin] += other.squares[bin];
                sum.cumulative_squares[bin] += other.cumulative_squares[bin];
            }
        }
    }

    pub fn summarise(
        &self,
        edges: &Edges,
        replicates: usize,
        window_len: usize,
    ) -> (Histogram, Vec<Quantile>) {
        let (count, len) = (replicates as f64, window_len as f64);
        let estimate = |sum: i128, squares: i128| {
            let mean = sum as f64 / count;
            (mean / len, ((squares as f64 / count - mean * mean).max(0.0) / (count - 1.0)).sqrt() / len)
        };
        let (probability, probability_se) =
            (0..BINS).map(|bin| estimate(self.weights[bin], self.squares[bin])).unzip();
        let below = |edge: usize| estimate(self.weights[..=edge].iter().sum(), self.cumulative_squares[edge]);
        let cdf: Vec<(f64, f64)> = (0..BINS - 1).map(below).collect();
        let quantiles = [0.05, 0.5, 0.95].map(|probability| invert(&edges.0, &cdf, probability));
        (Histogram { edges: edges.0.to_vec(), probability, probability_se }, quantiles.to_vec())
    }
}

/// Interpolates in normal scores, which is exact for a Gaussian however wide the bins.
fn invert(edges: &[f64], cdf: &[(f64, f64)], probability: f64) -> Quantile {
    let Some(above) = cdf.iter().position(|&(below, _)| below >= probability).filter(|&edge| edge > 0) else {
        // A quantity that is constant, or nearly always at its least value, has its edges there.
        let value = if cdf[0].0 >= probability && edges[0] == edges[1] { edges[0] } else { f64::NAN };
        return Quantile { probability, value, se: 0.0 * value };
    };
    let score = |edge: usize| normal_quantile(cdf[edge].0.clamp(1e-4, 1.0 - 1e-4));
    let wanted = normal_quantile(probability);
    let share = (wanted - score(above - 1)) / (score(above) - score(above - 1));
    let blend = |low: f64, high: f64| low + share * (high - low);
    let slope = (edges[above] - edges[above - 1]) / (score(above) - score(above - 1));
    let se = blend(cdf[above - 1].1, cdf[above].1) / normal_density(wanted) * slope;
    let value = blend(edges[above - 1], edges[above]);
    // The mass between two whole edges lies on the whole numbers above the lower one.
    Quantile { probability, value: if are_whole(edges) { value.ceil() } else { value }, se }
}

fn are_whole(values: &[f64]) -> bool {
    values.iter().all(|value| value.fract() == 0.0)
}
