//! A back end for the benchmarks, which counts lanes and times its threads.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::cpu::CpuEngine;
use super::gpu::{Projection, StandIn};
use super::{Arrivals, Engine, LANE_GROUP, Lanes, Launch, Slot};
use crate::base::error::Result;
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
    /// From each thread's first task to the end of its last.
    pub time: Duration,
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
}

impl Meter {
    pub fn new(mode: Mode) -> Arc<Self> {
        Arc::new(Self { mode, reading: Mutex::default() })
    }

    pub fn engine(self: &Arc<Self>, target: &Target) -> Result<Box<dyn Engine>> {
        let (cpu, gpu) = (CpuEngine::new(target)?, Projection::new(target));
        Ok(Box::new(MeteredEngine { meter: self.clone(), cpu, gpu, dimension: target.dimension }))
    }

    /// Since the last call.
    pub fn read(&self) -> Reading {
        std::mem::take(&mut self.reading())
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
        let group = if self.wide_batch().is_some() { Projection::LANE_TILE } else { LANE_GROUP };
        Ok(Box::new(MeteredLanes { meter: &self.meter, lanes, group, opened: Instant::now() }))
    }

    fn pairs_in_flight(&self) -> usize {
        if self.wide_batch().is_some() { self.gpu.pairs_in_flight() } else { self.cpu.pairs_in_flight() }
    }

    fn wide_batch(&self) -> Option<usize> {
        (!matches!(self.meter.mode, Mode::Cpu)).then(|| self.gpu.wide_batch())
    }
}

struct MeteredLanes<'a> {
    meter: &'a Meter,
    lanes: Box<dyn Lanes + 'a>,
    group: usize,
    opened: Instant,
}

impl MeteredLanes<'_> {
    fn count(&self, lanes: usize, gradients: usize) {
        let mut reading = self.meter.reading();
        reading.moves += lanes;
        reading.live += lanes * gradients;
        reading.computed += lanes.next_multiple_of(self.group) * gradients;
    }
}

impl Lanes for MeteredLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.count(slots.len(), 1);
        self.lanes.evaluate(slots, points, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.count(launches.len(), steps);
        self.lanes.integrate(launches, momenta, steps, arrivals)
    }
}

impl Drop for MeteredLanes<'_> {
    fn drop(&mut self) {
        self.meter.reading().time += self.opened.elapsed();
    }
}
