//! The target of exact Hamiltonian flow: a Gaussian within walls.

use ndarray::{Array1, Array2};

use super::coordinates::Coordinates;

/// A Gaussian restricted to one side of some walls.
pub(crate) struct Region {
    pub dimension: usize,
    /// Where the Gaussian is standard; chains run in these.
    pub coordinates: Coordinates,
    pub whitened_walls: Vec<Wall>,
    /// The same walls on the model's scale, which every reported state satisfies to the last bit.
    pub walls: Vec<Wall>,
}

/// The boundary of the region `z'Az + b'z + c >= 0`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Wall {
    /// The symmetric matrix `A`, or `None` for a flat wall.
    pub(crate) quadratic: Option<Array2<f64>>,
    /// The vector `b`.
    pub(crate) linear: Array1<f64>,
    /// The number `c`.
    pub(crate) constant: f64,
}

impl Wall {
    /// `z'Az + b'z + c`, which is negative where the wall forbids `z`.
    pub(crate) fn value(&self, z: &[f64]) -> f64 {
        let terms = z
            .iter()
            .enumerate()
            .map(|(row, coordinate)| coordinate * (self.quadratic_row(row, z) + self.linear[row]));
        terms.sum::<f64>() + self.constant
    }

    /// One entry of `A vector`.
    pub(crate) fn quadratic_row(&self, row: usize, vector: &[f64]) -> f64 {
        self.quadratic.as_ref().map_or(0.0, |matrix| dot(matrix.row(row), vector))
    }
}

/// Sums in index order, so the result does not depend on a matrix's memory layout.
pub(crate) fn dot<'a>(left: impl IntoIterator<Item = &'a f64>, right: &[f64]) -> f64 {
    left.into_iter().zip(right).map(|(a, b)| a * b).sum()
}
