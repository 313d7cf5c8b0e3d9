//! A few late states of X, for tools that need draws. They are approximate, and no estimate uses them.

use crate::estimate::{Accumulator, Readout};
use crate::sampler::{Chain, Observer};
use crate::tune::Contents;

/// Only the first pairs give draws, so that their size does not grow with the run.
const PAIRS: usize = 512;
const DRAWS_PER_PAIR: usize = 8;
const VALUES_PER_PAIR: usize = 1 << 15;

/// The iterations at which pair `number` of a saved run keeps X: spread over the later half of k..m.
/// They are fixed in advance, so the distance bounds apply to them.
pub(crate) fn draw_times(plan: &Contents, number: usize) -> Vec<usize> {
    let span = (plan.m - plan.k) / 2;
    let most = (VALUES_PER_PAIR / plan.names.len().max(1)).clamp(1, DRAWS_PER_PAIR).min(span + 1);
    let count = if number < PAIRS { most } else { 0 };
    (0..count).rev().map(|back| plan.m - back * (span / (most - 1).max(1))).collect()
}

/// An accumulator that also keeps the quantities at `times`.
pub(super) struct Recorder<'a> {
    pub accumulator: Accumulator<'a>,
    pub readout: &'a Readout,
    pub times: Vec<usize>,
    pub draws: Vec<f64>,
}

impl Observer for Recorder<'_> {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        self.accumulator.observe(time, x, y);
        if self.times.contains(&time) {
            self.draws.extend_from_slice(&self.readout.quantities(x));
        }
    }

    fn horizon(&self) -> usize {
        self.accumulator.horizon()
    }
}
