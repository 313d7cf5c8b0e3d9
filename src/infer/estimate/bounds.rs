//! Upper bounds on a chain's distance from its target, from Biswas, Jacob and Vanetti,
//! *Estimating convergence of Markov chains with L-lag couplings*.

use serde::{Deserialize, Serialize};

/// The total variation that counts as "within 1%".
const CLOSE: f64 = 0.01;

/// How far the law of X(t) can be from the target, for this run's kernel and starting law.
///
/// Each bound is an expectation, estimated without bias. The lists run to the last meeting seen.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct DistanceBounds {
    /// The first t at which the bound on total variation is at most 0.01, if all pairs met.
    pub burn_in: Option<usize>,
    /// The t of each entry in the other lists: every one at first, then about 3% apart.
    pub iterations: Vec<usize>,
    /// A bound above 1 says nothing.
    pub total_variation: Vec<f64>,
    /// The standard errors of `total_variation`.
    pub total_variation_se: Vec<f64>,
    /// The 1-Wasserstein distance, Euclidean in the model's reported quantities.
    pub wasserstein: Vec<f64>,
    /// The standard errors of `wasserstein`.
    pub wasserstein_se: Vec<f64>,
}

fn next_iteration(t: usize) -> usize {
    t + 1 + t / 32
}

fn iterations() -> impl Iterator<Item = usize> {
    std::iter::successors(Some(0), |&t| Some(next_iteration(t)))
}

/// The distances between X(s + lag) and Y(s) until they meet, summed so that none need be kept.
#[derive(Default)]
pub(crate) struct Gaps {
    lag: usize,
    count: usize,
    /// The sum so far for each value of s modulo the lag.
    sums: Vec<f64>,
    /// For each of `iterations`, what its sum was just before it.
    before: Vec<f64>,
    next_mark: usize,
}

impl Gaps {
    pub fn new(lag: usize) -> Self {
        Self { lag, ..Self::default() }
    }

    pub fn push(&mut self, gap: f64) {
        if self.count < self.lag {
            self.sums.push(0.0);
        }
        let sum = &mut self.sums[self.count % self.lag];
        if self.count == self.next_mark {
            self.before.push(*sum);
            self.next_mark = next_iteration(self.count);
        }
        *sum += gap;
        self.count += 1;
    }
}

/// For each of `iterations`, sums of the two bounds' terms and of their squares.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct BoundSums(Vec<[f64; 4]>);

impl BoundSums {
    pub fn of_pair(gaps: &Gaps) -> Self {
        let terms = |(t, before): (usize, &f64)| {
            let (count, length) =
                ((gaps.count - t).div_ceil(gaps.lag) as f64, gaps.sums[t % gaps.lag] - before);
            [count, count * count, length, length * length]
        };
        Self(iterations().zip(&gaps.before).map(terms).collect())
    }

    pub fn merge(&mut self, other: &Self) {
        self.0.resize(self.0.len().max(other.0.len()), [0.0; 4]);
        for (sum, term) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            *sum += term;
        }
    }

    /// An unmet pair's terms are cut short, so then there are no bounds.
    pub fn summarise(&self, replicates: usize, all_met: bool) -> DistanceBounds {
        let mut bounds = DistanceBounds::default();
        let count = replicates as f64;
        let se = |sum: f64, squares: f64| {
            ((squares - sum * sum / count).max(0.0) / (count * (count - 1.0))).sqrt()
        };
        for (t, &[pairs, pairs_squared, length, length_squared]) in
            iterations().zip(self.0.iter().chain(&[[0.0; 4]])).filter(|_| all_met)
        {
            bounds.iterations.push(t);
            bounds.total_variation.push(pairs / count);
            bounds.total_variation_se.push(se(pairs, pairs_squared));
            bounds.wasserstein.push(length / count);
            bounds.wasserstein_se.push(se(length, length_squared));
            bounds.burn_in = bounds.burn_in.or((pairs / count <= CLOSE).then_some(t));
        }
        bounds
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn streamed_terms_equal_the_sums_over_stored_gaps() {
        let stored: Vec<f64> = (0..200).map(|s| f64::from(s * 7 % 13)).collect();
        for lag in [1, 3, 50, 300] {
            let mut gaps = Gaps::new(lag);
            stored.iter().for_each(|&gap| gaps.push(gap));
            let terms = BoundSums::of_pair(&gaps).0;
            assert_eq!(terms.len(), iterations().take_while(|&t| t < 200).count());
            for (t, terms) in iterations().zip(terms) {
                let later = stored[t..].iter().step_by(lag);
                assert_eq!([terms[0], terms[2]], [later.len() as f64, later.sum()]);
            }
        }
    }
}
