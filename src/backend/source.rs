//! Making engines of a target. A GPU compiles the target once, and takes each metric as numbers. The CPU writes the
//! metric into its loops, which makes a small model's step quicker.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::cpu::CpuEngine;
use super::gpu::{Gpu, GpuEngine, ModelKernels, StepLoad};
use super::split::SplitEngine;
use super::{Arrivals, Device, Engine, LANE_GROUP, PlainEngine};
use crate::base::error::Result;
use crate::base::parallel::in_parts;
use crate::base::profile::{Counter, stage};
use crate::graph::{Frame, Target};

/// Less work than this is done before another thread would have started.
const SHARED_WORK: f64 = 2e7;

/// A target, and its kernels for the GPU that last needed them.
pub(crate) struct Source {
    pub target: Arc<Target>,
    kernels: Mutex<Option<(Weak<Gpu>, Arc<ModelKernels>)>>,
}

/// How many of the `threads` repay their start, for this much `work` in all.
pub(crate) fn threads_for(work: f64, threads: usize) -> usize {
    if work >= SHARED_WORK { threads } else { 1 }
}

impl Source {
    pub fn new(target: Arc<Target>) -> Self {
        Self { target, kernels: Mutex::default() }
    }

    /// What a step under no metric asks of the `gpu`.
    pub(super) fn step_load(&self, gpu: &Arc<Gpu>) -> Result<StepLoad> {
        Ok(StepLoad::of(&*self.kernels(gpu)?))
    }

    fn kernels(&self, gpu: &Arc<Gpu>) -> Result<Arc<ModelKernels>> {
        let (mut known, gpu_now) =
            (self.kernels.lock().unwrap_or_else(PoisonError::into_inner), Arc::downgrade(gpu));
        if let Some((_, kernels)) = known.as_ref().filter(|known| known.0.ptr_eq(&gpu_now)) {
            return Ok(kernels.clone());
        }
        let _stage = stage("building engines");
        Counter::Engines.add(1);
        let kernels = Arc::new(ModelKernels::on(gpu, &self.target)?);
        Ok(known.insert((gpu_now, kernels)).1.clone())
    }
}

impl Device {
    pub fn compile(&self, target: &Arc<Target>) -> Result<Box<dyn Engine>> {
        self.engine(1, &Source::new(target.clone()), Frame::PLAIN)
    }

    pub fn engine(&self, threads: usize, source: &Source, frame: Frame) -> Result<Box<dyn Engine>> {
        let (_stage, target) = (stage("building engines"), || source.target.in_frame(frame));
        Ok(match self {
            Self::Reference => Box::new(PlainEngine::reference(Arc::new(target()))),
            Self::Cpu => Box::new(CpuEngine::<f32>::new(&target(), threads)?),
            Self::CpuDouble => Box::new(CpuEngine::<f64>::new(&target(), threads)?),
            Self::Gpu(gpu) => Box::new(GpuEngine::new(gpu.clone(), &*source.kernels(gpu)?, frame)?),
            Self::Split(rough) => {
                Box::new(SplitEngine::new(rough.engine(threads, source, frame)?, &target())?)
            }
        })
    }

    /// The target at `positions`, one after another.
    pub fn evaluate(&self, target: &Arc<Target>, positions: &[f64]) -> Result<Arrivals> {
        self.evaluate_in(1, &Source::new(target.clone()), Frame::PLAIN, positions)
    }

    pub fn evaluate_in(
        &self,
        threads: usize,
        source: &Source,
        frame: Frame,
        positions: &[f64],
    ) -> Result<Arrivals> {
        let (target, building) = (&source.target, stage("building engines"));
        let engine: Box<dyn Engine> = match self {
            Self::Cpu => Box::new(CpuEngine::<f32>::for_points(&target.in_frame(frame))?),
            Self::CpuDouble => Box::new(CpuEngine::<f64>::for_points(&target.in_frame(frame))?),
            _ => self.engine(threads, source, frame)?,
        };
        drop(building);
        let work = target.work() * (positions.len() / target.dimension) as f64;
        let threads = if engine.is_wide() { 1 } else { threads_for(work, threads) };
        let group = if let Self::Reference = self { 1 } else { LANE_GROUP };
        let mut arrivals = Arrivals::default();
        let evaluate = |positions: &[f64]| engine.evaluate(target.dimension, positions);
        for part in in_parts(threads, positions, group * target.dimension, evaluate) {
            arrivals.append(part?);
        }
        Ok(arrivals)
    }

    /// As [`evaluate_in`](Self::evaluate_in), and with no gradient where that saves time.
    pub fn log_densities(
        &self,
        threads: usize,
        source: &Source,
        frame: Frame,
        positions: &[f64],
    ) -> Result<Vec<f64>> {
        let arrivals = match self {
            Self::Gpu(_) => self.evaluate_in(threads, source, frame, positions),
            Self::Split(_) => return Self::CpuDouble.log_densities(threads, source, frame, positions),
            _ => {
                let alone = Target { plain_outputs: 0, ..source.target.in_frame(frame) }.without_gradient();
                self.evaluate_in(threads, &Source::new(Arc::new(alone)), Frame::PLAIN, positions)
            }
        };
        Ok(arrivals?.log_density)
    }
}
