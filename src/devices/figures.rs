//! Whole runs under a meter, and their iterations projected onto a hardware GPU.

use std::sync::Arc;

use crate::backend::gpu::{Projection, Traffic};
use crate::backend::meter::{Meter, Reading};
use crate::backend::{Device, gains_from_gpu};
use crate::coordinates::Coordinates;
use crate::error::Result;
use crate::estimate::{Accumulator, Guides};
use crate::run::{Sampler, run_replicates};
use crate::sampler::RwmhSchedule;
use crate::sampler::lockstep::locked;
use crate::session::{Extras, target};
use crate::tune::Plan;

pub struct Metered {
    pub plan: Plan,
    pub tuning: Reading,
    pub pairs: Reading,
}

/// Tunes and runs on the CPU, in the batches of the `cpu` back end or else of a hardware GPU.
pub fn meter(sampler: &Sampler, as_gpu: bool) -> Result<Metered> {
    let meter = Arc::new(Meter { as_gpu, ..Meter::default() });
    let read = || std::mem::take(&mut *locked(&meter.reading));
    let mut session = sampler.open_for_pairs()?;
    session.device = Device::Metered(meter.clone());
    let plan = sampler.choose_plan(&mut session, true)?;
    let tuning = read();
    run_replicates(&mut session, &plan, &[plan.window()])?;
    Ok(Metered { plan: Plan(Arc::new(plan)), tuning, pairs: read() })
}

/// One iteration of every pair in flight, after they have met.
pub struct Iteration {
    pub replicates: usize,
    pub threads: usize,
    /// These two are each thread's.
    pub lanes: usize,
    pub traffic: Traffic,
    pub seconds: f64,
    pub auto_takes_gpu: bool,
}

/// An iteration of an HMC plan for each count of replicates, if the host needs `host_seconds` a move.
pub fn project(
    sampler: &Sampler,
    plan: &Plan,
    counts: &[usize],
    host_seconds: f64,
) -> Result<Vec<Iteration>> {
    let (plan, mut session) = (&plan.0, sampler.open_for_pairs()?);
    session.device = Device::Metered(Arc::new(Meter { as_gpu: true, ..Meter::default() }));
    let extras = Extras { controls: plan.control_variates.as_ref(), ..Extras::default() };
    let compiled = session.compile(&plan.coordinates, extras)?;
    let (windows, guides) = ([plan.window()], Guides::new(&plan.guides));
    let bytes = Accumulator::new(plan.lag, &windows, &compiled.readout, &guides).bytes();
    let crew = session.measured_crew(&compiled, "", bytes, |_, _| None);
    let projection = Projection::new(&target(session.model, &plan.coordinates, extras).0);
    let plain = target(session.model, &Coordinates::Identity, Extras::default()).0;
    let transition = plan.transition;
    let iteration = |&replicates: &usize| {
        let (threads, lanes) = crew.seating(replicates);
        // A pair that walks instead is back in time for the next batch of trajectories.
        let walks = match transition.rwmh_schedule {
            RwmhSchedule::Instead => transition.rwmh_probability / (1.0 - transition.rwmh_probability),
            RwmhSchedule::After => transition.rwmh_probability,
        };
        let walkers = (walks * lanes as f64).ceil() as usize;
        let mut traffic = projection.batch(lanes, transition.leapfrog_steps);
        traffic.add(projection.batch(walkers, 0));
        let seconds = traffic.seconds(threads, (lanes + walkers) as f64 * host_seconds);
        Iteration {
            replicates,
            threads,
            lanes,
            traffic,
            seconds,
            auto_takes_gpu: gains_from_gpu(&plain, replicates),
        }
    };
    Ok(counts.iter().map(iteration).collect())
}
