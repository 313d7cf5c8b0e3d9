//! Constructors that fold constants and simplify as they go. Callers have checked the lengths.
//!
//! Reverse mode writes many products with 1 and many broadcasts; removing them here leaves
//! gradients close to what one would write by hand.

use super::target::ELEMENT_WORK;
use super::{Binary, Callback, Graph, HostCall, Matrix, Node, NodeId, Op, Shared, Unary, evaluate};

/// The most terms in one sum of a scatter. Longer sums go in stages, which keeps `f32` accurate
/// and a GPU invocation short.
const MAX_SCATTER_TERMS: u32 = 256;

impl Graph {
    pub fn argument(&mut self, index: usize, len: usize) -> NodeId {
        self.intern(Op::Argument(index), vec![], len)
    }

    pub fn carried(&mut self, len: usize) -> NodeId {
        self.intern(Op::Carried(self.node_count()), vec![], len)
    }

    pub fn literal(&mut self, value: f64) -> NodeId {
        self.intern(Op::Literal(value.to_bits()), vec![], 1)
    }

    pub fn constant(&mut self, values: &[f64]) -> NodeId {
        if values.iter().all(|value| value.to_bits() == values[0].to_bits()) {
            let literal = self.literal(values[0]);
            return self.broadcast(literal, values.len());
        }
        self.intern(Op::Data(values.iter().copied().collect()), vec![], values.len())
    }

    pub fn broadcast(&mut self, value: NodeId, len: usize) -> NodeId {
        if self.len(value) == len { value } else { self.intern(Op::Broadcast, vec![value], len) }
    }

    pub fn unary(&mut self, function: Unary, value: NodeId) -> NodeId {
        if function == Unary::Neg && self.as_scaled(value).is_some() {
            return self.scale(-1.0, value);
        }
        self.element_wise(Op::Unary(function), &[value])
    }

    pub fn binary(&mut self, function: Binary, left: NodeId, right: NodeId) -> NodeId {
        let len = self.len(left).max(self.len(right));
        let (left, right) = (self.unbroadcast(left), self.unbroadcast(right));
        let result = match (function, self.as_literal(left), self.as_literal(right)) {
            (_, Some(left), Some(right)) => self.literal(function.apply(left, right)),
            (Binary::Add, Some(0.0), _) => right,
            (Binary::Add | Binary::Sub, _, Some(0.0)) => left,
            (Binary::Sub, Some(0.0), _) => self.scale(-1.0, right),
            (Binary::Mul, Some(factor), _) => self.scale(factor, right),
            (Binary::Mul, _, Some(factor)) => self.scale(factor, left),
            (Binary::Mul, ..) => self.multiply(left, right),
            (Binary::Add | Binary::Sub, ..) => self.add_or_subtract(function, left, right),
            _ => self.element_wise(Op::Binary(function), &[left, right]),
        };
        self.broadcast(result, len)
    }

    pub fn add(&mut self, left: NodeId, right: NodeId) -> NodeId {
        self.binary(Binary::Add, left, right)
    }

    pub fn sub(&mut self, left: NodeId, right: NodeId) -> NodeId {
        self.binary(Binary::Sub, left, right)
    }

    pub fn mul(&mut self, left: NodeId, right: NodeId) -> NodeId {
        self.binary(Binary::Mul, left, right)
    }

    pub fn scale(&mut self, factor: f64, value: NodeId) -> NodeId {
        let (inner, value) = self.as_scaled(value).unwrap_or((1.0, value));
        match factor * inner {
            1.0 => value,
            -1.0 => self.element_wise(Op::Unary(Unary::Neg), &[value]),
            factor => {
                let factor = self.literal(factor);
                self.element_wise(Op::Binary(Binary::Mul), &[factor, value])
            }
        }
    }

    pub fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        self.element_wise(Op::Select, &[condition, then, otherwise])
    }

    pub fn slice(&mut self, value: NodeId, start: usize, len: usize) -> NodeId {
        let node = self.node(value).clone();
        match node.op {
            _ if len == node.len => return value,
            Op::Broadcast => return self.broadcast(node.operands[0], len),
            Op::Slice { start: offset } => return self.slice(node.operands[0], offset + start, len),
            Op::Concat => {
                let mut offset = 0;
                for part in node.operands {
                    if offset <= start && start + len <= offset + self.len(part) {
                        return self.slice(part, start - offset, len);
                    }
                    offset += self.len(part);
                }
            }
            _ => {}
        }
        self.fold(Op::Slice { start }, vec![value], len)
    }

    pub fn gather(&mut self, value: NodeId, index: Shared<[u32]>) -> NodeId {
        let len = index.len();
        if index.windows(2).all(|pair| pair[1] == pair[0] + 1) {
            return self.slice(value, index[0] as usize, len);
        }
        let scalar = self.unbroadcast(value);
        if self.len(scalar) == 1 {
            return self.broadcast(scalar, len);
        }
        if let Node { op: Op::Gather(inner), operands, .. } = self.node(value) {
            let composed = index.iter().map(|&i| inner[i as usize]).collect();
            return self.gather(operands[0], composed);
        }
        self.fold(Op::Gather(index), vec![value], len)
    }

    pub fn scatter(&mut self, value: NodeId, index: Shared<[u32]>, len: usize) -> NodeId {
        // The sums are fewer to negate, and both sides of a difference then scatter the same array.
        if let Some((-1.0, negated)) = self.as_scaled(value) {
            let sums = self.scatter(negated, index, len);
            return self.scale(-1.0, sums);
        }
        let mut terms = vec![0u32; len];
        let mut open_partial = vec![0; len];
        let mut partial_targets = Vec::new();
        let mut partials = Vec::with_capacity(index.len());
        for &target in index.iter() {
            let target_index = target as usize;
            if terms[target_index].is_multiple_of(MAX_SCATTER_TERMS) {
                open_partial[target_index] = partial_targets.len() as u32;
                partial_targets.push(target);
            }
            terms[target_index] += 1;
            partials.push(open_partial[target_index]);
        }
        if terms.iter().all(|&count| count <= MAX_SCATTER_TERMS) {
            return self.fold(Op::Scatter(index), vec![value], len);
        }
        let stage = Op::Scatter(partials.into_iter().collect());
        let partial_sums = self.fold(stage, vec![value], partial_targets.len());
        self.scatter(partial_sums, partial_targets.into_iter().collect(), len)
    }

    pub fn concat(&mut self, parts: &[NodeId]) -> NodeId {
        if let [only] = parts {
            return *only;
        }
        let len = parts.iter().map(|&part| self.len(part)).sum();
        self.rejoined(parts, len).unwrap_or_else(|| self.fold(Op::Concat, parts.to_vec(), len))
    }

    pub fn sum(&mut self, value: NodeId) -> NodeId {
        let node = self.node(value).clone();
        if node.len == 1 {
            return value;
        }
        if let Some((factor, inner)) = self.as_scaled(value) {
            let sum = self.sum(inner);
            return self.scale(factor, sum);
        }
        match (node.op, &node.operands[..]) {
            (Op::Broadcast, &[scalar]) => self.scale(node.len as f64, scalar),
            (Op::Binary(Binary::Mul), &[scalar, array] | &[array, scalar]) if self.len(scalar) == 1 => {
                let sum = self.fold(Op::Sum, vec![array], 1);
                self.mul(scalar, sum)
            }
            _ => self.fold(Op::Sum, vec![value], 1),
        }
    }

    pub fn product(&mut self, matrix: &Matrix, vector: NodeId) -> NodeId {
        let (factor, vector) = self.as_scaled(vector).unwrap_or((1.0, vector));
        let product = self.fold(Op::Product(matrix.clone()), vec![vector], matrix.rows());
        self.scale(factor, product)
    }

    /// The log density followed by the gradient.
    pub fn callback(&mut self, callback: Shared<Callback>, point: NodeId) -> NodeId {
        let len = self.len(point) + 1;
        let run = move |lanes: usize, points: &[f64], results: &mut [f64]| {
            // What a callback leaves unwritten is a rejection, not a stale number.
            let (mut log_densities, mut gradients) = (vec![f64::NAN; lanes], vec![f64::NAN; points.len()]);
            callback(points, &mut log_densities, &mut gradients)?;
            for ((result, log_density), gradient) in
                results.chunks_mut(len).zip(log_densities).zip(gradients.chunks(len - 1))
            {
                result[0] = log_density;
                result[1..].copy_from_slice(gradient);
            }
            Ok(())
        };
        self.host_call(HostCall { run: Box::new(run), is_density: true, work: ELEMENT_WORK }, point, len)
    }

    pub fn host_call(&mut self, call: HostCall, operand: NodeId, len: usize) -> NodeId {
        self.intern(Op::Callback(Shared::new(call)), vec![operand], len)
    }

    /// A node of another graph, made again on these operands.
    pub(super) fn rebuild(&mut self, node: &Node, operands: Vec<NodeId>) -> NodeId {
        match &node.op {
            Op::Literal(_) | Op::Data(_) | Op::Argument(_) | Op::Carried(_) | Op::Callback(_) => {
                self.intern(node.op.clone(), operands, node.len)
            }
            Op::Broadcast => self.broadcast(operands[0], node.len),
            Op::Unary(function) => self.unary(*function, operands[0]),
            Op::Binary(function) => self.binary(*function, operands[0], operands[1]),
            Op::Select => self.select(operands[0], operands[1], operands[2]),
            Op::Slice { start } => self.slice(operands[0], *start, node.len),
            Op::Gather(index) => self.gather(operands[0], index.clone()),
            Op::Scatter(_) | Op::Sequence(_) => self.fold(node.op.clone(), operands, node.len),
            Op::Concat => self.concat(&operands),
            Op::Sum => self.sum(operands[0]),
            Op::Product(matrix) => self.product(matrix, operands[0]),
        }
    }

    /// A node as a literal factor times another node.
    pub(super) fn as_scaled(&self, id: NodeId) -> Option<(f64, NodeId)> {
        let Node { op, operands, .. } = self.node(id);
        match op {
            Op::Unary(Unary::Neg) => Some((-1.0, operands[0])),
            Op::Binary(Binary::Mul) => Some((self.as_literal(operands[0])?, operands[1])),
            _ => None,
        }
    }

    pub(super) fn unbroadcast(&self, id: NodeId) -> NodeId {
        let node = self.node(id);
        if node.op == Op::Broadcast { node.operands[0] } else { id }
    }

    /// Literal factors move to the outside, where they merge.
    fn multiply(&mut self, left: NodeId, right: NodeId) -> NodeId {
        let (left_factor, left) = self.as_scaled(left).unwrap_or((1.0, left));
        let (right_factor, right) = self.as_scaled(right).unwrap_or((1.0, right));
        let product = if left == right {
            self.element_wise(Op::Unary(Unary::Square), &[left])
        } else {
            self.element_wise(Op::Binary(Binary::Mul), &[left.min(right), left.max(right)])
        };
        self.scale(left_factor * right_factor, product)
    }

    fn add_or_subtract(&mut self, function: Binary, left: NodeId, right: NodeId) -> NodeId {
        let (function, left, right) = match (function, self.as_scaled(left), self.as_scaled(right)) {
            (Binary::Add, ..) if left == right => return self.scale(2.0, left),
            (Binary::Add, _, Some((-1.0, right))) => (Binary::Sub, left, right),
            (Binary::Sub, _, Some((-1.0, right))) => (Binary::Add, left, right),
            (Binary::Add, Some((-1.0, left)), _) => (Binary::Sub, right, left),
            _ => (function, left, right),
        };
        self.element_wise(Op::Binary(function), &[left, right])
    }

    /// The array that `parts` are the consecutive slices of, if there is one.
    fn rejoined(&self, parts: &[NodeId], len: usize) -> Option<NodeId> {
        let whole = *self.node(parts[0]).operands.first()?;
        let mut start = 0;
        for &part in parts {
            let node = self.node(part);
            if node.op != (Op::Slice { start }) || node.operands[0] != whole {
                return None;
            }
            start += node.len;
        }
        (self.len(whole) == len).then_some(whole)
    }

    fn element_wise(&mut self, op: Op, operands: &[NodeId]) -> NodeId {
        let longest = |graph: &Self, ids: &[NodeId]| ids.iter().fold(1, |len, &id| len.max(graph.len(id)));
        let len = longest(self, operands);
        let operands: Vec<NodeId> = operands.iter().map(|&id| self.unbroadcast(id)).collect();
        let computed_len = longest(self, &operands);
        let result = self.fold(op, operands, computed_len);
        self.broadcast(result, len)
    }

    pub(super) fn fold(&mut self, op: Op, operands: Vec<NodeId>, len: usize) -> NodeId {
        if !operands.iter().all(|&id| self.is_constant(self.unbroadcast(id))) {
            return self.intern(op, operands, len);
        }
        let constant = |id: NodeId| match &self.node(id).op {
            Op::Data(values) => values.to_vec(),
            _ => vec![self.as_literal(self.unbroadcast(id)).unwrap_or(f64::NAN); self.len(id)],
        };
        let values: Vec<Vec<f64>> = operands.iter().map(|&id| constant(id)).collect();
        let values: Vec<&[f64]> = values.iter().map(Vec::as_slice).collect();
        self.constant(&evaluate::apply(&Node { op, operands, len }, &values))
    }
}
