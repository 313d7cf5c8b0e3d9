//! A random-walk step and the trajectory after it, in one round trip to a GPU.
//!
//! The device guesses what will be accepted, and the host decides. So the chains move exactly as they
//! would in two trips, and after a wrong guess, or a trajectory that needs finer steps, they are moved so.

use super::lockstep::Arrival;
use super::retry::is_too_coarse;
use super::walker::{draw_momenta, draw_walks};
use super::{Chain, Walker};
use crate::backend::{Bars, Errand, Walked};
use crate::base::random::Uniform;

impl Walker<'_> {
    /// Returns whether it moved the chains. If not, it has used up no random number.
    pub(super) async fn walk_ahead(&mut self, chains: &mut [Chain]) -> bool {
        // With a kappa, the momenta depend on where the walk ends. A guard must see where a rejected trajectory ends.
        if !self.port.walks_ahead() || self.settings.kappa > 0.0 || self.guard.is_some() {
            return false;
        }
        let before = (self.stream.clone(), self.tally);
        // Boxed, so that every pair on the CPU need not carry its state.
        let has_moved = !self.leaps() && Box::pin(self.guess_and_check(chains)).await;
        if !has_moved {
            (self.stream, self.tally) = before;
        }
        has_moved
    }

    async fn guess_and_check(&mut self, chains: &mut [Chain]) -> bool {
        let dimension = chains[0].dimension;
        let [mut points, mut momenta] = [(); 2].map(|()| vec![0.0; chains.len() * dimension]);
        let uniform = Uniform::draw(&mut self.stream);
        draw_walks(chains, &self.settings, &mut points, &mut self.stream);
        let flight = self.flight();
        let [kinetic_energy, _] = draw_momenta(chains, 0.0, &mut momenta, &mut self.stream);

        let errand = Errand::WalkAndIntegrate(flight.steps);
        let write = |vectors: &mut [f64]| {
            for (index, vector) in vectors.chunks_mut(errand.vector_len(dimension)).enumerate() {
                let (own, start) = (index * dimension..(index + 1) * dimension, chains[index].log_density);
                let bars = Bars {
                    start,
                    walk: uniform.ln(),
                    trajectory: flight.uniform.ln() - kinetic_energy,
                    kinetic_weight: flight.kinetic_weight(),
                };
                vector[..dimension].copy_from_slice(&momenta[own.clone()]);
                flight.scale(&mut vector[..dimension]);
                vector[dimension..2 * dimension].copy_from_slice(&points[own]);
                vector[2 * dimension..].copy_from_slice(&bars.numbers());
            }
        };
        self.tally.depth += errand.gradients() as u64;
        let ends = self.port.send(chains, flight.step_size, errand, write).await;

        // The record is the walk's wherever that is the last state to be accepted.
        let walk = |index: usize| {
            let Walked { log_density, kinetic_energy, .. } = ends.walked(index);
            Arrival { log_density, kinetic_energy, ..ends.get(index) }
        };
        for (index, chain) in chains.iter().enumerate() {
            let (walk, end) = (walk(index), ends.get(index));
            let walked = uniform.is_below(self.tally.judge(&walk, chain.log_density, 0.0));
            let start = if walked { walk.log_density } else { chain.log_density };
            let log_ratio = flight.log_ratio(start, kinetic_energy, &end);
            let needs_retry = self.settings.retries > 0 && is_too_coarse(log_ratio);
            if needs_retry || [walked, flight.uniform.is_below(log_ratio)] != ends.walked(index).guesses {
                self.port.disregard(chains.len() * errand.gradients());
                return false;
            }
        }
        for (index, chain) in chains.iter_mut().enumerate() {
            self.tally.gradients += 1;
            match ends.walked(index).guesses {
                [true, false] => chain.move_to(&walk(index)),
                [true, true] => chain.log_density = walk(index).log_density,
                [false, _] => {}
            }
            chain.land(&ends.get(index), flight, kinetic_energy, &mut self.tally);
        }
        momenta[..dimension].clone_into(&mut chains[0].momentum);
        true
    }
}
