//! Taking a trajectory again with finer steps, where its own were too coarse for the curvature.
//!
//! A move uses the coarsest steps whose energy error is tolerable. That is reversible only if the way back would use the same
//! steps, so the move is rejected if any coarser ones would serve from its end. This is delayed rejection (Modi, Barnett and
//! Carpenter, *Delayed rejection Hamiltonian Monte Carlo*) with a threshold in place of its coin, as in Bou-Rabee, Carpenter,
//! Kleppe and Liu, *The within-orbit adaptive leapfrog no-U-turn sampler*.

use std::iter::once;

use super::chain::Flight;
use super::lockstep::Arrival;
use super::{Chain, Transition, Walker};
use crate::backend::{Errand, Launch};
use crate::base::numeric::dot;

/// Tuned steps seldom have an energy error above this, so a retry is rare wherever they suit the curvature.
const TOLERANCE: f64 = 2.0;

/// Whether a trajectory with this log acceptance ratio needs finer steps. Its reverse has the opposite one.
pub(super) fn is_too_coarse(log_ratio: f64) -> bool {
    log_ratio.abs() > TOLERANCE
}

impl Walker<'_> {
    /// For a chain whose `flight` from this standard normal `momentum` was too coarse. Returns the log of the acceptance
    /// ratio of its last try.
    pub(super) async fn retry(&mut self, chain: &mut Chain, flight: Flight, momentum: &[f64]) -> f64 {
        let (port, Transition { integrator, retries, .. }) = (self.port.clone(), self.settings);
        let (kinetic_energy, mut level, mut finer) = (dot(momentum, momentum) / 2.0, 0, flight);
        let (ends, log_ratio) = loop {
            self.tally.gradients += finer.steps as u64;
            level += 1;
            finer = flight.refined(level, integrator);
            self.tally.depth += finer.steps as u64;
            let launch =
                Launch { reports_momentum: true, ..Launch::new(chain.current, chain.spare, finer.step_size) };
            let ends = port
                .launch(once(launch), Errand::Integrate(finer.steps), true, finer.scaling(momentum))
                .await;
            let log_ratio = finer.log_ratio(chain.log_density, kinetic_energy, &ends.get(0));
            if level == retries || !is_too_coarse(log_ratio) {
                break (ends, log_ratio);
            }
        };
        let back = Vec::from_iter(ends.momentum(0).iter().map(|element| -element / finer.momentum_sd));
        let Arrival { log_density, kinetic_energy: last_kinetic_energy, position, record } = ends.get(0);
        let (position, record) = (&position.to_vec(), &record.to_vec());
        drop(ends);
        let end = Arrival { log_density, kinetic_energy: last_kinetic_energy, position, record };
        if flight.uniform.is_below(log_ratio) {
            let coarser = (0..level).map(|coarser| flight.refined(coarser, integrator));
            finer.is_reversible = self.all_fail_from(chain, &end, &back, coarser).await;
        }
        self.land(chain, &end, finer, kinetic_energy)
    }

    /// Whether each of the `flights`, the coarsest first, is too coarse from `end`, which is in the chain's spare slot, with this `momentum`.
    async fn all_fail_from(
        &mut self,
        chain: &Chain,
        end: &Arrival<'_>,
        momentum: &[f64],
        flights: impl Iterator<Item = Flight>,
    ) -> bool {
        for (level, flight) in flights.enumerate() {
            let launch = Launch::new(chain.spare, chain.spare, flight.step_size);
            let ends = self
                .port
                .launch(once(launch), Errand::Integrate(flight.steps), level > 0, flight.scaling(momentum))
                .await;
            let log_ratio = flight.log_ratio(end.log_density, dot(momentum, momentum) / 2.0, &ends.get(0));
            drop(ends);
            // The way back took the slot.
            self.port
                .evaluate(std::slice::from_ref(chain), |point| point.copy_from_slice(end.position))
                .await;
            self.tally.gradients += flight.steps as u64 + 1;
            self.tally.depth += flight.steps as u64 + 1;
            if !is_too_coarse(log_ratio) {
                return false;
            }
        }
        true
    }
}
