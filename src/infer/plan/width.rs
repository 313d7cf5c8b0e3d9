//! How many lanes a device runs in the time of one, and what work costs there.
//!
//! On a wide device, time follows the longest chain of gradients that wait for each other. So each stage
//! of a wide plan takes more chains for fewer iterations.

use serde::{Deserialize, Serialize};

use crate::backend::LANE_GROUP;
use crate::infer::sampler::Tally;

/// Up to here the usual stages fill the device.
const NARROW: usize = 128;
/// Beyond this many chains, no stage of tuning ends sooner, and the host's fits only take longer.
const MOST_TUNING_CHAINS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Width(pub usize);

impl Default for Width {
    fn default() -> Self {
        Self(LANE_GROUP)
    }
}

impl Width {
    pub fn is_wide(self) -> bool {
        self.0 > NARROW
    }

    /// How many chains or pairs, of `lanes_each`, a stage of tuning takes in place of its `usual` number.
    pub fn widen(self, usual: usize, lanes_each: usize) -> usize {
        if self.is_wide() { (self.0 / lanes_each).clamp(usual, MOST_TUNING_CHAINS) } else { usual }
    }

    /// Of tasks that ran side by side: their longest chain, or all their gradients in full batches.
    pub fn depth(self, tally: &Tally) -> u64 {
        tally.depth.max(tally.gradients.div_ceil(self.0 as u64))
    }

    /// The same as a number of gradients, idle lanes included.
    pub fn time(self, tally: &Tally) -> f64 {
        self.depth(tally) as f64 * self.0 as f64
    }
}

/// The work of stages that ran one after another.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Spent {
    pub gradients: u64,
    pub depth: u64,
}

impl Spent {
    pub fn on(tally: &Tally, width: Width) -> Self {
        Self { gradients: tally.gradients, depth: width.depth(tally) }
    }
}

impl std::ops::Add for Spent {
    type Output = Self;

    fn add(self, later: Self) -> Self {
        Self { gradients: self.gradients + later.gradients, depth: self.depth + later.depth }
    }
}
