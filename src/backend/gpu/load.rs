//! What a dispatch asks of a device, and how many fit in one submission.

use super::framed::{Kernels, Stage};
use super::kernels::ModelKernels;
use super::library::Library;
use super::shape::Shape;
use crate::graph::Frame;

/// Costs are in a product's operations. These take about as long as one value of a row, one gather there, and one operand of a script.
const VALUE_COST: usize = 4;
const GATHER_COST: usize = 40;
const OPERAND_COST: usize = 100;
/// A fast GPU waits for this long between two dispatches, and for the loads of one turn of a script.
const DISPATCH_COST: usize = 75_000_000;
const TURN_COST: usize = 15_000_000;
/// The host's draws and copies, for each coordinate of a step.
const HOST_COST: usize = 6000;
/// One submission: some tens of milliseconds on a modest GPU, well inside any watchdog's patience.
const SUBMISSION_COST: usize = 20_000_000_000;
const SUBMISSION_DISPATCHES: usize = 2048;
/// On that GPU, a dispatch with fewer invocations than this takes as long as if it had them.
const BUSY_INVOCATIONS: usize = 4096;

/// Beside its own turns, a pass meets the loops of the other kinds. Mesa's software driver counts a turn for each.
pub(super) const PASS_TURNS: usize = 24;

/// The work of a dispatch, or of several, for one lane.
#[derive(Clone, Copy, Default)]
pub(crate) struct Load {
    /// Of products.
    pub operations: usize,
    /// Computed by loops over rows, and fetched by those from the lane's own memory.
    pub values: usize,
    pub gathers: usize,
    /// Of scripts: their operands, the turns of one worker's loops, and their passes.
    pub operands: usize,
    pub turns: usize,
    pub passes: usize,
    /// The words of the lane's own memory that it touches, and those that all lanes read. Each counts once.
    pub own_words: usize,
    pub shared_words: usize,
}

/// A dispatch has `items` invocations for each `lanes_each` lanes.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub items: usize,
    pub lanes_each: usize,
    pub workgroup: usize,
}

/// The work of one leap-frog step.
#[derive(Clone, Copy, Default)]
pub(crate) struct StepLoad {
    pub dimension: usize,
    pub dispatches: usize,
    pub load: Load,
}

impl std::ops::AddAssign for Load {
    fn add_assign(&mut self, other: Self) {
        self.operations += other.operations;
        self.values += other.values;
        self.gathers += other.gathers;
        self.operands += other.operands;
        self.turns += other.turns;
        self.passes += other.passes;
        self.own_words += other.own_words;
        self.shared_words += other.shared_words;
    }
}

impl Load {
    fn lane_cost(self) -> usize {
        self.operations + VALUE_COST * self.values + GATHER_COST * self.gathers + OPERAND_COST * self.operands
    }

    /// Whether this and a `later` load of a script fit in a dispatch of at most so many turns.
    pub(super) fn has_room_for(self, later: Self, most_turns: usize) -> bool {
        self.turns + later.turns + PASS_TURNS * (self.passes + later.passes) <= most_turns
    }

    /// The most lanes with which this alone fits in a submission.
    pub(super) fn widest(self) -> usize {
        SUBMISSION_COST / self.lane_cost().max(1)
    }
}

impl Grid {
    pub fn invocations(self, lanes: usize) -> usize {
        self.items * lanes.div_ceil(self.lanes_each)
    }
}

impl StepLoad {
    /// Under no metric.
    pub(in crate::backend) fn of(model: &ModelKernels) -> Self {
        Self::of_framed(&Kernels::new(model, Frame::PLAIN, &Library::default()))
    }

    pub(super) fn of_framed(Kernels { leap, dimension, .. }: &Kernels) -> Self {
        let mut step = Self { dimension: *dimension, dispatches: leap.len(), load: Load::default() };
        leap.iter().for_each(|stage| step.load += stage.load());
        // One step's last script and the next one's first share a dispatch.
        step.dispatches -= usize::from(matches!(leap[0], Stage::Script(..)));
        step
    }

    /// The lanes whose own work takes as long as the waits that they all share.
    pub fn width(self) -> usize {
        let waits = DISPATCH_COST * self.dispatches.max(1) + TURN_COST * self.load.turns;
        (waits / (self.load.lane_cost() + HOST_COST * self.dimension)).min(Shape::HARDWARE.lanes)
    }
}

/// How many of these dispatches, each with its lanes, the next submission takes.
pub(super) fn next_submission(dispatches: impl Iterator<Item = (Load, Grid, usize)>) -> usize {
    let mut cost = 0;
    let affordable = dispatches.take(SUBMISSION_DISPATCHES).take_while(|&(load, grid, lanes)| {
        cost += load.lane_cost() * lanes * (BUSY_INVOCATIONS / grid.invocations(lanes)).max(1);
        cost <= SUBMISSION_COST
    });
    affordable.count().max(1)
}
