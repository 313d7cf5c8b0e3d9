//! Counting moves, and those that failed.

use super::lockstep::Arrival;

/// An energy error beyond this is a divergence, as in Stan.
const DIVERGENT_ENERGY: f64 = 1000.0;

/// Counts of what chains did side by side.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tally {
    pub gradients: u64,
    /// The most gradients that one task waited for in turn.
    pub depth: u64,
    pub proposals: u64,
    pub trajectories: u64,
    pub accepted_trajectories: u64,
    /// Only of trajectories with the finest steps. What the coarser ones fail at is left to those.
    pub divergences: u64,
    /// The divergences that ended where the density is not finite.
    pub strayed: u64,
    pub non_finite: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.gradients += other.gradients;
        self.depth = self.depth.max(other.depth);
        self.proposals += other.proposals;
        self.trajectories += other.trajectories;
        self.accepted_trajectories += other.accepted_trajectories;
        self.divergences += other.divergences;
        self.strayed += other.strayed;
        self.non_finite += other.non_finite;
    }
}

impl Tally {
    /// Whether trajectories ran off the support. Unstable ones overflow too, but only some of them.
    pub fn shows_edge(&self) -> bool {
        self.strayed > 10 * (self.divergences - self.strayed)
    }

    /// The trajectories that a smaller step size might have saved.
    pub fn unstable(&self) -> u64 {
        self.divergences - if self.shows_edge() { self.strayed } else { 0 }
    }

    pub fn share(&self, trajectories: u64) -> f64 {
        trajectories as f64 / self.trajectories.max(1) as f64
    }

    /// The log acceptance ratio, `from` a log density. A proposal that is not finite is counted, and rejected.
    #[inline(always)]
    pub(super) fn judge(&mut self, proposal: &Arrival, from: f64, correction: f64) -> f64 {
        self.proposals += 1;
        if !proposal.is_finite() {
            self.non_finite += 1;
            return f64::NEG_INFINITY;
        }
        proposal.log_density - from + correction
    }

    pub(super) fn count_trajectory(&mut self, steps: usize, accepted: bool) {
        self.gradients += steps as u64;
        self.trajectories += 1;
        self.accepted_trajectories += u64::from(accepted);
    }

    /// Returns whether it is one.
    pub(super) fn count_divergence(&mut self, log_ratio: f64) -> bool {
        let diverged = log_ratio < -DIVERGENT_ENERGY;
        self.divergences += u64::from(diverged);
        self.strayed += u64::from(log_ratio == f64::NEG_INFINITY);
        diverged
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut total = Self::default();
        tallies.for_each(|tally| total += tally);
        total
    }
}
