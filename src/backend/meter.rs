//! The CPU back end under a meter, which counts lanes and times the host around them.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::cpu::CpuEngine;
use super::gpu::{Projection, Room};
use super::{Arrivals, Engine, LANE_GROUP, Lanes, Launch, Slot};
use crate::error::Result;
use crate::graph::Target;

/// Sums over batches and threads.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    /// Trajectories and points.
    pub moves: usize,
    /// The gradients of live lanes.
    pub live: usize,
    /// The same with their padding.
    pub computed: usize,
    /// Computing the batches.
    pub in_backend: Duration,
    /// Between batches: draws, books and accumulation.
    pub in_sampler: Duration,
    /// Packing and unpacking the same lanes for a GPU.
    pub in_messages: Duration,
}

#[derive(Default)]
pub(crate) struct Meter {
    /// Whether lanes are batched and padded as for a hardware GPU.
    pub as_gpu: bool,
    pub reading: Mutex<Reading>,
}

pub(super) struct MeteredEngine {
    meter: Arc<Meter>,
    cpu: CpuEngine<f32>,
    gpu: Projection,
}

impl MeteredEngine {
    pub fn new(meter: Arc<Meter>, target: &Target) -> Result<Self> {
        Ok(Self { meter, cpu: CpuEngine::new(target)?, gpu: Projection::new(target) })
    }
}

impl Engine for MeteredEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        let (cpu, room) = (self.cpu.open(slots)?, Room::default());
        Ok(Box::new(MeteredLanes { engine: self, cpu, room, left: Instant::now() }))
    }

    fn pairs_in_flight(&self) -> usize {
        if self.meter.as_gpu { self.gpu.pairs_in_flight() } else { self.cpu.pairs_in_flight() }
    }

    fn wants_wide_batches(&self) -> bool {
        self.meter.as_gpu
    }
}

struct MeteredLanes<'a> {
    engine: &'a MeteredEngine,
    cpu: Box<dyn Lanes + 'a>,
    room: Room,
    /// When the sampler last took over.
    left: Instant,
}

impl MeteredLanes<'_> {
    fn note(
        &mut self,
        entered: Instant,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &Arrivals,
    ) {
        let (in_backend, MeteredEngine { meter, gpu, .. }) = (entered.elapsed(), self.engine);
        let in_messages = gpu.time_host(launches, vectors, arrivals, &mut self.room);
        let group = if meter.as_gpu { Projection::LANE_TILE } else { LANE_GROUP };
        let mut reading = meter.reading.lock().unwrap_or_else(PoisonError::into_inner);
        reading.moves += launches.len();
        reading.live += launches.len() * steps;
        reading.computed += launches.len().next_multiple_of(group) * steps;
        reading.in_backend += in_backend;
        reading.in_sampler += entered - self.left;
        reading.in_messages += in_messages;
        self.left = Instant::now();
    }
}

impl Lanes for MeteredLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let launches: Vec<Launch> = slots.iter().copied().map(Launch::in_place).collect();
        let entered = Instant::now();
        self.cpu.evaluate(slots, points, arrivals)?;
        self.note(entered, &launches, points, 1, arrivals);
        Ok(())
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let entered = Instant::now();
        self.cpu.integrate(launches, momenta, steps, arrivals)?;
        self.note(entered, launches, momenta, steps, arrivals);
        Ok(())
    }
}

/// The last tasks end after the last batch.
impl Drop for MeteredLanes<'_> {
    fn drop(&mut self) {
        self.engine.meter.reading.lock().unwrap_or_else(PoisonError::into_inner).in_sampler +=
            self.left.elapsed();
    }
}
