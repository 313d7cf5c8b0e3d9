//! How fast two chains with common random numbers come together.

use super::Bench;
use crate::api::run::Sampler;
use crate::base::error::{Error, Result};
use crate::base::numeric::{distance, mean};
use crate::base::random::Purpose;
use crate::infer::sampler::{Chain, Transition, Walker};
use crate::results::summary::MeetingTime;

const SCAN_PAIRS: usize = 5;
const MEETING_PAIRS: usize = 100;

/// One setting's row in a [`contraction_scan`].
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Contraction {
    /// The step size tried.
    pub step_size: f64,
    /// The number of leap-frog steps tried.
    pub leapfrog_steps: usize,
    /// The mean distance between the chains at the end, in the metric's coordinates.
    pub distance: f64,
    /// With the random walk added, if the chains contracted and all met.
    pub meeting_time: Option<MeetingTime>,
    /// The mean meeting time times the paper's cost of a transition, `leapfrog_steps + 2`.
    pub cost: Option<f64>,
}

/// The paper's way to choose a `(step size, leap-frog steps)` from `grid`.
///
/// Five pairs of plain HMC chains run for `iterations` with each. Where they end within
/// `threshold`, the sampler's replicates (100 by default) give a meeting time and a cost. The
/// paper's threshold of 1e-10 needs `f64`; rounding keeps `f32` chains about 1e-6 apart.
pub fn contraction_scan(
    sampler: &Sampler,
    grid: &[(f64, usize)],
    iterations: usize,
    threshold: f64,
) -> Result<Vec<Contraction>> {
    let first = grid
        .first()
        .ok_or_else(|| Error::input("the grid is empty; give at least one step size and number of steps"))?;
    let with = |(step_size, steps): (f64, usize)| sampler.clone().step_size(step_size).leapfrog_steps(steps);
    grid.iter().try_for_each(|&setting| with(setting).settings.validate())?;
    let first = with(*first);
    let bench = Bench::new(&first, SCAN_PAIRS * grid.len())?;
    let transition = |pair: usize| {
        let (step_size, leapfrog_steps) = grid[pair / SCAN_PAIRS];
        Transition { step_size, leapfrog_steps, ..bench.transition }
    };
    let transitions: Vec<Transition> = (0..SCAN_PAIRS * grid.len()).map(transition).collect();
    let ends = approach(&bench, &transitions, iterations, 0.0)?;
    let row = |(&setting, ends): (&(f64, usize), &[(usize, f64)])| {
        let distance = mean(&ends.iter().map(|end| end.1).collect::<Vec<_>>());
        let pairs = sampler.settings.replicates.unwrap_or(MEETING_PAIRS);
        // Any k keeps the pilot small.
        let meetings =
            (distance <= threshold).then(|| with(setting).replicates(pairs).k(0).meet()).transpose()?;
        let meeting_time =
            meetings.filter(|meetings| meetings.unbiased).map(|meetings| meetings.meeting_time);
        let (step_size, leapfrog_steps) = setting;
        let cost = meeting_time.as_ref().map(|time| time.mean * (leapfrog_steps + 2) as f64);
        Ok(Contraction { step_size, leapfrog_steps, distance, meeting_time, cost })
    };
    grid.iter().zip(ends.chunks(SCAN_PAIRS)).map(row).collect()
}

/// The row of a scan with the least cost, if any has one.
pub fn cheapest(scan: &[Contraction]) -> Option<&Contraction> {
    scan.iter()
        .filter_map(|row| Some((row.cost?, row)))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, row)| row)
}

/// The first iteration at which two chains with no lag and no random walk are within `threshold`,
/// for the sampler's replicates (100 by default). It is an error if a pair reaches the cap.
pub fn relaxed_meeting_times(sampler: &Sampler, threshold: f64) -> Result<MeetingTime> {
    let (pairs, cap) =
        (sampler.settings.replicates.unwrap_or(MEETING_PAIRS), sampler.settings.window().iteration_cap(0, 0));
    let bench = Bench::new(sampler, pairs)?;
    let ends = approach(&bench, &vec![bench.transition; pairs], cap, threshold)?;
    match ends.iter().filter(|end| end.1 <= threshold).count() {
        close if close == pairs => Ok(MeetingTime::new(ends.iter().map(|end| end.0).collect())),
        close => Err(Error::input(format!(
            "only {close} of {pairs} pairs came within {threshold} in {cap} iterations; raise the threshold or the iteration cap"
        ))),
    }
}

/// Runs a pair with each transition until it is within `threshold`, and gives its iterations and distance.
fn approach(
    bench: &Bench,
    transitions: &[Transition],
    iterations: usize,
    threshold: f64,
) -> Result<Vec<(usize, f64)>> {
    let (streams, ground) = (bench.job.streams(), &bench.ground);
    let pair = |port, number: usize| async move {
        let mut walker = Walker::new(port, transitions[number], streams.get(Purpose::Study, number));
        let mut chains: [Chain; 2] = walker.start(&ground.start, &ground.coordinates).await?;
        let gap = |[x, y]: &[Chain; 2]| distance(x.position(), y.position());
        let mut time = 0;
        while time < iterations && gap(&chains) > threshold {
            walker.transition(&mut chains).await;
            time += 1;
        }
        Ok((time, gap(&chains)))
    };
    bench.job.crew(&bench.compiled, "following pairs").collect(transitions.len(), pair)
}
