//! What a round's draws and counts show. Nothing here runs a chain or a model.

use ndarray::{Array1, Axis};

use super::explore::CHAINS;
use super::trace::Trace;
use crate::base::linalg::stack;
use crate::base::numeric::{mean, quantile, sorted, variance};
use crate::infer::sampler::Tally;

/// Beyond this size, a parameter is taken to be on its way to infinity.
pub(super) const RUNAWAY: f64 = 1e15;
/// Chains have mixed when the variance between their means is below this share of that within one,
/// which is an R-hat of 1.26. The pairs, not the warm-up, remove what bias is left.
const MIXED: f64 = 0.6;
/// The shares of trajectories that leave the support at which an edge is assumed, and is forgotten again.
pub(super) const EDGE_SEEN: f64 = 0.05;
const EDGE_GONE: f64 = 0.01;
/// Steps below this are still growing back, and may not reach the edge.
pub(super) const SHORT_STEP: f64 = 0.1;
/// Under a fitted metric, a smooth density of ordinary shape never needs steps this short.
const COLLAPSED_STEP: f64 = 0.02;
/// Steps that grow back to this meet no jump that matters.
const SMOOTH_STEP: f64 = 0.4;
/// A chain is lost if it is this many times further below the best than the best quarter are, and by at
/// least the square of that.
const LOST: f64 = 1000.0;

/// What stops trajectories, whatever their step size.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Obstacle {
    None,
    /// The density's support ends.
    Edge,
    /// The density jumps down. Chains treat that as an edge, and also move one coordinate at a time.
    Jump,
}

impl Obstacle {
    /// After a round with this `tally`, in which the step size went from the first of `step_sizes` to the second.
    /// Collapsed steps `may_show_a_jump` if the density can have one, and the chains have stopped climbing.
    pub fn after(self, tally: &Tally, step_sizes: [f64; 2], may_show_a_jump: bool) -> Self {
        let strayed = tally.share(tally.strayed);
        let (has_jump, has_edge) = match self {
            Self::None => (false, tally.shows_edge() && strayed > EDGE_SEEN),
            _ => (
                self == Self::Jump && step_sizes[1] < SMOOTH_STEP,
                tally.unstable() <= tally.strayed && (strayed > EDGE_GONE || step_sizes[0] < SHORT_STEP),
            ),
        };
        match has_jump || (may_show_a_jump && step_sizes[1] < COLLAPSED_STEP) {
            true => Self::Jump,
            false if has_edge => Self::Edge,
            false => Self::None,
        }
    }
}

/// The chains that are lost, and the others. A chain that began where the density all but overflows would take
/// many rounds to arrive, and spoil every fit until then.
pub(super) fn lost_and_other_chains(heights: &[f64]) -> (Vec<usize>, Vec<usize>) {
    let ranked = sorted(heights.iter().copied());
    let [good, best] = [0.75, 1.0].map(|share| quantile(&ranked, share));
    (0..heights.len()).partition(|&chain| best - heights[chain] > LOST * (best - good).max(LOST))
}

/// A parameter that has run off in one of the chains, which are at these `points`.
pub(super) fn runaway<'a>(mut points: impl Iterator<Item = &'a [f64]>) -> Option<usize> {
    points.find_map(|point| point.iter().position(|value| value.abs() > RUNAWAY))
}

/// A parameter whose chains have kept spreading out. `spreads` has each parameter's spread after each round.
pub(super) fn growing(spreads: &[Vec<f64>]) -> Option<usize> {
    let [early, _, middle, _, late] = spreads.last_chunk()?;
    (0..late.len()).find(|&index| middle[index] > 1.5 * early[index] && late[index] > 1.5 * middle[index])
}

/// The chains of a wide warm-up are judged in sets of the usual size, since among more of them one that is far out would not show.
pub(super) fn all_have_mixed(traces: &[Trace]) -> bool {
    let (chains, sets) = (Vec::from_iter(0..traces.len()), (traces.len() / CHAINS).max(1));
    chains.chunks(chains.len().div_ceil(sets)).all(|set| have_mixed(traces, [set]))
}

/// Within their `groups`, the chains' means differ less than their draws do, and the log density has stopped
/// moving. A wide warm-up could see a smaller rise, but has no more need to.
pub(super) fn have_mixed<'a>(traces: &[Trace], groups: impl IntoIterator<Item = &'a [usize]>) -> bool {
    let zeros = || Array1::<f64>::zeros(traces[0].points.means.len());
    let (mut between, mut within, mut rises) = (zeros(), zeros(), Vec::new());
    for chains in groups {
        let centres = stack(&Vec::from_iter(chains.iter().map(|&chain| traces[chain].points.means.clone())));
        between += &(centres.var_axis(Axis(0), 1.0) * chains.len() as f64);
        chains.iter().for_each(|&chain| within += &traces[chain].points.variances);
        rises.extend(chains.iter().map(|&chain| traces[chain].rise()));
    }
    let draws = traces[0].len() as f64;
    between.iter().zip(within).all(|(&between, within)| between < MIXED * within * draws / (draws - 1.0))
        && mean(&rises).abs() <= 3.0 * (variance(&rises) / rises.len().min(CHAINS) as f64).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chains(centre: impl Fn(u64) -> f64) -> Vec<Trace> {
        (0..32).map(|chain| Trace::of_gaussian(&[centre(chain), 5.0], &[1.0, 0.01], 0.0, chain)).collect()
    }

    fn with_strays(strayed: u64) -> Tally {
        Tally { trajectories: 1000, strayed, divergences: strayed, non_finite: strayed, ..Tally::default() }
    }

    #[test]
    fn an_edge_takes_many_strays_to_be_seen_and_few_to_be_remembered() {
        let after = |before: Obstacle, strayed| before.after(&with_strays(strayed), [0.5; 2], true);
        assert_eq!([30, 100].map(|strayed| after(Obstacle::None, strayed)), [Obstacle::None, Obstacle::Edge]);
        assert_eq!([0, 30].map(|strayed| after(Obstacle::Edge, strayed)), [Obstacle::None, Obstacle::Edge]);
        // Such short steps would not reach an edge that is still there.
        assert_eq!(Obstacle::Edge.after(&with_strays(0), [0.05; 2], true), Obstacle::Edge);
    }

    #[test]
    fn collapsed_steps_show_a_jump_until_they_grow_back() {
        let after = |before: Obstacle, step_size, may| before.after(&with_strays(0), [0.5, step_size], may);
        assert_eq!(
            [true, false].map(|may| after(Obstacle::None, 0.01, may)),
            [Obstacle::Jump, Obstacle::None]
        );
        assert_eq!(
            [0.2, 0.5].map(|size| after(Obstacle::Jump, size, true)),
            [Obstacle::Jump, Obstacle::None]
        );
    }

    #[test]
    fn a_chain_is_lost_only_if_it_is_far_below_chains_that_agree() {
        let heights =
            |gap: f64, last: f64| Vec::from_iter((0..15).map(|rank| -gap * f64::from(rank)).chain([last]));
        assert_eq!(lost_and_other_chains(&heights(1.0, -1e7)).0, [15]);
        assert!(lost_and_other_chains(&heights(1.0, -1e5)).0.is_empty());
        assert!(lost_and_other_chains(&heights(1e5, -1e7)).0.is_empty());
    }

    #[test]
    fn drift_names_the_parameter_that_runs_off_or_keeps_spreading() {
        assert_eq!(runaway([&[1.0, 1e14][..], &[3.0, -1e16]].into_iter()), Some(1));
        assert_eq!(runaway([&[1.0, 1e14][..]].into_iter()), None);
        let spreads =
            |of: fn(f64) -> f64| Vec::from_iter((0..6).map(|round| vec![1.0, of(f64::from(round))]));
        assert_eq!(growing(&spreads(f64::exp2)), Some(1));
        assert_eq!(growing(&spreads(|round| round.min(3.0).exp2())), None);
        assert_eq!(growing(&spreads(f64::exp2)[..4]), None);
    }

    #[test]
    fn one_chain_far_out_shows_among_many() {
        let with_last = |centre: f64| {
            let chain =
                |seed| Trace::of_gaussian(&[if seed == 255 { centre } else { 0.0 }], &[1.0], 0.0, seed);
            all_have_mixed(&Vec::from_iter((0..256).map(chain)))
        };
        assert_eq!([0.0, 9.0].map(with_last), [true, false]);
    }

    #[test]
    fn chains_have_mixed_if_they_overlap_and_have_stopped_climbing() {
        assert!(all_have_mixed(&chains(|_| 0.0)));
        let apart = chains(|chain| if chain < 16 { 0.0 } else { 3.0 });
        assert!(!all_have_mixed(&apart));
        assert!(have_mixed(&apart, [&Vec::from_iter(0..16)[..], &Vec::from_iter(16..32)]));
        let mut climbing = chains(|_| 0.0);
        climbing
            .iter_mut()
            .for_each(|trace| trace.log_densities[16..].iter_mut().for_each(|late| *late += 1.0));
        assert!(!all_have_mixed(&climbing));
    }
}
