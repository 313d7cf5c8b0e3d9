//! The paper's models, on its data and on yours.

mod cox;
mod logistic;

pub use cox::{Cox, pines};
pub use logistic::{Logistic, german_credit};

pub use crate::stan::Stan;

use crate::error::Result;
use crate::model::{Model, ModelBuilder, PaperSettings, TruncatedGaussian};
use crate::sampler::Start;

/// A standard Gaussian. Its chains start from the target itself.
pub fn gaussian(dimension: usize) -> Result<Model> {
    crate::model::check_dimension(dimension)?;
    let model = ModelBuilder::new();
    model.add_log_density(-0.5 * model.vector("x", dimension).square());
    let mut model = model.build()?.with_start(Start::normal(0.0, 1.0));
    let power = |exponent: f64| (dimension as f64).powf(exponent);
    model.paper = Some(PaperSettings {
        step_size: power(-0.25),
        // The nudge keeps an exact 10 from rounding down to 9.
        leapfrog_steps: 1 + (power(0.25) + 1e-9) as usize,
        simpler_kernels: Some((power(-1.0 / 6.0), power(-0.5))),
    });
    Ok(model)
}

/// The banana: its potential is `(1 - x1)^2 + 10 (x2 - x1^2)^2`.
pub fn banana() -> Model {
    let model = ModelBuilder::new();
    let x = model.vector("x", 2);
    let (along, across) = (1.0 - x.at(0), x.at(1) - x.at(0).square());
    model.add_log_density(-along.square() - 10.0 * across.square());
    let mut model = model.build().expect("the banana is well formed").with_start(Start::uniform(-5.0, 5.0));
    model.paper = PaperSettings::hmc(1.0 / 500.0, 500);
    model
}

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
