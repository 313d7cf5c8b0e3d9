//! Fitting the path to the evidence: where it begins, the integral up to there, and the trend along it.

use ndarray::Array2;
use rand::RngExt;

use super::candidates::first_guess;
use super::choices::Pins;
use super::pilot::{Course, SURVEY_PAIRS, Thinning};
use super::{Choices, Ground, TYPICAL_POINTS};
use crate::base::error::{Error, Result};
use crate::base::linalg::{gram, multiply, solve_positive};
use crate::base::numeric::{mean, median, variance};
use crate::base::profile::stage;
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::path::{Path, USUAL_PLACE, frames};
use crate::infer::plan::{Fault, Spent};
use crate::infer::sampler::Modes;
use crate::model::{Law, Normalisation};

/// The Gaussian's draws that choose the first temperature, and the fewest and the most that give the integral there.
const TRIAL_DRAWS: usize = 256;
const BASE_DRAWS: (usize, usize) = (1024, 1 << 22);
/// The most numbers of such draws in memory.
const BATCH_VALUES: usize = 1 << 22;
/// The variance of their weights that is allowed, as a share of the squared mean.
const WEIGHT_VARIANCE: f64 = 0.5;
/// The terms of the trend, and the draws of each chain that it is fitted to.
const TREND_TERMS: usize = 4;
const TREND_DRAWS: usize = 12;
/// With more work in a gradient, a program's constants are found at only this many points.
const COSTLY_WORK: f64 = 1e6;
const FEWEST_POINTS: usize = 3;

/// `job` is in the model's own coordinates, and `mapped` in those of the `ground`, which gets a fault if a prior is flat.
pub(super) fn fit_path(
    [job, mapped]: [&Job; 2],
    choices: &Choices,
    pins: &Pins,
    ground: &mut Ground,
) -> Result<(Path, Spent)> {
    let _stage = stage("fitting the path");
    let mut path = Path::default();
    if let Normalisation::Program(program) = &job.model().normalisation {
        let priors = program.priors();
        ground.faults.splice(0..0, priors.flat.map(|variables| Fault::FlatPrior { variables }));
        path.warnings = priors.warnings;
    }
    if !ground.faults.is_empty() {
        return Ok((Path { first: 0.5, ..path }, Spent::default()));
    }

    let frames = frames(&ground.modes, &ground.coordinates);
    let plain = mapped.of(path.temper(mapped.model(), frames)).exact();
    let ratios = |points: &[Vec<f64>]| -> Result<Vec<f64>> {
        let readings = plain.quantities(1, &Coordinates::Identity, &points.concat())?;
        Ok(readings
            .iter()
            .map(|reading| reading.values[0] / Path::default().speed(USUAL_PLACE))
            .map(|ratio| if ratio.is_finite() { ratio } else { f64::NEG_INFINITY })
            .collect())
    };
    let (dimension, mut stream) = (job.model().dim(), job.streams().get(Purpose::Evidence, 0));
    let laws = Vec::from_iter(frames.iter().cloned().map(Law::Gaussian));
    let mut draw_ratios = |count: usize| -> Result<Vec<f64>> {
        let mut found = Vec::new();
        while found.len() < count {
            let draw = |_| laws[stream.random_range(0..laws.len())].draw(dimension, &mut stream);
            found.extend(ratios(&Vec::from_iter(
                (0..(count - found.len()).min(BATCH_VALUES / dimension)).map(draw),
            ))?);
        }
        Ok(found)
    };

    let typical = &ground.start.points()[..TYPICAL_POINTS.min(ground.start.points().len())];
    path.centre = median(ratios(typical)?);
    let trial = draw_ratios(TRIAL_DRAWS)?;
    path.first = first_temperature(&trial);
    // This error does not fall with more pairs, so it gets only a small share of the whole.
    let wanted = choices
        .amount
        .target_error()
        .map_or(0.0, |error| weigh(&trial, path.first).1 / (error / 3.0).powi(2));
    let count = (wanted as usize).clamp(BASE_DRAWS.0, BASE_DRAWS.1);
    let (log_mean, relative_variance) = weigh(&draw_ratios(count)?, path.first);
    if !log_mean.is_finite() {
        return Err(Error::input(format!(
            "the density is zero at all of {count} draws near the posterior, so its evidence cannot be found; \
             declare the edges of its support as bounds of the parameters"
        )));
    }
    path.base_se = (relative_variance / count as f64).sqrt();
    // The log of an average is low by half its relative variance.
    let log_integral = log_mean + path.base_se.powi(2) / 2.0;

    let (trend, spent) =
        fit_trend(&mapped.of(path.temper(mapped.model(), frames)), &path, choices, pins, ground)?;
    let parameters = ground.map.as_ref().map_or_else(|| typical.to_vec(), |map| map.at(typical));
    let base = log_integral + (1.0 - path.first) * path.centre + missing_constant(job, &parameters)?;
    Ok((Path { trend, base, ..path }, spent))
}

/// Of the weights `exp(temperature * ratio)`: the log of their mean, and their variance over its square.
fn weigh(ratios: &[f64], temperature: f64) -> (f64, f64) {
    let highest = ratios.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let weights = Vec::from_iter(ratios.iter().map(|ratio| (temperature * (ratio - highest)).exp()));
    (temperature * highest + mean(&weights).ln(), variance(&weights) / mean(&weights).powi(2))
}

/// The highest at which the weights are even enough. Those beyond an edge are zero at any.
fn first_temperature(ratios: &[f64]) -> f64 {
    let finite = Vec::from_iter(ratios.iter().copied().filter(|ratio| ratio.is_finite()));
    let mut temperatures = (0..80).map(|step| 0.5 * 0.7f64.powi(step));
    temperatures.find(|&temperature| weigh(&finite, temperature).1 <= WEIGHT_VARIANCE).unwrap_or(0.5)
}

/// By least squares, from short chains of the `tempered` job, whose `path` has no trend yet.
fn fit_trend(
    tempered: &Job,
    path: &Path,
    choices: &Choices,
    pins: &Pins,
    ground: &Ground,
) -> Result<(Vec<f64>, Spent)> {
    let dimension = tempered.model().dim();
    let transition = first_guess(ground, dimension, pins, choices.integrator(tempered));
    let compiled = tempered.compile_for(&ground.coordinates, &transition)?;
    let modes = Modes::new(&ground.modes, &ground.coordinates);
    // Only X is read, so pairs are given up at once.
    let pairing = tempered.pairing(&ground.start, &ground.coordinates, 1, 1);
    let course = Course {
        job: tempered,
        compiled: &compiled,
        pairing,
        modes: modes.as_ref(),
        stage: "fitting the path",
    };
    let thinning = Thinning { first: 1, stride: 1, draws: TREND_DRAWS };
    let pilot = course.run(transition, Purpose::Pilot(u32::MAX), SURVEY_PAIRS, thinning)?;

    let records = Vec::from_iter(pilot.draws.iter().flatten().map(|chain| &chain.record));
    let term = |(draw, power): (usize, usize)| {
        let u = records[draw][dimension];
        path.speed(u) * u.powi(power as i32)
    };
    let design = Array2::from_shape_fn((records.len(), TREND_TERMS), term);
    let values =
        Array2::from_shape_fn((records.len(), 1), |(draw, _)| records[draw][compiled.readout.reported.start]);
    let trend = solve_positive(&gram(design.view()), &multiply(design.t(), values.view()));
    let trend = trend.filter(|trend| trend.iter().all(|factor| factor.is_finite()));
    Ok((trend.into_iter().flatten().collect(), Spent::on(&pilot.tally, choices.width)))
}

/// What the graph's log density lacks of the whole one.
fn missing_constant(job: &Job, points: &[Vec<f64>]) -> Result<f64> {
    let program = match &job.model().normalisation {
        Normalisation::Lacks(constant) => return Ok(*constant),
        Normalisation::Program(program) => program,
        Normalisation::Unknown => unreachable!("such a model is refused"),
    };
    let (mut gaps, mut size) = (Vec::new(), 0f64);
    for point in points.iter().take(if job.work() > COSTLY_WORK { FEWEST_POINTS } else { usize::MAX }) {
        let whole = program.log_density(point)?;
        gaps.push(whole - job.model().log_density_at(point)?);
        size = size.max(whole.abs());
    }
    match gaps.iter().all(|gap| (gap - gaps[0]).abs() <= 1e-4 + 1e-9 * size) {
        true => Ok(gaps[0]),
        false => Err(Error::input(
            "the constants that ~ and _lupdf leave out depend on the parameters here, as under a condition on one, so \
             keeping them would change the posterior; write those statements with target += and _lpdf",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_path_begins_as_late_as_the_weights_allow() {
        let spread = |scale: f64| Vec::from_iter((0..200).map(|index| scale * f64::from(index % 20) / 20.0));
        assert_eq!(first_temperature(&spread(1.0)), 0.5);
        let first = first_temperature(&spread(100.0));
        assert!(
            weigh(&spread(100.0), first).1 <= WEIGHT_VARIANCE
                && weigh(&spread(100.0), first / 0.7).1 > WEIGHT_VARIANCE
        );

        let halved = [spread(0.0), vec![f64::NEG_INFINITY; 200]].concat();
        assert_eq!((first_temperature(&halved), weigh(&halved, 0.5).0), (0.5, 0.5f64.ln()));
    }
}
