//! The ways to cut a product up among invocations.

use std::fmt;

use serde::{Deserialize, Serialize};

/// A staged workgroup is a square of this many invocations a side.
pub(super) const STAGED_SIDE: usize = 8;

/// The part of a product that one invocation computes. Both sides are multiples of 4.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tile {
    pub rows: usize,
    pub lanes: usize,
    /// The tiles in a workgroup.
    pub workgroup: usize,
    /// Whether they share their operands through workgroup memory.
    pub is_staged: bool,
}

impl Tile {
    /// Few registers, so that many invocations hide each other's waits. The first is the usual one.
    pub const FOR_HARDWARE: [Self; 6] = [
        Self::plain(8, 4, 64),
        Self::plain(8, 8, 64),
        Self::plain(16, 4, 64),
        Self::staged(4, 4),
        Self::staged(8, 4),
        Self::staged(8, 8),
    ];
    /// A load costs far more than arithmetic there, whichever memory it is from.
    pub const FOR_SOFTWARE: [Self; 2] = [Self::plain(32, 16, 8), Self::plain(32, 32, 8)];

    pub const fn plain(rows: usize, lanes: usize, workgroup: usize) -> Self {
        Self { rows, lanes, workgroup, is_staged: false }
    }

    const fn staged(rows: usize, lanes: usize) -> Self {
        Self { rows, lanes, workgroup: STAGED_SIDE * STAGED_SIDE, is_staged: true }
    }

    /// The rows and the lanes that go through the matrix together, and their invocations.
    pub(super) fn block(self) -> [usize; 3] {
        let side = if self.is_staged { STAGED_SIDE } else { 1 };
        [side * self.rows, side * self.lanes, side * side]
    }

    /// Batches are padded to a multiple of this.
    pub(super) const fn padding(self) -> usize {
        if self.is_staged { 4 } else { self.lanes }
    }
}

impl fmt::Display for Tile {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} x {}{}", self.rows, self.lanes, if self.is_staged { ", staged" } else { "" })
    }
}
