//! What a dispatch asks of a device, and how many fit in one submission.

/// A product's operations that take about as long as moving one number, or as one value of a map.
pub(super) const ELEMENT_COST: usize = 16;
/// Operations in one submission: some tens of milliseconds on a modest GPU, well inside any
/// watchdog's patience.
const SUBMISSION_COST: usize = 20_000_000_000;
const SUBMISSION_COMMANDS: usize = 2048;
/// On that GPU, a dispatch with fewer invocations than this takes as long as if it had them.
const BUSY_INVOCATIONS: usize = 4096;
/// Operations that take four times as long, on a fast GPU, as the pause between two dispatches.
const WORTHWHILE_COST: usize = 120_000_000;
/// The invocations that fill a fast GPU.
pub(super) const FULL_INVOCATIONS: usize = 16_384;

#[derive(Clone, Copy)]
pub(super) struct Load {
    /// Invocations for each `lanes_each` lanes.
    pub items: usize,
    pub lanes_each: usize,
    pub workgroup: usize,
    /// For one lane: the operations, and the numbers read from and written to its memory.
    pub operations: usize,
    pub values_moved: usize,
    /// The words that all lanes read.
    pub constants: usize,
}

impl Load {
    pub fn invocations(self, width: usize) -> usize {
        self.items * width.div_ceil(self.lanes_each)
    }

    /// The most lanes with which this dispatch alone fits in a submission.
    pub fn widest(self) -> usize {
        SUBMISSION_COST / self.lane_cost().max(1)
    }

    fn lane_cost(self) -> usize {
        self.operations.max(ELEMENT_COST * self.values_moved)
    }
}

/// How many of `loads` the next submission takes.
pub(super) fn next_submission(loads: impl Iterator<Item = Load>, width: usize) -> usize {
    let mut cost = 0;
    let affordable = loads.take(SUBMISSION_COMMANDS).take_while(|load| {
        cost += load.lane_cost() * width * (BUSY_INVOCATIONS / load.invocations(width)).max(1);
        cost <= SUBMISSION_COST
    });
    affordable.count().max(1)
}

/// The lanes with which the pauses between `loads` are a small part of their time, and the dearest
/// of them fills the device.
pub(super) fn wide_batch(loads: &[Load]) -> usize {
    let cost: usize = loads.iter().map(|load| load.lane_cost()).sum();
    let dearest = loads.iter().max_by_key(|load| load.lane_cost());
    let filling = dearest.map_or(0, |load| FULL_INVOCATIONS * load.lanes_each / load.items.max(1));
    filling.max(WORTHWHILE_COST * loads.len() / cost)
}
