//! The start of a pair that has a target of its own, which may lie far from where the warm-up went.
//!
//! Each chain first finds its own way there. Whatever that does, both do it alike, so it only changes their starting law.

use super::{Chain, Tally, Walker};
use crate::model::Deal;

const MAX_ITERATIONS: usize = 100;
/// A chain has arrived once so many sound trajectories have not raised its density.
const CALM_ITERATIONS: usize = 2;
/// A trajectory with a larger energy error than this needs smaller steps.
const SOUND_ERROR: f64 = 2.0;

impl Walker<'_> {
    /// Takes the constants of the pair with this `number`, if pairs have any.
    pub fn dealt(mut self, deal: Option<&Deal>, number: usize) -> Self {
        if let Some(deal) = deal {
            self.port.constants = deal.constants(number, &mut self.stream);
        }
        self
    }

    pub(super) async fn lead_in(&mut self, chains: &mut [Chain]) {
        let (settings, tally, guard) = (self.settings, self.tally, self.guard.take());
        for chain in chains.chunks_mut(1) {
            let mut calm = 0;
            for _ in 0..MAX_ITERATIONS {
                let (before, step_size) = (chain[0].log_density, self.settings.step_size);
                let is_sound = self.hamiltonian(chain).await > -SOUND_ERROR;
                self.settings.step_size =
                    if is_sound { settings.step_size.min(1.5 * step_size) } else { step_size / 2.0 };
                calm += usize::from(
                    is_sound && 2.0 * step_size >= settings.step_size && chain[0].log_density <= before,
                );
                if calm == CALM_ITERATIONS {
                    break;
                }
            }
            self.settings = settings;
            // The last momentum had a part in stopping, so its mean is not zero.
            chain[0].momentum.clear();
        }
        self.share_noise(chains);
        // Trajectories that failed on the way say nothing of the posterior.
        (self.tally, self.guard) =
            (Tally { gradients: self.tally.gradients, depth: self.tally.depth, ..tally }, guard);
    }
}
