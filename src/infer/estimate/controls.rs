//! Control variates from the momenta of X, whose mean is zero for every density.
//!
//! Each momentum p is standard normal, whatever the chain has done before. So over a fixed window the sums of p and
//! of p² - 1 have mean zero, and any fixed multiple of them may be taken from H. After a quarter turn an accepted
//! state is close to its momentum, so on a posterior near a Gaussian that removes much of the variance.

use serde::{Deserialize, Serialize};

use crate::base::numeric::{dot, vectorized_if_long};
use crate::graph::Matrix;

/// For each coordinate, the sums of p and of p² - 1 over some iterations.
#[derive(Clone, Default)]
pub(crate) struct MomentumSums([Vec<f64>; 2]);

/// For each of the first quantities, the combination of the chain's coordinates that it follows most closely.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Directions {
    Dense(Matrix),
    /// A single coordinate, if it has one.
    Own(Vec<Option<usize>>),
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ControlVariates {
    pub directions: Directions,
    /// The multiples of each quantity's two controls that are taken from its mean and from its square.
    pub factors: Vec<[f64; 2]>,
}

impl MomentumSums {
    pub fn new(dimension: usize) -> Self {
        Self([vec![0.0; dimension], vec![0.0; dimension]])
    }

    /// `momentum` is empty for an iteration with no trajectory.
    pub fn add(&mut self, momentum: &[f64]) {
        let [sums, squares] = &mut self.0;
        vectorized_if_long(
            momentum.len(),
            #[inline(always)]
            || {
                for ((sum, square), p) in sums.iter_mut().zip(squares.iter_mut()).zip(momentum) {
                    *sum += p;
                    *square += p * p - 1.0;
                }
            },
        );
    }
}

impl Directions {
    /// Each quantity's controls for its mean and for its square, as averages over `iterations`.
    ///
    /// The second leaves out the products of different coordinates, which would cost a matrix product at every iteration.
    pub fn controls(&self, momenta: &MomentumSums, iterations: usize) -> Vec<[f64; 2]> {
        let [sums, squares] = &momenta.0;
        let average = |controls: [f64; 2]| controls.map(|sum| sum / iterations as f64);
        let along = |weights: &[f64]| {
            let for_square = weights.iter().zip(squares).map(|(weight, square)| weight * weight * square);
            average([dot(weights, sums), for_square.sum()])
        };
        match self {
            Self::Dense(matrix) => {
                let weights = matrix.view();
                weights.outer_iter().map(|row| along(row.as_slice().expect("it is stored by rows"))).collect()
            }
            Self::Own(coordinates) => {
                let own = |at: &Option<usize>| at.map_or([0.0; 2], |at| average([sums[at], squares[at]]));
                coordinates.iter().map(own).collect()
            }
        }
    }
}

impl ControlVariates {
    /// Corrects the `moments` of a window of this many `iterations`.
    pub fn apply(&self, moments: &mut [[f64; 2]], momenta: &MomentumSums, iterations: usize) {
        let controls = self.directions.controls(momenta, iterations);
        for ((moments, controls), factors) in moments.iter_mut().zip(controls).zip(&self.factors) {
            // A control that is not used may have overflowed.
            for power in (0..2).filter(|&power| factors[power] != 0.0) {
                moments[power] -= factors[power] * controls[power];
            }
        }
    }

    /// Checks control variates that came from a file.
    pub fn fits(&self, quantities: usize, dimension: usize) -> bool {
        let len = self.factors.len();
        len <= quantities
            && match &self.directions {
                Directions::Dense(matrix) => matrix.view().dim() == (len, dimension),
                Directions::Own(own) => own.len() == len && own.iter().flatten().all(|&at| at < dimension),
            }
    }
}
