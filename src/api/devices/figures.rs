//! Whole runs under a meter, which also projects them onto a hardware GPU.

use std::sync::Arc;

use crate::api::run::{Sampler, run_replicates};
use crate::backend::gpu::Projection;
use crate::backend::meter::{Meter, Mode, Reading};
use crate::base::error::Result;
use crate::graph::Target;
use crate::infer::target::bare_target;
use crate::infer::tune::{Contents, Plan};
use crate::model::Model;

pub struct Metered {
    pub plan: Plan,
    pub tuning: Reading,
    pub pairs: Reading,
}

/// The width that a hardware GPU would be planned for.
pub fn hardware_width(model: &Model) -> usize {
    Projection::new(&bare_target(model)).wide_batch()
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
