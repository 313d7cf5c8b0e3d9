//! The yardstick: a WGSL product of two large matrices, with no sampler around it.
//!
//! It shares no code with the library, and has what a sampler cannot: sizes that are constants and
//! whole tiles, and no checks injected by wgpu.

use wgpu::BufferUsages;
use wgpu::util::DeviceExt;

/// No power of two, which would make tiles collide in the cache.
const SIDE: usize = 1152;
pub const OPERATIONS: f64 = (2 * SIDE * SIDE * SIDE) as f64;

pub struct Product {
    device: wgpu::Device,
    queue: wgpu::Queue,
    workgroup: usize,
    /// The factors, and the result.
    buffers: [wgpu::Buffer; 3],
}

/// The product with one size of register tile.
pub struct Tiled {
    pub tile: [usize; 2],
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
}

fn entry(index: usize) -> f32 {
    (index % 11) as f32 - 5.0
}

/// Both factors are packed tile by tile, so that an invocation reads each in order.
fn shader([rows, columns]: [usize; 2], workgroup: usize) -> String {
    let (row_quads, column_quads, quads, across) = (rows / 4, columns / 4, SIDE / 4, SIDE / columns);
    let (mut sums, mut turn, mut stores) = (String::new(), String::new(), String::new());
    for c in 0..column_quads {
        turn += &format!("let b{c} = right[(quad * {SIDE}u + k) * {column_quads}u + {c}u];\n");
    }
    for row in 0..rows {
        let (r, part) = (row / 4, row % 4);
        if part == 0 {
            turn += &format!("let a{r} = left[(tile * {SIDE}u + k) * {row_quads}u + {r}u];\n");
        }
        for c in 0..column_quads {
            sums += &format!("var s{row}_{c} = vec4f();\n");
            turn += &format!("s{row}_{c} += a{r}[{part}] * b{c};\n");
            let place = row * quads + c * across;
            stores += &format!("result[tile * {}u + quad + {place}u] = s{row}_{c};\n", rows * quads);
        }
    }
    format!(
        "@group(0) @binding(0) var<storage, read> left: array<vec4f>;
        @group(0) @binding(1) var<storage, read> right: array<vec4f>;
        @group(0) @binding(2) var<storage, read_write> result: array<vec4f>;
        @compute @workgroup_size({workgroup})
        fn main(@builtin(global_invocation_id) id: vec3u) {{
            let tile = id.x / {across}u;
            let quad = id.x % {across}u;
            if tile * {rows}u >= {SIDE}u {{ return; }}
            {sums} for (var k = 0u; k < {SIDE}u; k++) {{ {turn} }} {stores}
        }}"
    )
}

impl Product {
    pub fn new(adapter_name: &str, workgroup: usize) -> Self {
        let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
        let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
        let adapter = adapters.iter().find(|adapter| adapter.get_info().name == adapter_name).unwrap();
        let (device, queue) = pollster::block_on(adapter.request_device(&Default::default())).unwrap();
        let entries: Vec<f32> = (0..SIDE * SIDE).map(entry).collect();
        let filled = wgpu::util::BufferInitDescriptor {
            label: None,
            contents: bytemuck::cast_slice(&entries),
            usage: BufferUsages::STORAGE | BufferUsages::COPY_SRC,
        };
        Self {
            buffers: std::array::from_fn(|_| device.create_buffer_init(&filled)),
            device,
            queue,
            workgroup,
        }
    }

    /// Compiles the product, runs it once and checks its last entry.
    pub fn tiled(&self, tile: [usize; 2]) -> Tiled {
        let source = wgpu::ShaderSource::Wgsl(shader(tile, self.workgroup).into());
        // SAFETY: the only loop has a constant bound, tiles divide the matrices exactly, and spare
        // invocations return at once, so every index is within its buffer.
        let module = unsafe {
            self.device.create_shader_module_trusted(
                wgpu::ShaderModuleDescriptor { label: None, source },
                wgpu::ShaderRuntimeChecks::unchecked(),
            )
        };
        let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: None,
            layout: None,
            module: &module,
            entry_point: None,
            compilation_options: Default::default(),
            cache: None,
        });
        let entries = [0, 1, 2].map(|binding| wgpu::BindGroupEntry {
            binding,
            resource: self.buffers[binding as usize].as_entire_binding(),
        });
        let layout = &pipeline.get_bind_group_layout(0);
        let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout,
            entries: &entries,
        });
        let tiled = Tiled { tile, pipeline, bindings };
        self.run(&tiled);
        let last = |k, side: usize| entry(SIDE * SIDE - (SIDE - 1 - k) * side - 1);
        let term = |k| last(k, tile[0]) * last(k, tile[1]);
        assert_eq!(self.last_entry(), (0..SIDE).map(term).sum::<f32>(), "{tile:?}");
        tiled
    }

    pub fn run(&self, tiled: &Tiled) {
        let mut encoder = self.device.create_command_encoder(&Default::default());
        let mut pass = encoder.begin_compute_pass(&Default::default());
        pass.set_pipeline(&tiled.pipeline);
        pass.set_bind_group(0, &tiled.bindings, &[]);
        let tiles = SIDE * SIDE / (tiled.tile[0] * tiled.tile[1]);
        pass.dispatch_workgroups(tiles.div_ceil(self.workgroup) as u32, 1, 1);
        drop(pass);
        self.queue.submit([encoder.finish()]);
        self.device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
    }

    fn last_entry(&self) -> f32 {
        let (sender, receiver) = std::sync::mpsc::channel();
        let last = self.buffers[2].slice(4 * (SIDE * SIDE - 1) as u64..);
        wgpu::util::DownloadBuffer::read_buffer(&self.device, &self.queue, &last, move |bytes| {
            sender.send(bytemuck::pod_read_unaligned(&bytes.unwrap())).unwrap();
        });
        self.device.poll(wgpu::PollType::wait_indefinitely()).unwrap();
        receiver.recv().unwrap()
    }
}
