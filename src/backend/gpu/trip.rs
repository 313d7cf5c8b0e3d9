//! A batch's round trip: its buffers on the device, its submissions, and the wait for its reports.

use std::collections::HashMap;
use std::ops::Range;

use wgpu::BufferUsages;

use super::context::{Gpu, ORDER_BYTES};
use super::course::{Course, Leg, Order};
use super::engine::GpuEngine;
use super::load::next_submission;
use super::messages::{Cargo, TICKET_LEN, Ticket};
use crate::base::error::Result;
use crate::base::profile::Counter;

const MAX_WORKGROUPS: usize = 65_535;
/// A mapped range must begin at a multiple of this many words. The first hold the count of submissions.
const MAP_WORDS: usize = 2;

pub(super) struct Trips<'a> {
    engine: &'a GpuEngine,
    states: wgpu::Buffer,
    /// These grow with the batches.
    orders: wgpu::Buffer,
    work: wgpu::Buffer,
    inbox: wgpu::Buffer,
    outbox: wgpu::Buffer,
    readback: wgpu::Buffer,
    bindings: Option<wgpu::BindGroup>,
    is_mapped: bool,
    pub(super) submissions: u32,
}

/// Where a cargo's reports are. They stay there until the next trip.
#[derive(Clone)]
pub(super) struct Reports {
    buffer: wgpu::Buffer,
    words: Range<usize>,
}

impl Reports {
    pub fn read<T>(&self, gpu: &Gpu, reader: impl FnOnce(&[f32]) -> T) -> Result<T> {
        let bytes = 4 * self.words.start as u64..4 * self.words.end as u64;
        let view = self.buffer.get_mapped_range(bytes).map_err(|cause| gpu.failure(cause))?;
        Ok(reader(bytemuck::cast_slice(&view)))
    }
}

impl<'a> Trips<'a> {
    pub fn new(engine: &'a GpuEngine, slots: usize) -> Self {
        let (gpu, storage) = (&engine.gpu, BufferUsages::STORAGE);
        Self {
            engine,
            states: gpu.buffer(slots * 2 * engine.kernels.dimension, storage),
            orders: gpu.buffer(0, BufferUsages::UNIFORM),
            work: gpu.buffer(0, storage),
            inbox: gpu.buffer(0, storage),
            outbox: gpu.buffer(0, storage | BufferUsages::COPY_SRC),
            readback: gpu.buffer(0, BufferUsages::MAP_READ),
            bindings: None,
            is_mapped: false,
            submissions: 0,
        }
    }

    /// Moves the lanes of all the `cargoes` as one batch. Returns the reports of each.
    pub fn make(&mut self, cargoes: &[&Cargo]) -> Result<Vec<Reports>> {
        let GpuEngine { gpu, kernels, shape, max_width, .. } = self.engine;
        if std::mem::take(&mut self.is_mapped) {
            self.readback.unmap();
        }
        let ticket_words = TICKET_LEN * cargoes.iter().map(|cargo| cargo.tickets.len()).sum::<usize>();
        let (mut tickets, mut reports) = (Vec::<Ticket>::new(), Vec::new());
        let (mut sent, mut reported) = (ticket_words, MAP_WORDS);
        for cargo in cargoes {
            tickets.extend(cargo.tickets.iter().map(|ticket| ticket.placed(sent, reported)));
            reports.push(reported..reported + cargo.report_words);
            sent += cargo.upload.words;
            reported += cargo.report_words.next_multiple_of(MAP_WORDS);
        }
        // Points come first, since a trajectory may start from one.
        tickets.sort_by_key(|ticket| (ticket.steps > 0, std::cmp::Reverse(ticket.steps)));
        let steps = Vec::from_iter(tickets.iter().map(|ticket| ticket.steps));
        let (mut course, mut first, mut widest) = (Course::new(kernels, shape.script_turns), 0, 0);
        for pass in steps.chunk_by(|a, b| (*a == 0) == (*b == 0)).flat_map(|alike| alike.chunks(*max_width)) {
            let width = pass.len().next_multiple_of(shape.padding());
            course.add(first, pass, width);
            (first, widest) = (first + pass.len(), widest.max(width));
        }
        let mut orders: HashMap<Order, usize> = HashMap::new();
        for leg in &course.legs {
            let next = orders.len() * ORDER_BYTES;
            orders.entry(leg.order).or_insert(next);
        }

        self.make_room([orders.len() * ORDER_BYTES / 4, kernels.height * widest, sent, reported]);
        let mut words = vec![0; orders.len() * ORDER_BYTES / 4];
        for (order, &offset) in &orders {
            words[offset / 4..].iter_mut().zip(order.words()).for_each(|(place, word)| *place = word);
        }
        gpu.write(&self.orders, 0, &words);
        gpu.write(&self.inbox, 0, &Vec::from_iter(tickets.iter().flat_map(|ticket| ticket.words())));
        let mut encoder = gpu.device.create_command_encoder(&Default::default());
        cargoes.iter().fold(ticket_words, |first, cargo| {
            cargo.upload.send(&mut encoder, &self.inbox, first);
            first + cargo.upload.words
        });
        let submission = self.submit(encoder, &course.legs, &orders, reported);
        self.wait(submission, cargoes, reported)?;

        let lanes = cargoes.iter().flat_map(|cargo| cargo.lanes()).count();
        count(&course, lanes, sent + reported);
        Ok(reports.into_iter().map(|words| Reports { buffer: self.readback.clone(), words }).collect())
    }

    /// For so many words of orders, of the work area, and of what is sent and reported.
    fn make_room(&mut self, [orders, work, sent, reported]: [usize; 4]) {
        let gpu = &self.engine.gpu;
        if 4 * reported as u64 > self.outbox.size() {
            self.submissions = 0;
        }
        let buffers =
            [&mut self.orders, &mut self.work, &mut self.inbox, &mut self.outbox, &mut self.readback];
        for (buffer, words) in buffers.into_iter().zip([orders, work, sent, reported, reported]) {
            if 4 * words as u64 > buffer.size() {
                *buffer = gpu.buffer(gpu.with_room_to_grow(words), buffer.usage());
                self.bindings = None;
            }
        }
        self.bindings.get_or_insert_with(|| {
            gpu.bind_batch(&self.orders, [&self.work, &self.states, &self.inbox, &self.outbox])
        });
    }

    /// `orders` has each one's offset in their buffer. The first submission begins with what the `encoder` has.
    fn submit(
        &mut self,
        mut encoder: wgpu::CommandEncoder,
        mut legs: &[Leg],
        orders: &HashMap<Order, usize>,
        reported: usize,
    ) -> Option<wgpu::SubmissionIndex> {
        let GpuEngine { gpu, kernels, commands, tick, .. } = self.engine;
        let grid = |leg: &Leg| kernels.dispatches[leg.dispatch].grid;
        loop {
            let (now, later) = legs.split_at(next_submission(
                legs.iter().map(|leg| (leg.load, grid(leg), leg.order.live as usize)),
            ));
            let mut pass = encoder.begin_compute_pass(&Default::default());
            for leg in now {
                let groups = grid(leg).invocations(leg.order.live as usize).div_ceil(grid(leg).workgroup);
                let layers = groups.div_ceil(MAX_WORKGROUPS);
                pass.set_pipeline(&commands[leg.dispatch].pipeline);
                pass.set_bind_group(0, &self.bindings, &[orders[&leg.order] as u32]);
                pass.set_bind_group(1, &commands[leg.dispatch].job, &[]);
                pass.dispatch_workgroups(groups.div_ceil(layers) as u32, layers as u32, 1);
            }
            pass.set_pipeline(tick);
            pass.dispatch_workgroups(1, 1, 1);
            drop(pass);
            Counter::Dispatches.add(now.len() as u64 + 1);
            self.submissions = self.submissions.wrapping_add(1);
            if later.is_empty() {
                encoder.copy_buffer_to_buffer(&self.outbox, 0, &self.readback, 0, 4 * reported as u64);
                return gpu.queue.submit([encoder.finish()]);
            }
            gpu.queue.submit([encoder.finish()]);
            (encoder, legs) = (gpu.device.create_command_encoder(&Default::default()), later);
        }
    }

    /// Leaves so many `reported` words mapped, and the uploads of the `cargoes`.
    fn wait(
        &mut self,
        submission: Option<wgpu::SubmissionIndex>,
        cargoes: &[&Cargo],
        reported: usize,
    ) -> Result<()> {
        let (gpu, (sender, receiver)) = (&self.engine.gpu, std::sync::mpsc::channel());
        let map = |part: wgpu::BufferSlice, mode| {
            let sender = sender.clone();
            part.map_async(mode, move |outcome| drop(sender.send(outcome)));
        };
        cargoes.iter().for_each(|cargo| map(cargo.upload.buffer().slice(..), wgpu::MapMode::Write));
        map(self.readback.slice(..4 * reported as u64), wgpu::MapMode::Read);
        drop(sender);
        gpu.check()?;
        let wait = wgpu::PollType::Wait { submission_index: submission, timeout: None };
        gpu.device.poll(wait).map_err(|cause| gpu.failure(cause))?;
        for _ in 0..=cargoes.len() {
            // Another job's submission can come between ours and the request to map.
            let mapped = loop {
                match receiver.try_recv() {
                    Err(std::sync::mpsc::TryRecvError::Empty) => gpu.check()?,
                    outcome => break outcome.map_err(|cause| gpu.failure(cause))?,
                }
                gpu.device.poll(wgpu::PollType::wait_indefinitely()).map_err(|cause| gpu.failure(cause))?;
            };
            mapped.map_err(|cause| gpu.failure(cause))?;
        }
        self.is_mapped = true;
        let finished =
            Reports { buffer: self.readback.clone(), words: 0..1 }.read(gpu, |words| words[0].to_bits())?;
        if finished == self.submissions {
            Ok(())
        } else {
            Err(gpu.failure("its driver cut a submission short"))
        }
    }
}

/// For `--profile`.
fn count(course: &Course, lanes: usize, bus_words: usize) {
    let add = |counter: Counter, count: usize| counter.add(count as u64);
    add(Counter::RoundTrips, 1);
    add(Counter::Lanes, lanes);
    add(Counter::Steps, course.depth);
    add(Counter::BusBytes, 4 * bus_words);
    for Leg { order, load, .. } in &course.legs {
        let live = order.live as usize;
        add(Counter::MemoryBytes, 4 * (live * load.own_words + load.shared_words));
        add(Counter::ProductOperations, live * load.operations);
        add(Counter::RowValues, live * load.values);
        add(Counter::RowGathers, live * load.gathers);
        add(Counter::ScriptOperands, live * load.operands);
        add(Counter::ScriptTurns, load.turns);
    }
}
