//! What a back end compiles: a log density, its gradient, and outputs.

use super::{Binary, Graph, NodeId, Op};

/// An element-wise operation passes through memory, so it costs several of a product's.
pub(super) const ELEMENT_WORK: f64 = 8.0;

/// A graph whose only argument is a chain's position.
#[derive(Clone)]
pub(crate) struct Target {
    pub graph: Graph,
    pub dimension: usize,
    /// Arrays whose elements add up to the log density, less the `constant`. Back ends finish that
    /// sum in `f64`.
    pub terms: Vec<NodeId>,
    pub constant: f64,
    pub gradient: NodeId,
    /// Values that the host wants with each new state, one array after another.
    pub outputs: Vec<NodeId>,
    /// How many of those, from the first, are known to need no gradient.
    pub plain_outputs: usize,
}

impl Target {
    pub fn new(
        mut graph: Graph,
        position: NodeId,
        log_density: NodeId,
        gradient: NodeId,
        outputs: Vec<NodeId>,
    ) -> Self {
        let (terms, constant) = split_terms(&mut graph, log_density);
        Self { dimension: graph.len(position), graph, terms, constant, gradient, outputs, plain_outputs: 0 }
    }

    /// The log density and the plain outputs, with zeros for a gradient.
    pub fn without_gradient(&self) -> Self {
        let (mut graph, outputs) = (self.graph.clone(), self.outputs[..self.plain_outputs].to_vec());
        let zero = graph.literal(0.0);
        let gradient = graph.broadcast(zero, self.dimension);
        Self { graph, terms: self.terms.clone(), gradient, outputs, ..*self }
    }

    pub fn output_len(&self) -> usize {
        self.outputs.iter().map(|&output| self.graph.len(output)).sum()
    }

    /// Every node that a full evaluation needs, operands first.
    pub fn needed(&self) -> Vec<NodeId> {
        self.graph.needed_for(&[&self.terms[..], &[self.gradient], &self.outputs].concat())
    }

    pub fn calls_host(&self) -> bool {
        self.needed().iter().any(|&id| matches!(self.graph.node(id).op, Op::Callback(_)))
    }

    /// Roughly the time of one gradient, in operations of a matrix product.
    pub fn work(&self) -> f64 {
        let cost = |id: NodeId| match &self.graph.node(id).op {
            Op::Product(matrix) => 2.0 * matrix.rows() as f64 * matrix.columns() as f64,
            Op::Sequence(sequence) => ELEMENT_WORK * sequence.work() as f64,
            Op::Callback(call) => call.work * self.graph.len(id) as f64,
            _ => ELEMENT_WORK * self.graph.len(id) as f64,
        };
        self.graph.needed_for(&[self.gradient]).into_iter().map(cost).sum()
    }
}

/// Undoes the outermost sums of a scalar, however the model's author nested them. Also gives the sum of the constants.
fn split_terms(graph: &mut Graph, total: NodeId) -> (Vec<NodeId>, f64) {
    // Weights gather from the top down, so a sum that is used twice is still visited once.
    let mut weights = vec![0.0; total + 1];
    weights[total] = 1.0;
    let (mut terms, mut constant) = (Vec::new(), 0.0);
    for id in (0..=total).rev() {
        let weight = weights[id];
        if weight == 0.0 {
            continue;
        }
        // A constant that is not finite stays, so that the start is refused.
        if let Some(value) = graph.as_literal(id).filter(|value| value.is_finite()) {
            constant += weight * value;
            continue;
        }
        let node = graph.node(id).clone();
        let summed = |id: NodeId| (graph.node(id).op == Op::Sum).then(|| graph.node(id).operands[0]);
        match (&node.op, &node.operands[..], graph.as_scaled(id)) {
            (_, _, Some((factor, inner))) => weights[inner] += weight * factor,
            (Op::Binary(function @ (Binary::Add | Binary::Sub)), &[left, right], _) => {
                weights[left] += weight;
                weights[right] += if *function == Binary::Add { weight } else { -weight };
            }
            (Op::Sum, &[array], _) => terms.push(graph.scale(weight, array)),
            (Op::Binary(Binary::Mul), &[sum, factor] | &[factor, sum], _) if summed(sum).is_some() => {
                let (array, factor) = (graph.node(sum).operands[0], graph.scale(weight, factor));
                terms.push(graph.mul(factor, array));
            }
            _ => terms.push(graph.scale(weight, id)),
        }
    }
    (terms, constant)
}
