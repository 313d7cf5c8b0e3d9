//! Trajectories in `f32` on any device, and what is read at their ends in `f64` on the host.
//!
//! Leap-frog steps are reversible and keep volume under any force, so a rough gradient only lowers the
//! acceptance rate. The density of the accept step is what must be exact.

use std::sync::Arc;

use super::cpu::CpuEngine;
use super::{Arrivals, Engine, Lanes, Launch, Parcel, Slot};
use crate::base::error::Result;
use crate::graph::Target;

pub(super) struct SplitEngine<'a> {
    rough: Box<dyn Engine + 'a>,
    exact: Arc<CpuEngine<f64>>,
    dimension: usize,
}

impl SplitEngine<'_> {
    pub fn new(rough: Box<dyn Engine>, target: &Target) -> Result<Self> {
        Ok(Self {
            rough,
            exact: Arc::new(CpuEngine::for_points(&target.without_gradient())?),
            dimension: target.dimension,
        })
    }
}

impl Engine for SplitEngine<'_> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(SplitLanes {
            rough: self.rough.open(slots)?,
            exact: self.exact.open(1)?,
            dimension: self.dimension,
            positions: Vec::new(),
            corrections: Arrivals::default(),
        }))
    }

    fn pairs_in_flight(&self) -> usize {
        self.rough.pairs_in_flight()
    }

    fn shared_by(&self, threads: usize, slots: usize) -> Result<Option<Box<dyn Engine + '_>>> {
        let Some(rough) = self.rough.shared_by(threads, slots)? else { return Ok(None) };
        Ok(Some(Box::new(SplitEngine { rough, exact: self.exact.clone(), dimension: self.dimension })))
    }

    fn is_wide(&self) -> bool {
        self.rough.is_wide()
    }
}

struct SplitLanes<'a> {
    rough: Box<dyn Lanes + 'a>,
    exact: Box<dyn Lanes + 'a>,
    dimension: usize,
    positions: Vec<f64>,
    corrections: Arrivals,
}

impl SplitLanes<'_> {
    /// At the positions as the device holds them, so that the density is that of the chain's state.
    fn correct(&mut self, arrivals: &mut Arrivals) -> Result<()> {
        let lanes = arrivals.log_density.len();
        self.positions.clear();
        (0..lanes).for_each(|lane| self.positions.extend(&arrivals.record(lane)[..self.dimension]));
        // No trajectory starts from these states, so all may go to one slot.
        self.exact.evaluate(&vec![0; lanes], &self.positions, &mut self.corrections)?;
        arrivals.log_density.copy_from_slice(&self.corrections.log_density);
        for lane in 0..lanes {
            let exact = self.corrections.record(lane);
            arrivals.record_mut(lane)[..exact.len()].copy_from_slice(exact);
        }
        Ok(())
    }
}

impl Lanes for SplitLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.rough.evaluate(slots, points, arrivals)?;
        self.correct(arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.rough.integrate(launches, momenta, steps, arrivals)?;
        self.correct(arrivals)
    }

    fn trips(&self) -> usize {
        self.rough.trips()
    }

    fn run(&mut self, parcels: &[Parcel], arrivals: &mut Arrivals) -> Result<()> {
        self.rough.run(parcels, arrivals)?;
        self.correct(arrivals)
    }
}
