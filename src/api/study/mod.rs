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
use crate::infer::sampler::Transition;
use crate::infer::session::{Compiled, Extras, Session};
use crate::infer::tune::{Ground, find_ground, paper_transition};

/// A sampler's chains with no random walk and no pilot.
struct Bench<'a> {
    session: Session<'a>,
    ground: Ground,
    compiled: Compiled,
    transition: Transition,
}

impl<'a> Bench<'a> {
    fn new(sampler: &'a Sampler, lanes: usize) -> Result<Self> {
        let (session, ground, transition) = if sampler.settings.preset.is_some() {
            let mut session = sampler.open(lanes)?;
            let ground = find_ground(&mut session, &sampler.settings)?;
            let transition = paper_transition(session.model, &sampler.settings)?;
            (session, ground, transition)
        } else {
            let (session, plan) = sampler.prepare()?;
            (session, Ground::given(plan.metric, plan.coordinates, plan.start), plan.transition)
        };
        let extras = Extras { gradient: transition.mala_threshold.is_some(), ..Extras::default() };
        let compiled = session.compile(&ground.coordinates, extras)?;
        Ok(Self { session, ground, compiled, transition: Transition { rwmh_probability: 0.0, ..transition } })
    }
}
