//! Finds long loops that can run a strip at a time together with the products and scatters around them.
//!
//! In a regression the predictor and the residuals then never leave the cache.

use std::collections::BTreeMap;

use super::schedule::{LoopKey, Schedule};
use super::{LongLoops, STRIP_LEN, Value};
use crate::graph::{Graph, NodeId, Op, Unary};

/// Shorter arrays stay in the cache whole.
const MIN_LEN: usize = 2 * STRIP_LEN;
/// A scatter stores each of its sums again and again. That repays where the whole array would leave the last cache,
/// and for a likelihood's rows where it would leave the second.
const MIN_SCATTERED_LEN: usize = 32_768;
const MIN_LIKELIHOOD_LEN: usize = 4096;

/// A GPU's kernel for rows keeps a register for each column of a product that it takes in.
const MAX_THIN_COLUMNS: usize = 24;
/// A GPU's script takes in every array up to the first of these lengths, and none beyond the second.
const SCRIPTED_LENS: (usize, usize) = (4096, 65_536);
/// Between them, an array with this many elements for each parameter is taken to be a table's rows.
const ROWS_A_PARAMETER: usize = 8;

/// The steps that run with a loop.
#[derive(Default)]
pub(super) struct Neighbours {
    /// Tall products, whose results only the loop reads.
    pub before: Vec<NodeId>,
    /// Flat products and scatters, whose operands the loop writes for them alone.
    pub after: Vec<NodeId>,
}

/// Takes those steps out of the schedule's own, and shortens the arrays between.
pub(super) fn gather(
    graph: &Graph,
    schedule: &mut Schedule,
    long: LongLoops,
    dimension: usize,
) -> BTreeMap<LoopKey, Neighbours> {
    let rule = Rule { graph, long, dimension };
    // In a run, one row merely names an array that is never stored.
    let height = if let LongLoops::InStrips = long { STRIP_LEN } else { 1 };
    let mut gathered: BTreeMap<LoopKey, Neighbours> = BTreeMap::new();
    let mut followers: BTreeMap<NodeId, usize> = BTreeMap::new();
    for &(_, id) in schedule.steps.iter().filter(|(_, id)| rule.can_follow(*id)) {
        *followers.entry(graph.node(id).operands[0]).or_default() += 1;
    }
    for (stage, id) in std::mem::take(&mut schedule.steps) {
        let operand = graph.node(id).operands[0];
        let writer = || only_writer(graph, schedule, operand, followers[&operand]);
        if let Some(key) = only_reader(schedule, id).filter(|_| rule.can_lead(id)) {
            schedule.postpone(id, key.0);
            schedule.heights[id] = height;
            gathered.entry(key).or_default().before.push(id);
        } else if let Some(key) = rule.can_follow(id).then(writer).flatten() {
            schedule.first_write[id] = Some(key.0);
            schedule.heights[operand] = height;
            gathered.entry(key).or_default().after.push(id);
        } else {
            schedule.steps.push((stage, id));
        }
    }
    gathered
}

struct Rule<'a> {
    graph: &'a Graph,
    long: LongLoops,
    dimension: usize,
}

impl Rule<'_> {
    fn can_lead(&self, id: NodeId) -> bool {
        let node = self.graph.node(id);
        matches!(node.op, Op::Product(_)) && self.suits(node.len, self.graph.len(node.operands[0]))
    }

    fn can_follow(&self, id: NodeId) -> bool {
        let node = self.graph.node(id);
        let (rows, is_likelihood) =
            (self.graph.len(node.operands[0]), || is_likelihood(self.graph, node.operands[0]));
        match (&node.op, self.long) {
            (Op::Product(_), _) => self.suits(rows, node.len),
            (Op::Scatter(_), LongLoops::InStrips) => {
                rows > MIN_SCATTERED_LEN || (rows > MIN_LIKELIHOOD_LEN && is_likelihood())
            }
            (Op::Scatter(_), LongLoops::InRuns) => is_long_for_a_gpu(rows, self.dimension, is_likelihood),
            _ => false,
        }
    }

    /// Whether a product by a matrix of this shape, or by its transpose, can run with a loop over its rows.
    fn suits(&self, rows: usize, columns: usize) -> bool {
        match self.long {
            LongLoops::InStrips => rows > MIN_LEN.max(2 * columns),
            LongLoops::InRuns => {
                columns <= MAX_THIN_COLUMNS && is_long_for_a_gpu(rows, self.dimension, || false)
            }
        }
    }
}

/// Whether a loop of `len` elements repays a kernel of its own. Arrays of the parameters and of a sparse factor are
/// better left to the script, which needs no dispatch for each.
pub(crate) fn is_long_for_a_gpu(len: usize, dimension: usize, is_likelihood: impl FnOnce() -> bool) -> bool {
    let has_rows = || len > ROWS_A_PARAMETER * dimension || (len > dimension && is_likelihood());
    len > SCRIPTED_LENS.1 || (len > SCRIPTED_LENS.0 && has_rows())
}

/// Whether the value takes a function that is more than arithmetic.
pub(crate) fn has_function(value: &Value) -> bool {
    matches!(value, Value::Unary(function, _) if !is_arithmetic(*function))
}

fn is_arithmetic(function: Unary) -> bool {
    matches!(function, Unary::Neg | Unary::Square)
}

/// Whether each element takes a function that is more than arithmetic. The long sums of a sparse factor take none, and are
/// better left to a script.
fn is_likelihood(graph: &Graph, array: NodeId) -> bool {
    let is_function = |op: &Op| matches!(op, Op::Unary(function) if !is_arithmetic(*function));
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
