//! A few late states of X, for tools that need draws. They are approximate, and no estimate uses them.

use crate::infer::estimate::{Accumulator, Readout};
use crate::infer::sampler::{Chain, Observer};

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
