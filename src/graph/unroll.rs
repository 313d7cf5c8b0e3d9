//! From a graph's arrays to scalars, where it can be seen which parameter meets which.

use super::scalars::{Scalar, Scalars};
use super::{Graph, Node, NodeId, Op, Sequence};

pub(crate) struct Unrolled {
    pub code: Scalars,
    pub root: Scalar,
    /// What the graph's loops store, in rising order.
    pub loop_states: Vec<Scalar>,
}

impl Graph {
    /// The scalar `root` as code whose inputs are the elements of the graph's one argument. `None` if the host
    /// computes part of it.
    pub fn unroll(&self, root: NodeId) -> Option<Unrolled> {
        let (mut code, mut loop_states) = (Scalars::default(), Vec::new());
        let mut arrays: Vec<Vec<Scalar>> = vec![Vec::new(); self.node_count()];
        for id in self.needed_for(&[root]) {
            let node = self.node(id);
            let operands: Vec<&[Scalar]> = node.operands.iter().map(|&id| &arrays[id][..]).collect();
            let array = unroll_node(&mut code, node, &operands)?;
            if let Op::Sequence(_) = node.op {
                loop_states.extend(&array[operands[0].len()..]);
            }
            arrays[id] = array;
        }
        loop_states.sort_unstable();
        Some(Unrolled { code, root: arrays[root][0], loop_states })
    }

    /// About how many operands that code would have.
    pub fn operand_count(&self, root: NodeId) -> usize {
        let count = |id: NodeId| match &self.node(id).op {
            Op::Product(matrix) => matrix.rows() * matrix.columns(),
            Op::Sequence(sequence) => sequence.work(),
            _ => self.len(id),
        };
        self.needed_for(&[root]).into_iter().map(count).sum()
    }
}

fn unroll_node(code: &mut Scalars, node: &Node, operands: &[&[Scalar]]) -> Option<Vec<Scalar>> {
    let at = |operand: usize, index: usize| operands[operand][index.min(operands[operand].len() - 1)];
    let elements = 0..node.len;
    Some(match &node.op {
        Op::Argument(_) => elements.map(|index| code.input(index)).collect(),
        Op::Literal(bits) => vec![code.constant(f64::from_bits(*bits))],
        Op::Data(values) => values.iter().map(|&value| code.constant(value)).collect(),
        Op::Broadcast => vec![at(0, 0); node.len],
        Op::Unary(function) => elements.map(|i| code.unary(*function, at(0, i))).collect(),
        Op::Binary(function) => elements.map(|i| code.binary(*function, at(0, i), at(1, i))).collect(),
        Op::Select => elements.map(|i| code.select([at(0, i), at(1, i), at(2, i)])).collect(),
        Op::Slice { start } => operands[0][*start..][..node.len].to_vec(),
        Op::Gather(index) => index.iter().map(|&i| at(0, i as usize)).collect(),
        Op::Scatter(index) => {
            let mut terms = vec![Vec::new(); node.len];
            index
                .iter()
                .zip(operands[0])
                .for_each(|(&target, &term)| terms[target as usize].push((1.0, term)));
            terms.into_iter().map(|terms| code.sum(0.0, terms)).collect()
        }
        Op::Concat => operands.concat(),
        Op::Sum => vec![code.sum(0.0, operands[0].iter().map(|&term| (1.0, term)))],
        Op::Product(matrix) => (matrix.view().rows().into_iter())
            .map(|row| code.sum(0.0, row.iter().copied().zip(operands[0].iter().copied())))
            .collect(),
        Op::Sequence(sequence) if !sequence.adds => unroll_loop(code, sequence, operands[0], node.len)?,
        _ => return None,
    })
}

fn unroll_loop(
    code: &mut Scalars,
    sequence: &Sequence,
    inputs: &[Scalar],
    len: usize,
) -> Option<Vec<Scalar>> {
    let mut cells = inputs.to_vec();
    cells.resize(len, code.constant(0.0));
    let orders: Vec<Vec<NodeId>> = sequence.bodies.iter().map(|body| body.function.order()).collect();
    for turn in sequence.turns() {
        let function = &sequence.bodies[turn.body].function;
        let mut arguments: Vec<Scalar> = turn.reads.iter().map(|&cell| cells[cell as usize]).collect();
        arguments.extend(turn.constants.iter().map(|&value| code.constant(value)));
        let mut values = vec![[0]; function.graph.node_count()];
        for &id in &orders[turn.body] {
            let node = function.graph.node(id);
            let operands: Vec<&[Scalar]> = node.operands.iter().map(|&id| &values[id][..]).collect();
            values[id] = match node.op {
                Op::Argument(index) => [arguments[index]],
                _ => [unroll_node(code, node, &operands)?[0]],
            };
        }
        for (&cell, &result) in turn.writes.iter().zip(&function.results) {
            cells[cell as usize] = values[result][0];
        }
    }
    Some(cells)
}
