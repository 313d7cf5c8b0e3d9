//! An open GPU, and the turning of its failures into errors.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::dispatch::Shape;
use super::tile::Tile;
use crate::base::error::{Error, Result};
use crate::base::profile::Counter;

/// The default limit on a binding. Batches are sized to it, even where the device allows more.
pub(super) const PORTABLE_BINDING_BYTES: usize = 128 << 20;
/// Word indices must stay within `u32`.
const MAX_BINDING_BYTES: u64 = 1 << 30;

pub(crate) struct Gpu {
    pub name: String,
    pub software: bool,
    /// Tells it from any other adapter, and from itself under another driver.
    pub(super) identity: String,
    pub(super) shape: Shape,
    /// In place of the shape's own, once the adapter has been timed.
    pub quickest_tile: OnceLock<Tile>,
    /// What a buffer should stay within, and what it must.
    pub preferred_bytes: usize,
    pub max_bytes: usize,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The bindings of a batch, and of one dispatch.
    pub(super) batch_layout: wgpu::BindGroupLayout,
    pub(super) job_layout: wgpu::BindGroupLayout,
    pipelines: Mutex<HashMap<Arc<str>, wgpu::ComputePipeline>>,
    /// The first failure that the driver reported.
    fault: Arc<OnceLock<String>>,
}

/// Every adapter that can run compute shaders, the likely fastest first.
pub(crate) fn enumerate() -> Vec<wgpu::Adapter> {
    static INSTANCE: OnceLock<wgpu::Instance> = OnceLock::new();
    let instance = INSTANCE
        .get_or_init(|| wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env()));
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
    adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
        wgpu::DeviceType::Cpu => 3,
    });
    adapters
}

pub(crate) fn is_software(adapter: &wgpu::Adapter) -> bool {
    adapter.get_info().device_type == wgpu::DeviceType::Cpu
}

impl Gpu {
    pub fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        let (wgpu::AdapterInfo { name, backend, driver, driver_info, .. }, offered) =
            (adapter.get_info(), adapter.limits());
        let max_bytes =
            offered.max_storage_buffer_binding_size.min(offered.max_buffer_size).min(MAX_BINDING_BYTES);
        let descriptor = wgpu::DeviceDescriptor {
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: max_bytes,
                max_buffer_size: max_bytes,
                max_storage_buffers_per_shader_stage: 5,
                ..wgpu::Limits::downlevel_defaults()
            },
            memory_hints: wgpu::MemoryHints::MemoryUsage,
            ..Default::default()
        };
        let (device, queue) = pollster::block_on(adapter.request_device(&descriptor)).map_err(|cause| {
            Error::failure(format!("cannot open the adapter \"{name}\": {cause}; use `backend` cpu"))
        })?;

        let fault = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error| {
            on_error.get_or_init(|| match error {
                wgpu::Error::OutOfMemory { .. } => "it has too little memory".to_owned(),
                other => other.to_string(),
            });
        }));
        device.set_device_lost_callback(move |reason, message| {
            on_loss
                .get_or_init(|| format!("the device was lost ({reason:?}) {message}").trim_end().to_owned());
        });

        let software = is_software(adapter);
        let [read, write] = [true, false].map(|read_only| wgpu::BufferBindingType::Storage { read_only });
        let uniform = wgpu::BufferBindingType::Uniform;
        Ok(Self {
            identity: format!("{name} {backend} {driver} {driver_info}"),
            name,
            software,
            shape: if software { Shape::SOFTWARE } else { Shape::HARDWARE },
            quickest_tile: OnceLock::new(),
            preferred_bytes: PORTABLE_BINDING_BYTES.min(max_bytes as usize),
            max_bytes: max_bytes as usize,
            batch_layout: buffer_layout(&device, &[uniform, write, write, read, write]),
            job_layout: buffer_layout(&device, &[uniform, read]),
            device,
            queue,
            pipelines: Mutex::default(),
            fault,
        })
    }

    pub fn tile(&self) -> Tile {
        *self.quickest_tile.get().unwrap_or(&self.shape.tile)
    }

    /// Compiles a shader, or finds it compiled: tuning changes a model's constants, not its code.
    pub(super) fn pipeline(&self, source: &Arc<str>) -> wgpu::ComputePipeline {
        let compile = || {
            Counter::Shaders.add(1);
            let source = wgpu::ShaderSource::Wgsl(source.as_ref().into());
            let module = self.module(wgpu::ShaderModuleDescriptor { label: None, source });
            let layout = self.device.create_pipeline_layout(&wgpu::PipelineLayoutDescriptor {
                bind_group_layouts: &[Some(&self.batch_layout), Some(&self.job_layout)],
                ..Default::default()
            });
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: None,
                layout: Some(&layout),
                module: &module,
                entry_point: Some("main"),
                compilation_options: Default::default(),
                cache: None,
            })
        };
        let mut pipelines = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        pipelines.entry(source.clone()).or_insert_with(compile).clone()
    }

    /// wgpu's injected checks slow a shader down, so only the unit tests keep them.
    #[allow(unsafe_code)]
    fn module(&self, shader: wgpu::ShaderModuleDescriptor) -> wgpu::ShaderModule {
        let checks = if cfg!(test) {
            wgpu::ShaderRuntimeChecks::checked()
        } else {
            wgpu::ShaderRuntimeChecks::unchecked()
        };
        // SAFETY: no index, divisor or loop bound depends on a chain's numbers. All come from the planner,
        // which sizes the buffers for them, and from a graph's tables, which are checked as it is built.
        unsafe { self.device.create_shader_module_trusted(shader, checks) }
    }

    pub(super) fn buffer(&self, words: usize, usage: wgpu::BufferUsages) -> wgpu::Buffer {
        let size = 4 * words.next_multiple_of(4).max(4) as u64;
        let usage = usage | wgpu::BufferUsages::COPY_DST;
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: None,
            size,
            usage,
            mapped_at_creation: false,
        })
    }

    pub(super) fn bind(&self, layout: &wgpu::BindGroupLayout, buffers: &[&wgpu::Buffer]) -> wgpu::BindGroup {
        let entries: Vec<_> = (buffers.iter().zip(0..))
            .map(|(buffer, binding)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
    }

    /// Runs calls into wgpu, which reports some failures by callback and others by panicking.
    pub(super) fn guard<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outcome = catch_unwind(AssertUnwindSafe(calls));
        self.check()?;
        outcome.unwrap_or_else(|_| Err(self.failure("the device was lost or its driver failed")))
    }

    pub(super) fn check(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(self.failure(fault)))
    }

    pub(super) fn failure(&self, cause: impl std::fmt::Display) -> Error {
        Error::failure(format!(
            "the adapter \"{}\" failed: {cause}; run again, or use `backend` cpu",
            self.name
        ))
    }
}

fn buffer_layout(device: &wgpu::Device, kinds: &[wgpu::BufferBindingType]) -> wgpu::BindGroupLayout {
    let entry = |(&ty, binding)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None },
        count: None,
    };
    let entries: Vec<_> = kinds.iter().zip(0..).map(entry).collect();
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
}
