//! Upper bounds on a chain's distance from its target, from Biswas, Jacob and Vanetti,
//! *Estimating convergence of Markov chains with L-lag couplings*.

use serde::Serialize;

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

fn iterations() -> impl Iterator<Item = usize> {
    std::iter::successors(Some(0), |t| Some(t + 1 + t / 32))
}

/// For each of `iterations`, sums of the two bounds' terms and of their squares.
#[derive(Clone, Default)]
pub(super) struct BoundSums(Vec<[f64; 4]>);

impl BoundSums {
    /// One pair's terms. `gaps[s]` is the distance between X(s + lag) and Y(s), until they meet.
    pub fn of_pair(gaps: &[f64], lag: usize) -> Self {
        let terms = |t: usize| {
            let later = gaps[t..].iter().step_by(lag);
            let (count, length) = (later.len() as f64, later.sum::<f64>());
            [count, count * count, length, length * length]
        };
        Self(iterations().take_while(|&t| t < gaps.len()).map(terms).collect())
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
