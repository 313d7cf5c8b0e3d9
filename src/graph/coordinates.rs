//! A constant metric, as a change of coordinates.
//!
//! HMC with mass matrix M is plain HMC on z, where x = centre + A z and A A' is the inverse of M.
//! It can be applied to single points, and written into a graph.

use std::borrow::Cow;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result};
use crate::base::numeric::dot;
use crate::graph::{Graph, Matrix, NodeId};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
pub(crate) enum Coordinates {
    #[default]
    Identity,
    /// `A = diag(scales)`
    Diagonal { centre: Vec<f64>, scales: Vec<f64> },
    /// `A = diag(scales) (I + U diag(stretches - 1) U')`; the `directions`, the rows of `U'`, are orthonormal.
    LowRank { centre: Vec<f64>, scales: Vec<f64>, directions: Matrix, stretches: Vec<f64> },
    /// `A` is lower triangular, or else upper.
    Triangular { centre: Vec<f64>, factor: Matrix, lower: bool },
}

impl Coordinates {
    pub fn to_model(&self, whitened: &[f64]) -> Vec<f64> {
        let (centre, offsets) = match self {
            Self::Identity => return whitened.to_vec(),
            Self::Diagonal { centre, scales } => (centre, times(scales, whitened)),
            Self::LowRank { centre, scales, directions, stretches } => {
                (centre, times(scales, &stretch(whitened, directions, stretches.iter().copied())))
            }
            Self::Triangular { centre, factor, .. } => (centre, factor.times(whitened)),
        };
        centre.iter().zip(offsets).map(|(centre, offset)| centre + offset).collect()
    }

    pub fn to_whitened(&self, point: &[f64]) -> Vec<f64> {
        let offsets =
            |centre: &[f64]| -> Vec<f64> { point.iter().zip(centre).map(|(x, centre)| x - centre).collect() };
        let scaled = |centre, scales: &[f64]| -> Vec<f64> {
            offsets(centre).iter().zip(scales).map(|(x, scale)| x / scale).collect()
        };
        match self {
            Self::Identity => point.to_vec(),
            Self::Diagonal { centre, scales } => scaled(centre, scales),
            Self::LowRank { centre, scales, directions, stretches } => {
                stretch(&scaled(centre, scales), directions, stretches.iter().map(|stretch| stretch.recip()))
            }
            Self::Triangular { centre, factor, lower } => substitute(factor, *lower, offsets(centre)),
        }
    }

    /// `A' gradient`: the gradient with respect to z, from that with respect to x.
    pub fn pull_back(&self, gradient: &[f64]) -> Vec<f64> {
        match self {
            Self::Identity => gradient.to_vec(),
            Self::Diagonal { scales, .. } => times(scales, gradient),
            Self::LowRank { scales, directions, stretches, .. } => {
                stretch(&times(scales, gradient), directions, stretches.iter().copied())
            }
            Self::Triangular { factor, .. } => factor.transpose().times(gradient),
        }
    }

    /// The same for points with so many more coordinates, which it leaves as they are.
    pub fn with_held(&self, held: usize) -> Cow<'_, Self> {
        let longer = |values: &[f64], filling: f64| [values, &vec![filling; held]].concat();
        let larger = |matrix: &Matrix, more_rows: usize| {
            let entry =
                |(row, column)| matrix.view().get([row, column]).copied().unwrap_or(f64::from(row == column));
            Matrix::new(Array2::from_shape_fn((matrix.rows() + more_rows, matrix.columns() + held), entry))
        };
        Cow::Owned(match self {
            _ if held == 0 => return Cow::Borrowed(self),
            Self::Identity => Self::Identity,
            Self::Diagonal { centre, scales } => {
                Self::Diagonal { centre: longer(centre, 0.0), scales: longer(scales, 1.0) }
            }
            Self::LowRank { centre, scales, directions, stretches } => Self::LowRank {
                centre: longer(centre, 0.0),
                scales: longer(scales, 1.0),
                directions: larger(directions, 0),
                stretches: stretches.clone(),
            },
            Self::Triangular { centre, factor, lower } => {
                Self::Triangular { centre: longer(centre, 0.0), factor: larger(factor, held), lower: *lower }
            }
        })
    }

    /// Of `A`.
    pub fn log_determinant(&self) -> f64 {
        let sum = |factors: &[f64]| factors.iter().map(|factor| factor.ln()).sum::<f64>();
        match self {
            Self::Identity => 0.0,
            Self::Diagonal { scales, .. } => sum(scales),
            Self::LowRank { scales, stretches, .. } => sum(scales) + sum(stretches),
            Self::Triangular { factor, .. } => sum(&factor.view().diag().to_vec()),
        }
    }

    /// `centre + A whitened`, in a graph.
    pub fn apply(&self, graph: &mut Graph, whitened: NodeId) -> NodeId {
        let offsets = self.apply_factor(graph, whitened);
        match self {
            Self::Identity => offsets,
            Self::Diagonal { centre, .. }
            | Self::LowRank { centre, .. }
            | Self::Triangular { centre, .. } => {
                let centre = graph.constant(centre);
                graph.add(centre, offsets)
            }
        }
    }

    /// `A vector`, in a graph.
    pub fn apply_factor(&self, graph: &mut Graph, vector: NodeId) -> NodeId {
        let (scales, stretched) = match self {
            Self::Identity => return vector,
            Self::Triangular { factor, .. } => return graph.product(factor, vector),
            Self::Diagonal { scales, .. } => (scales, vector),
            Self::LowRank { scales, directions, stretches, .. } => {
                let excess =
                    graph.constant(&stretches.iter().map(|stretch| stretch - 1.0).collect::<Vec<_>>());
                let along = graph.product(directions, vector);
                let weights = graph.mul(excess, along);
                let change = graph.product(&directions.transpose(), weights);
                (scales, graph.add(vector, change))
            }
        };
        let scales = graph.constant(scales);
        graph.mul(scales, stretched)
    }

    /// The inverse of [`apply`](Self::apply).
    pub fn whiten(&self, graph: &mut Graph, point: NodeId) -> NodeId {
        let dimension = graph.len(point);
        let reciprocals = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value.recip()));
        let centre = graph.constant(&self.to_model(&vec![0.0; dimension]));
        let offsets = graph.sub(point, centre);
        let mut scaled = |scales: &[f64]| {
            let factors = graph.constant(&reciprocals(scales));
            graph.mul(factors, offsets)
        };
        match self {
            Self::Identity => offsets,
            Self::Diagonal { scales, .. } => scaled(scales),
            Self::LowRank { scales, directions, stretches, .. } => {
                let (scaled, directions) = (scaled(scales), directions.clone());
                let (scales, stretches) = (vec![1.0; dimension], reciprocals(stretches));
                Self::LowRank { centre: Vec::new(), scales, directions, stretches }
                    .apply_factor(graph, scaled)
            }
            Self::Triangular { factor, lower, .. } => {
                let unit = |column: usize| Vec::from_iter((0..dimension).map(|row| f64::from(row == column)));
                let columns =
                    Vec::from_iter((0..dimension).map(|column| substitute(factor, *lower, unit(column))));
                let inverse =
                    Array2::from_shape_fn((dimension, dimension), |(row, column)| columns[column][row]);
                graph.product(&Matrix::new(inverse), offsets)
            }
        }
    }

    /// Checks coordinates that came from a file.
    pub fn validate(&self, dimension: usize) -> Result<()> {
        let positive = |values: &[f64], len| values.len() == len && values.iter().all(|&value| value > 0.0);
        let valid = match self {
            Self::Identity => true,
            Self::Diagonal { centre, scales } => centre.len() == dimension && positive(scales, dimension),
            Self::LowRank { centre, scales, directions, stretches } => {
                let shaped = centre.len() == dimension && directions.columns() == dimension;
                shaped && positive(scales, dimension) && positive(stretches, directions.rows())
            }
            Self::Triangular { centre, factor, .. } => {
                let shaped = centre.len() == dimension && factor.view().dim() == (dimension, dimension);
                shaped && positive(&factor.view().diag().to_vec(), dimension)
            }
        };
        valid.then_some(()).ok_or_else(|| {
            Error::input(format!("the metric is not one for {dimension} parameters; tune again"))
        })
    }
}

fn times(scales: &[f64], values: &[f64]) -> Vec<f64> {
    scales.iter().zip(values).map(|(scale, value)| scale * value).collect()
}

fn stretch(vector: &[f64], directions: &Matrix, stretches: impl Iterator<Item = f64>) -> Vec<f64> {
    let weights: Vec<f64> = directions
        .times(vector)
        .iter()
        .zip(stretches)
        .map(|(along, stretch)| along * (stretch - 1.0))
        .collect();
    vector.iter().zip(directions.transpose().times(&weights)).map(|(value, change)| value + change).collect()
}

/// Solves `factor z = values` in place.
fn substitute(factor: &Matrix, lower: bool, mut values: Vec<f64>) -> Vec<f64> {
    let (view, len) = (factor.view(), values.len());
    for count in 0..len {
        let (index, solved) = if lower { (count, 0..count) } else { (len - 1 - count, len - count..len) };
        let row = view.row(index);
        let row = row.as_slice().expect("factors are stored row by row");
        values[index] = (values[index] - dot(&row[solved.clone()], &values[solved])) / row[index];
    }
    values
}
