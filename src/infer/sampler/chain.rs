//! One chain, and the Metropolis steps that move it.

use super::lockstep::Arrival;
use super::transition::REFINEMENT;
use super::{Integrator, Tally};
use crate::backend::Slot;
use crate::base::random::Uniform;

/// An energy error that sound steps all but never have.
const STRUGGLE: f64 = 5.0;

/// The host's view of a chain whose state is on the back end.
#[derive(Clone)]
pub(crate) struct Chain {
    pub(super) current: Slot,
    pub(super) spare: Slot,
    pub(super) dimension: usize,
    pub log_density: f64,
    /// The position, then the target's outputs.
    pub record: Vec<f64>,
    /// Seeds the draws of generated quantities at this iteration. Both chains have the same one.
    pub noise: u64,
    /// Whether the last trajectory from here failed so badly that it tells of a hard place.
    pub struggled: bool,
    pub last_move: Move,
    /// The standard normal momentum of this iteration's trajectory, accepted or not. Empty if it had none, and always in Y.
    pub momentum: Vec<f64>,
}

/// An iteration's trajectory, or its last step of another kind if it had none.
#[derive(Clone, Copy, Default)]
pub(crate) struct Move {
    pub log_ratio: f64,
    pub step_size: f64,
    pub steps: usize,
    pub diverged: bool,
    /// The Hamiltonian at the end that the chain kept.
    pub energy: f64,
}

/// What both chains of a pair share of a trajectory, beside its momentum.
#[derive(Clone, Copy)]
pub(super) struct Flight {
    pub step_size: f64,
    pub steps: usize,
    /// A back end gets a standard normal momentum times this.
    pub momentum_sd: f64,
    /// Whether no trajectory has finer steps.
    pub is_finest: bool,
    /// If not, it is rejected whatever its energy.
    pub is_reversible: bool,
    pub uniform: Uniform,
}

impl Flight {
    /// From standard normal momenta to those that a back end takes.
    #[inline(always)]
    pub fn scale(self, momenta: &mut [f64]) {
        if self.momentum_sd != 1.0 {
            momenta.iter_mut().for_each(|momentum| *momentum *= self.momentum_sd);
        }
    }

    /// Writes this standard normal `momentum` as a back end takes it.
    pub fn scaling(self, momentum: &[f64]) -> impl FnOnce(&mut [f64]) {
        move |room| {
            room.copy_from_slice(momentum);
            self.scale(room);
        }
    }

    /// The same length, with steps that are cut `level` times.
    pub fn refined(self, level: u32, integrator: Integrator) -> Self {
        let cut = REFINEMENT.pow(level);
        let step_size = self.step_size / cut as f64;
        Self { step_size, steps: self.steps * cut, momentum_sd: integrator.momentum_sd(step_size), ..self }
    }

    /// The log of the acceptance ratio at its `end`, from a start with this `log_density` and `kinetic_energy`.
    #[inline(always)]
    pub fn log_ratio(self, log_density: f64, kinetic_energy: f64, end: &Arrival) -> f64 {
        match end.is_finite() {
            true => {
                end.log_density - log_density + (kinetic_energy - self.kinetic_weight() * end.kinetic_energy)
            }
            false => f64::NEG_INFINITY,
        }
    }

    /// What a back end's half sum of squared momenta must be multiplied by to give the kinetic energy.
    pub fn kinetic_weight(self) -> f64 {
        (self.momentum_sd * self.momentum_sd).recip()
    }
}

impl Chain {
    pub fn position(&self) -> &[f64] {
        &self.record[..self.dimension]
    }

    /// A copy to keep as a draw.
    pub fn snapshot(&self) -> Self {
        Self { record: self.record.clone(), momentum: Vec::new(), ..*self }
    }

    /// Only for targets whose outputs end with the gradient.
    pub(super) fn gradient(&self) -> &[f64] {
        &self.record[self.record.len() - self.dimension..]
    }

    /// The Metropolis step, for a proposal that took one gradient.
    #[inline(always)]
    pub(super) fn consider(
        &mut self,
        proposal: &Arrival,
        correction: f64,
        uniform: Uniform,
        tally: &mut Tally,
    ) {
        tally.gradients += 1;
        let log_ratio = tally.judge(proposal, self.log_density, correction);
        if uniform.is_below(log_ratio) {
            self.move_to(proposal);
        }
        if self.last_move.steps == 0 {
            self.last_move = Move { log_ratio, energy: -self.log_density, ..Move::default() };
        }
    }

    /// The same for a proposal with heavy tails. It overflows now and then, which is no sign of an edge.
    pub(super) fn consider_wild(
        &mut self,
        proposal: &Arrival,
        correction: f64,
        uniform: Uniform,
        tally: &mut Tally,
    ) {
        match proposal.is_finite() {
            true => self.consider(proposal, correction, uniform, tally),
            false => tally.gradients += 1,
        }
    }

    /// The Metropolis step at a trajectory's `end`, which began with this `kinetic_energy`. Returns the log
    /// of its acceptance ratio.
    #[inline(always)]
    pub(super) fn land(
        &mut self,
        end: &Arrival,
        flight: Flight,
        kinetic_energy: f64,
        tally: &mut Tally,
    ) -> f64 {
        let Flight { step_size, steps, is_finest, is_reversible, uniform, .. } = flight;
        let last_kinetic_energy = flight.kinetic_weight() * end.kinetic_energy;
        let log_ratio = tally.judge(end, self.log_density, kinetic_energy - last_kinetic_energy);
        let accepted = is_reversible && uniform.is_below(log_ratio);
        tally.count_trajectory(steps, accepted);
        let diverged = is_finest && tally.count_divergence(log_ratio);
        self.struggled = log_ratio < -STRUGGLE;
        if accepted {
            self.move_to(end);
        }
        let energy = if accepted { last_kinetic_energy } else { kinetic_energy } - self.log_density;
        self.last_move = Move { log_ratio, step_size, steps, diverged, energy };
        log_ratio
    }

    pub(super) fn move_to(&mut self, arrival: &Arrival) {
        std::mem::swap(&mut self.current, &mut self.spare);
        self.log_density = arrival.log_density;
        self.record.clear();
        self.record.extend_from_slice(arrival.record);
    }
}
