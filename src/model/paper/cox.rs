//! The paper's log-Gaussian Cox process.

use std::path::Path;
use std::sync::Arc;

use ndarray::Array2;

use crate::base::error::{Error, Result};
use crate::base::linalg;
use crate::graph::Matrix;
use crate::graph::coordinates::Coordinates;
use crate::model::Law;
use crate::model::Normalisation;
use crate::model::table::{Point, Table};
use crate::model::{DataMatrix, Model, ModelBuilder, ModelMetric, PaperSettings};

/// The prior is a dense matrix with the fourth power of this many entries.
const MAX_GRID: usize = 96;

#[cfg(feature = "pines")]
const PINES: Option<&str> = Some(include_str!("../../../data/finpines.csv"));
#[cfg(not(feature = "pines"))]
const PINES: Option<&str> = None;

/// The 126 Finnish pine saplings on a `grid` by `grid` lattice. The paper uses 16, 32 and 64.
///
/// The data are under the GPL. In a build without the default feature `pines`, this is an error.
pub fn pines(grid: usize) -> Result<Model> {
    let Some(text) = PINES else {
        return Err(Error::input(
            "this build leaves out the pines, whose data are under the GPL; build with the Cargo feature \
             `pines`, or give the points to the model `cox`",
        ));
    };
    let source = "finpines.csv";
    let table = Table::parse(source, text)?;
    Cox::new([-5.0, 5.0, -8.0, 2.0]).grid(grid).fit_to(source, &table)
}

/// A log-Gaussian Cox process on a grid over a rectangle, which is mapped to the unit square.
///
/// `x[i,j]` is the log intensity of the cell that is `i`-th along x and `j`-th along y. Its prior
/// is Gaussian, with covariance `prior_variance * exp(-distance / length_scale)`.
#[derive(Debug, Clone)]
#[must_use]
pub struct Cox {
    window: [f64; 4],
    grid: usize,
    variance: f64,
    length_scale: f64,
    mean: Option<f64>,
}

impl Cox {
    /// A process in the window `[x0, x1, y0, y1]`, with the paper's hyperparameters.
    pub fn new(window: [f64; 4]) -> Self {
        Self { window, grid: 16, variance: 1.91, length_scale: 1.0 / 33.0, mean: None }
    }

    /// Cells along each side, at most 96. The default is 16.
    pub fn grid(self, grid: usize) -> Self {
        Self { grid, ..self }
    }

    /// The prior variance of a log intensity. The default is 1.91.
    pub fn prior_variance(self, variance: f64) -> Self {
        Self { variance, ..self }
    }

    /// The prior's correlation length, as a share of the window's side. The default is 1/33.
    pub fn length_scale(self, length_scale: f64) -> Self {
        Self { length_scale, ..self }
    }

    /// The prior mean of a log intensity. The default is `ln(points) - prior_variance / 2`.
    pub fn prior_mean(self, mean: f64) -> Self {
        Self { mean: Some(mean), ..self }
    }

    /// The model for the points in the CSV file at `path`.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Model> {
        self.fit_to(&path.as_ref().display().to_string(), &Table::read(path.as_ref())?)
    }

    pub(crate) fn fit_to(&self, source: &str, table: &Table) -> Result<Model> {
        self.validate()?;
        let (data, grid) = (table.points()?, self.grid);
        let counts = self.counts(source, &data.points)?;
        let mean = self.mean.unwrap_or((data.points.len() as f64).ln() - self.variance / 2.0);
        let area = 1.0 / counts.len() as f64;
        let (factor, precision) = linalg::cholesky_and_inverse(self.covariance()).ok_or_else(singular)?;
        let precision = Matrix::new(precision);

        let model = ModelBuilder::new();
        let field = model
            .parameters((0..counts.len()).map(|cell| format!("x[{},{}]", cell / grid + 1, cell % grid + 1)));
        let offset = field - mean;
        model.add_log_density(-0.5 * offset * (&DataMatrix(precision.clone()) * offset));
        model.add_log_density(model.data(&counts) * field - area * field.exp());

        let mut model = model.build()?;
        let centre = vec![mean; counts.len()];
        model.notes = data.notes;
        model.start = Some(Law::Gaussian(Coordinates::Triangular {
            centre: centre.clone(),
            factor: Matrix::new(factor),
            lower: true,
        }));
        // The paper's choices for 16, 32 and 64 cells a side; other grids take the nearest.
        let (step_size, metric_step_size) = match grid {
            ..=23 => (0.11, 0.11),
            24..=47 => (0.15, 0.11),
            _ => (0.17, 0.13),
        };
        model.normalisation = Normalisation::Unknown;
        model.paper = PaperSettings::hmc(step_size, 10);
        let information = area * (mean + self.variance / 2.0).exp();
        let coordinates = move || {
            let mut metric = precision.view().to_owned();
            metric.diag_mut().mapv_inplace(|entry| entry + information);
            let factor = Matrix::new(linalg::factor_of_inverse(&metric).ok_or_else(singular)?);
            Ok(Coordinates::Triangular { centre: centre.clone(), factor, lower: false })
        };
        model.metric = Some(ModelMetric { coordinates: Arc::new(coordinates), step_size: metric_step_size });
        Ok(model)
    }

    fn validate(&self) -> Result<()> {
        let [x0, x1, y0, y1] = self.window;
        let positive = |value: f64| value > 0.0 && value.is_finite();
        Err(Error::input(if !(1..=MAX_GRID).contains(&self.grid) {
            format!("the grid is {}; give a number from 1 to {MAX_GRID}", self.grid)
        } else if !positive(x1 - x0) || !positive(y1 - y0) {
            format!("the window is {x0},{x1},{y0},{y1}; give X0,X1,Y0,Y1 with X0 below X1 and Y0 below Y1")
        } else if !positive(self.variance) || !positive(self.length_scale) {
            format!(
                "the prior has variance {} and length scale {}; give finite numbers above 0",
                self.variance, self.length_scale
            )
        } else if let Some(mean) = self.mean.filter(|mean| !mean.is_finite()) {
            format!("the prior mean is {mean}; give a finite number")
        } else {
            return Ok(());
        }))
    }

    /// A point on an edge counts in the cell above it, or in the last cell at the window's end.
    fn counts(&self, source: &str, points: &[Point]) -> Result<Vec<f64>> {
        let ([x0, x1, y0, y1], grid) = (self.window, self.grid);
        // The nudge keeps a decimal such as 0.3 on the side of an edge that it was written on.
        let cell = |value: f64, low: f64, high: f64| {
            (low..=high)
                .contains(&value)
                .then(|| (((value - low) / (high - low) * grid as f64 + 1e-9) as usize).min(grid - 1))
        };
        let mut counts = vec![0.0; grid * grid];
        for Point { x, y, line } in points {
            let (Some(i), Some(j)) = (cell(*x, x0, x1), cell(*y, y0, y1)) else {
                return Err(Error::input(format!(
                    "{source}, line {line}: the point ({x}, {y}) is outside the window [{x0}, {x1}] x [{y0}, {y1}]; widen the window or remove the point"
                )));
            };
            counts[i * grid + j] += 1.0;
        }
        Ok(counts)
    }

    fn covariance(&self) -> Array2<f64> {
        let grid = self.grid;
        let by_offset = Array2::from_shape_fn((grid, grid), |(i, j)| {
            self.variance * (-(i as f64).hypot(j as f64) / (grid as f64 * self.length_scale)).exp()
        });
        Array2::from_shape_fn((grid * grid, grid * grid), |(a, b)| {
            by_offset[[(a / grid).abs_diff(b / grid), (a % grid).abs_diff(b % grid)]]
        })
    }
}

fn singular() -> Error {
    Error::input(
        "the prior covariance is singular to working precision; use a shorter length scale or a coarser grid",
    )
}
