//! The control variates of plans in formats 1 and 2. Tuning makes none, but such plans must still run.
//!
//! With g the gradient of the log density, they add `u = b . g` to a quantity and `u (s . x + c) + b . s` to its
//! square. Both have mean zero only if the density is smooth and vanishes at infinity, which no run can establish.

use serde::{Deserialize, Serialize};

use crate::graph::{Graph, Matrix, NodeId};

/// One linear function of a vector for each reported quantity.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Weights {
    Dense(Matrix),
    Diagonal(Vec<f64>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct GradientControls {
    /// The b of each quantity.
    gradient_weights: Weights,
    /// The s of each quantity, applied to the point less `centre`.
    point_weights: Weights,
    centre: Vec<f64>,
    /// How much of each control variate is used.
    mean_factors: Vec<f64>,
    square_factors: Vec<f64>,
}

impl Weights {
    fn apply(&self, graph: &mut Graph, vector: NodeId) -> NodeId {
        match self {
            Self::Dense(matrix) => graph.product(matrix, vector),
            Self::Diagonal(weights) => {
                let weights = graph.constant(weights);
                graph.mul(weights, vector)
            }
        }
    }

    /// `b . s` for each quantity.
    fn row_products(&self, other: &Self) -> Vec<f64> {
        match (self, other) {
            (Self::Diagonal(left), Self::Diagonal(right)) => {
                left.iter().zip(right).map(|(left, right)| left * right).collect()
            }
            (Self::Dense(dense), diagonal @ Self::Diagonal(_))
            | (diagonal @ Self::Diagonal(_), Self::Dense(dense)) => {
                diagonal.row_products(&Self::Diagonal(dense.view().diag().to_vec()))
            }
            (Self::Dense(left), Self::Dense(right)) => left
                .view()
                .outer_iter()
                .zip(right.view().outer_iter())
                .map(|(left, right)| left.dot(&right))
                .collect(),
        }
    }

    fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(matrix) => matrix.view().dim(),
            Self::Diagonal(weights) => (weights.len(), weights.len()),
        }
    }
}

impl GradientControls {
    pub const RISK: &str = "the plan is from an earlier release, and its control variates bias the means if the density \
        has a jump, a steep step or a wall; to rule that out, start a new run without this plan";

    /// What to add to each reported quantity, and to the square of its offset from the pilot's mean.
    pub fn in_graph(&self, graph: &mut Graph, point: NodeId, gradient: NodeId) -> [NodeId; 2] {
        let divergences = self.gradient_weights.row_products(&self.point_weights);
        let [centre, divergences, mean_factors, square_factors] =
            [&self.centre, &divergences, &self.mean_factors, &self.square_factors]
                .map(|values| graph.constant(values));
        let offset = graph.sub(point, centre);
        let (first, linear) =
            (self.gradient_weights.apply(graph, gradient), self.point_weights.apply(graph, offset));
        let product = graph.mul(first, linear);
        let second = graph.add(product, divergences);
        [graph.mul(mean_factors, first), graph.mul(square_factors, second)]
    }

    pub fn fits(&self, quantities: usize, dimension: usize) -> bool {
        [&self.gradient_weights, &self.point_weights]
            .iter()
            .all(|weights| weights.shape() == (quantities, dimension))
            && [self.mean_factors.len(), self.square_factors.len(), self.centre.len()]
                == [quantities, quantities, dimension]
    }
}
