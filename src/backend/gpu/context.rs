//! An open GPU, and the turning of its failures into errors.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::num::NonZeroU64;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, Once, OnceLock, PoisonError};

use super::library::Library;
use super::shape::Shape;
use crate::base::error::{Error, Result};
use crate::base::parallel::map_among;
use crate::base::profile::Counter;

/// Batches are sized to buffers of this many bytes, or less if the adapter's limit is lower. A software adapter's
/// are the host's own memory.
const PREFERRED_BYTES: usize = 512 << 20;
const PREFERRED_SOFTWARE_BYTES: usize = 128 << 20;
/// The largest workgroup that is of use, and the workgroup memory that each of its invocations takes.
const MAX_WORKGROUP: u32 = 1024;
const BYTES_AN_INVOCATION: u32 = 16;
/// Between two orders in their buffer: the coarsest alignment that any adapter asks for.
pub(super) const ORDER_BYTES: usize = 256;
/// Word indices must stay within `u32`.
const MAX_BINDING_BYTES: u64 = 1 << 30;

pub(crate) struct Gpu {
    pub name: String,
    pub software: bool,
    /// Tells it from any other adapter, and from itself under another driver.
    pub(super) identity: String,
    pub(super) shape: Shape,
    pub(super) library: Library,
    /// What a buffer should stay within, and what it must.
    pub preferred_bytes: usize,
    pub max_bytes: usize,
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    /// The bindings of a batch, and of one dispatch.
    batch_layout: wgpu::BindGroupLayout,
    job_layout: wgpu::BindGroupLayout,
    pipelines: Mutex<HashMap<Arc<str>, wgpu::ComputePipeline>>,
    /// The first failure that the driver reported.
    fault: Arc<OnceLock<String>>,
}

thread_local! {
    /// Whether a panic on this thread is about to become an error.
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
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
        let limits = [
            offered.max_compute_invocations_per_workgroup,
            offered.max_compute_workgroup_size_x,
            offered.max_compute_workgroup_storage_size / BYTES_AN_INVOCATION,
        ];
        let (workgroup, least) = (
            1 << limits.into_iter().fold(MAX_WORKGROUP, u32::min).max(1).ilog2(),
            wgpu::Limits::downlevel_defaults(),
        );
        let descriptor = wgpu::DeviceDescriptor {
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: max_bytes,
                max_buffer_size: max_bytes,
                max_storage_buffers_per_shader_stage: 6,
                max_compute_invocations_per_workgroup: workgroup
                    .max(least.max_compute_invocations_per_workgroup),
                max_compute_workgroup_size_x: workgroup.max(least.max_compute_workgroup_size_x),
                max_compute_workgroup_storage_size: MAX_WORKGROUP * BYTES_AN_INVOCATION,
                ..least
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
            shape: if software {
                Shape::SOFTWARE
            } else {
                Shape { workgroup: workgroup as usize, ..Shape::HARDWARE }
            },
            library: Library::default(),
            preferred_bytes: (max_bytes as usize).min(if software {
                PREFERRED_SOFTWARE_BYTES
            } else {
                PREFERRED_BYTES
            }),
            max_bytes: max_bytes as usize,
            batch_layout: buffer_layout(&device, &[uniform, write, write, read, write]),
            job_layout: buffer_layout(&device, &[read, read]),
            device,
            queue,
            pipelines: Mutex::default(),
            fault,
        })
    }

    /// The same adapter with work cut up as for hardware, if it is a software one. That is slow there, but shows
    /// whether those kernels are right.
    pub fn with_hardware_kernels(self) -> Self {
        let workgroup = self.device.limits().max_compute_invocations_per_workgroup as usize;
        let shape = Shape { workgroup, ..Shape::HARDWARE };
        Self { shape: if self.software { shape } else { self.shape }, ..self }
    }

    pub fn has_hardware_kernels(&self) -> bool {
        !self.shape.is_software
    }

    /// The part of a large product that one invocation computes.
    pub fn describe_tile(&self) -> String {
        self.shape.tiles[1].to_string()
    }

    /// Compiles the shaders that are new, side by side. Tuning changes a model's constants, not its code.
    pub(super) fn pipelines(&self, sources: &[Arc<str>]) -> Result<Vec<wgpu::ComputePipeline>> {
        let mut known = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        let new = Vec::from_iter(HashSet::<_>::from_iter(
            sources.iter().filter(|source| !known.contains_key(*source)),
        ));
        Counter::Shaders.add(new.len() as u64);
        let compiled = map_among(new.len().max(1), &new, 1, |source| self.guard(|| Ok(self.compile(source))));
        for (source, pipeline) in new.into_iter().zip(compiled) {
            known.insert(source.clone(), pipeline?);
        }
        Ok(sources.iter().map(|source| known[source].clone()).collect())
    }

    fn compile(&self, source: &str) -> wgpu::ComputePipeline {
        let source = wgpu::ShaderSource::Wgsl(source.into());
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
            // Every kernel writes its workgroup memory before it reads it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        })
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

    /// The size of a buffer for so many `words`, with some to spare so that it seldom grows again.
    pub(super) fn with_room_to_grow(&self, words: usize) -> usize {
        (words + words / 4).min(self.max_bytes / 4).max(words)
    }

    /// Puts `words` in the buffer from word `first` on, before the next submission.
    pub(super) fn write(&self, buffer: &wgpu::Buffer, first: usize, words: &[u32]) {
        self.queue.write_buffer(buffer, 4 * first as u64, bytemuck::cast_slice(words));
    }

    pub(super) fn bind_batch(&self, orders: &wgpu::Buffer, others: [&wgpu::Buffer; 4]) -> wgpu::BindGroup {
        let one_order =
            wgpu::BufferBinding { buffer: orders, offset: 0, size: NonZeroU64::new(ORDER_BYTES as u64) };
        let others = others.map(wgpu::Buffer::as_entire_binding);
        self.bind(&self.batch_layout, [wgpu::BindingResource::Buffer(one_order)].into_iter().chain(others))
    }

    pub(super) fn bind_job(&self, buffers: [&wgpu::Buffer; 2]) -> wgpu::BindGroup {
        self.bind(&self.job_layout, buffers.into_iter().map(wgpu::Buffer::as_entire_binding))
    }

    fn bind<'a>(
        &self,
        layout: &wgpu::BindGroupLayout,
        resources: impl Iterator<Item = wgpu::BindingResource<'a>>,
    ) -> wgpu::BindGroup {
        let entries = Vec::from_iter(
            resources.zip(0..).map(|(resource, binding)| wgpu::BindGroupEntry { binding, resource }),
        );
        self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
    }

    /// Runs calls into wgpu, which reports some failures by callback and others by panicking.
    pub(super) fn guard<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        silence_guarded_panics();
        let was_guarded = IS_GUARDED.replace(true);
        let outcome = catch_unwind(AssertUnwindSafe(calls));
        if let Ok(Err(_)) = outcome {
            // A lost device, which would be the true cause, is reported only when it is polled.
            drop(catch_unwind(AssertUnwindSafe(|| self.device.poll(wgpu::PollType::Poll))));
        }
        IS_GUARDED.set(was_guarded);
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

/// The user gets our error in place of such a panic's message. All other panics are printed as they were.
fn silence_guarded_panics() {
    static HOOKED: Once = Once::new();
    HOOKED.call_once(|| {
        let print = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                print(panic);
            }
        }));
    });
}

fn buffer_layout(device: &wgpu::Device, kinds: &[wgpu::BufferBindingType]) -> wgpu::BindGroupLayout {
    let entry = |(&ty, binding)| wgpu::BindGroupLayoutEntry {
        binding,
        visibility: wgpu::ShaderStages::COMPUTE,
        ty: wgpu::BindingType::Buffer {
            ty,
            has_dynamic_offset: ty == wgpu::BufferBindingType::Uniform,
            min_binding_size: None,
        },
        count: None,
    };
    let entries: Vec<_> = kinds.iter().zip(0..).map(entry).collect();
    device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
}
