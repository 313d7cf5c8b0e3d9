//! What each operation means, in plain `f64`. Constant folding and the reference back end use this.

use super::{Graph, Node, NodeId, Op};
use crate::base::error::Result;

impl Graph {
    /// The values of the nodes in `order`, which lists operands first, by node number.
    pub fn evaluate(&self, order: &[NodeId], arguments: &[&[f64]]) -> Result<Vec<Vec<f64>>> {
        let mut values = vec![Vec::new(); self.node_count()];
        for &id in order {
            let node = self.node(id);
            let operands: Vec<&[f64]> = node.operands.iter().map(|&id| &values[id][..]).collect();
            values[id] = match &node.op {
                Op::Argument(index) => arguments[*index].to_vec(),
                Op::Callback(callback) => {
                    let mut result = vec![0.0; node.len];
                    (callback.run)(1, operands[0], &mut result)?;
                    result
                }
                _ => apply(node, &operands),
            };
        }
        Ok(values)
    }

    /// The same for all nodes of a loop's body, without an allocation for each.
    pub(super) fn evaluate_scalars(&self, arguments: &[f64], values: &mut Vec<f64>) {
        values.clear();
        for node in &self.nodes {
            let operand = |index: usize| values[node.operands[index]];
            let value = match node.op {
                Op::Argument(index) => arguments[index],
                Op::Literal(bits) => f64::from_bits(bits),
                Op::Unary(function) => function.apply(operand(0)),
                Op::Binary(function) => function.apply(operand(0), operand(1)),
                Op::Select => operand(if operand(0) != 0.0 { 1 } else { 2 }),
                _ => unreachable!("a loop's body is scalar and element-wise"),
            };
            values.push(value);
        }
    }
}

/// The value of a node that depends on nothing but its operands.
pub(super) fn apply(node: &Node, operands: &[&[f64]]) -> Vec<f64> {
    let each = |value: &dyn Fn(usize) -> f64| (0..node.len).map(value).collect();
    let at = |operand: usize, index: usize| element(operands[operand], index);
    match &node.op {
        Op::Literal(bits) => vec![f64::from_bits(*bits)],
        Op::Data(values) => values.to_vec(),
        Op::Broadcast => vec![operands[0][0]; node.len],
        Op::Unary(function) => each(&|i| function.apply(at(0, i))),
        Op::Binary(function) => each(&|i| function.apply(at(0, i), at(1, i))),
        Op::Select => each(&|i| if at(0, i) != 0.0 { at(1, i) } else { at(2, i) }),
        Op::Slice { start } => operands[0][*start..][..node.len].to_vec(),
        Op::Gather(index) => each(&|i| operands[0][index[i] as usize]),
        Op::Scatter(index) => {
            let mut sums = vec![0.0; node.len];
            for (&target, value) in index.iter().zip(operands[0]) {
                sums[target as usize] += value;
            }
            sums
        }
        Op::Concat => operands.concat(),
        Op::Sum => vec![operands[0].iter().sum()],
        Op::Product(matrix) => matrix.times(operands[0]),
        Op::Sequence(sequence) => sequence.evaluate(operands, node.len),
        Op::Argument(_) | Op::Carried(_) | Op::Callback(_) => {
            unreachable!("the node needs more than its operands")
        }
    }
}

fn element(values: &[f64], index: usize) -> f64 {
    if values.len() == 1 { values[0] } else { values[index] }
}
