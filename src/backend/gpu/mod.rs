//! The GPU back end. Chains' states stay on the device; each batch is packed into dense lanes,
//! moved, and reported.

mod context;
mod kernels;
mod lanes;
mod load;
mod messages;
mod parts;
mod planner;
mod projection;
mod sequence;
mod shaders;
mod small_model;
mod stand_in;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use context::{Gpu, enumerate, is_software};
use kernels::{Dispatch, Kernels, Sizes};
use load::Load;
pub(crate) use projection::Projection;
pub use projection::Traffic;
pub(crate) use stand_in::StandIn;
use wgpu::BufferUsages;

use super::{Engine, Lanes, SLOTS_PER_PAIR};
use crate::base::error::{Error, Result};
use crate::graph::Target;

/// A dispatch with its pipeline and constants on the device.
struct Command {
    pipeline: wgpu::ComputePipeline,
    job: wgpu::BindGroup,
    load: Load,
}

pub(super) struct GpuEngine {
    gpu: Arc<Gpu>,
    kernels: Kernels<Command>,
    tick: wgpu::ComputePipeline,
    sizes: Sizes,
}

impl GpuEngine {
    pub fn new(gpu: Arc<Gpu>, target: &Target) -> Result<Self> {
        let mut shape = gpu.shape;
        let (mut planned, mut sizes) = kernels::plan(target, shape, gpu.preferred_bytes);
        if 4 * sizes.rows * shape.tile.lanes > gpu.max_bytes {
            shape.tile.lanes = 4;
            (planned, sizes) = kernels::plan(target, shape, gpu.preferred_bytes);
        }
        let lane_tile = shape.tile.lanes;
        if 4 * (sizes.rows * lane_tile).max(2 * SLOTS_PER_PAIR * target.dimension) > gpu.max_bytes {
            return Err(Error::failure(format!(
                "one chain of this model needs {} working values, and the adapter \"{}\" holds at most {}; use --backend cpu",
                sizes.rows,
                gpu.name,
                gpu.max_bytes / (4 * lane_tile),
            )));
        }
        let (kernels, tick) =
            gpu.guard(|| Ok((upload(&gpu, planned), gpu.pipeline(&shaders::TICK.into()))))?;
        Ok(Self { gpu, kernels, tick, sizes })
    }
}

fn upload(gpu: &Gpu, planned: Kernels<Dispatch>) -> Kernels<Command> {
    let filled = |words: &[u32], usage| {
        let buffer = gpu.buffer(words.len(), usage);
        gpu.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(words));
        buffer
    };
    let mut uploaded = HashMap::new();
    planned.map(|dispatch| {
        let job: Vec<u32> = dispatch.job.iter().map(|&field| field as u32).collect();
        let constants = uploaded.entry(dispatch.constants).or_insert_with_key(|constants| {
            filled(constants.as_ref().map_or(&[], |words| &words[..]), BufferUsages::STORAGE)
        });
        Command {
            pipeline: gpu.pipeline(&dispatch.shader),
            job: gpu.bind(&gpu.job_layout, &[&filled(&job, BufferUsages::UNIFORM), constants]),
            load: dispatch.load,
        }
    })
}

impl Engine for GpuEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(self.gpu.guard(|| Ok(lanes::GpuLanes::new(self, slots)))?))
    }

    fn pairs_in_flight(&self) -> usize {
        self.sizes.pairs_in_flight
    }

    fn wide_batch(&self) -> Option<usize> {
        (!self.gpu.software).then_some(self.sizes.wide_batch)
    }
}
