//! One dispatch, and how work is cut into dispatches for a kind of adapter.

use std::sync::Arc;

use super::load::Load;
use super::shaders::{WORKGROUP_SIZE, lane_kernel};
use super::tile::Tile;
use crate::graph::Shared;

/// Mesa's software driver silently ends an invocation's loops after 65,535 turns in all.
pub(super) const MAX_LOOP_TURNS: usize = 16_384;

/// How work is cut up for a kind of adapter. It never depends on a batch, so neither do a lane's bits.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    pub tile: Tile,
    /// A product is cut into shorter bands while it has fewer rows than this in all of them.
    pub wanted_rows: usize,
    /// The operands that a script goes through in the time of one dispatch.
    pub dispatch_operands: usize,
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
        tile: Tile::FOR_HARDWARE[0],
        wanted_rows: 4096,
        dispatch_operands: 32,
        chunk: 4,
        piece_words: 1 << 24,
        lanes: 4096,
    };
    /// A load costs far more than arithmetic, and a few cores share out whole workgroups.
    pub const SOFTWARE: Self = Self {
        tile: Tile::FOR_SOFTWARE[0],
        wanted_rows: 512,
        dispatch_operands: 256,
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
        Self::in_groups_of(WORKGROUP_SIZE, kernel, job, constants, values_moved)
    }

    pub fn in_groups_of(
        workgroup: usize,
        kernel: &str,
        job: Vec<usize>,
        constants: Vec<u32>,
        values_moved: usize,
    ) -> Self {
        Self {
            shader: lane_kernel(kernel, workgroup).into(),
            load: Load {
                items: job[0],
                lanes_each: 1,
                workgroup,
                operations: values_moved,
                values_moved,
                constants: constants.len(),
            },
            job,
            constants: (!constants.is_empty()).then(|| Shared::new(constants)),
        }
    }
}
