//! Whether `f32` computes a model's density well enough for the accept step.

use std::fmt;
use std::sync::Arc;

use rand::RngExt;

use super::job::Job;
use super::target::{Extras, target};
use crate::backend::Device;
use crate::base::error::Result;
use crate::base::random::{Purpose, stream};
use crate::graph::coordinates::Coordinates;

/// The largest error in a difference of log densities that the accept step may see.
pub(crate) const DENSITY_TOLERANCE: f64 = 0.01;

/// The finding that a job needs `f64`.
#[derive(Clone, Copy)]
pub(crate) struct TooRough {
    error: f64,
    tolerance: f64,
}

impl TooRough {
    pub fn judge(error: f64, tolerance: f64) -> Option<Self> {
        (error > tolerance).then_some(Self { error, tolerance })
    }
}

impl fmt::Display for TooRough {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { error, tolerance } = self;
        write!(
            formatter,
            "in f32, differences of the log density were off by {error:.1e} where {tolerance:.1e} is allowed, \
             so the run moved to f64 on the cpu"
        )
    }
}

/// How far the device's differences of log densities among `points` are from the reference's.
pub(crate) fn density_error(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<f64> {
    if !job.device().is_single_precision() {
        return Ok(0.0);
    }
    // Off the grid of f32, so that a position too coarse for the posterior's spread shows too.
    let mut stream = stream(job.seed(), Purpose::PrecisionCheck, 0);
    let nudge = |value: f64| value * (1.0 + f64::from(f32::EPSILON) * stream.random_range(-1.0..1.0));
    let positions: Vec<f64> =
        points.iter().flat_map(|point| coordinates.to_whitened(point)).map(nudge).collect();
    let target = Arc::new(target(job.model(), coordinates, Extras::default()).0);
    let [rough, exact] =
        [job.device(), &Device::Reference].map(|device| device.evaluate(&target, &positions));
    let errors: Vec<f64> = (rough?.log_density.iter().zip(&exact?.log_density))
        .filter(|(_, exact)| exact.is_finite())
        .map(|(rough, exact)| rough - exact)
        .collect();
    if !errors.iter().all(|error| error.is_finite()) {
        return Ok(f64::INFINITY);
    }
    Ok(errors.iter().flat_map(|a| errors.iter().map(move |b| (a - b).abs())).fold(0.0, f64::max))
}
