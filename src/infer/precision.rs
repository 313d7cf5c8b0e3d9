//! Whether `f32` computes a model's density well enough for the accept step, and its quantities well
//! enough to report.

use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::geometry::Axes;
use super::job::Job;
use crate::backend::Device;
use crate::backend::compare::Journey;
use crate::base::error::Result;
use crate::base::numeric::{all_finite, mean, variance};
use crate::base::parallel::join;
use crate::base::profile::stage;
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;

/// The largest error in a difference of log densities that the accept step may see.
pub(crate) const DENSITY_TOLERANCE: f64 = 0.01;
/// The same while tuning, where no error can bias anything, but a large one misleads.
pub(crate) const TUNING_TOLERANCE: f64 = 0.1;
/// In spreads, from the last draw on one side of an axis.
const TAIL_DISTANCES: [f64; 7] = [0.0, 1.0, 2.5, 4.5, 7.0, 10.0, 14.0];
/// Down to these depths below that draw's log density, a default run's chains come often, and at all.
const TAIL_DEPTHS: (f64, f64) = (4.0, 8.0);
/// Errors down to the first bias nothing that can be seen, but larger ones than this make trajectories fail.
/// Further down, only one that could hold a chain matters.
const TAIL_TOLERANCE: f64 = 0.2;
const FURTHER_OUT: f64 = 4.0;

/// The finding that `f32` alone is not enough for a job.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct TooRough {
    /// `None` where that is no news to the user.
    finding: Option<String>,
    /// Whether gradients in `f32` still serve.
    pub keeps_gradients: bool,
}

impl TooRough {
    fn wholly(finding: &str) -> Self {
        Self { finding: Some(finding.into()), keeps_gradients: false }
    }

    pub fn in_the_tails() -> Self {
        Self::wholly("the log density was wrong in a tail of the posterior")
    }

    pub fn at_the_starts() -> Self {
        Self::wholly("the log density was not finite at any start")
    }

    /// Small errors with one sign cancel in the accept step, but add up in the evidence.
    pub fn for_the_evidence() -> Self {
        Self { finding: None, keeps_gradients: true }
    }

    pub fn on_the_adapter() -> Self {
        Self::wholly("the adapter's density, gradient or rejections differed from the reference's")
    }

    /// `job` in the precision that this calls for.
    pub fn mend<'a>(&self, job: &Job<'a>) -> Job<'a> {
        match job.device() {
            exact if !exact.is_single_precision() => job.clone(),
            rough if self.keeps_gradients => job.on(rough.with_exact_densities(job.work())),
            _ => job.on(Device::CpuDouble),
        }
    }

    /// For a run that has moved to `device`.
    pub fn note(&self, device: &Device) -> Option<String> {
        let moved = if let Device::Split(_) = device { "all but the gradients" } else { "the run" };
        self.finding.as_ref().map(|finding| format!("in f32, {finding}, so {moved} moved to f64 on the cpu"))
    }
}

/// What rounding does at some points. An error in the log density can shift a mean by that share of its
/// sd. One in a whitened gradient makes trajectories fail, and in an old plan shifts means likewise, through its
/// control variates. So one tolerance serves for all.
#[derive(Clone, Default)]
pub(crate) struct Rounding {
    /// How far the device's differences of log densities are from the reference's.
    density: f64,
    /// The reported quantity whose mean error is the largest share of its sd, and that share.
    quantity: Option<(String, f64)>,
    /// The largest mean error of an element of the gradient.
    gradient: f64,
    /// Whether the device has its densities in `f64` already.
    is_split: bool,
    adapter_fails: bool,
}

impl Rounding {
    pub fn judge_density(&self, tolerance: f64) -> Option<TooRough> {
        let off = |what: &str, error: f64| {
            let finding = || match error.is_finite() {
                true => format!("{what} off by {error:.1e} where {tolerance:.1e} is allowed"),
                false => format!("{what} not finite"),
            };
            (error > tolerance).then(|| self.too_rough(finding(), tolerance))
        };
        // Otherwise the density's own check vouches for the gradient.
        let gradient = || off("the gradient was", self.gradient).filter(|_| self.is_split);
        let adapter = self.adapter_fails.then(TooRough::on_the_adapter);
        adapter.or_else(|| off("differences of the log density were", self.density)).or_else(gradient)
    }

    pub fn judge(&self, tolerance: f64) -> Option<TooRough> {
        let lost = self.quantity.as_ref().filter(|(_, share)| *share > tolerance);
        let lost = lost.map(|(name, _)| self.too_rough(format!("{name} lost too many digits"), tolerance));
        self.judge_density(tolerance).or(lost)
    }

    fn too_rough(&self, finding: String, tolerance: f64) -> TooRough {
        let is_lost = self.density.is_infinite();
        let keeps_gradients = !self.is_split && !is_lost && self.gradient <= tolerance.min(DENSITY_TOLERANCE);
        TooRough { finding: Some(finding), keeps_gradients }
    }
}

/// Whether a GPU gets this model wrong, at `points` or further out, where its rejections are.
/// Reported quantities have a check of their own, in [`rounding`].
pub(crate) fn adapter_fails(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<bool> {
    let _stage = stage("checking precision");
    if job.device().gpu().is_none() {
        return Ok(false);
    }
    let (job, dimension) = (job.with_usual_constants(), job.model().dim());
    let near: Vec<f64> = points.iter().flat_map(|point| coordinates.to_whitened(point)).collect();
    let points = &Vec::from_iter(near.iter().copied().chain(near.iter().map(|value| value * FURTHER_OUT)));
    let engine = |device: &Device| Ok(job.on(device.clone()).compile_with_gradient(coordinates)?.engine);
    let gpu = engine(job.device().rough())?;
    // No more lanes than the device has room for.
    let points = &points[..points.len().min(2 * gpu.pairs_in_flight() * dimension)];
    let journey = Journey { dimension, points, step_size: 1e-3, steps: 3 };
    journey.strays(&*gpu, &job.exact().engine(coordinates), || engine(&Device::Cpu))
}

/// Whether the device loses the density where the posterior has mass, out beyond `draws`. With many coordinates
/// only some are followed, and `first` are among those.
pub(crate) fn fails_in_the_tails(job: &Job, draws: &[Vec<f64>], first: &[usize]) -> Result<bool> {
    let _stage = stage("checking precision");
    if !job.device().is_single_precision() {
        return Ok(false);
    }
    let (points, own) = (Axes::new(job, draws, first).outward(&TAIL_DISTANCES), &Coordinates::Identity);
    let rough = job.on(job.device().rough().clone()).log_densities(own, &points)?;
    let exact = job.exact().log_densities(own, &points)?;
    let fails = |(rough, exact): (&[f64], &[f64])| {
        let is_wrong = |at: usize| {
            let (depth, error) =
                (exact[0] - exact[at], ((rough[at] - rough[0]) - (exact[at] - exact[0])).abs());
            let tolerance = TAIL_TOLERANCE * ((depth - TAIL_DEPTHS.0).max(0.0) / 2.0).exp();
            depth < TAIL_DEPTHS.1 && (error > tolerance || error.is_nan())
        };
        exact[0].is_finite() && (0..exact.len()).any(is_wrong)
    };
    Ok(rough.chunks(TAIL_DISTANCES.len()).zip(exact.chunks(TAIL_DISTANCES.len())).any(fails))
}

/// The [`rounding`] of a plan that is about to run, whose GPU is checked too.
pub(crate) fn final_rounding(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<Rounding> {
    let adapter_fails = adapter_fails(job, coordinates, points)?;
    Ok(Rounding { adapter_fails, ..rounding(job, coordinates, points)? })
}

pub(crate) fn rounding(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<Rounding> {
    let _stage = stage("checking precision");
    if !job.device().is_single_precision() {
        return Ok(Rounding::default());
    }
    // Off the grid of f32, so that a position too coarse for the posterior's spread shows too.
    let mut stream = job.streams().get(Purpose::PrecisionCheck, 0);
    let nudge = |value: f64| value * (1.0 + f64::from(f32::EPSILON) * stream.random_range(-1.0..1.0));
    let positions: Vec<f64> =
        points.iter().flat_map(|point| coordinates.to_whitened(point)).map(nudge).collect();
    let (exact, count, dimension) = (job.exact(), job.model().reported_len(), job.model().dim());
    let on_host = || {
        let quantities = (count > 0).then(|| exact.quantities(count, coordinates, &positions));
        Result::Ok((exact.gradients(coordinates, &positions)?, quantities.transpose()?.unwrap_or_default()))
    };
    let (rough, exact) = join(job.threads(), || job.evaluate(coordinates, &positions), on_host);
    let ((rough, readout), (exact, quantities)) = (rough?, exact?);
    let lanes = Vec::from_iter((0..points.len()).filter(|&lane| exact[lane].log_density.is_finite()));
    let errors = Vec::from_iter(lanes.iter().map(|&lane| rough.log_density[lane] - exact[lane].log_density));
    let density = match all_finite(&errors) {
        true => errors.iter().flat_map(|a| errors.iter().map(move |b| (a - b).abs())).fold(0.0, f64::max),
        false => f64::INFINITY,
    };
    let share = |(index, place): (usize, usize)| {
        error_share(lanes.iter().map(|&lane| (rough.record(lane)[place], quantities[lane].values[index])))
    };
    let worst = readout.reported.enumerate().map(share).enumerate().max_by(|a, b| a.1.total_cmp(&b.1));
    let slope_error = |(index, place): (usize, usize)| {
        let error = |&lane: &usize| (rough.record(lane)[place] - exact[lane].values[index]).abs();
        Some(mean(&Vec::from_iter(lanes.iter().map(error)))).filter(|error| !error.is_nan())
    };
    let slope_errors = (readout.len - dimension..readout.len).enumerate().map(slope_error);
    Ok(Rounding {
        density,
        gradient: slope_errors.map(|error| error.unwrap_or(f64::INFINITY)).fold(0.0, f64::max),
        is_split: matches!(job.device(), Device::Split(_)),
        adapter_fails: false,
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
