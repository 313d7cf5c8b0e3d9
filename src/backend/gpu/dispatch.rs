//! One dispatch, and how work is cut into dispatches for a kind of adapter.

use std::sync::Arc;

use super::load::Load;
use super::shaders::{Tile, WORKGROUP_SIZE, lane_kernel};
use crate::graph::Shared;

/// Mesa's software driver silently ends an invocation's loops after 65,535 turns in all.
pub(super) const MAX_LOOP_TURNS: usize = 16_384;

/// How work is cut up for a kind of adapter. It never depends on a batch, so neither do a lane's bits.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    pub tile: Tile,
    /// A product is cut into shorter bands while it has fewer tiles than this for each lane.
    pub wanted_tiles: usize,
    /// The elements that one invocation of a map handles, if it sums none.
    pub chunk: usize,
    /// The most words of constants in one dispatch.
    pub piece_words: usize,
    /// The most lanes in a batch.
    pub lanes: usize,
}

impl Shape {
    /// Few registers for each invocation, and thousands of invocations to keep busy.
    pub const HARDWARE: Self = Self {
        tile: Tile { rows: 8, lanes: 4, workgroup: 64 },
        wanted_tiles: 512,
        chunk: 4,
        piece_words: 1 << 24,
        lanes: 4096,
    };
    /// A load costs far more than arithmetic, and a few cores share out whole workgroups.
    pub const SOFTWARE: Self = Self {
        tile: Tile { rows: 32, lanes: 16, workgroup: 8 },
        wanted_tiles: 16,
        chunk: 16,
        piece_words: 1 << 21,
        lanes: 256,
    };
}

#[derive(Clone)]
pub(super) struct Dispatch {
    pub shader: Arc<str>,
    /// The fields of the shader's `Job`, in order.
    pub job: Vec<usize>,
    pub constants: Option<Shared<Vec<u32>>>,
    pub load: Load,
}

impl Dispatch {
    /// A kernel in the frame of `rows.wgsl`, whose job starts with the number of items.
    pub fn of_lanes(kernel: &str, job: Vec<usize>, constants: Vec<u32>, values_moved: usize) -> Self {
        Self {
            shader: lane_kernel(kernel).into(),
            load: Load {
                items: job[0],
                lanes_each: 1,
                workgroup: WORKGROUP_SIZE,
                operations: values_moved,
                values_moved,
                constants: constants.len(),
            },
            job,
            constants: (!constants.is_empty()).then(|| Shared::new(constants)),
        }
    }
}
