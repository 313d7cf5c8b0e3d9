//! The paper's models, on its data and on the user's.

mod cox;
mod logistic;
mod truncated;

pub use cox::{Cox, pines};
pub use logistic::{Logistic, german_credit};
pub use truncated::{TruncatedGaussian, truncated_gaussian};

use crate::base::error::Result;
use crate::model::Start;
use crate::model::{Model, ModelBuilder, PaperSettings, check_dimension};

/// A standard Gaussian in `dim` dimensions. Its chains start from the target itself.
pub fn gaussian(dim: usize) -> Result<Model> {
    check_dimension(dim)?;
    let model = ModelBuilder::new();
    model.add_log_density(-0.5 * model.vector("x", dim).square());
    let mut model = model.build()?.with_start(Start::normal(0.0, 1.0));
    let power = |exponent: f64| (dim as f64).powf(exponent);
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
