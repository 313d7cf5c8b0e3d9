//! Graphs with arguments and results, which can be copied into other graphs.

use std::collections::{HashMap, HashSet};

use super::{Body, Graph, NodeId, Op, Sequence, Turn};

#[derive(Clone)]
pub(crate) struct Function {
    pub graph: Graph,
    pub results: Vec<NodeId>,
}

impl Function {
    /// The nodes that the results need, operands first.
    pub fn order(&self) -> Vec<NodeId> {
        self.graph.needed_for(&self.results)
    }

    pub fn result_len(&self) -> usize {
        self.results.iter().map(|&result| self.graph.len(result)).sum()
    }
}

impl Graph {
    /// The results of `function` on `arguments`. A scalar function applies element by element.
    pub fn inline(&mut self, function: &Function, arguments: &[NodeId]) -> Vec<NodeId> {
        self.copy_in(&function.graph, &function.results, arguments)
    }

    /// The same for the nodes `roots` of some `other` graph.
    pub(super) fn copy_in(&mut self, other: &Self, roots: &[NodeId], arguments: &[NodeId]) -> Vec<NodeId> {
        let mut copies = vec![0; other.node_count()];
        for id in other.needed_for(roots) {
            let node = other.node(id);
            copies[id] = match node.op {
                Op::Argument(index) => arguments[index],
                _ => self.rebuild(node, node.operands.iter().map(|&id| copies[id]).collect()),
            };
        }
        roots.iter().map(|&id| copies[id]).collect()
    }

    /// Closes a loop: `next` gives the new states from the `carried` stand-ins for the old ones.
    ///
    /// Returns each state's values after each step, or `None` if a step is not element-wise in
    /// the states. Whatever else `next` uses becomes an input of the loop.
    pub fn close_loop(
        &mut self,
        initial: &[NodeId],
        carried: &[NodeId],
        next: &[NodeId],
    ) -> Option<Vec<NodeId>> {
        let steps = self.len(carried[0]);
        let mut body = Graph::default();
        let mut operands = initial.to_vec();
        let mut copies: HashMap<NodeId, NodeId> =
            carried.iter().enumerate().map(|(state, &id)| (id, body.argument(state, 1))).collect();
        let mut varying: HashSet<NodeId> = carried.iter().copied().collect();
        let mut copy_of = |id: NodeId, body: &mut Graph, copies: &mut HashMap<NodeId, NodeId>| {
            *copies.entry(id).or_insert_with(|| match self.as_literal(id) {
                Some(value) => body.literal(value),
                None => {
                    operands.push(id);
                    body.argument(operands.len() - 1, 1)
                }
            })
        };
        for id in self.needed_for(next) {
            let node = self.node(id);
            if !node.operands.iter().any(|operand| varying.contains(operand)) {
                continue;
            }
            if !matches!(node.op, Op::Unary(_) | Op::Binary(_) | Op::Select) || node.len != steps {
                return None;
            }
            let copied = node.operands.iter().map(|&id| copy_of(id, &mut body, &mut copies)).collect();
            copies.insert(id, body.rebuild(node, copied));
            varying.insert(id);
        }
        let results = next.iter().map(|&id| copy_of(id, &mut body, &mut copies)).collect();
        let body = Body {
            function: Function { graph: body, results },
            reads: operands.len(),
            lookups: 0,
            constants: 0,
        };
        Some(self.repeat(body, &operands, steps))
    }

    /// Runs `body` on its own last results and on one element of each other operand. The first
    /// operands are the initial states.
    fn repeat(&mut self, body: Body, operands: &[NodeId], steps: usize) -> Vec<NodeId> {
        let (states, inputs) = (body.function.results.len(), self.concat(operands));
        let first_result = self.len(inputs);
        let after = |state: usize, step: usize| first_result + state * steps + step;
        let mut sequence = Sequence::default();
        sequence.bodies.push(body);
        for step in 0..steps {
            let mut start = 0;
            let read = |(index, &operand): (usize, &NodeId)| {
                let (first, len) = (start, self.len(operand));
                start += len;
                (if index < states && step > 0 { after(index, step - 1) } else { first + step.min(len - 1) })
                    as u32
            };
            let reads: Vec<u32> = operands.iter().enumerate().map(read).collect();
            let writes: Vec<u32> = (0..states).map(|state| after(state, step) as u32).collect();
            sequence.push(Turn { body: 0, reads: &reads, lookups: &[], writes: &writes, constants: &[] });
        }
        let history = self.sequence(sequence, inputs, after(states, 0));
        (0..states).map(|state| self.slice(history, after(state, 0), steps)).collect()
    }
}
