//! A target's dispatches, compiled and uploaded to a device.

use std::collections::HashMap;
use std::sync::Arc;

use wgpu::BufferUsages;

use super::context::Gpu;
use super::dispatch::{Dispatch, Shape};
use super::kernels::{self, Kernels, MAX_SHADER_BYTES, Sizes};
use super::load::Load;
use super::shaders::TICK;
use crate::backend::SLOTS_PER_PAIR;
use crate::base::error::{Error, Result};
use crate::graph::Target;

/// A dispatch with its pipeline and constants on the device.
pub(super) struct Command {
    pub pipeline: wgpu::ComputePipeline,
    pub job: wgpu::BindGroup,
    pub load: Load,
}

pub(in crate::backend) struct GpuEngine {
    pub(super) gpu: Arc<Gpu>,
    pub(super) kernels: Kernels<Command>,
    pub(super) tick: wgpu::ComputePipeline,
    pub(super) sizes: Sizes,
}

impl GpuEngine {
    pub fn new(gpu: Arc<Gpu>, target: &Target) -> Result<Self> {
        Self::shaped(Shape { tile: gpu.tile(), ..gpu.shape }, gpu, target)
    }

    pub(super) fn shaped(mut shape: Shape, gpu: Arc<Gpu>, target: &Target) -> Result<Self> {
        let (mut planned, mut sizes) = kernels::plan(target, shape, gpu.preferred_bytes);
        if 4 * sizes.rows * sizes.lane_tile > gpu.max_bytes {
            shape.tile.lanes = 4;
            (planned, sizes) = kernels::plan(target, shape, gpu.preferred_bytes);
        }
        let lane_tile = sizes.lane_tile;
        if 4 * (sizes.rows * lane_tile).max(2 * SLOTS_PER_PAIR * target.dimension) > gpu.max_bytes {
            return Err(Error::failure(format!(
                "one chain of this model needs {} working values, and the adapter \"{}\" holds at most {}; use `backend` cpu",
                sizes.rows,
                gpu.name,
                gpu.max_bytes / (4 * lane_tile),
            )));
        }
        if sizes.longest_shader > MAX_SHADER_BYTES {
            return Err(Error::input(format!(
                "one step of this model needs a shader of {} KiB, and the limit is {}; use `backend` cpu",
                sizes.longest_shader >> 10,
                MAX_SHADER_BYTES >> 10,
            )));
        }
        let (kernels, tick) = gpu.guard(|| Ok((upload(&gpu, planned), gpu.pipeline(&TICK.into()))))?;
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
