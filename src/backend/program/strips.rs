//! Finds long loops that can run a strip at a time together with the products and scatters around them.
//!
//! In a regression the predictor and the residuals then never leave the cache.

use std::collections::BTreeMap;

use super::STRIP_LEN;
use super::schedule::{LoopKey, Schedule};
use crate::graph::{Graph, NodeId, Op, Unary};

/// Shorter arrays stay in the cache whole.
const MIN_LEN: usize = 2 * STRIP_LEN;
/// A scatter stores each of its sums again and again. That repays where the whole array would leave the last cache,
/// and for a likelihood's rows where it would leave the second.
const MIN_SCATTERED_LEN: usize = 32_768;
const MIN_LIKELIHOOD_LEN: usize = 4096;

/// The steps that run with a loop.
#[derive(Default)]
pub(super) struct Neighbours {
    /// Tall products, whose results only the loop reads.
    pub before: Vec<NodeId>,
    /// Flat products and scatters, whose operands the loop writes for them alone.
    pub after: Vec<NodeId>,
}

/// Takes those steps out of the schedule's own, and shortens the arrays between.
pub(super) fn gather(graph: &Graph, schedule: &mut Schedule) -> BTreeMap<LoopKey, Neighbours> {
    let mut gathered: BTreeMap<LoopKey, Neighbours> = BTreeMap::new();
    let mut followers: BTreeMap<NodeId, usize> = BTreeMap::new();
    for &(_, id) in schedule.steps.iter().filter(|(_, id)| can_follow(graph, *id)) {
        *followers.entry(graph.node(id).operands[0]).or_default() += 1;
    }
    for (stage, id) in std::mem::take(&mut schedule.steps) {
        let operand = graph.node(id).operands[0];
        let writer = || only_writer(graph, schedule, operand, followers[&operand]);
        if let Some(key) = only_reader(schedule, id).filter(|_| can_lead(graph, id)) {
            schedule.postpone(id, key.0);
            schedule.heights[id] = STRIP_LEN;
            gathered.entry(key).or_default().before.push(id);
        } else if let Some(key) = can_follow(graph, id).then(writer).flatten() {
            schedule.first_write[id] = Some(key.0);
            schedule.heights[operand] = STRIP_LEN;
            gathered.entry(key).or_default().after.push(id);
        } else {
            schedule.steps.push((stage, id));
        }
    }
    gathered
}

fn can_lead(graph: &Graph, id: NodeId) -> bool {
    let node = graph.node(id);
    matches!(node.op, Op::Product(_)) && node.len > MIN_LEN.max(2 * graph.len(node.operands[0]))
}

fn can_follow(graph: &Graph, id: NodeId) -> bool {
    let node = graph.node(id);
    match node.op {
        Op::Product(_) => graph.len(node.operands[0]) > MIN_LEN.max(2 * node.len),
        Op::Scatter(ref index) => {
            index.len() > MIN_SCATTERED_LEN
                || (index.len() > MIN_LIKELIHOOD_LEN && is_likelihood(graph, node.operands[0]))
        }
        _ => false,
    }
}

/// Whether each element takes a function that is more than arithmetic. The long sums of a sparse factor take none, and are
/// better left to a script.
fn is_likelihood(graph: &Graph, array: NodeId) -> bool {
    let is_function =
        |op: &Op| matches!(op, Op::Unary(function) if !matches!(function, Unary::Neg | Unary::Square));
    graph
        .needed_for(&[array])
        .into_iter()
        .any(|id| graph.len(id) == graph.len(array) && is_function(&graph.node(id).op))
}

/// The loop that reads the node element by element, if nothing else reads it at all.
fn only_reader(schedule: &Schedule, id: NodeId) -> Option<LoopKey> {
    let first = schedule.readers[id].first().copied()??;
    schedule.readers[id].iter().all(|&reader| reader == Some(first)).then_some(first)
}

/// The loop that computes the node, if just its `followers` read its rows.
fn only_writer(graph: &Graph, schedule: &Schedule, id: NodeId, followers: usize) -> Option<LoopKey> {
    let key = (schedule.first_write[id]?, graph.len(id));
    let outside = schedule.readers[id].iter().filter(|&&reader| reader != Some(key));
    (schedule.loops.get(&key)?.members.contains(&id) && outside.count() == followers).then_some(key)
}
