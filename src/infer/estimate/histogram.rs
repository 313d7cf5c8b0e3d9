//! Histograms of the signed measure that the weights of H(k:m) define.

use serde::{Deserialize, Serialize};

use crate::base::numeric::{mean, normal_cdf, quantile, variance};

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

/// An estimated probability.
#[derive(Clone, Copy)]
pub(super) struct Share {
    pub value: f64,
    pub se: f64,
}

impl Share {
    pub fn exactly(value: f64) -> Self {
        Self { value, se: 0.0 }
    }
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
        if let Some(&only) = draws.first().filter(|&first| Some(first) == draws.last()) {
            return Self([only; BINS - 1]);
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

    /// The value that nine tenths of the pilot's draws had, if there is one.
    pub fn usual_value(&self) -> Option<f64> {
        let [low, high] =
            [MIDDLE_EDGE - STEPS_TO_TAILS, MIDDLE_EDGE + STEPS_TO_TAILS].map(|edge| self.0[edge]);
        (low == high).then_some(low)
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

    /// The histogram, and the posterior's share at or below each edge.
    pub(super) fn summarise(
        &self,
        edges: &Edges,
        replicates: usize,
        window_len: usize,
    ) -> (Histogram, Vec<Share>) {
        let (count, len) = (replicates as f64, window_len as f64);
        let estimate = |sum: i128, squares: i128| {
            let mean = sum as f64 / count;
            let se = ((squares as f64 / count - mean * mean).max(0.0) / (count - 1.0)).sqrt();
            Share { value: mean / len, se: se / len }
        };
        let shares = (0..BINS).map(|bin| estimate(self.weights[bin], self.squares[bin]));
        let (probability, probability_se) = shares.map(|share| (share.value, share.se)).unzip();
        let below = |edge: usize| estimate(self.weights[..=edge].iter().sum(), self.cumulative_squares[edge]);
        (
            Histogram { edges: edges.0.to_vec(), probability, probability_se },
            (0..BINS - 1).map(below).collect(),
        )
    }
}

fn are_whole(values: &[f64]) -> bool {
    values.iter().all(|value| value.fract() == 0.0)
}
