//! Whether `f32` computes a model's density well enough for the accept step, and its quantities well
//! enough to report.

use std::fmt;
use std::sync::Arc;

use rand::RngExt;

use super::geometry::Axes;
use super::job::Job;
use super::target::{Extras, bare_target, density_target, target};
use crate::backend::Device;
use crate::backend::compare::Journey;
use crate::base::error::Result;
use crate::base::numeric::{all_finite, mean, variance};
use crate::base::random::{Purpose, stream};
use crate::graph::coordinates::Coordinates;

/// The largest error in a difference of log densities that the accept step may see.
pub(crate) const DENSITY_TOLERANCE: f64 = 0.01;
/// The centre, and then places along an axis, in spreads.
const TAIL_DISTANCES: [f64; 11] = [0.0, -2.0, 2.0, -3.5, 3.5, -5.0, 5.0, -7.0, 7.0, -9.0, 9.0];
/// Down to this far below the centre's log density, a default run's chains come by.
const TAIL_DEPTH: f64 = 9.0;
/// Errors there bias nothing that can be seen, but larger ones than this make trajectories fail.
const TAIL_TOLERANCE: f64 = 0.2;
const FURTHER_OUT: f64 = 4.0;

/// The finding that a job needs `f64`.
#[derive(Clone)]
pub(crate) enum TooRough {
    Differences {
        error: f64,
        tolerance: f64,
    },
    Quantity(String),
    Tails,
    Starts,
    /// The GPU is at fault, not the precision.
    Adapter,
}

/// What rounding does at some points. An error in the log density can shift a mean by that share of its
/// sd, so one tolerance serves for both parts.
#[derive(Clone, Default)]
pub(crate) struct Rounding {
    /// How far the device's differences of log densities are from the reference's.
    density: f64,
    /// The reported quantity whose mean error is the largest share of its sd, and that share.
    quantity: Option<(String, f64)>,
    adapter_fails: bool,
}

impl Rounding {
    pub fn judge_density(&self, tolerance: f64) -> Option<TooRough> {
        if self.adapter_fails {
            return Some(TooRough::Adapter);
        }
        (self.density > tolerance).then_some(TooRough::Differences { error: self.density, tolerance })
    }

    pub fn judge(&self, tolerance: f64) -> Option<TooRough> {
        let lost = self.quantity.clone().filter(|(_, share)| *share > tolerance);
        self.judge_density(tolerance).or(lost.map(|(name, _)| TooRough::Quantity(name)))
    }
}

impl fmt::Display for TooRough {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let finding = match self {
            Self::Differences { error, tolerance } => {
                format!(
                    "differences of the log density were off by {error:.1e} where {tolerance:.1e} is allowed"
                )
            }
            Self::Quantity(name) => format!("{name} lost too many digits"),
            Self::Tails => "the log density was wrong in a tail of the posterior".into(),
            Self::Starts => "the log density was not finite at any start".into(),
            Self::Adapter => {
                "the adapter's density, gradient or rejections differed from the reference's".into()
            }
        };
        write!(formatter, "in f32, {finding}, so the run moved to f64 on the cpu")
    }
}

/// Whether a GPU gets this model wrong, at `points` or further out, where its rejections are.
/// Reported quantities have a check of their own, in [`rounding`].
pub(crate) fn adapter_fails(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<bool> {
    let Device::Gpu(_) = job.device() else { return Ok(false) };
    let target = Arc::new(density_target(job.model(), coordinates));
    let near: Vec<f64> = points.iter().flat_map(|point| coordinates.to_whitened(point)).collect();
    let points = &Vec::from_iter(near.iter().copied().chain(near.iter().map(|value| value * FURTHER_OUT)));
    let journey = Journey { dimension: target.dimension, points, step_size: 1e-3, steps: 3 };
    let [gpu, single, exact] =
        [job.device(), &Device::Cpu, &Device::CpuDouble].map(|device| device.compile(&target));
    let gpu = gpu?;
    // No more lanes than the device has room for.
    let fitting = points.len().min(2 * gpu.pairs_in_flight() * target.dimension);
    Journey { points: &points[..fitting], ..journey }.strays(&*gpu, &*single?, &*exact?)
}

/// Whether the device loses the density somewhere along `axes` where the posterior has mass.
pub(crate) fn fails_in_the_tails(job: &Job, axes: &Axes) -> Result<bool> {
    if !job.device().is_single_precision() {
        return Ok(false);
    }
    let (target, points) = (Arc::new(bare_target(job.model())), axes.points(&TAIL_DISTANCES).concat());
    let [rough, exact] = [job.device(), &Device::CpuDouble].map(|device| device.evaluate(&target, &points));
    let (rough, exact) = (rough?.log_density, exact?.log_density);
    let fails = |(rough, exact): (&[f64], &[f64])| {
        let is_close = |at: usize| ((rough[at] - rough[0]) - (exact[at] - exact[0])).abs() <= TAIL_TOLERANCE;
        exact[0].is_finite() && (0..exact.len()).any(|at| exact[at] > exact[0] - TAIL_DEPTH && !is_close(at))
    };
    Ok(rough.chunks(TAIL_DISTANCES.len()).zip(exact.chunks(TAIL_DISTANCES.len())).any(fails))
}

pub(crate) fn rounding(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<Rounding> {
    if !job.device().is_single_precision() {
        return Ok(Rounding::default());
    }
    // Off the grid of f32, so that a position too coarse for the posterior's spread shows too.
    let mut stream = stream(job.seed(), Purpose::PrecisionCheck, 0);
    let nudge = |value: f64| value * (1.0 + f64::from(f32::EPSILON) * stream.random_range(-1.0..1.0));
    let positions: Vec<f64> =
        points.iter().flat_map(|point| coordinates.to_whitened(point)).map(nudge).collect();
    let (target, readout) = target(job.model(), coordinates, Extras::default());
    let target = Arc::new(target);
    let [rough, exact] =
        [job.device(), &Device::CpuDouble].map(|device| device.evaluate(&target, &positions));
    let (rough, exact) = (rough?, exact?);
    let lanes = Vec::from_iter((0..points.len()).filter(|&lane| exact.log_density[lane].is_finite()));
    let errors = Vec::from_iter(lanes.iter().map(|&lane| rough.log_density[lane] - exact.log_density[lane]));
    let density = match all_finite(&errors) {
        true => errors.iter().flat_map(|a| errors.iter().map(move |b| (a - b).abs())).fold(0.0, f64::max),
        false => f64::INFINITY,
    };
    let share = |place: usize| {
        error_share(lanes.iter().map(|&lane| (rough.record(lane)[place], exact.record(lane)[place])))
    };
    let worst = readout.reported.map(share).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
    Ok(Rounding {
        density,
        adapter_fails: adapter_fails(job, coordinates, points)?,
        quantity: worst.map(|(index, share)| (job.model().names()[index].clone(), share)),
    })
}

/// Of rough and exact values, the mean error over the sd.
fn error_share(values: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (rough, exact): (Vec<f64>, Vec<f64>) = values.filter(|(_, exact)| exact.is_finite()).unzip();
    if exact.len() < 2 {
        return 0.0;
    }
    let error = mean(&Vec::from_iter(rough.iter().zip(&exact).map(|(rough, exact)| (rough - exact).abs())));
    match error {
        0.0 => 0.0,
        _ if error.is_nan() => f64::INFINITY,
        _ => error / variance(&exact).sqrt(),
    }
}
