//! Reverse-mode differentiation. The gradient is more graph, so every back end gets it for free.

use super::{Binary, Graph, Node, NodeId, Op, Shared, Unary};
use crate::base::numeric::HALF_LOG_TWO_PI;

/// A share of a node's adjoint, for the elements from `start` on.
#[derive(Clone, Copy)]
struct Share {
    start: usize,
    value: NodeId,
}

impl Graph {
    /// The derivative of `sum(weight * value)` over the `(value, weight)` in `seeds`, with respect
    /// to each of `inputs`, the weights held fixed.
    pub fn pull_back(&mut self, seeds: &[(NodeId, NodeId)], inputs: &[NodeId]) -> Vec<NodeId> {
        let mut shares: Vec<Vec<Share>> = vec![Vec::new(); self.node_count()];
        for &(value, weight) in seeds {
            shares[value].push(Share { start: 0, value: weight });
        }
        for id in (0..shares.len()).rev() {
            if shares[id].is_empty() || self.node(id).operands.is_empty() || inputs.contains(&id) {
                continue;
            }
            let adjoint = self.total(&shares[id], self.len(id));
            for (operand, share) in self.operand_shares(id, adjoint) {
                shares[operand].push(share);
            }
        }
        inputs.iter().map(|&input| self.total(&shares[input], self.len(input))).collect()
    }

    /// Adds the shares piece by piece, so that many small slices never cost a whole array each.
    fn total(&mut self, shares: &[Share], len: usize) -> NodeId {
        let mut edges = vec![0, len];
        edges.extend(shares.iter().flat_map(|share| [share.start, share.start + self.len(share.value)]));
        edges.sort_unstable();
        edges.dedup();
        let zero = self.literal(0.0);
        let mut pieces: Vec<NodeId> =
            edges.windows(2).map(|edge| self.broadcast(zero, edge[1] - edge[0])).collect();
        for share in shares {
            let end = share.start + self.len(share.value);
            let first = edges.partition_point(|&edge| edge < share.start);
            for piece in (first..pieces.len()).take_while(|&piece| edges[piece] < end) {
                let part =
                    self.slice(share.value, edges[piece] - share.start, edges[piece + 1] - edges[piece]);
                pieces[piece] = self.add(pieces[piece], part);
            }
        }
        self.concat(&pieces)
    }

    /// A loop's array is padded with zeros anyway, and long ones would take a step of their own to copy.
    fn without_last_zeros(&mut self, array: NodeId) -> NodeId {
        let Node { op, operands, .. } = self.node(array).clone();
        match (op, &operands[..]) {
            (Op::Concat, [parts @ .., last]) if self.as_literal(self.unbroadcast(*last)) == Some(0.0) => {
                self.concat(parts)
            }
            _ => array,
        }
    }

    fn operand_shares(&mut self, id: NodeId, adjoint: NodeId) -> Vec<(NodeId, Share)> {
        let node = self.node(id).clone();
        let first = node.operands[0];
        let values = match &node.op {
            Op::Slice { start } => return vec![(first, Share { start: *start, value: adjoint })],
            Op::Broadcast => vec![adjoint],
            Op::Unary(function) => {
                let slope = self.slope(*function, first, id);
                vec![self.mul(adjoint, slope)]
            }
            Op::Binary(function) => self.binary_shares(*function, &node.operands, id, adjoint),
            Op::Select => {
                let zero = self.literal(0.0);
                vec![zero, self.select(first, adjoint, zero), self.select(first, zero, adjoint)]
            }
            Op::Gather(index) => vec![self.scatter(adjoint, index.clone(), self.len(first))],
            Op::Scatter(index) => vec![self.gather(adjoint, index.clone())],
            Op::Concat => {
                let mut end = 0;
                let mut next_part = |&part: &NodeId| {
                    let len = self.len(part);
                    end += len;
                    self.slice(adjoint, end - len, len)
                };
                node.operands.iter().map(&mut next_part).collect()
            }
            Op::Sum => vec![self.broadcast(adjoint, self.len(first))],
            Op::Product(matrix) => vec![self.product(&matrix.transpose(), adjoint)],
            Op::Sequence(sequence) => {
                let reversed = Op::Sequence(Shared::new(sequence.reversed()));
                let seeds = self.without_last_zeros(adjoint);
                let adjoints = self.fold(reversed, vec![seeds, id], node.len);
                vec![self.slice(adjoints, 0, self.len(first))]
            }
            Op::Callback(call) if call.is_density => {
                let (weight, gradient) = (self.slice(adjoint, 0, 1), self.slice(id, 1, node.len - 1));
                vec![self.mul(weight, gradient)]
            }
            Op::Argument(_) | Op::Carried(_) | Op::Literal(_) | Op::Data(_) | Op::Callback(_) => vec![],
        };
        let mut shares = Vec::new();
        for (&operand, value) in node.operands.iter().zip(values) {
            if !self.is_constant(operand) && self.as_literal(value) != Some(0.0) {
                let value = if self.len(operand) == 1 { self.sum(value) } else { value };
                shares.push((operand, Share { start: 0, value }));
            }
        }
        shares
    }

    /// The derivative of `y = function(x)`.
    fn slope(&mut self, function: Unary, x: NodeId, y: NodeId) -> NodeId {
        let [minus_one, zero, half, one] = [-1.0, 0.0, 0.5, 1.0].map(|value| self.literal(value));
        match function {
            Unary::Neg => minus_one,
            Unary::Abs => {
                let (positive, negative) =
                    (self.binary(Binary::Less, zero, x), self.binary(Binary::Less, x, zero));
                self.sub(positive, negative)
            }
            Unary::Square => self.scale(2.0, x),
            Unary::Sqrt => {
                // An argument that has underflowed to 0 must not make the whole gradient NaN.
                let slope = self.binary(Binary::Div, half, y);
                self.select(y, slope, zero)
            }
            Unary::Exp => y,
            Unary::Expm1 => self.unary(Unary::Exp, x),
            Unary::Log => self.binary(Binary::Div, one, x),
            Unary::Log1p => {
                let shifted = self.add(one, x);
                self.binary(Binary::Div, one, shifted)
            }
            Unary::Logistic => {
                // 1 - y would round to zero long before the slope does.
                let mirrored = self.scale(-1.0, x);
                let complement = self.unary(Unary::Logistic, mirrored);
                self.mul(y, complement)
            }
            Unary::Softplus => self.unary(Unary::Logistic, x),
            Unary::Tanh => {
                let square = self.mul(y, y);
                self.sub(one, square)
            }
            Unary::Sin => self.unary(Unary::Cos, x),
            Unary::Cos => {
                let sine = self.unary(Unary::Sin, x);
                self.scale(-1.0, sine)
            }
            Unary::Atan => {
                let square = self.mul(x, x);
                let shifted = self.add(one, square);
                self.binary(Binary::Div, one, shifted)
            }
            Unary::Floor => zero,
            Unary::LogPhi => {
                let (square, constant) = (self.mul(x, x), self.literal(-HALF_LOG_TWO_PI));
                let exponent = self.scale(-0.5, square);
                let log_ratio = self.sub(exponent, y);
                let log_slope = self.add(log_ratio, constant);
                self.unary(Unary::Exp, log_slope)
            }
            Unary::LogGamma => self.unary(Unary::Digamma, x),
            Unary::Digamma => unreachable!("gradients are not differentiated again"),
        }
    }

    fn binary_shares(
        &mut self,
        function: Binary,
        operands: &[NodeId],
        result: NodeId,
        adjoint: NodeId,
    ) -> Vec<NodeId> {
        let (left, right) = (operands[0], operands[1]);
        match function {
            Binary::Add => vec![adjoint, adjoint],
            Binary::Sub => vec![adjoint, self.scale(-1.0, adjoint)],
            Binary::Mul => vec![self.mul(adjoint, right), self.mul(adjoint, left)],
            Binary::Div => {
                let quotient = self.binary(Binary::Div, adjoint, right);
                let product = self.mul(quotient, result);
                vec![quotient, self.scale(-1.0, product)]
            }
            Binary::Less => vec![],
            Binary::LogAddExp => {
                // From the operands alone, so that the weights add to 1 however large they are.
                let weight = self.binary(Binary::Share, left, right);
                let other = self.binary(Binary::Share, right, left);
                vec![self.mul(adjoint, weight), self.mul(adjoint, other)]
            }
            Binary::Share => unreachable!("gradients are not differentiated again"),
        }
    }
}
