//! Gradient control variates.
//!
//! For a smooth density that vanishes at infinity, with gradient g of its logarithm, both
//! `u = b . g` and `u (s . x + c) + b . s` have mean zero for any fixed b, s and c. Adding them to
//! a quantity and to its square changes no expectation, and for a near-Gaussian target they cancel
//! most of the variance.

use serde::{Deserialize, Serialize};

use crate::graph::{Graph, Matrix, NodeId};

/// One linear function of a vector for each reported quantity.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Weights {
    Dense(Matrix),
    Diagonal(Vec<f64>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ControlVariates {
    /// The b of each quantity.
    pub gradient_weights: Weights,
    /// The s of each quantity, applied to the point less `centre`.
    pub point_weights: Weights,
    pub centre: Vec<f64>,
    /// How much of each control variate is used.
    pub mean_factors: Vec<f64>,
    pub square_factors: Vec<f64>,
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
    pub fn row_products(&self, other: &Self) -> Vec<f64> {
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

impl ControlVariates {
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
