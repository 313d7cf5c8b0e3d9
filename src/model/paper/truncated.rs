//! Gaussians under linear and quadratic constraints, for exact HMC.

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use ndarray::{Array1, Array2};

use crate::base::error::{Error, Result};
use crate::base::linalg;
use crate::graph::Matrix;
use crate::graph::coordinates::Coordinates;
use crate::graph::region::{Region, Wall};
use crate::model::Law;
use crate::model::{DataMatrix, Dynamics, Model, ModelBuilder, PaperSettings, check_dimension};

/// A standard Gaussian in two dimensions, inside one ellipse and outside another.
pub fn truncated_gaussian() -> Model {
    TruncatedGaussian::new([0.0, 0.0], [1.0, 0.0, 0.0, 1.0])
        // (x1 - 4)^2 / 32 + (x2 - 1)^2 / 8 <= 1
        .quadratic([-1.0 / 32.0, 0.0, 0.0, -1.0 / 8.0], [0.25, 0.25], 3.0 / 8.0)
        // 4 x1^2 + 8 x2^2 - 2 x1 x2 + 5 x2 >= 1
        .quadratic([4.0, -1.0, -1.0, 8.0], [0.0, 5.0], -1.0)
        .build([2.0, 0.0])
        .expect("the paper's start is inside its region")
}

/// Builds a Gaussian restricted to a region. Its chains follow the exact Hamiltonian flow and
/// bounce off the walls (Pakman and Paninski), on the host in `f64`.
///
/// Matrices are given row after row.
///
/// ```
/// // A standard Gaussian in the half of the unit disc where x[1] >= 0.
/// let model = unbiased_hmc::models::TruncatedGaussian::new([0.0, 0.0], [1.0, 0.0, 0.0, 1.0])
///     .linear([1.0, 0.0], 0.0)
///     .quadratic([-1.0, 0.0, 0.0, -1.0], [0.0, 0.0], 1.0)
///     .build([0.5, 0.0])?;
/// # Ok::<(), unbiased_hmc::Error>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct TruncatedGaussian {
    mean: Vec<f64>,
    precision: Vec<f64>,
    constraints: Vec<Constraint>,
}

#[derive(Debug, Clone)]
struct Constraint {
    quadratic: Option<Vec<f64>>,
    linear: Vec<f64>,
    constant: f64,
}

impl TruncatedGaussian {
    /// The Gaussian before truncation. `precision` is the inverse of its covariance.
    pub fn new(mean: impl Into<Vec<f64>>, precision: impl Into<Vec<f64>>) -> Self {
        Self { mean: mean.into(), precision: precision.into(), constraints: Vec::new() }
    }

    /// Requires `linear . x + constant >= 0`.
    pub fn linear(mut self, linear: impl Into<Vec<f64>>, constant: f64) -> Self {
        self.constraints.push(Constraint { quadratic: None, linear: linear.into(), constant });
        self
    }

    /// Requires `x' quadratic x + linear . x + constant >= 0`.
    pub fn quadratic(
        mut self,
        quadratic: impl Into<Vec<f64>>,
        linear: impl Into<Vec<f64>>,
        constant: f64,
    ) -> Self {
        self.constraints.push(Constraint {
            quadratic: Some(quadratic.into()),
            linear: linear.into(),
            constant,
        });
        self
    }

    /// The model, whose chains all begin at `start`. That must be inside the region.
    pub fn build(self, start: impl Into<Vec<f64>>) -> Result<Model> {
        let (dimension, start) = (self.mean.len(), start.into());
        check_dimension(dimension)?;
        let mean = vector("the mean", &self.mean, dimension)?;
        vector("the start", &start, dimension)?;
        let precision = square("the precision", &self.precision, dimension)?;
        let asymmetric = |((row, column), entry): ((usize, usize), &f64)| {
            (entry - precision[[column, row]]).abs()
                > 1e-8 * (precision[[row, row]] * precision[[column, column]]).sqrt()
        };
        let factor = linalg::factor_of_inverse(&precision)
            .filter(|_| !precision.indexed_iter().any(asymmetric))
            .ok_or_else(|| {
                Error::input(
                    "the precision is not symmetric and positive definite; give the inverse of a covariance",
                )
            })?;

        let wall = |(index, constraint): (usize, &Constraint)| {
            constraint.wall(&format!("constraint {}", index + 1), &start)
        };
        let walls: Vec<Wall> = self.constraints.iter().enumerate().map(wall).collect::<Result<_>>()?;
        let mut model = density(&self.mean, precision, &walls)?;
        model.dynamics = Dynamics::Exact(Arc::new(Region {
            dimension,
            whitened_walls: walls.iter().map(|wall| whiten(wall, &mean, &factor)).collect(),
            coordinates: Coordinates::Triangular {
                centre: self.mean,
                factor: Matrix::new(factor),
                lower: false,
            },
            walls,
        }));
        model.start = Some(Law::Points(vec![start]));
        model.paper = PaperSettings::hmc(FRAC_PI_2, 1);
        Ok(model)
    }
}

impl Constraint {
    fn wall(&self, name: &str, start: &[f64]) -> Result<Wall> {
        let quadratic = self
            .quadratic
            .as_ref()
            .map(|entries| square(&format!("the matrix of {name}"), entries, start.len()));
        let wall = Wall {
            quadratic: quadratic.transpose()?.map(|matrix| (&matrix + &matrix.t()) / 2.0),
            linear: vector(&format!("the vector of {name}"), &self.linear, start.len())?,
            constant: vector(&format!("the constant of {name}"), &[self.constant], 1)?[0],
        };
        match wall.value(start) {
            value if value >= 0.0 => Ok(wall),
            value => Err(Error::input(format!(
                "the start is outside the region: {name} is {value} there; start where every constraint is 0 or more"
            ))),
        }
    }
}

fn vector(name: &str, values: &[f64], len: usize) -> Result<Array1<f64>> {
    if values.len() == len && values.iter().all(|value| value.is_finite()) {
        return Ok(Array1::from(values.to_vec()));
    }
    Err(Error::input(format!("{name} has {} entries; give {len}, all finite", values.len())))
}

fn square(name: &str, entries: &[f64], dimension: usize) -> Result<Array2<f64>> {
    let entries = vector(name, entries, dimension * dimension)?;
    Ok(Array2::from_shape_fn((dimension, dimension), |(row, column)| entries[row * dimension + column]))
}

/// The wall in the coordinates z, where x = mean + factor z.
fn whiten(wall: &Wall, mean: &Array1<f64>, factor: &Array2<f64>) -> Wall {
    let bend = wall.quadratic.as_ref().map_or_else(|| Array1::zeros(mean.len()), |matrix| matrix.dot(mean));
    let quadratic = wall.quadratic.as_ref().map(|matrix| factor.t().dot(matrix).dot(factor));
    Wall {
        quadratic: quadratic.map(|matrix| (&matrix + &matrix.t()) / 2.0),
        linear: factor.t().dot(&(&wall.linear + 2.0 * &bend)),
        constant: wall.constant + mean.dot(&(&wall.linear + &bend)),
    }
}

/// The same law as a graph, for those who ask for its density.
fn density(mean: &[f64], precision: Array2<f64>, walls: &[Wall]) -> Result<Model> {
    let model = ModelBuilder::new();
    let x = model.vector("x", mean.len());
    let offset = x - model.data(mean);
    model.add_log_density(-0.5 * offset * (&DataMatrix(Matrix::new(precision)) * offset));
    let zero = model.constant(0.0);
    for wall in walls {
        let bend =
            wall.quadratic.as_ref().map_or(zero, |matrix| &DataMatrix(Matrix::new(matrix.clone())) * x);
        let value = ((bend + model.data(wall.linear.to_vec())) * x).sum() + wall.constant;
        model.add_log_density(value.less_than(zero).select(model.constant(f64::NEG_INFINITY), zero));
    }
    model.build()
}
