//! Whole runs under a meter, and their iterations projected onto a hardware GPU.

use std::sync::Arc;

use crate::api::run::{Sampler, run_replicates};
use crate::backend::gains_from_gpu;
use crate::backend::gpu::{Projection, Traffic};
use crate::backend::meter::{Meter, Mode, Reading};
use crate::base::error::Result;
use crate::graph::Target;
use crate::infer::estimate::{Accumulator, Guides};
use crate::infer::sampler::RwmhSchedule;
use crate::infer::target::{Extras, bare_target, target};
use crate::infer::tune::{Contents, Plan};

pub struct Metered {
    pub plan: Plan,
    pub tuning: Reading,
    pub pairs: Reading,
}

/// Tunes and runs on the CPU, in the batches of the `cpu` back end or else of a hardware GPU.
pub fn meter(sampler: &Sampler, as_gpu: bool) -> Result<Metered> {
    let meter = Meter::new(if as_gpu { Mode::GpuBatches } else { Mode::Cpu });
    let engines = |target: &Target| meter.engine(target);
    let (setup, plan) = sampler.prepare(sampler.open_for_pairs()?.with_engines(&engines), true)?;
    let tuning = meter.read();
    run_replicates(&setup.job, &plan, &[plan.window()])?;
    Ok(Metered { plan: Plan(Arc::new(plan)), tuning, pairs: meter.read() })
}

/// The seconds that one move of one chain takes: on a GPU's host, over the plan's whole length, and
/// with the `cpu` back end, over `cpu_iterations`.
///
/// X runs alone throughout, which is the host's worst case: coupled chains share their draws.
pub fn time_moves(
    sampler: &Sampler,
    plan: &Plan,
    replicates: usize,
    cpu_iterations: usize,
) -> Result<[f64; 2]> {
    let plan = &*plan.0;
    let time = |mode, k, m| {
        let meter = Meter::new(mode);
        let engines = |target: &Target| meter.engine(target);
        let alone = Contents { lag: m, k, m, max_iterations: m, replicates, ..plan.clone() };
        run_replicates(&sampler.open_for_pairs()?.with_engines(&engines), &alone, &[alone.window()])?;
        let reading = meter.read();
        // The chains' starts are no iterations.
        Ok(reading.time.as_secs_f64() / (reading.moves - 2 * replicates) as f64)
    };
    let positions =
        plan.typical_points.iter().flat_map(|point| plan.coordinates.to_whitened(point)).collect();
    let on_host: Result<f64> = time(Mode::HostAlone(positions), plan.k, plan.m);
    Ok([on_host?, time(Mode::Cpu, plan.k * cpu_iterations / plan.m, cpu_iterations)?])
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
    let meter = Meter::new(Mode::GpuBatches);
    let engines = |target: &Target| meter.engine(target);
    let (plan, job) = (&plan.0, plan.0.shape(&sampler.open_for_pairs()?).with_engines(&engines));
    let extras = Extras { controls: plan.control_variates.as_ref(), ..Extras::default() };
    let compiled = job.compile(&plan.coordinates, extras)?;
    let (windows, guides) = ([plan.window()], Guides::new(&plan.guides, &compiled.readout, plan.stride()));
    let bytes = Accumulator::new(plan.lag, &windows, &compiled.readout, &guides).bytes();
    let crew = job.measured_crew(&compiled, "", bytes, |_, _| None);
    let projection = Projection::new(&target(job.model(), &plan.coordinates, extras).0);
    let plain = bare_target(job.model());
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
