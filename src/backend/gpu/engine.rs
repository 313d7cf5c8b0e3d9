//! A target's dispatches, compiled and uploaded to a device.

use std::sync::Arc;

use wgpu::BufferUsages;

use super::context::Gpu;
use super::convoy::Convoys;
use super::framed::Kernels;
use super::kernels::{Dispatch, ModelKernels};
use super::messages::{REPORT_HEAD, TICKET_LEN};
use super::shaders::TICK;
use super::shape::Shape;
use crate::backend::{Engine, Lanes, SLOTS_PER_PAIR};
use crate::base::error::{Error, Result};
use crate::graph::Frame;

/// A dispatch's pipeline and constants on the device.
pub(super) struct Command {
    pub pipeline: wgpu::ComputePipeline,
    pub job: wgpu::BindGroup,
}

pub(in crate::backend) struct GpuEngine {
    pub(super) gpu: Arc<Gpu>,
    pub(super) shape: Shape,
    pub(super) kernels: Kernels,
    /// One for each of the kernels' dispatches.
    pub(super) commands: Vec<Command>,
    pub(super) tick: wgpu::ComputePipeline,
    /// A batch is cut into passes of at most this many lanes.
    pub(super) max_width: usize,
    pairs_in_flight: usize,
}

impl GpuEngine {
    /// The `model`'s kernels are for this `gpu`.
    pub fn new(gpu: Arc<Gpu>, model: &ModelKernels, frame: Frame) -> Result<Self> {
        let (shape, kernels) = (gpu.shape, Kernels::new(model, frame, &gpu.library));
        let (Kernels { dimension, record_len, .. }, padding) = (&kernels, shape.padding());
        // Its states, or the tickets or the reports of its two lanes.
        let pair_words = (2 * SLOTS_PER_PAIR * dimension + 4 * TICKET_LEN)
            .max(2 * (REPORT_HEAD + 2 + record_len + dimension));
        let tables =
            kernels.dispatches.iter().map(|dispatch| dispatch.constants.words.len().max(dispatch.job.len()));
        let largest = tables.fold(pair_words.max(kernels.height * padding), usize::max);
        if 4 * largest > gpu.max_bytes {
            return Err(Error::failure(format!(
                "this model needs a buffer of {} KiB, and the adapter \"{}\" holds at most {} in one; use `backend` cpu",
                largest >> 8,
                gpu.name,
                gpu.max_bytes >> 10,
            )));
        }
        let widths = kernels.leap.iter().chain(&kernels.complete).map(|stage| stage.load().widest());
        let fitting = shape.lanes.min(gpu.preferred_bytes / (4 * kernels.height));
        let max_width = (widths.fold(fitting, usize::min) / padding).max(1) * padding;
        let pairs_in_flight = (gpu.preferred_bytes / (4 * pair_words)).clamp(1, shape.lanes);

        let sources = kernels.dispatches.iter().map(|dispatch| dispatch.shader.clone()).chain([TICK.into()]);
        let mut pipelines = gpu.pipelines(&Vec::from_iter(sources))?;
        let tick = pipelines.pop().expect("it was listed last");
        let command = |(dispatch, pipeline)| Command { pipeline, job: upload(&gpu, dispatch) };
        let commands = gpu.guard(|| Ok(kernels.dispatches.iter().zip(pipelines).map(command).collect()))?;
        Ok(Self { gpu, shape, kernels, commands, tick, max_width, pairs_in_flight })
    }
}

fn upload(gpu: &Gpu, Dispatch { job, constants, .. }: &Dispatch) -> wgpu::BindGroup {
    let filled = |words: &[u32]| {
        let buffer = gpu.buffer(words.len(), BufferUsages::STORAGE);
        gpu.write(&buffer, 0, words);
        buffer
    };
    gpu.bind_job([&filled(job), constants.buffer.get_or_init(|| filled(&constants.words))])
}

impl Engine for GpuEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Convoys::new(self, 1, slots)?.join())
    }

    fn shared_by(&self, threads: usize, slots: usize) -> Result<Option<Box<dyn Engine + '_>>> {
        Ok(Some(Box::new(Convoys::new(self, threads, slots)?)))
    }

    fn pairs_in_flight(&self) -> usize {
        self.pairs_in_flight
    }

    fn is_wide(&self) -> bool {
        true
    }

    fn walks_ahead(&self) -> bool {
        true
    }
}
