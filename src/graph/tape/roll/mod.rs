//! Rolls a recording of scalar operations back up into array operations and loops.
//!
//! What one site did for every observation becomes one operation on arrays. Sums of multiples
//! become products with data matrices. Sites that feed themselves become a sequential loop. The
//! graph's size then follows the program's text, not its data.

mod dense;
mod draws;
mod groups;
mod recursion;
mod repeats;
mod rewrite;
mod rows;
mod simplify;
mod squares;
mod sums;

use rustc_hash::FxHashMap;

use super::trace::{ONE, Operation, Recording, Term};
use crate::graph::{Graph, HostCall, NodeId};
use groups::Group;
pub(crate) use rows::long_sum;
pub(crate) use squares::may_compress_squares;

/// The log density whose terms are summed in `total`, less a constant.
pub(crate) fn density(recording: &Recording, total: Term, graph: &mut Graph, point: NodeId) -> NodeId {
    let mut roots = [total];
    let mut recording = simplify::flatten(recording, &mut roots);
    for pass in [simplify::factor, squares::compress] {
        if let Some(changed) = pass(&recording, &mut roots) {
            recording = simplify::flatten(&changed, &mut roots);
        }
    }
    roll(&recording, &roots, graph, point)
}

/// The recording without what `roots` do not need, and with fewer sums.
pub(crate) fn pruned(recording: &Recording, roots: &mut [Term]) -> Recording {
    simplify::flatten(recording, roots)
}

/// An array of `values`.
pub(crate) fn array(recording: &Recording, values: &[Term], graph: &mut Graph, point: NodeId) -> NodeId {
    let mut roots = values.to_vec();
    roll(&simplify::flatten(recording, &mut roots), &roots, graph, point)
}

fn roll(recording: &Recording, roots: &[Term], graph: &mut Graph, point: NodeId) -> NodeId {
    let mut cells = vec![Cell { array: point, index: 0 }; recording.node_count()];
    cells[ONE as usize].array = graph.literal(1.0);
    (1..recording.computed().start).for_each(|node| cells[node as usize].index = node - 1);
    let mut roller = Roller {
        recording,
        graph,
        cells,
        uses: recording.uses(roots),
        may_be_infinite: dense::may_be_infinite(recording),
    };
    for group in groups::find(recording, roots) {
        match group {
            Group::Parallel(members) => roller.parallel(&members),
            Group::Sequential(members) => roller.recursion(&members),
        }
    }
    roller.column(roots)
}

/// Where in the graph a scalar is.
#[derive(Clone, Copy)]
struct Cell {
    array: NodeId,
    index: u32,
}

struct Roller<'a> {
    recording: &'a Recording,
    graph: &'a mut Graph,
    cells: Vec<Cell>,
    uses: Vec<u32>,
    may_be_infinite: Vec<bool>,
}

impl Roller<'_> {
    fn cell(&self, node: u32) -> Cell {
        self.cells[node as usize]
    }

    fn parallel(&mut self, members: &[u32]) {
        let recording = self.recording;
        let array = match recording.operation(members[0]) {
            Operation::Call => return members.iter().for_each(|&call| self.call(call)),
            Operation::Result => return members.iter().for_each(|&result| self.result(result)),
            Operation::Draw => return self.draws(members),
            Operation::Sum => self.sums(members),
            operation => {
                let operand = |slot: usize| {
                    self.column(
                        &members.iter().map(|&node| recording.operands(node)[slot]).collect::<Vec<_>>(),
                    )
                };
                let operands: Vec<NodeId> = (0..recording.operands(members[0]).len()).map(operand).collect();
                apply(self.graph, operation, &operands)
            }
        };
        for (index, &node) in members.iter().enumerate() {
            self.cells[node as usize] = Cell { array, index: index as u32 };
        }
    }

    fn call(&mut self, node: u32) {
        let (function, inputs) = (self.recording.function(node).clone(), &self.recording.operands(node)[1..]);
        let (operand, gives) = (self.column(inputs), function.results);
        let work = function.work;
        let run = move |_, inputs: &[f64], results: &mut [f64]| {
            (function.run)(inputs, results);
            Ok(())
        };
        let array =
            self.graph.host_call(HostCall { run: Box::new(run), is_density: false, work }, operand, gives);
        self.cells[node as usize] = Cell { array, index: 0 };
    }

    fn result(&mut self, node: u32) {
        let operands = self.recording.operands(node);
        self.cells[node as usize] = Cell { index: operands[1].scale as u32, ..self.cell(operands[0].node) };
    }

    /// An array of these terms.
    fn column(&mut self, terms: &[Term]) -> NodeId {
        let scales = self.graph.constant(&terms.iter().map(|term| term.scale).collect::<Vec<_>>());
        let values = self.collect(terms.iter().map(|term| term.node));
        self.graph.mul(scales, values)
    }

    /// An array of these nodes.
    fn collect(&mut self, nodes: impl Iterator<Item = u32>) -> NodeId {
        let cells: Vec<Cell> = nodes.map(|node| self.cell(node)).collect();
        let sources = partition(0..cells.len(), |&place| cells[place].array);
        let parts: Vec<NodeId> = (sources.iter())
            .map(|places| {
                let indexes = places.iter().map(|&place| cells[place].index).collect();
                self.graph.pick(cells[places[0]].array, indexes)
            })
            .collect();
        let mut order = vec![0; cells.len()];
        sources.iter().flatten().enumerate().for_each(|(index, &place)| order[place] = index as u32);
        let joined = self.graph.concat(&parts);
        self.graph.pick(joined, order)
    }
}

pub(crate) fn apply(graph: &mut Graph, operation: Operation, operands: &[NodeId]) -> NodeId {
    match operation {
        Operation::Unary(function) => graph.unary(function, operands[0]),
        Operation::Binary(function) => graph.binary(function, operands[0], operands[1]),
        Operation::Select => graph.select(operands[0], operands[1], operands[2]),
        Operation::Call | Operation::Result | Operation::Draw => {
            unreachable!("calls are never part of a loop")
        }
        Operation::Input | Operation::Sum => {
            operands[1..].iter().fold(operands[0], |sum, &term| graph.add(sum, term))
        }
    }
}

/// The items with each key, the keys in the order in which they first appear.
fn partition<T, K: Copy + Eq + std::hash::Hash>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<Vec<T>> {
    let (mut parts, mut numbers, mut last) = (Vec::new(), FxHashMap::default(), None);
    for item in items {
        let key = key(&item);
        let number = match last {
            Some((last_key, number)) if last_key == key => number,
            _ => *numbers.entry(key).or_insert(parts.len()),
        };
        if number == parts.len() {
            parts.push(Vec::new());
        }
        parts[number].push(item);
        last = Some((key, number));
    }
    parts
}
