//! The paper's tools for studying couplings and their efficiency.
//!
//! Each takes a [`Sampler`] and uses its model, back end, seed, settings and number of replicates.
//! Set [`Preset::Paper`](crate::Preset::Paper) to study the paper's algorithm and not a tuned one.

mod contraction;
mod efficiency;
mod spectrum;

pub use contraction::{Contraction, cheapest, contraction_scan, relaxed_meeting_times};
pub use efficiency::{PlainChain, WindowEfficiency, mixture_loss_bound, plain_chain, window_efficiencies};
pub use spectrum::asymptotic_variance;

use crate::api::run::Sampler;
use crate::base::error::Result;
use crate::infer::job::{Compiled, Job};
use crate::infer::sampler::Transition;
use crate::infer::tune::{Choices, Ground, Recipe, find_ground};

/// A sampler's chains with no random walk and no pilot.
struct Bench<'a> {
    job: Job<'a>,
    ground: Ground,
    compiled: Compiled,
    transition: Transition,
}

impl<'a> Bench<'a> {
    fn new(sampler: &'a Sampler, lanes: usize) -> Result<Self> {
        let job = sampler.open(lanes)?;
        let choices = Choices::resolve(&sampler.settings, &job)?;
        let (job, ground, transition) = if let Recipe::Paper(transition) = choices.recipe {
            let (job, ground) = precise_ground(job, &choices)?;
            (job, ground, transition)
        } else {
            let (setup, plan) = sampler.prepare(sampler.open_for_pairs()?, false)?;
            (setup.shaped, Ground::given(plan.metric, plan.coordinates, plan.start), plan.transition)
        };
        let compiled = job.compile_for(&ground.coordinates, &transition)?;
        Ok(Self { job, ground, compiled, transition: Transition { rwmh_probability: 0.0, ..transition } })
    }
}

/// The ground, and the job in the precision that finding it needed.
fn precise_ground<'a>(job: Job<'a>, choices: &Choices) -> Result<(Job<'a>, Ground)> {
    match find_ground(&job, choices)?.found {
        Ok(ground) => Ok((job, ground)),
        Err(why) => precise_ground(why.mend(&job), choices),
    }
}
