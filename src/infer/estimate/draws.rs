//! Posterior draws: states of X at times that the plan fixes. No estimate depends on how many there are.

use serde::{Deserialize, Serialize};

use super::{Readout, Window};
use crate::base::error::{Error, Result};
use crate::infer::sampler::Chain;

/// As many as a default run of Stan gives.
pub(crate) const DEFAULT_DRAWS: usize = 4000;
/// Draws are shown as this many chains of equal length.
pub(crate) const DRAW_CHAINS: usize = 4;
/// The most numbers in the draws by default, which is a gibibyte, and on request.
pub(super) const DEFAULT_VALUES: usize = 1 << 27;
const MAX_VALUES: usize = 1 << 31;
/// The most in one pair's, which are held in memory until its block is whole.
const MAX_PAIR_VALUES: usize = 1 << 24;

/// What a draw holds before its quantities, by CmdStan's names.
pub(crate) const SAMPLER_COLUMNS: [&str; 7] =
    ["lp__", "accept_stat__", "stepsize__", "treedepth__", "n_leapfrog__", "divergent__", "energy__"];
pub(crate) const DIVERGENT_COLUMN: usize = 5;

/// `count` draws, shared evenly among the first `pairs`.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct DrawPlan {
    pub(super) count: usize,
    pub(super) pairs: usize,
}

/// The draws that a saved run keeps. Unlike its estimates, they are approximate.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Draws {
    /// How many the finished pairs have.
    pub count: usize,
    /// With 95% confidence, the law of a draw picked at random is within this distance of the posterior
    /// in total variation. It is about 3 / pairs if none was still apart, and NaN if the run is not trusted.
    pub total_variation: f64,
}

impl DrawPlan {
    /// The default never makes a pair run longer than its window does.
    pub fn new(wanted: Option<usize>, replicates: usize, window: Window, quantities: usize) -> Result<Self> {
        let width = SAMPLER_COLUMNS.len() + quantities;
        let fitting =
            |values: usize| (values / width).min(replicates.saturating_mul(MAX_PAIR_VALUES / width));
        let count = match wanted {
            Some(wanted) if wanted > fitting(MAX_VALUES) => {
                return Err(Error::input(format!(
                    "{wanted} draws of {quantities} quantities from {replicates} pairs are too many; give `draws` at most {}",
                    fitting(MAX_VALUES)
                )));
            }
            Some(wanted) => wanted.next_multiple_of(DRAW_CHAINS),
            None => {
                let most =
                    DEFAULT_DRAWS.min(fitting(DEFAULT_VALUES)).min(replicates.saturating_mul(window.len()));
                most - most % DRAW_CHAINS
            }
        };
        Ok(Self { count, pairs: replicates.min(count) })
    }

    /// The default draws, from no more pairs than they need but at least `least_pairs`, however many the run has.
    pub fn from_first_pairs(least_pairs: usize, window: Window, quantities: usize) -> Result<Self> {
        Self::new(None, least_pairs.max(DEFAULT_DRAWS.div_ceil(window.len())), window, quantities)
    }

    pub fn fits(&self, replicates: usize, quantities: usize) -> bool {
        let width = SAMPLER_COLUMNS.len() + quantities;
        self.pairs <= replicates.min(self.count)
            && self.count <= MAX_VALUES / width + DRAW_CHAINS
            && self.count <= self.pairs * (MAX_PAIR_VALUES / width + DRAW_CHAINS)
    }

    /// The iterations at which pair `number` keeps X, in rising order. They are spread over the window, each
    /// at the end of its share, and lie where derived quantities are computed anyway: `stride` apart.
    pub fn times(&self, number: usize, window: Window, stride: usize) -> Vec<usize> {
        let before = |pairs: usize| pairs.min(self.pairs) * self.count / self.pairs.max(1);
        let count = before(number.saturating_add(1)) - before(number);
        if count > window.len() {
            return (window.k..window.k + count).collect();
        }
        let stride = if count <= window.len() / stride { stride } else { 1 };
        (0..count).rev().map(|back| window.m - stride * (back * (window.len() / stride) / count)).collect()
    }
}

/// In plans of format 1: up to 8 from the later half of the window, for the first 512 pairs.
pub(crate) fn times_in_format_1(number: usize, window: Window, quantities: usize) -> Vec<usize> {
    let span = (window.m - window.k) / 2;
    let most = ((1 << 15) / quantities.max(1)).clamp(1, 8).min(span + 1);
    let count = if number < 512 { most } else { 0 };
    (0..count).rev().map(|back| window.m - back * (span / (most - 1).max(1))).collect()
}

pub(super) fn sampler_values(chain: &Chain, readout: &Readout) -> [f64; SAMPLER_COLUMNS.len()] {
    let (last, mapped) = (chain.last_move, chain.record[readout.log_jacobian.clone()].iter().sum::<f64>());
    let (acceptance, tree_depth) = (last.log_ratio.min(0.0).exp(), 0.0);
    let (steps, diverged) = (last.steps as f64, f64::from(last.diverged));
    [chain.log_density - mapped, acceptance, last.step_size, tree_depth, steps, diverged, last.energy]
}

impl Draws {
    /// The bound of Biswas, Jacob and Vanetti, averaged over the window. It only falls with time, so
    /// that average holds for draws at the ends of equal shares of the window.
    pub(crate) fn new(count: usize, window: Window, meeting_times: &[usize], is_trusted: bool) -> Self {
        let term = |&met: &usize| {
            let apart = met.saturating_sub(window.lag);
            let lags: usize =
                (window.k..apart.min(window.m + 1)).map(|t| (apart - t).div_ceil(window.lag)).sum();
            lags as f64 / window.len() as f64
        };
        let (sum, squares) = meeting_times
            .iter()
            .map(term)
            .fold((0.0, 0.0), |(sum, squares), term| (sum + term, squares + term * term));
        // The one-sided normal limit, and the rule of three for what so many pairs may have missed.
        let limit = (sum + 1.645 * f64::sqrt(squares) + 3.0) / meeting_times.len() as f64;
        Self { count, total_variation: if is_trusted { limit.min(1.0) } else { f64::NAN } }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn the_pairs_keep_as_many_as_asked_and_never_early(
            wanted in 0..600usize, pairs in 2..70usize, k in 0..9usize, strides in 1..12usize, stride in 1..4usize,
        ) {
            let window = Window { lag: 1, k, m: k + strides * stride - 1 };
            let plan = DrawPlan::new(Some(wanted), pairs, window, 3).unwrap();
            let all = Vec::from_iter((0..pairs + 2).map(|number| plan.times(number, window, stride)));
            prop_assert_eq!(all[..pairs].concat().len(), wanted.next_multiple_of(4));
            prop_assert!(plan.fits(pairs, 3) && all[pairs..].concat().is_empty());
            for times in all.iter().filter(|times| !times.is_empty()) {
                prop_assert!(times.is_sorted_by(|a, b| a < b));
                // What the bound rests on: no larger a share of them than of the window is before any time.
                for t in 0..=window.m {
                    let early = times.iter().filter(|&&time| time <= t).count();
                    prop_assert!(early * window.len() <= (t + 1).saturating_sub(k) * times.len());
                }
            }
        }
    }

    #[test]
    fn the_bound_is_never_zero_and_grows_with_late_meetings() {
        let window = Window { lag: 2, k: 4, m: 7 };
        assert_eq!(Draws::new(8, window, &[6; 100], true).total_variation, 0.03);
        // Apart by 3, 2 and 1 iterations at t = 4, 5 and 6, which is 2, 1 and 1 lags.
        let late = Draws::new(8, window, &[[6; 99].as_slice(), &[9]].concat(), true);
        assert!((late.total_variation - 0.05645).abs() < 1e-12);
        assert!(Draws::new(8, window, &[6; 100], false).total_variation.is_nan());
    }
}
