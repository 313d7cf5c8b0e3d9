//! Finds long loops that can run a strip at a time together with the products around them.
//!
//! In a regression the predictor and the residuals then never leave the cache.

use std::collections::BTreeMap;

use super::STRIP_LEN;
use super::schedule::{LoopKey, Schedule};
use crate::graph::{Graph, NodeId, Op};

/// Shorter arrays stay in the cache whole.
const MIN_LEN: usize = 2 * STRIP_LEN;

/// The products that run with a loop.
#[derive(Default)]
pub(super) struct Neighbours {
    /// Tall ones, whose results only the loop reads.
    pub before: Vec<NodeId>,
    /// Flat ones, whose operands the loop writes for them alone.
    pub after: Vec<NodeId>,
}

/// Takes those products out of the schedule's own steps, and shortens the arrays between.
pub(super) fn gather(graph: &Graph, schedule: &mut Schedule) -> BTreeMap<LoopKey, Neighbours> {
    let mut gathered: BTreeMap<LoopKey, Neighbours> = BTreeMap::new();
    for (stage, id) in std::mem::take(&mut schedule.steps) {
        let node = graph.node(id);
        let operand = node.operands[0];
        let (rows, columns) = (node.len, graph.len(operand));
        let is_long_product = matches!(node.op, Op::Product(_)) && rows.max(columns) > MIN_LEN;
        if let Some(key) = only_reader(schedule, id).filter(|_| is_long_product && rows > 2 * columns) {
            schedule.postpone(id, key.0);
            schedule.heights[id] = STRIP_LEN;
            gathered.entry(key).or_default().before.push(id);
        } else if let Some(key) =
            only_writer(schedule, operand).filter(|_| is_long_product && columns > 2 * rows)
        {
            schedule.first_write[id] = Some(key.0);
            schedule.heights[operand] = STRIP_LEN;
            gathered.entry(key).or_default().after.push(id);
        } else {
            schedule.steps.push((stage, id));
        }
    }
    gathered
}

/// The loop that reads the node element by element, if nothing else reads it at all.
fn only_reader(schedule: &Schedule, id: NodeId) -> Option<LoopKey> {
    let first = schedule.readers[id].first().copied()??;
    schedule.readers[id].iter().all(|&reader| reader == Some(first)).then_some(first)
}

/// The loop that computes the node, if just one step reads its rows.
fn only_writer(schedule: &Schedule, id: NodeId) -> Option<LoopKey> {
    let key = (schedule.first_write[id]?, schedule.heights[id]);
    let outside = schedule.readers[id].iter().filter(|&&reader| reader != Some(key));
    (schedule.loops.get(&key)?.members.contains(&id) && outside.count() == 1).then_some(key)
}
