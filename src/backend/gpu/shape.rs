//! How work is cut up for a kind of adapter. It never depends on a batch, so neither do a lane's bits.

use std::fmt;

/// A staged workgroup is a square of this many invocations a side.
pub(super) const STAGED_SIDE: usize = 16;
/// A matrix with this many entries has enough of the larger tiles to fill a device.
const LARGE_MATRIX: usize = 1 << 21;
/// The invocations that hardware runs in step. Fewer workers would be no sooner.
const WARP: usize = 32;
/// The lanes that a software adapter has in a vector.
const SOFTWARE_LANES: usize = 8;
/// The chains in a workgroup of hardware's script. They share each load from its table, and 256 chains still have a
/// workgroup for each multiprocessor of a large card.
const HARDWARE_LANES: usize = 2;
/// On hardware, a worker gets no more than this many operands if there is room for another.
const WORKER_OPERANDS: usize = 2048;
/// The operands that one invocation of a software adapter can go through in a dispatch, and the record that a warp
/// of them can copy.
const SOFTWARE_SOLO_OPERANDS: usize = 20_000;
const SOFTWARE_RECORD_LEN: usize = 192_000;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    /// For most products, and for those of a large matrix.
    pub tiles: [Tile; 2],
    /// A product is cut into shorter bands while it has fewer rows than this in all of them.
    pub wanted_rows: usize,
    /// The most turns of a script's loops in one dispatch.
    pub script_turns: usize,
    /// The most invocations in a workgroup: a power of 2.
    pub workgroup: usize,
    /// Whether a few cores run the workgroups, each as a loop over its invocations.
    pub is_software: bool,
    /// The most words of constants in one dispatch.
    pub piece_words: usize,
    /// The most lanes in a dispatch.
    pub lanes: usize,
}

/// The part of a product that one invocation computes. Both sides are multiples of 4.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Tile {
    pub rows: usize,
    pub lanes: usize,
    /// Whether the tiles of a workgroup share their operands through workgroup memory.
    pub is_staged: bool,
}

/// A script's workgroup: its chains, and the invocations that share the instructions of each.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Team {
    pub lanes: usize,
    pub workers: usize,
}

impl Shape {
    /// Thousands of invocations to keep busy. Its limits are those that every adapter has.
    pub const HARDWARE: Self = Self {
        tiles: [Tile { rows: 4, lanes: 4, is_staged: true }, Tile { rows: 8, lanes: 8, is_staged: true }],
        wanted_rows: 8192,
        // Some tens of milliseconds, well inside any watchdog's patience.
        script_turns: 32_768,
        workgroup: 256,
        is_software: false,
        piece_words: 1 << 24,
        lanes: 4096,
    };

    /// A load costs far more than arithmetic there, whichever memory it is from.
    pub const SOFTWARE: Self = Self {
        tiles: [Tile { rows: 32, lanes: 16, is_staged: false }; 2],
        wanted_rows: 512,
        // Mesa's driver silently ends an invocation's loops after 65,535 turns, and a move's ends take some too.
        script_turns: 40_000,
        workgroup: 256,
        is_software: true,
        piece_words: 1 << 24,
        lanes: 512,
    };

    pub(super) fn tile(self, rows: usize, columns: usize) -> Tile {
        let large = self.tiles[1];
        self.tiles[usize::from(rows * columns >= LARGE_MATRIX && rows >= large.block()[0])]
    }

    /// For a gradient with so many `operands` in so many `rounds`.
    pub(super) fn team(self, operands: usize, rounds: usize, record_len: usize) -> Team {
        if self.is_software && record_len < SOFTWARE_RECORD_LEN {
            // Workers take turns there, so they are of use only to keep each one's loops short.
            let workers = if operands <= SOFTWARE_SOLO_OPERANDS && record_len * WARP < SOFTWARE_RECORD_LEN {
                1
            } else {
                WARP
            };
            return Team { lanes: SOFTWARE_LANES, workers };
        }
        // Enough for an average round at two operands each, and to keep each one's turns few. Smaller workgroups leave
        // room for more.
        let wanted = (operands + record_len) / (2 * (rounds + 1)).min(WORKER_OPERANDS);
        Team {
            lanes: HARDWARE_LANES,
            workers: wanted.next_power_of_two().clamp(WARP, self.workgroup / HARDWARE_LANES),
        }
    }

    /// Rows are padded to a multiple of this many lanes.
    pub(super) fn padding(self) -> usize {
        if self.is_software { self.tiles[0].lanes } else { 4 }
    }
}

impl Tile {
    /// The rows and the lanes that go through the matrix together, and their invocations.
    pub(super) fn block(self) -> [usize; 3] {
        let side = if self.is_staged { STAGED_SIDE } else { 1 };
        [side * self.rows, side * self.lanes, side * side]
    }

    pub(super) fn workgroup(self) -> usize {
        if self.is_staged { STAGED_SIDE * STAGED_SIDE } else { SOFTWARE_LANES }
    }
}

impl fmt::Display for Tile {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} x {}{}", self.rows, self.lanes, if self.is_staged { ", staged" } else { "" })
    }
}
