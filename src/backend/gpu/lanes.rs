//! One thread's buffers on the GPU, and the round trip of a batch.

use wgpu::BufferUsages;

use super::shaders::{WORKGROUP_SIZE, word};
use super::{Command, GpuEngine};
use crate::backend::{Arrivals, Lanes, Launch, Slot};
use crate::error::Result;

/// Operations in one submission: some tens of milliseconds on a modest GPU, well inside any
/// watchdog's patience.
const SUBMISSION_COST: usize = 20_000_000_000;
const SUBMISSION_COMMANDS: usize = 2048;
/// A dispatch with fewer invocations than this takes as long as if it had them.
const BUSY_INVOCATIONS: usize = 4096;
const MAX_WORKGROUPS: usize = 65_535;
/// The two slots and the step size, before each lane's vector in the inbox.
const MESSAGE_HEADER: usize = 3;
/// Half of the marker in `leapfrog.wgsl`.
const UNUSABLE_ENERGY: f64 = 5e29;

pub(super) struct GpuLanes<'a> {
    engine: &'a GpuEngine,
    max_width: usize,
    batch: wgpu::Buffer,
    inbox: wgpu::Buffer,
    outbox: wgpu::Buffer,
    readback: wgpu::Buffer,
    bindings: wgpu::BindGroup,
    messages: Vec<u32>,
    pub(super) submissions: u32,
}

impl<'a> GpuLanes<'a> {
    pub fn new(engine: &'a GpuEngine, slots: usize) -> Self {
        let (gpu, sizes) = (&engine.gpu, engine.sizes);
        let dimension = sizes.layout.dimension;
        let max_width = engine.max_width.min(slots.next_multiple_of(engine.lane_tile));
        let batch = gpu.buffer(2, BufferUsages::UNIFORM);
        let work = gpu.buffer(sizes.rows * max_width, BufferUsages::STORAGE);
        let states = gpu.buffer(slots * 2 * dimension, BufferUsages::STORAGE);
        let inbox = gpu.buffer(max_width * (MESSAGE_HEADER + dimension), BufferUsages::STORAGE);
        let outbox =
            gpu.buffer(1 + max_width * sizes.report_len, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let readback = gpu.buffer(1 + max_width * sizes.report_len, BufferUsages::MAP_READ);
        let bindings = gpu.bind(&gpu.batch_layout, &[&batch, &work, &states, &inbox, &outbox]);
        Self {
            engine,
            max_width,
            batch,
            inbox,
            outbox,
            readback,
            bindings,
            messages: Vec::new(),
            submissions: 0,
        }
    }

    fn run(
        &mut self,
        commands: &[&Command],
        launches: &[Launch],
        vectors: &[f64],
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let engine = self.engine;
        let dimension = engine.sizes.layout.dimension;
        arrivals.prepare(launches.len(), engine.sizes.layout.record_len());
        let max_width = self.max_width;
        for (pass, launches) in launches.chunks(max_width).enumerate() {
            let first = pass * max_width;
            self.messages.clear();
            for (launch, vector) in launches.iter().zip(vectors[first * dimension..].chunks(dimension)) {
                self.messages.extend([launch.from as u32, launch.to as u32, word(launch.step_size)]);
                self.messages.extend(vector.iter().map(|&value| word(value)));
            }
            engine.gpu.guard(|| {
                let submission = self.submit(commands, launches.len());
                self.read_back(submission, first..first + launches.len(), arrivals)
            })?;
        }
        Ok(())
    }

    fn report_bytes(&self, lanes: usize) -> u64 {
        4 * (1 + lanes * self.engine.sizes.report_len) as u64
    }

    fn submit(&mut self, mut commands: &[&Command], live: usize) -> Option<wgpu::SubmissionIndex> {
        let gpu = &self.engine.gpu;
        let width = live.next_multiple_of(self.engine.lane_tile);
        gpu.queue.write_buffer(&self.batch, 0, bytemuck::cast_slice(&[width as u32, live as u32]));
        gpu.queue.write_buffer(&self.inbox, 0, bytemuck::cast_slice(&self.messages));
        loop {
            let mut cost = 0;
            let affordable = commands.iter().take(SUBMISSION_COMMANDS).take_while(|command| {
                cost += command.cost * width * (BUSY_INVOCATIONS / command.invocations(width)).max(1);
                cost <= SUBMISSION_COST
            });
            let (now, later) = commands.split_at(affordable.count().max(1));
            let mut encoder = gpu.device.create_command_encoder(&Default::default());
            self.encode(&mut encoder.begin_compute_pass(&Default::default()), now, width);
            self.submissions = self.submissions.wrapping_add(1);
            if later.is_empty() {
                encoder.copy_buffer_to_buffer(&self.outbox, 0, &self.readback, 0, self.report_bytes(live));
                return gpu.queue.submit([encoder.finish()]);
            }
            gpu.queue.submit([encoder.finish()]);
            commands = later;
        }
    }

    fn encode(&self, pass: &mut wgpu::ComputePass, commands: &[&Command], width: usize) {
        pass.set_bind_group(0, &self.bindings, &[]);
        for command in commands {
            let groups = command.invocations(width).div_ceil(WORKGROUP_SIZE);
            let layers = groups.div_ceil(MAX_WORKGROUPS);
            pass.set_pipeline(&command.pipeline);
            pass.set_bind_group(1, &command.job, &[]);
            pass.dispatch_workgroups(groups.div_ceil(layers) as u32, layers as u32, 1);
        }
        pass.set_pipeline(&self.engine.tick);
        pass.dispatch_workgroups(1, 1, 1);
    }

    fn read_back(
        &self,
        submission: Option<wgpu::SubmissionIndex>,
        lanes: std::ops::Range<usize>,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let (gpu, sizes) = (&self.engine.gpu, self.engine.sizes);
        let bytes = 0..self.report_bytes(lanes.len());
        let (sender, receiver) = std::sync::mpsc::channel();
        self.readback
            .map_async(wgpu::MapMode::Read, bytes.clone(), move |outcome| drop(sender.send(outcome)));
        gpu.check()?;
        let wait = wgpu::PollType::Wait { submission_index: submission, timeout: None };
        gpu.device.poll(wait).map_err(|cause| gpu.failure(cause))?;
        // Another thread's submission can come between ours and the request to map.
        let mapped = loop {
            match receiver.try_recv() {
                Err(std::sync::mpsc::TryRecvError::Empty) => gpu.check()?,
                outcome => break outcome.map_err(|cause| gpu.failure(cause))?,
            }
            gpu.device.poll(wgpu::PollType::wait_indefinitely()).map_err(|cause| gpu.failure(cause))?;
        };
        mapped.map_err(|cause| gpu.failure(cause))?;

        let view = self.readback.get_mapped_range(bytes).map_err(|cause| gpu.failure(cause))?;
        let words: &[f32] = bytemuck::cast_slice(&view);
        let finished = words[0].to_bits();
        for (lane, report) in lanes.zip(words[1..].chunks(sizes.report_len)) {
            let (record, terms) = report.split_at(sizes.layout.record_len());
            let (density, energy) = terms.split_at(sizes.density_terms);
            let [density, energy] =
                [density, energy].map(|terms| terms.iter().map(|&term| f64::from(term)).sum::<f64>());
            arrivals.record_mut(lane).iter_mut().zip(record).for_each(|(wide, &value)| *wide = value.into());
            arrivals.log_density[lane] = density;
            arrivals.kinetic_energy[lane] = if energy < UNUSABLE_ENERGY { energy } else { f64::NAN };
        }
        drop(view);
        self.readback.unmap();
        if finished == self.submissions {
            Ok(())
        } else {
            Err(gpu.failure("its driver cut a submission short"))
        }
    }
}

impl Lanes for GpuLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let kernels = &self.engine.kernels;
        let launches: Vec<Launch> = slots.iter().map(|&to| Launch { from: to, to, step_size: 0.0 }).collect();
        let commands: Vec<&Command> = kernels.place_points.iter().chain(&kernels.finish).collect();
        self.run(&commands, &launches, points, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let kernels = &self.engine.kernels;
        let mut commands: Vec<&Command> = kernels.launch.iter().collect();
        let mut remaining = steps - 1;
        while remaining > 0 {
            let power = (remaining.ilog2() as usize).min(kernels.inner_steps.len() - 1);
            commands.extend(&kernels.inner_steps[power]);
            remaining -= 1 << power;
        }
        commands.extend(&kernels.finish);
        self.run(&commands, launches, momenta, arrivals)
    }
}
