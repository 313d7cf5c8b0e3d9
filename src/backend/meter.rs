//! A back end for the benchmarks, which counts lanes and times its threads.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::cpu::CpuEngine;
use super::gpu::{Projection, StandIn, Traffic};
use super::{Arrivals, Engine, Errand, LANE_GROUP, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::graph::Target;

/// Assumed for each coordinate of a move, so that a projection is the same on every machine.
const HOST_SECONDS: f64 = 7e-9;

/// Sums over batches and threads.
#[derive(Debug, Clone, Copy, Default)]
pub struct Reading {
    /// Trajectories and points.
    pub moves: usize,
    /// The gradients of live lanes.
    pub live: usize,
    /// The same with their padding.
    pub computed: usize,
    /// From each thread's first task to the end of its last.
    pub time: Duration,
    /// What the batches would ask of a hardware GPU.
    pub traffic: Traffic,
    /// The time that they would take there.
    pub projected_seconds: f64,
}

pub(crate) enum Mode {
    /// The `cpu` back end as it is.
    Cpu,
    /// Its arithmetic, in the batches of a hardware GPU.
    GpuBatches,
    /// Those batches and no arithmetic: every move ends at one of these positions.
    HostAlone(Vec<f64>),
}

pub(crate) struct Meter {
    mode: Mode,
    reading: Mutex<Reading>,
    stage: Mutex<Stage>,
}

/// Threads that run side by side. They share one queue, so they take as long as the slowest of them, or as
/// all their time on the device.
#[derive(Default)]
struct Stage {
    running: usize,
    slowest: f64,
    on_device: f64,
}

impl Meter {
    pub fn new(mode: Mode) -> Arc<Self> {
        Arc::new(Self { mode, reading: Mutex::default(), stage: Mutex::default() })
    }

    pub fn engine(self: &Arc<Self>, target: &Target) -> Result<Box<dyn Engine>> {
        let (cpu, gpu) = (CpuEngine::new(target, 1)?, Projection::new(target));
        Ok(Box::new(MeteredEngine { meter: self.clone(), cpu, gpu, dimension: target.dimension }))
    }

    /// Since the last call.
    pub fn read(&self) -> Reading {
        std::mem::take(&mut self.reading())
    }

    fn stage(&self) -> MutexGuard<'_, Stage> {
        self.stage.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn reading(&self) -> MutexGuard<'_, Reading> {
        self.reading.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

struct MeteredEngine {
    meter: Arc<Meter>,
    cpu: CpuEngine<f32>,
    gpu: Projection,
    dimension: usize,
}

impl Engine for MeteredEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        let lanes = match &self.meter.mode {
            Mode::HostAlone(positions) => {
                let (places, mut recorded) =
                    (Vec::from_iter(0..positions.len() / self.dimension), Arrivals::default());
                self.cpu.open(places.len())?.evaluate(&places, positions, &mut recorded)?;
                Box::new(StandIn::new(&self.gpu, &recorded, slots))
            }
            _ => self.cpu.open(slots)?,
        };
        self.meter.stage().running += 1;
        let group = if self.wide_batch().is_some() { Projection::LANE_TILE } else { LANE_GROUP };
        Ok(Box::new(MeteredLanes {
            engine: self,
            lanes,
            group,
            opened: Instant::now(),
            traffic: Traffic::default(),
            moves: 0,
        }))
    }

    fn pairs_in_flight(&self) -> usize {
        if self.wide_batch().is_some() { self.gpu.pairs_in_flight() } else { self.cpu.pairs_in_flight() }
    }

    fn wide_batch(&self) -> Option<usize> {
        (!matches!(self.meter.mode, Mode::Cpu)).then(|| self.gpu.wide_batch())
    }

    fn walks_ahead(&self) -> bool {
        matches!(self.meter.mode, Mode::GpuBatches)
    }
}

struct MeteredLanes<'a> {
    engine: &'a MeteredEngine,
    lanes: Box<dyn Lanes + 'a>,
    group: usize,
    opened: Instant,
    traffic: Traffic,
    moves: usize,
}

impl MeteredLanes<'_> {
    fn count(&mut self, lanes: usize, errand: Errand) {
        self.moves += lanes * (1 + usize::from(errand.walks()));
        if let Mode::GpuBatches = self.engine.meter.mode {
            self.traffic.add(self.engine.gpu.batch(lanes, errand));
        }
        let mut reading = self.engine.meter.reading();
        reading.live += lanes * errand.gradients();
        reading.computed += lanes.next_multiple_of(self.group) * errand.gradients();
    }
}

impl Lanes for MeteredLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.count(slots.len(), Errand::Evaluate);
        self.lanes.evaluate(slots, points, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.count(launches.len(), Errand::Integrate(steps));
        self.lanes.integrate(launches, momenta, steps, arrivals)
    }

    fn walk_and_integrate(
        &mut self,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.count(launches.len(), Errand::WalkAndIntegrate(steps));
        self.lanes.walk_and_integrate(launches, vectors, steps, arrivals)
    }
}

impl Drop for MeteredLanes<'_> {
    fn drop(&mut self) {
        let MeteredEngine { meter, dimension, .. } = self.engine;
        let seconds = self.traffic.seconds(1, (self.moves * dimension) as f64 * HOST_SECONDS);
        let (mut stage, mut reading) = (meter.stage(), meter.reading());
        stage.running -= 1;
        stage.slowest = stage.slowest.max(seconds);
        stage.on_device += self.traffic.device_seconds;
        if stage.running == 0 {
            let Stage { slowest, on_device, .. } = std::mem::take(&mut *stage);
            reading.projected_seconds += slowest.max(on_device);
        }
        reading.time += self.opened.elapsed();
        reading.moves += self.moves;
        reading.traffic.add(self.traffic);
    }
}
