//! Choosing where a job runs.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};

use super::cpu::CpuEngine;
use super::gpu::{self, Gpu, GpuEngine, Projection, Rates, Timing};
use super::reference::ReferenceEngine;
use super::split::SplitEngine;
use super::{Arrivals, Engine, Errand, LANE_GROUP};
use crate::base::error::{Error, Result, check_range};
use crate::base::parallel::in_parts;
use crate::base::profile::{Counter, InStage, stage};
use crate::graph::Target;

/// A GPU gains only where a gradient has this many operations, to outweigh the host's draws, and
/// one gradient of every replicate has this many, to outweigh the dispatches.
const GPU_MIN_GRADIENT_WORK: f64 = 5e4;
const GPU_MIN_BATCH_WORK: f64 = 2e7;
/// Tiles are timed on full batches. With fewer pairs than this, a wide tile's padding costs more than it gains.
const TIMED_MIN_REPLICATES: usize = 128;
/// `auto` compares trajectories of this length. A run's own threads play no part, since the choice changes
/// a result's bits.
const TYPICAL_STEPS: usize = 8;
/// The gain that repays compiling shaders, and tuning in narrow batches.
const GPU_MIN_GAIN: f64 = 1.5;
/// Below this work, a second pass over each state costs the CPU more than gradients in `f32` save.
const SPLIT_WORK: f64 = 1e5;
/// Less work than this is done before another thread would have started.
const SHARED_WORK: f64 = 2e7;
const MAX_THREADS: usize = 1024;

/// Asked once, since the answer takes several files to find.
pub(super) static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// What computes the gradients.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU where the job gains from one, else `Cpu`. Never a software adapter.
    #[default]
    Auto,
    /// WGSL through wgpu, on a software adapter if there is no other.
    Gpu,
    /// Vector instructions across chains, on all cores.
    Cpu,
    /// Plain `f64`, one chain at a time: slow, and what the others are checked against.
    Reference,
}

/// An adapter that [`Backend::Gpu`] can use.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Adapter {
    /// The driver's name for it.
    pub name: String,
    /// `vulkan`, `metal` or `dx12`.
    pub api: String,
    /// Whether it is a program on the CPU that stands in for a GPU.
    pub software: bool,
}

impl Adapter {
    pub(crate) fn of(adapter: &wgpu::Adapter) -> Self {
        let info = adapter.get_info();
        Self { name: info.name, api: info.backend.to_string(), software: gpu::is_software(adapter) }
    }
}

/// The adapters present, in the order of preference.
pub fn adapters() -> Vec<Adapter> {
    gpu::enumerate().iter().map(Adapter::of).collect()
}

/// Where the user asked for a job to run.
#[derive(Debug, Clone, Default)]
pub(crate) struct Placement {
    pub backend: Backend,
    pub adapter: Option<String>,
    pub threads: Option<usize>,
}

#[derive(Clone)]
pub(crate) enum Device {
    Reference,
    Cpu,
    CpuDouble,
    Gpu(Arc<Gpu>),
    /// Gradients in `f32` on the device inside, and densities and quantities in `f64` on the host.
    Split(Box<Device>),
}

impl Placement {
    pub fn threads(&self, device: &Device) -> usize {
        let cores = *CORES;
        // On a GPU each thread keeps one batch in flight, so two let host and device overlap.
        let default = if device.gpu().is_some() { cores.clamp(2, 8) } else { cores };
        self.threads.unwrap_or(default)
    }

    pub fn validate(&self) -> Result<()> {
        check_range("the number of threads", self.threads, 1..=MAX_THREADS)
    }

    pub fn choose(&self, target: &Target, replicates: usize) -> Result<Device> {
        let (_stage, on_host) = (stage("choosing the device"), target.calls_host());
        match (self.backend, &self.adapter) {
            (Backend::Cpu | Backend::Reference, Some(name)) => Err(Error::input(format!(
                "the device \"{name}\" is for the gpu back end; drop it, or use `backend` gpu"
            ))),
            (Backend::Reference, None) => Ok(Device::Reference),
            (Backend::Cpu | Backend::Auto, None) if on_host => Ok(Device::CpuDouble),
            (Backend::Cpu, None) => Ok(Device::Cpu),
            (Backend::Auto, None) => {
                let adapters = if is_large(target, replicates) { gpu::enumerate() } else { Vec::new() };
                let gaining = |adapter| {
                    let (gpu, rates) = timed(Gpu::open(adapter).ok()?, Timing::of).ok()?;
                    gains_from_gpu(target, replicates, rates).then_some(gpu)
                };
                let gpu = adapters.iter().filter(|adapter| !gpu::is_software(adapter)).find_map(gaining);
                Ok(gpu.map_or(Device::Cpu, Device::Gpu))
            }
            // A model with a solver has a note that says so.
            _ if on_host && !target.graph.has_callback_density() => Ok(Device::CpuDouble),
            _ if on_host => Err(Error::input(
                "a callback model runs on the host; use the cpu back end, or write the model with ModelBuilder",
            )),
            (_, name) => {
                let open = || open_named(name.as_deref().unwrap_or(""));
                // No tile would save a cheap model the time that finding it takes.
                let repays = target.work() >= GPU_MIN_GRADIENT_WORK && replicates >= TIMED_MIN_REPLICATES;
                match repays.then(|| timed(open()?, Timing::of)) {
                    Some(Ok((gpu, _))) => Ok(Device::Gpu(gpu)),
                    // A driver that fails on one of the other tiles may still run the usual one.
                    None | Some(Err(_)) => Ok(Device::Gpu(Arc::new(open()?))),
                }
            }
        }
    }
}

/// The adapter with its quickest tile.
pub(crate) fn timed(gpu: Gpu, time: fn(&Arc<Gpu>) -> Result<Timing>) -> Result<(Arc<Gpu>, Rates)> {
    let gpu = Arc::new(gpu);
    let Timing { tile, rates } = time(&gpu)?;
    gpu.quickest_tile.get_or_init(|| tile);
    Ok((gpu, rates))
}

/// A first test, which spares small jobs the loading of drivers.
fn is_large(target: &Target, replicates: usize) -> bool {
    let work = target.work();
    work >= GPU_MIN_GRADIENT_WORK && work * replicates as f64 >= GPU_MIN_BATCH_WORK
}

/// Work alone does not tell: long loops and many small arrays leave most of a GPU idle.
pub(super) fn gains_from_gpu(target: &Target, replicates: usize, rates: Rates) -> bool {
    if !is_large(target, replicates) {
        return false;
    }
    let projection = Projection::new(target);
    let lanes = replicates.div_ceil(2).min(projection.pairs_in_flight());
    let on_cpu = (2 * lanes * TYPICAL_STEPS) as f64 * target.work() / rates.cpu_work_a_second;
    let on_gpu = rates.slowness * projection.batch(lanes, Errand::Integrate(TYPICAL_STEPS)).seconds(2, 0.0);
    projection.compiles() && on_cpu >= GPU_MIN_GAIN * on_gpu
}

fn open_named(wanted: &str) -> Result<Gpu> {
    let adapters = gpu::enumerate();
    let names: Vec<String> = adapters.iter().map(|adapter| adapter.get_info().name).collect();
    match names.iter().position(|name| name.to_lowercase().contains(&wanted.to_lowercase())) {
        Some(index) => Gpu::open(&adapters[index]),
        None if names.is_empty() => Err(Error::failure(
            "no GPU adapter was found; install a Vulkan, Metal or DX12 driver (on Debian or Ubuntu, \
             mesa-vulkan-drivers and libvulkan1), or use `backend` cpu",
        )),
        None => Err(Error::input(format!(
            "no adapter's name contains \"{wanted}\"; choose from: {}",
            names.join("; ")
        ))),
    }
}

fn building_an_engine() -> InStage {
    Counter::Engines.add(1);
    stage("building engines")
}

impl Device {
    pub fn compile(&self, target: &Arc<Target>) -> Result<Box<dyn Engine>> {
        self.compile_among(1, target)
    }

    pub fn compile_among(&self, threads: usize, target: &Arc<Target>) -> Result<Box<dyn Engine>> {
        let _stage = building_an_engine();
        Ok(match self {
            Self::Reference => Box::new(ReferenceEngine::new(target.clone())),
            Self::Cpu => Box::new(CpuEngine::<f32>::new(target, threads)?),
            Self::CpuDouble => Box::new(CpuEngine::<f64>::new(target, threads)?),
            Self::Gpu(gpu) => Box::new(GpuEngine::new(gpu.clone(), target)?),
            Self::Split(rough) => Box::new(SplitEngine::new(rough.compile_among(threads, target)?, target)?),
        })
    }

    /// For an engine that runs no trajectory.
    fn compile_for_points(&self, target: &Arc<Target>) -> Result<Box<dyn Engine>> {
        if !matches!(self, Self::Cpu | Self::CpuDouble) {
            return self.compile(target);
        }
        let _stage = building_an_engine();
        Ok(match self {
            // Points in `f32` show how a run rounds, so they go through the same code.
            Self::Cpu => Box::new(CpuEngine::<f32>::for_points(target)?),
            _ => Box::new(CpuEngine::<f64>::for_few_points(target)?),
        })
    }

    /// What computes its gradients.
    pub fn rough(&self) -> &Self {
        if let Self::Split(rough) = self { rough } else { self }
    }

    pub fn gpu(&self) -> Option<&Gpu> {
        if let Self::Gpu(gpu) = self.rough() { Some(gpu) } else { None }
    }

    /// The quickest way from here to densities in `f64`, for a model whose gradient takes this `work`.
    pub fn with_exact_densities(&self, work: f64) -> Self {
        match self {
            Self::Cpu if work < SPLIT_WORK => Self::CpuDouble,
            Self::Cpu | Self::Gpu(_) => Self::Split(Box::new(self.clone())),
            exact => exact.clone(),
        }
    }

    /// The target at `positions`, one after another.
    pub fn evaluate(&self, target: &Arc<Target>, positions: &[f64]) -> Result<Arrivals> {
        self.evaluate_among(1, target, positions)
    }

    pub fn evaluate_among(
        &self,
        threads: usize,
        target: &Arc<Target>,
        positions: &[f64],
    ) -> Result<Arrivals> {
        let engine = self.compile_for_points(target)?;
        let dimension = target.dimension;
        let threads =
            if target.work() * (positions.len() / dimension) as f64 >= SHARED_WORK { threads } else { 1 };
        let batches = |positions: &[f64]| -> Result<Vec<Arrivals>> {
            let slots = Vec::from_iter(0..engine.pairs_in_flight().min(positions.len() / dimension));
            let mut lanes = engine.open(slots.len())?;
            let evaluate = |positions: &[f64]| {
                let mut arrivals = Arrivals::default();
                lanes
                    .evaluate(&slots[..positions.len() / dimension], positions, &mut arrivals)
                    .map(|()| arrivals)
            };
            positions.chunks(slots.len() * dimension).map(evaluate).collect()
        };
        let (mut arrivals, group) =
            (Arrivals::default(), if let Self::Reference = self { 1 } else { LANE_GROUP });
        for part in in_parts(threads, positions, group * dimension, batches) {
            part?.into_iter().for_each(|batch| arrivals.append(batch));
        }
        Ok(arrivals)
    }

    /// The lanes of a target that cost no more than one.
    pub fn width(&self, target: impl FnOnce() -> Target) -> usize {
        match self.gpu() {
            Some(gpu) if !gpu.software => Projection::new(&target()).wide_batch().max(LANE_GROUP),
            _ => LANE_GROUP,
        }
    }

    pub fn backend(&self) -> Backend {
        match self {
            Self::Reference => Backend::Reference,
            Self::Cpu | Self::CpuDouble => Backend::Cpu,
            Self::Gpu(_) => Backend::Gpu,
            Self::Split(rough) => rough.backend(),
        }
    }

    /// Whether its states and gradients are.
    pub fn is_single_precision(&self) -> bool {
        matches!(self, Self::Cpu | Self::Gpu(_) | Self::Split(_))
    }

    pub fn describe(&self) -> String {
        let host = |precision| format!("{}, {precision}", std::env::consts::ARCH);
        match self {
            Self::Cpu => host("f32"),
            Self::Reference | Self::CpuDouble => host("f64"),
            Self::Gpu(gpu) if gpu.software => format!("{}, a software adapter", gpu.name),
            Self::Gpu(gpu) => gpu.name.clone(),
            Self::Split(rough) => format!("{}, with densities in f64", rough.describe()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::tune::MIN_REPLICATES;
    use crate::testing::plain_target;

    #[test]
    fn only_enough_pairs_get_the_timed_tile() {
        let placement = Placement { backend: Backend::Gpu, ..Placement::default() };
        let target = plain_target(&crate::models::german_credit());
        let is_timed =
            |pairs| placement.choose(&target, pairs).unwrap().gpu().unwrap().quickest_tile.get().is_some();
        assert_eq!([16, 128].map(is_timed), [false, true]);
        assert!(
            is_timed(MIN_REPLICATES),
            "a run opens its device with this many, however many tuning then chooses"
        );
    }
}
