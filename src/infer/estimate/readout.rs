//! Reading the quantities to estimate out of a chain's record.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Derived, Edges, State};
use crate::infer::sampler::Chain;

/// Where things stand in a record.
#[derive(Default)]
pub(crate) struct Readout {
    pub reported: Range<usize>,
    /// The unconstrained parameters as the user wrote them. Empty unless `derived` needs them.
    pub parameters: Range<usize>,
    /// What a change of coordinates has added to the log density. Empty if there is none.
    pub log_jacobian: Range<usize>,
    /// The point and the gradient before the metric. Empty unless asked for.
    pub point: Range<usize>,
    pub gradient: Range<usize>,
    /// The gradient control variates of the reported quantities, and then of their squares. Only old plans have any.
    pub controls: Range<usize>,
    pub len: usize,
    /// The quantities after the reported ones.
    pub derived: Derived,
}

/// What the pilot learned of a quantity. It affects rounding and resolution, never the expectation.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Guide {
    /// Moments are summed about this value, so that a large mean does not swamp the spread.
    pub shift: f64,
    pub edges: Edges,
}

impl Readout {
    pub fn state(&self, record: &[f64], noise: u64) -> State {
        State {
            parameters: record[self.parameters.clone()].to_vec(),
            reported: record[self.reported.clone()].to_vec(),
            noise,
        }
    }

    /// All the quantities at each of `chains`.
    pub fn quantities<'a>(&self, chains: impl IntoIterator<Item = &'a Chain>) -> Vec<Vec<f64>> {
        self.derived
            .complete(chains.into_iter().map(|chain| self.state(&chain.record, chain.noise)).collect())
    }
}
