//! The back ends: they move chains, and know nothing of pairs, acceptance or estimates.
//!
//! A back end keeps states in numbered slots. A move reads one slot and writes another, so the
//! sampler accepts a move by changing which slot it calls current, and no state is ever copied.
//!
//! A lane's result never depends on its place in a batch or on the other lanes. That is what
//! lets the sampler pack lanes freely and still give the same bits on any number of threads.

pub(crate) mod compare;
mod cpu;
mod device;
mod exact;
pub(crate) mod gpu;
pub(crate) mod program;
mod reference;
mod source;
mod split;
#[cfg(test)]
mod tests;
mod walk;

pub(crate) use cpu::{Evaluator, Probe, Wanted};
pub use device::{Adapter, Backend, adapters, open_early};
pub(crate) use device::{Device, Placement, Workload};
pub(crate) use reference::{PlainEngine, State};
pub(crate) use source::{Source, threads_for};
pub(crate) use walk::{Bars, Walked};

use crate::base::error::Result;

pub(crate) type Slot = usize;

/// Lanes are computed in groups of this many, so batches should be multiples of it.
pub(crate) const LANE_GROUP: usize = 16;

/// Each of a pair's two chains has a current state and a proposed one.
pub(crate) const SLOTS_PER_PAIR: usize = 4;

/// A target compiled for one device. Its constants are shared by all of its lanes.
pub(crate) trait Engine: Send + Sync {
    /// Room for `slots` states, for one thread's use.
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>>;

    /// An engine for so many `threads` to open in place of this one, if their batches should be joined.
    fn shared_by(&self, _threads: usize, _slots: usize) -> Result<Option<Box<dyn Engine + '_>>> {
        Ok(None)
    }

    /// The most pairs that one batch should hold. Their slots always fit.
    fn pairs_in_flight(&self) -> usize;

    /// Whether a batch's fixed cost is so high that all waiting lanes should go in one, whatever their errands.
    fn is_wide(&self) -> bool {
        false
    }

    /// Whether [`Lanes::walk_and_integrate`] saves a round trip.
    fn walks_ahead(&self) -> bool {
        false
    }
}

impl dyn Engine + '_ {
    /// The target at `positions` of this `dimension`, one after another.
    pub fn evaluate(&self, dimension: usize, positions: &[f64]) -> Result<Arrivals> {
        let slots = Vec::from_iter(0..self.pairs_in_flight().min(positions.len() / dimension));
        let (mut lanes, mut all) = (self.open(slots.len())?, Arrivals::default());
        for positions in positions.chunks(slots.len() * dimension) {
            let mut arrivals = Arrivals::default();
            lanes.evaluate(&slots[..positions.len() / dimension], positions, &mut arrivals)?;
            all.append(arrivals);
        }
        Ok(all)
    }
}

/// All methods replace the contents of `arrivals` with one entry a lane, in order.
pub(crate) trait Lanes {
    /// Puts `points`, one after another, into `slots`.
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()>;

    /// Runs `steps` leap-frog steps for each launch, with `momenta` one after another.
    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()>;

    /// Evaluates a point for each launch, and runs a trajectory: from that point if it passes its [`Bars`].
    /// The slot `to` and the record are left with the last state that passed. These are guesses, which
    /// the host must check. Each lane's vector is its momentum, its point and its bars.
    fn walk_and_integrate(
        &mut self,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        walk::in_turn(self, launches, vectors, steps, arrivals)
    }

    /// The batches that a wide engine has run so far, for all its threads together.
    fn trips(&self) -> usize {
        0
    }

    /// Runs the lanes of all `parcels` as one batch. Only a wide engine gets more than one.
    fn run(&mut self, parcels: &[Parcel], arrivals: &mut Arrivals) -> Result<()> {
        let &[Parcel { errand, launches, vectors }] = parcels else {
            unreachable!("this engine is not wide")
        };
        match errand {
            Errand::Evaluate => {
                self.evaluate(&Vec::from_iter(launches.iter().map(|launch| launch.to)), vectors, arrivals)
            }
            Errand::Integrate(steps) => self.integrate(launches, vectors, steps, arrivals),
            Errand::WalkAndIntegrate(steps) => self.walk_and_integrate(launches, vectors, steps, arrivals),
        }
    }
}

/// Lanes that have the same errand, with their vectors one after another.
#[derive(Clone, Copy)]
pub(crate) struct Parcel<'a> {
    pub errand: Errand,
    pub launches: &'a [Launch],
    pub vectors: &'a [f64],
}

/// What a batch does: one of the methods of [`Lanes`], with its number of steps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Errand {
    Evaluate,
    Integrate(usize),
    WalkAndIntegrate(usize),
}

impl Errand {
    pub fn walks(self) -> bool {
        matches!(self, Self::WalkAndIntegrate(_))
    }

    /// Of one lane.
    pub fn gradients(self) -> usize {
        match self {
            Self::Evaluate => 1,
            Self::Integrate(steps) => steps,
            Self::WalkAndIntegrate(steps) => steps + 1,
        }
    }

    /// The numbers that the host gives for one lane.
    pub fn vector_len(self, dimension: usize) -> usize {
        if self.walks() { 2 * dimension + Bars::LEN } else { dimension }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Launch {
    pub from: Slot,
    pub to: Slot,
    pub step_size: f64,
    /// Whether the host wants the momentum at the trajectory's end. Only plain trajectories can give it.
    pub reports_momentum: bool,
}

impl Launch {
    pub fn new(from: Slot, to: Slot, step_size: f64) -> Self {
        Self { from, to, step_size, reports_momentum: false }
    }

    /// For points that are only evaluated.
    fn in_place(slots: &[Slot]) -> Vec<Self> {
        slots.iter().map(|&slot| Self::new(slot, slot, 0.0)).collect()
    }
}

/// What the host learns about the states that a batch arrived at.
#[derive(Debug, Default)]
pub(crate) struct Arrivals {
    pub log_density: Vec<f64>,
    /// Zero after `evaluate`. Never finite where the gradient is not.
    pub kinetic_energy: Vec<f64>,
    /// Of use only for the lanes that walked first.
    pub walks: Vec<Walked>,
    /// The lanes that were to report their momentum, in order, each with that momentum.
    momenta: Vec<(usize, Vec<f64>)>,
    /// For each lane, its position as the back end holds it and then the target's outputs.
    records: Vec<f64>,
    record_len: usize,
}

impl Arrivals {
    pub fn record(&self, lane: usize) -> &[f64] {
        &self.records[lane * self.record_len..][..self.record_len]
    }

    pub fn record_mut(&mut self, lane: usize) -> &mut [f64] {
        &mut self.records[lane * self.record_len..][..self.record_len]
    }

    /// After the last half step. Empty unless the lane's launch asked for it.
    pub fn momentum(&self, lane: usize) -> &[f64] {
        self.momenta.binary_search_by_key(&lane, |entry| entry.0).map_or(&[], |at| &self.momenta[at].1)
    }

    /// Of arrivals that have been filled just once.
    fn append(&mut self, later: Self) {
        if self.records.is_empty() {
            return *self = later;
        }
        self.log_density.extend(later.log_density);
        self.kinetic_energy.extend(later.kinetic_energy);
        self.records.extend(later.records);
        self.record_len = later.record_len;
    }

    /// Makes room; the back end then writes every entry.
    pub fn prepare(&mut self, lanes: usize, record_len: usize) {
        self.walks.clear();
        self.momenta.clear();
        self.log_density.resize(lanes, 0.0);
        self.kinetic_energy.resize(lanes, 0.0);
        // Batches alternate between large and small, so never shrink and clear again.
        self.records.resize(self.records.len().max(lanes * record_len), 0.0);
        self.record_len = record_len;
    }
}
