//! Graphs with arguments and results, which can be copied into other graphs.

use std::collections::{HashMap, HashSet};

use super::{Graph, NodeId, Op, Scan, Shared};

#[derive(Clone)]
pub(crate) struct Function {
    pub graph: Graph,
    pub results: Vec<NodeId>,
}

impl Graph {
    /// The results of `function` on `arguments`. A scalar function applies element by element.
    pub fn inline(&mut self, function: &Function, arguments: &[NodeId]) -> Vec<NodeId> {
        let mut copies = vec![0; function.graph.node_count()];
        for id in function.graph.needed_for(&function.results) {
            let node = function.graph.node(id);
            copies[id] = match node.op {
                Op::Argument(index) => arguments[index],
                _ => self.rebuild(node, node.operands.iter().map(|&id| copies[id]).collect()),
            };
        }
        function.results.iter().map(|&id| copies[id]).collect()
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
        let scan = Scan { body: Shared::new(Function { graph: body, results }), steps, backward: false };
        let history = self.scan(scan.clone(), operands);
        Some((0..scan.states()).map(|state| self.slice(history, scan.after(state), steps)).collect())
    }
}
