//! Choosing where a job runs.

use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::gpu::{self, Gpu, Rates, StepLoad};
use super::{LANE_GROUP, Source};
use crate::base::error::{Error, Result, check_range};
use crate::base::profile::stage;
use crate::graph::Target;

/// What a run on a GPU takes beyond its gradients: opening the device, compiling shaders and writing tables.
const GPU_START_SECONDS: f64 = 1.5;
/// One core's time for a unit of work, at its best. It spares small jobs the loading of drivers.
const FASTEST_CPU_WORK: f64 = 2e-11;
/// A map, which tuning may add, costs a GPU more than it costs the CPU. So a GPU must gain this much without one.
const GPU_MIN_GAIN: f64 = 2.0;
/// Below this work, a second pass over each state costs the CPU more than gradients in `f32` save.
const SPLIT_WORK: f64 = 1e5;
/// With this variable set, a software adapter runs the kernels and the plans that hardware gets, to check and count them.
const HARDWARE_KERNELS: &str = "UHMC_HARDWARE_KERNELS";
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

/// About how much a job will ask of its device.
#[derive(Clone, Copy)]
pub(crate) struct Workload {
    pub gradients: f64,
}

/// An adapter that has been opened before its job, and the name that it was asked for by.
static OPENED_EARLY: Mutex<Option<(String, Gpu)>> = Mutex::new(None);

/// Opens the adapter whose name contains `name` for the next job that asks for it, so that a driver can load while
/// a model is read. A failure is left for that job to meet.
pub fn open_early(name: &str) {
    let opened = open_named(name).ok().map(|gpu| (name.to_owned(), gpu));
    *OPENED_EARLY.lock().unwrap_or_else(PoisonError::into_inner) = opened;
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
    pub fn threads(&self) -> usize {
        self.threads.unwrap_or(*CORES)
    }

    pub fn validate(&self) -> Result<()> {
        check_range("the number of threads", self.threads, 1..=MAX_THREADS)
    }

    /// For a `target` with all its outputs. Its steps cost what those of `source` do.
    pub fn choose(&self, target: &Target, source: &Source, workload: Workload) -> Result<Device> {
        let (_stage, on_host) = (stage("choosing the device"), target.calls_host());
        match (self.backend, &self.adapter) {
            (Backend::Cpu | Backend::Reference, Some(name)) => Err(Error::input(format!(
                "the device \"{name}\" is for the gpu back end; drop it, or use `backend` gpu"
            ))),
            (Backend::Reference, None) => Ok(Device::Reference),
            (Backend::Cpu | Backend::Auto, None) if on_host => Ok(Device::CpuDouble),
            (Backend::Cpu, None) => Ok(Device::Cpu),
            (Backend::Auto, None) => {
                let is_large = least_cpu_seconds(target, workload) > GPU_START_SECONDS;
                let adapters = if is_large { gpu::enumerate() } else { Vec::new() };
                let gaining = |adapter| {
                    let gpu = Arc::new(Gpu::open(adapter).ok()?);
                    let step = source.step_load(&gpu).ok()?;
                    gains_from_gpu(step, workload, Rates::of(&gpu).ok()?, *CORES).then_some(gpu)
                };
                let gpu = adapters.iter().filter(|adapter| !gpu::is_software(adapter)).find_map(gaining);
                Ok(gpu.map_or(Device::Cpu, Device::Gpu))
            }
            // A model with a solver has a note that says so.
            _ if on_host && !target.graph.has_callback_density() => Ok(Device::CpuDouble),
            _ if on_host => Err(Error::input(
                "a callback model runs on the host; use the cpu back end, or write the model with ModelBuilder",
            )),
            (_, name) => Ok(Device::Gpu(Arc::new(open_named(name.as_deref().unwrap_or(""))?))),
        }
    }
}

/// On all cores. A run's own threads play no part, since the choice of a device changes a result's bits.
fn least_cpu_seconds(target: &Target, workload: Workload) -> f64 {
    workload.gradients * target.work() * FASTEST_CPU_WORK / *CORES as f64
}

/// Work alone does not tell: a long line of steps that wait for each other leaves most of a GPU idle.
pub(super) fn gains_from_gpu(step: StepLoad, workload: Workload, rates: Rates, cores: usize) -> bool {
    let on_cpu = workload.gradients * rates.cpu_seconds(step) / cores as f64;
    GPU_START_SECONDS + GPU_MIN_GAIN * workload.gradients * rates.seconds(step) < on_cpu
}

fn open_named(wanted: &str) -> Result<Gpu> {
    let early =
        OPENED_EARLY.lock().unwrap_or_else(PoisonError::into_inner).take_if(|(name, _)| name == wanted);
    if let Some((_, gpu)) = early {
        return Ok(gpu);
    }
    let adapters = gpu::enumerate();
    let names: Vec<String> = adapters.iter().map(|adapter| adapter.get_info().name).collect();
    match names.iter().position(|name| name.to_lowercase().contains(&wanted.to_lowercase())) {
        Some(index) if std::env::var_os(HARDWARE_KERNELS).is_some() => {
            Gpu::open(&adapters[index]).map(Gpu::with_hardware_kernels)
        }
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

impl Device {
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

    /// The lanes of a target that cost no more than one.
    pub fn width(&self, source: &Source) -> usize {
        match self.rough() {
            Self::Gpu(gpu) if gpu.has_hardware_kernels() => {
                source.step_load(gpu).map_or(0, StepLoad::width).max(LANE_GROUP)
            }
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
