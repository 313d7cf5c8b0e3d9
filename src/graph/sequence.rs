//! Sequential loops, for recursions such as GARCH, a hidden Markov model or a Cholesky factor.

use super::{Function, Graph, NodeId, Op, Shared};

/// Steps that run one after another on the cells of an array. Each applies one of a few scalar
/// bodies, which is how a loop branches on data.
///
/// The array starts as the first operand, and then zeros. No step writes a cell that it or an earlier one read.
#[derive(Default)]
pub(crate) struct Sequence {
    pub bodies: Vec<Body>,
    /// Each step's body.
    order: Vec<u32>,
    cells: Vec<u32>,
    constants: Vec<f64>,
    /// Whether results are added to their cells, rather than stored in them.
    pub adds: bool,
}

/// Its arguments are cells of the array, then elements of the second operand, then constants.
#[derive(Clone)]
pub(crate) struct Body {
    pub function: Function,
    pub reads: usize,
    pub lookups: usize,
    pub constants: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Turn<'a> {
    pub body: usize,
    pub reads: &'a [u32],
    pub lookups: &'a [u32],
    pub writes: &'a [u32],
    pub constants: &'a [f64],
}

impl Body {
    pub fn arguments(&self) -> usize {
        self.reads + self.lookups + self.constants
    }

    /// From the adjoints of the results, then the same arguments, to the adjoints of the reads.
    fn reversed(&self) -> Self {
        let (results, mut graph) = (self.function.results.len(), Graph::default());
        let all: Vec<NodeId> =
            (0..results + self.arguments()).map(|index| graph.argument(index, 1)).collect();
        let (adjoints, arguments) = all.split_at(results);
        let values = graph.inline(&self.function, arguments);
        let seeds: Vec<(NodeId, NodeId)> = values.into_iter().zip(adjoints.iter().copied()).collect();
        let shares = graph.pull_back(&seeds, &arguments[..self.reads]);
        Self { function: Function { graph, results: shares }, reads: results, lookups: self.reads, ..*self }
    }
}

impl Sequence {
    pub fn push(&mut self, turn: Turn) {
        self.order.push(turn.body as u32);
        self.cells.extend([turn.reads, turn.lookups, turn.writes].into_iter().flatten());
        self.constants.extend(turn.constants);
    }

    #[inline(always)]
    pub fn turns(&self) -> impl Iterator<Item = Turn<'_>> {
        let (mut cells, mut constants) = (&self.cells[..], &self.constants[..]);
        self.order.iter().map(move |&index| {
            let body = &self.bodies[index as usize];
            let (reads, lookups, writes, own);
            (reads, cells) = cells.split_at(body.reads);
            (lookups, cells) = cells.split_at(body.lookups);
            (writes, cells) = cells.split_at(body.function.results.len());
            (own, constants) = constants.split_at(body.constants);
            Turn { body: index as usize, reads, lookups, writes, constants: own }
        })
    }

    /// Scalar operations, in all.
    pub fn work(&self) -> usize {
        let sizes: Vec<usize> = self.bodies.iter().map(|body| body.function.order().len()).collect();
        self.order.iter().map(|&body| sizes[body as usize]).sum()
    }

    /// The same steps from last to first, handing adjoints back. It looks values up in this one's result.
    pub(super) fn reversed(&self) -> Self {
        let mut reversed =
            Self { bodies: self.bodies.iter().map(Body::reversed).collect(), adds: true, ..Self::default() };
        for turn in self.turns().collect::<Vec<_>>().into_iter().rev() {
            reversed.push(Turn { reads: turn.writes, lookups: turn.reads, writes: turn.reads, ..turn });
        }
        reversed
    }

    pub(super) fn evaluate(&self, operands: &[&[f64]], len: usize) -> Vec<f64> {
        let mut array = operands[0].to_vec();
        array.resize(len, 0.0);
        let (mut arguments, mut values) = (Vec::new(), Vec::new());
        for turn in self.turns() {
            arguments.clear();
            arguments.extend(turn.reads.iter().map(|&cell| array[cell as usize]));
            arguments.extend(turn.lookups.iter().map(|&cell| operands[1][cell as usize]));
            arguments.extend(turn.constants);
            let function = &self.bodies[turn.body].function;
            function.graph.evaluate_scalars(&arguments, &mut values);
            for (&cell, &result) in turn.writes.iter().zip(&function.results) {
                array[cell as usize] += values[result];
            }
        }
        array
    }
}

impl Graph {
    /// The `inputs`, then the cells that `sequence` stores, each once, up to `len`.
    pub fn sequence(&mut self, sequence: Sequence, inputs: NodeId, len: usize) -> NodeId {
        self.fold(Op::Sequence(Shared::new(sequence)), vec![inputs], len)
    }
}
