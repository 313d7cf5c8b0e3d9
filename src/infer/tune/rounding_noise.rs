//! Keeping chains from places, far from the posterior, where the computed density is only rounding noise.
//!
//! Huge terms that should cancel can leave a log density far above the true peak, even in `f64`. One chain that
//! lands there outweighs all the others, and never comes back.

use super::{Ground, TYPICAL_POINTS};
use crate::base::error::Result;
use crate::base::normal::fill_normal;
use crate::base::numeric::{dot, quantile, sorted};
use crate::base::profile::stage;
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;

/// Chains whose best is no further than this above their median are not checked.
const FAR_ABOVE: f64 = 100.0;
/// A point is multiplied by each of these. That changes a true log density by far less than 1.
const NUDGES: [f64; 3] = [1.0, 1.0 + 1e-14, 1.0 - 1e-14];
/// The probe has random directions at each of these powers of 2 times the usual radius: as many as take this work, within
/// these limits. That is many more points than a run proposes so far out.
const WORK: f64 = 1e7;
const DIRECTIONS: (usize, usize) = (24, 192);
const POWERS: std::ops::Range<i32> = 3..15;
/// Proposals stop at this share of the way to the nearest noise.
const SAFE_SHARE: f64 = 0.25;

/// Of chains at these `points` and `heights`, those that are in noise and the others. None is, if all would be.
pub(super) fn noisy_and_other_chains(
    job: &Job,
    points: impl FnOnce() -> Vec<Vec<f64>>,
    heights: &[f64],
) -> Result<(Vec<usize>, Vec<usize>)> {
    let ranked = sorted(heights.iter().copied());
    // A run in `f32` has a check of its own, and then comes here.
    let is_spared = job.device().is_single_precision() || job.model().calls_host();
    if is_spared || quantile(&ranked, 1.0) - quantile(&ranked, 0.5) < FAR_ABOVE {
        return Ok(Default::default());
    }
    let exact = sound_heights(job, &Coordinates::Identity, &points())?;
    let (sound, noisy): (Vec<usize>, Vec<usize>) =
        (0..heights.len()).partition(|&chain| exact[chain].is_some());
    Ok(if sound.is_empty() { Default::default() } else { (noisy, sound) })
}

/// How far beyond the usual radius an independent proposal may go. `None` if no noise is seen that a chain would move to.
pub(super) fn sound_reach(job: &Job, ground: &Ground) -> Result<Option<f64>> {
    let _stage = stage("checking precision");
    // A solver can take minutes at such points.
    if job.model().calls_host() {
        return Ok(None);
    }
    let (dimension, mut stream) = (job.model().dim(), job.streams().get(Purpose::PrecisionCheck, 1));
    let directions = ((WORK / job.work()) as usize).clamp(DIRECTIONS.0, DIRECTIONS.1);
    let far = Vec::from_iter(POWERS.flat_map(|power| std::iter::repeat_n(power, directions)).map(|power| {
        let mut point = vec![0.0; dimension];
        fill_normal(&mut point, &mut stream);
        Vec::from_iter(point.iter().map(|x| x * 2f64.powi(power)))
    }));
    let typical = ground.start.points().iter().take(TYPICAL_POINTS);
    let typical = Vec::from_iter(typical.flat_map(|point| ground.coordinates.to_whitened(point)));
    let heights = job.log_densities(&ground.coordinates, &[far.concat(), typical].concat())?;

    let floor = heights[far.len()..].iter().copied().fold(f64::INFINITY, f64::min);
    let (high, heights): (Vec<Vec<f64>>, Vec<f64>) =
        far.into_iter().zip(heights).filter(|(_, height)| height.is_finite() && *height > floor).unzip();
    if high.is_empty() {
        return Ok(None);
    }
    let exact = sound_heights(job, &ground.coordinates, &high)?;
    let is_noise = |&at: &usize| exact[at].is_none_or(|exact| (exact - heights[at]).abs() > 1.0);
    let nearest =
        (0..high.len()).filter(is_noise).map(|at| dot(&high[at], &high[at]).sqrt()).reduce(f64::min);
    Ok(nearest.map(|radius| SAFE_SHARE * radius))
}

/// The log density in `f64` at each of the `points`, unless it is noise.
fn sound_heights(job: &Job, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<Vec<Option<f64>>> {
    let nudged =
        points.iter().flat_map(|point| NUDGES.map(|nudge| point.iter().map(move |x| x * nudge))).flatten();
    let found = job.exact().log_densities(coordinates, &Vec::from_iter(nudged))?;
    let sound = |own: &[f64]| own.iter().all(|height| (height - own[0]).abs() < 1.0).then_some(own[0]);
    Ok(found.chunks(NUDGES.len()).map(sound).collect())
}
