//! Reverse-mode differentiation. The gradient is more graph, so every back end gets it for free.

use super::{Binary, Function, Graph, NodeId, Op, Scan, Shared, Unary};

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
            Op::Scan(scan) => self.scan_shares(scan, &node.operands, id, adjoint),
            Op::Callback(_) => {
                let (weight, gradient) = (self.slice(adjoint, 0, 1), self.slice(id, 1, node.len - 1));
                vec![self.mul(weight, gradient)]
            }
            Op::Argument(_) | Op::Carried(_) | Op::Literal(_) | Op::Data(_) => vec![],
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
                let negative = self.binary(Binary::Less, x, zero);
                self.select(negative, minus_one, one)
            }
            Unary::Square => self.scale(2.0, x),
            Unary::Sqrt => self.binary(Binary::Div, half, y),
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
        }
    }

    /// A loop's adjoint is a loop the other way for the states. The inputs' adjoints then follow
    /// for all steps at once.
    fn scan_shares(
        &mut self,
        scan: &Scan,
        operands: &[NodeId],
        history: NodeId,
        adjoint: NodeId,
    ) -> Vec<NodeId> {
        let (states, steps) = (scan.states(), scan.steps);
        let mut arguments: Vec<NodeId> =
            (0..states).map(|state| self.slice(history, scan.before(state), steps)).collect();
        arguments.extend(&operands[states..]);
        let step_adjoint = step_adjoint(&scan.body, arguments.len());

        // The reverse loop takes: its states, the forward step's arguments, the history's adjoint.
        let mut graph = Graph::default();
        let all: Vec<NodeId> =
            (0..2 * states + arguments.len()).map(|index| graph.argument(index, 1)).collect();
        let (carried, rest) = all.split_at(states);
        let (forward, direct) = rest.split_at(arguments.len());
        let pulled = graph.inline(&step_adjoint, &[forward, carried].concat());
        let results = direct.iter().zip(pulled).map(|(&direct, pulled)| graph.add(direct, pulled)).collect();
        let reverse =
            Scan { body: Shared::new(Function { graph, results }), steps, backward: !scan.backward };

        let mut reverse_operands: Vec<NodeId> =
            (0..states).map(|state| self.slice(adjoint, reverse.initial(state), 1)).collect();
        reverse_operands.extend(&arguments);
        reverse_operands.extend((0..states).map(|state| self.slice(adjoint, scan.before(state), steps)));
        let state_adjoints = self.scan(reverse, reverse_operands);

        arguments.extend((0..states).map(|state| self.slice(state_adjoints, scan.after(state), steps)));
        let per_step = self.inline(&step_adjoint, &arguments);
        let mut shares: Vec<NodeId> =
            (0..states).map(|state| self.slice(state_adjoints, scan.initial(state), 1)).collect();
        shares.extend(per_step[states..].iter().map(|&share| self.broadcast(share, steps)));
        shares
    }
}

/// From a step's arguments and its results' adjoints to its arguments' adjoints.
fn step_adjoint(body: &Function, argument_count: usize) -> Function {
    let mut graph = body.graph.clone();
    let arguments: Vec<NodeId> = (0..argument_count).map(|index| graph.argument(index, 1)).collect();
    let seeds: Vec<(NodeId, NodeId)> = (body.results.iter().enumerate())
        .map(|(index, &result)| (result, graph.argument(argument_count + index, 1)))
        .collect();
    let results = graph.pull_back(&seeds, &arguments);
    Function { graph, results }
}
