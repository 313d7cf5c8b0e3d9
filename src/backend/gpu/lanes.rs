//! One thread's buffers on the GPU, and the round trip of a batch.

use wgpu::BufferUsages;

use super::engine::{Command, GpuEngine};
use super::load::next_submission;
use crate::backend::{Arrivals, Engine, Errand, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::base::profile::Counter;

const MAX_WORKGROUPS: usize = 65_535;

impl Engine for GpuEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(self.gpu.guard(|| Ok(GpuLanes::new(self, slots)))?))
    }

    fn pairs_in_flight(&self) -> usize {
        self.sizes.pairs_in_flight
    }

    fn wide_batch(&self) -> Option<usize> {
        (!self.gpu.software).then_some(self.sizes.wide_batch)
    }

    fn walks_ahead(&self) -> bool {
        true
    }
}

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
        let max_width = sizes.max_width.min(slots.next_multiple_of(sizes.lane_tile));
        let batch = gpu.buffer(2, BufferUsages::UNIFORM);
        let work = gpu.buffer(sizes.rows * max_width, BufferUsages::STORAGE);
        let states = gpu.buffer(slots * 2 * dimension, BufferUsages::STORAGE);
        let [sent, reported] = sizes.traffic(Errand::WalkAndIntegrate(1));
        let inbox = gpu.buffer(max_width * sent, BufferUsages::STORAGE);
        let outbox = gpu.buffer(1 + max_width * reported, BufferUsages::STORAGE | BufferUsages::COPY_SRC);
        let readback = gpu.buffer(1 + max_width * reported, BufferUsages::MAP_READ);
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
        errand: Errand,
        launches: &[Launch],
        vectors: &[f64],
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let engine = self.engine;
        let vector_len = errand.vector_len(engine.sizes.layout.dimension);
        arrivals.prepare(launches.len(), engine.sizes.layout.record_len());
        let (commands, max_width) = (engine.kernels.of_move(errand), self.max_width);
        for (pass, launches) in launches.chunks(max_width).enumerate() {
            let first = pass * max_width;
            engine.gpu.guard(|| {
                let messages =
                    engine.sizes.pack(errand, launches, &vectors[first * vector_len..], &mut self.messages);
                engine.gpu.queue.write_buffer(&self.inbox, 0, bytemuck::cast_slice(messages));
                let bytes = 4 * (1 + launches.len() * engine.sizes.traffic(errand)[1]) as u64;
                let submission = self.submit(&commands, launches.len(), bytes);
                self.read_back(submission, bytes, first..first + launches.len(), arrivals)
            })?;
        }
        Ok(())
    }

    fn submit(
        &mut self,
        mut commands: &[&Command],
        live: usize,
        bytes: u64,
    ) -> Option<wgpu::SubmissionIndex> {
        let gpu = &self.engine.gpu;
        let width = live.next_multiple_of(self.engine.sizes.lane_tile);
        gpu.queue.write_buffer(&self.batch, 0, bytemuck::cast_slice(&[width as u32, live as u32]));
        loop {
            let (now, later) =
                commands.split_at(next_submission(commands.iter().map(|command| command.load), width));
            let mut encoder = gpu.device.create_command_encoder(&Default::default());
            self.encode(&mut encoder.begin_compute_pass(&Default::default()), now, width);
            self.submissions = self.submissions.wrapping_add(1);
            if later.is_empty() {
                encoder.copy_buffer_to_buffer(&self.outbox, 0, &self.readback, 0, bytes);
                return gpu.queue.submit([encoder.finish()]);
            }
            gpu.queue.submit([encoder.finish()]);
            commands = later;
        }
    }

    fn encode(&self, pass: &mut wgpu::ComputePass, commands: &[&Command], width: usize) {
        Counter::Dispatches.add(commands.len() as u64 + 1);
        pass.set_bind_group(0, &self.bindings, &[]);
        for command in commands {
            let groups = command.load.invocations(width).div_ceil(command.load.workgroup);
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
        bytes: u64,
        lanes: std::ops::Range<usize>,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let (gpu, sizes) = (&self.engine.gpu, self.engine.sizes);
        Counter::RoundTrips.add(1);
        let bytes = 0..bytes;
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
        sizes.unpack(&words[1..], lanes, arrivals);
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
        self.run(Errand::Evaluate, &Launch::in_place(slots), points, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.run(Errand::Integrate(steps), launches, momenta, arrivals)
    }

    fn walk_and_integrate(
        &mut self,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.run(Errand::WalkAndIntegrate(steps), launches, vectors, arrivals)
    }
}
