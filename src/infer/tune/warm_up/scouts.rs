//! Scouts: hot chains that look for mass beyond the warm-up's reach.
//!
//! Each starts at a settled chain, roams at a temperature of its own, and notes the most promising point that it
//! saw outside known territory. It then cools there. Most come straight home, since they were only out in a tail.
//! One that does not may be in a small mode, on a plateau, or on a slope that rises without end.

use std::collections::HashMap;

use super::explore::{Explorer, step_size_factor};
use super::trace::Trace;
use crate::backend::LANE_GROUP;
use crate::base::error::Result;
use crate::base::numeric::{median, quantile, sorted};
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::infer::geometry::{Axes, FIRST_LOOK};
use crate::infer::job::{Compiled, Job};
use crate::infer::sampler::{Chain, Integrator, Tally, Transition, Walker};
use crate::model::Law;

const STAGE: &str = "scouting";
const TEMPERATURES: [f64; 5] = [4.0, 8.0, 16.0, 32.0, 64.0];
/// A scout's trajectories while it is hot, and the steps in each.
const ITERATIONS: usize = 32;
const STEPS: usize = 4;
/// The iterations in which a chain comes back from a tail.
const PATIENCE: usize = 12;
/// With more coordinates heated, a scout would never come upon anything.
const MOST_HEATED: usize = 12;
/// The operations that all scouts may take, about a hundredth of a second, and the host's for each coordinate of a step.
const WORK: f64 = 1e9;
const HOST_WORK: f64 = 500.0;
const MOST_SCOUTS: usize = 512;
/// A plateau that holds mass is less than the first of these below the peak, and falls by less than the second
/// over as many spreads again.
const PLATEAU: (f64, f64) = (25.0, 2.0);

/// Where some chains have been. In their own metric, it is a ball in the heated coordinates and a cube in all.
#[derive(Clone)]
pub(super) struct Territory {
    pub frame: Coordinates,
    pub heated: Vec<usize>,
    /// Of the ball and of the cube.
    radii: [f64; 2],
}

impl Territory {
    /// The ball and the cube each hold 95% of the chains' draws.
    pub fn new<'a>(frame: Coordinates, heated: &[usize], traces: impl Iterator<Item = &'a Trace>) -> Self {
        let unit = Self { frame, heated: heated.to_vec(), radii: [1.0; 2] };
        let spaced = |trace: &'a Trace| {
            (0..trace.len()).step_by(trace.len().div_ceil(4)).map(|draw| trace.point(draw))
        };
        let lengths = Vec::from_iter(
            traces.flat_map(spaced).map(|point| unit.lengths(&unit.frame.to_whitened(&point))),
        );
        let radius = |kind: usize| quantile(&sorted(lengths.iter().map(|both| both[kind])), 0.95);
        Self { radii: [0, 1].map(radius), ..unit }
    }

    fn lengths(&self, whitened: &[f64]) -> [f64; 2] {
        let squares: f64 = self.heated.iter().map(|&index| whitened[index].powi(2)).sum();
        [squares.sqrt(), whitened.iter().fold(0.0, |most, value| value.abs().max(most))]
    }

    /// From its centre, in units that put its rim at 1.
    pub fn distance(&self, point: &[f64]) -> f64 {
        self.distance_in_frame(&self.frame.to_whitened(point))
    }

    fn distance_in_frame(&self, whitened: &[f64]) -> f64 {
        let [in_ball, in_cube] = self.lengths(whitened);
        (in_ball / self.radii[0]).max(in_cube / self.radii[1])
    }

    pub fn holds(&self, point: &[f64]) -> bool {
        self.distance(point) <= 1.0
    }

    /// The same, grown to reach halfway to the middle one of these chains.
    pub fn halfway_to(&self, explorers: &[Explorer]) -> Self {
        let distance = median(explorers.iter().map(|explorer| self.distance(&explorer.point)));
        Self { radii: self.radii.map(|radius| radius * (distance / 2.0).max(1.0)), ..self.clone() }
    }
}

/// The coordinates to heat, and how many scouts to send. A model whose gradient is costly gets none, unless its
/// density levels off along some coordinate through the `draws`.
pub(super) fn muster(job: &Job, draws: &[Vec<f64>]) -> Result<(Vec<usize>, usize)> {
    let mut heated = in_short_variables_first(&job.model().parameter_names[..job.model().dim()]);
    // The user's own code may not bear being asked about wild points, and a solver can take minutes over one.
    if job.model().calls_host() {
        heated.truncate(MOST_HEATED);
        return Ok((heated, 0));
    }
    let affordable = (WORK / (job.work() + HOST_WORK * heated.len() as f64)) as usize / (ITERATIONS * STEPS);
    let scouts = affordable.clamp(1, MOST_SCOUTS).next_multiple_of(LANE_GROUP);
    if heated.len() <= MOST_HEATED && affordable >= LANE_GROUP {
        return Ok((heated, scouts));
    }
    let mut likeliest = heated[..heated.len().min(MOST_HEATED)].to_vec();
    likeliest.sort_unstable();
    let long_tails = Axes::new(job, draws, &likeliest).reaching()?;
    // A stable sort, so that short variables still come first among equals.
    heated.sort_by_key(|&index| long_tails.axes.iter().all(|axis| axis.coordinate != index));
    heated.truncate(MOST_HEATED);
    if affordable >= LANE_GROUP {
        return Ok((heated, scouts));
    }
    if long_tails.axes.is_empty() {
        return Ok((heated, 0));
    }
    let distances = [0.0, 1.0, 2.0, -1.0, -2.0].map(|looks| looks * FIRST_LOOK);
    let heights = long_tails.heights_across(&distances)?;
    Ok((heated, if heights.as_chunks().0.iter().any(levels_off) { scouts } else { 0 }))
}

/// From the log density at the centre, and at two distances to each side.
fn levels_off([centre, sides @ ..]: &[f64; 5]) -> bool {
    sides.chunks(2).any(|side| side[1] > (centre - PLATEAU.0).max(side[0] - PLATEAU.1))
}

/// The parameters' numbers. Scales, shapes and rates, which get the vague priors, are in short variables.
fn in_short_variables_first(names: &[String]) -> Vec<usize> {
    let (variable, mut lens) = (|index: usize| names[index].split('[').next(), HashMap::new());
    (0..names.len()).for_each(|index| *lens.entry(variable(index)).or_insert(0) += 1);
    let mut order = Vec::from_iter(0..names.len());
    order.sort_by_cached_key(|&index| lens[&variable(index)]);
    order
}

/// What all the scouts of one warm-up share.
pub(super) struct Scouts<'a> {
    job: &'a Job<'a>,
    /// Its first territory's frame is the scouts' metric.
    pub home: &'a [Territory],
    compiled: Compiled,
    integrator: Integrator,
}

impl<'a> Scouts<'a> {
    pub fn new(job: &'a Job<'a>, home: &'a [Territory], integrator: Integrator) -> Result<Self> {
        Ok(Self { job, home, compiled: job.compile(&home[0].frame)?, integrator })
    }

    /// Sends `count` scouts from these `starts`, and cools them. Returns those that did not come home, the most promising first.
    pub fn roam(
        &self,
        starts: &[Explorer],
        count: usize,
        purpose: Purpose,
    ) -> Result<(Vec<Explorer>, Tally)> {
        // They cool from further out in a tail than a run's chains ever go.
        self.send(starts, count, [ITERATIONS, 3 * PATIENCE], purpose)
    }

    /// The same for one scout at each of the `starts`, with no heating.
    pub fn cool(&self, starts: &[Explorer], purpose: Purpose) -> Result<(Vec<Explorer>, Tally)> {
        self.send(starts, starts.len(), [0, PATIENCE], purpose)
    }

    fn send(
        &self,
        starts: &[Explorer],
        count: usize,
        [hot_iterations, patience]: [usize; 2],
        purpose: Purpose,
    ) -> Result<(Vec<Explorer>, Tally)> {
        let (streams, home) = (self.job.streams(), self.home);
        let (place, Territory { frame, heated, .. }) = (&self.compiled.readout.point, &home[0]);
        let settings =
            Transition { integrator: self.integrator, jitter: 0.5, ..Transition::paper(0.5, STEPS) };
        let distance = |chain: &Chain| {
            let others = home[1..].iter().map(|known| known.distance(&chain.record[place.clone()]));
            others.fold(home[0].distance_in_frame(chain.position()).min(f64::MAX), f64::min)
        };
        // The log of a point's weight, had it been drawn from a spherical Cauchy distribution.
        let promise = |chain: &Chain| chain.log_density + (heated.len() + 1) as f64 * distance(chain).ln();
        let scout = |port, number: usize| async move {
            let mut walker = Walker::new(port, settings, streams.get(purpose, number));
            let at = |point: &[f64]| Law::Points(vec![point.to_vec()]);
            let mut best = (f64::NEG_INFINITY, starts[number % starts.len()].point.clone());
            // Rounding in these coordinates can put a point over an edge.
            let Ok(mut chain) = walker.start(&at(&best.1), frame).await else {
                return Ok((None, walker.tally));
            };
            for iteration in 1..=hot_iterations {
                let temperature = TEMPERATURES[number % TEMPERATURES.len()];
                let log_chance = walker.hot_trajectory(&mut chain, heated, temperature).await;
                walker.settings.step_size *= step_size_factor(log_chance, iteration);
                if distance(&chain[0]) > 1.0 && promise(&chain[0]) > best.0 {
                    best = (promise(&chain[0]), chain[0].record[place.clone()].to_vec());
                }
            }
            let Ok(mut chain) = walker.start(&at(&best.1), frame).await else {
                return Ok((None, walker.tally));
            };
            walker.settings = settings;
            for iteration in 1..=patience {
                let log_chance = walker.hot_trajectory(&mut chain, &[], 1.0).await;
                walker.settings.step_size *= step_size_factor(log_chance, iteration);
                if distance(&chain[0]) <= 1.0 {
                    return Ok((None, walker.tally));
                }
            }
            let (point, step_size) = (chain[0].record[place.clone()].to_vec(), walker.settings.step_size);
            Ok((Some((promise(&chain[0]), Explorer { point, step_size })), walker.tally))
        };
        let ends = self.job.crew(&self.compiled, STAGE).collect(count, scout)?;
        let total = ends.iter().map(|(_, tally)| *tally).sum();
        let mut away = Vec::from_iter(ends.into_iter().filter_map(|(end, _)| end));
        away.sort_by(|a, b| b.0.total_cmp(&a.0));
        Ok((away.into_iter().map(|(_, explorer)| explorer).collect(), total))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_territory_holds_most_of_its_own_draws_and_nothing_far_out_in_any_coordinate() {
        let (centre, scales) = (vec![1.0, -50.0, 0.0], vec![1.0, 10.0, 0.1]);
        let traces = Vec::from_iter((0..64).map(|seed| Trace::of_gaussian(&centre, &scales, 0.0, seed)));
        let territory = Territory::new(Coordinates::Diagonal { centre, scales }, &[0, 1], traces.iter());
        let draws = traces.iter().flat_map(|trace| trace.points.rows.rows());
        let share = draws.filter(|point| territory.holds(&point.to_vec())).count() as f64 / 2048.0;
        assert!((0.85..0.97).contains(&share), "{share}");
        assert!(!territory.holds(&[1.0, 0.0, 0.0]) && !territory.holds(&[1.0, -50.0, 0.5]));
        let grown = territory.halfway_to(&[Explorer { point: vec![21.0, -50.0, 0.0], step_size: 1.0 }]);
        assert!(grown.holds(&[10.9, -50.0, 0.0]) && !grown.holds(&[11.1, -50.0, 0.0]));
    }

    #[test]
    fn a_plateau_levels_off_unless_it_is_too_low_and_an_exponential_tail_does_not() {
        let with_side = |near, far| levels_off(&[0.0, -72.0, -288.0, near, far]);
        assert_eq!(
            [with_side(-9.0, -9.1), with_side(-40.0, -40.0), with_side(-4.0, -8.0)],
            [true, false, false]
        );
    }

    #[test]
    fn scalars_are_heated_before_long_vectors() {
        let names = ["z[1]", "z[2]", "z[3]", "s[1]", "s[2]", "tau"].map(String::from);
        assert_eq!(in_short_variables_first(&names), [5, 3, 4, 0, 1, 2]);
    }
}
