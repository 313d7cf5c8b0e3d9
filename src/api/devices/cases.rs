//! Small targets that between them use every kind of GPU kernel.

use std::cmp::Ordering;
use std::f64::consts::PI;
use std::sync::Arc;

use ndarray::Array2;

use crate::backend::compare::Journey;
use crate::backend::{Device, Engine, Source};
use crate::base::error::Result;
use crate::graph::coordinates::Coordinates;
use crate::graph::{Binary, Frame, Graph, Matrix, Target, Unary};
use crate::infer::target::{Extras, target};
use crate::model::{Model, ModelBuilder};

/// No multiple of a tile.
const LANES: usize = 19;
const TOLERANCE: f64 = 2e-4;

pub(crate) struct Case {
    pub name: &'static str,
    pub target: Arc<Target>,
    pub coordinates: Coordinates,
    pub tolerance: f64,
    points: Vec<f64>,
    step_size: f64,
    steps: usize,
}

impl Case {
    fn new(name: &'static str, steps: usize, write: impl FnOnce(&ModelBuilder)) -> Result<Self> {
        let model = ModelBuilder::new();
        write(&model);
        let target = plain_target(&model.build()?);
        let mut points = scattered(LANES * target.dimension);
        // This lane must be refused, and leave its neighbours alone.
        points[LANES / 2 * target.dimension] = f64::NAN;
        Ok(Self {
            name,
            target,
            coordinates: Coordinates::Identity,
            tolerance: TOLERANCE,
            points,
            step_size: 0.02,
            steps,
        })
    }

    fn under(self, metric: fn(usize) -> Coordinates) -> Self {
        Self { coordinates: metric(self.target.dimension), ..self }
    }

    pub fn frame(&self) -> Frame<'_> {
        Frame { coordinates: &self.coordinates, held: 0, reports_point: true, reports_gradient: true }
    }

    pub fn engine(&self, device: &Device) -> Result<Box<dyn Engine>> {
        device.engine(1, &Source::new(self.target.clone()), self.frame())
    }

    pub fn journey(&self) -> Journey<'_> {
        let Self { step_size, steps, .. } = *self;
        Journey { dimension: self.target.dimension, points: &self.points, step_size, steps }
    }
}

/// The model with its gradient among the outputs.
pub(crate) fn plain_target(model: &Model) -> Arc<Target> {
    Arc::new(target(model, Extras::MODEL_SCALE).0)
}

/// Numbers from -1 to 1 with no pattern that a kernel's mistake could share. All are exact in `f32`.
pub(super) fn scattered(len: usize) -> Vec<f64> {
    (1..=len).map(|index| f64::from((index as f64).powi(2).sin() as f32)).collect()
}

pub(crate) fn cases() -> Result<Vec<Case>> {
    Ok(vec![
        // WGSL promises sines and cosines only to 2^-11.
        Case { tolerance: 2e-3, ..Case::new("maps", 3, maps)? },
        special_functions(),
        Case::new("products", 3, products)?,
        Case::new("segments", 3, |model| grouped(model, 700, 40))?,
        Case::new("fused rows", 3, crossed)?,
        Case::new("large products", 1, large_product)?,
        Case::new("sequential loops", 3, |model| series(model, 400))?,
        Case::new("scripts", 3, short_steps)?,
        Case::new("whole trajectories", 24, small_model)?,
        Case::new("diagonal metric", 3, crossed)?.under(diagonal),
        Case::new("low-rank metric", 3, short_steps)?.under(low_rank),
        Case::new("small dense metric", 3, products)?.under(dense),
        Case::new("large dense metric", 3, crossed)?.under(dense),
    ])
}

fn centre_and_scales(dimension: usize) -> [Vec<f64>; 2] {
    [(0.0, 0.2), (0.7, 0.3)]
        .map(|(middle, spread)| scattered(dimension).iter().map(|x| middle + spread * x).collect())
}

pub(crate) fn diagonal(dimension: usize) -> Coordinates {
    let [centre, scales] = centre_and_scales(dimension);
    Coordinates::Diagonal { centre, scales }
}

/// Five directions take two passes. Cosines of different frequencies are orthogonal.
pub(crate) fn low_rank(dimension: usize) -> Coordinates {
    let ([centre, scales], len) = (centre_and_scales(dimension), dimension as f64);
    let wave = |(row, column): (usize, usize)| {
        (2.0 / len).sqrt() * (PI * (row + 1) as f64 * (column as f64 + 0.5) / len).cos()
    };
    let directions = Matrix::new(Array2::from_shape_fn((5, dimension), wave));
    Coordinates::LowRank { centre, scales, directions, stretches: vec![3.0, 0.2, 2.0, 0.5, 1.5] }
}

pub(crate) fn dense(dimension: usize) -> Coordinates {
    let ([centre, scales], entries) = (centre_and_scales(dimension), scattered(dimension * dimension));
    let entry = |(row, column): (usize, usize)| match column.cmp(&row) {
        Ordering::Less => entries[row * dimension + column] / dimension as f64,
        Ordering::Equal => scales[row],
        Ordering::Greater => 0.0,
    };
    Coordinates::Triangular {
        centre,
        factor: Matrix::new(Array2::from_shape_fn((dimension, dimension), entry)),
        lower: true,
    }
}

fn maps(model: &ModelBuilder) {
    let (x, scale) = (model.vector("x", 1100), model.scalar("log_scale").exp());
    let data = model.data(scattered(x.len()));
    let bent = data.less_than(model.constant(0.2)).select(x.sin() * data, (x - data).cos());
    model.add_log_density(-(bent / scale).square().sum() / x.len() as f64 - 0.5 * x.square());
}

/// From tiny arguments to those that overflow, and outside each function's domain.
fn special_functions() -> Case {
    let mut graph = Graph::default();
    let (x, other) = (graph.argument(0, 1), graph.literal(0.75));
    let functions = Unary::ALL.into_iter().filter(|function| !matches!(function, Unary::Sin | Unary::Cos));
    let mut outputs: Vec<_> = functions.map(|function| graph.unary(function, x)).collect();
    outputs.extend(
        [Binary::Div, Binary::LogAddExp, Binary::Share].map(|function| graph.binary(function, other, x)),
    );
    let sizes = (-40..=24).map(|power| f64::from(1.3f32.powi(power)));
    Case {
        name: "special functions",
        target: Arc::new(Target::new(graph, x, x, x, outputs)),
        coordinates: Coordinates::Identity,
        tolerance: 5e-5,
        points: sizes.flat_map(|size| [size, -size]).collect(),
        step_size: 0.0,
        steps: 1,
    }
}

/// One matrix is cut into bands when transposed, and one is triangular.
fn products(model: &ModelBuilder) {
    let (rows, columns) = (1100, 70);
    let x = model.vector("x", columns);
    let mut lower = scattered(columns * columns);
    for (row, entries) in lower.chunks_mut(columns).enumerate() {
        entries[row + 1..].fill(0.0);
    }
    let mixed = &model.matrix(columns, columns, lower) * x;
    let predictor = (&model.matrix(rows, columns, scattered(rows * columns)) * mixed) / columns as f64;
    model.add_log_density(-predictor.softplus());
}

/// Large enough for the larger tile.
fn large_product(model: &ModelBuilder) {
    let (rows, columns) = (1030, 2050);
    let predictor = &model.matrix(rows, columns, scattered(rows * columns)) * model.vector("x", columns);
    model.add_log_density(-(predictor / 30.0).square());
}

/// A thin design and two crossed effects, which take two passes.
fn crossed(model: &ModelBuilder) {
    let rows = 5000;
    let effect = |name, groups| {
        model.vector(name, groups).gather(&Vec::from_iter((0..rows).map(|row| row * row % groups)))
    };
    let predictor = &model.matrix(rows, 3, scattered(3 * rows)) * model.vector("b", 3);
    model.add_log_density(-(predictor + effect("u", 11) * effect("v", 401)).softplus() / 100.0);
}

fn grouped(model: &ModelBuilder, rows: usize, groups: usize) {
    let members: Vec<usize> = (0..rows).map(|row| row * row % groups).collect();
    let effects = model.vector("effect", groups).gather(&members);
    let totals = (effects * model.data(scattered(rows))).tanh().scatter(&members, groups);
    model.add_log_density(-totals.square() / rows as f64);
}

fn series(model: &ModelBuilder, len: usize) {
    let (decay, shocks) = (model.scalar("decay").logistic(), model.vector("shock", len));
    let [level, _] = model.recurrence(len, [decay, model.constant(0.1)], |[level, trend]| {
        [(0.5 * decay * level + trend).tanh(), 0.3 * trend + shocks]
    });
    // This recursion is linear, and so runs as a scan.
    let [drift] = model.recurrence(len, [decay], |[drift]| [decay * drift + shocks]);
    model.add_log_density(-(level + drift - model.data(scattered(len))).square() / len as f64);
}

/// Each turn waits for the last. The long vector gives every worker something to do.
fn short_steps(model: &ModelBuilder) {
    let mut x = model.vector("x", 3);
    for _ in 0..12 {
        x = x.gather(&[2, 0, 1]).tanh() + x.scatter(&[1, 1, 0], 3) / 3.0;
    }
    model.add_log_density(-x.square().sum() - model.vector("long", 3000).square().sum() / 3000.0);
}

fn small_model(model: &ModelBuilder) {
    grouped(model, 5, 3);
    series(model, 3);
    model.add_log_density(-(&model.matrix(3, 2, scattered(6)) * model.vector("x", 2)).square());
}
