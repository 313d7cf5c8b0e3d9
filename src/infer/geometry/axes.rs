//! The density along single coordinates, far beyond where any chain has been.

use crate::base::error::Result;
use crate::base::numeric::{quantile, robust_sd, sorted};
use crate::base::parallel::map_among;
use crate::base::profile::stage;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;

/// The coordinates that are followed: as many as take this work in one gradient each, within these limits.
const WORK: f64 = 3e7;
const COUNTS: (usize, usize) = (16, 128);
/// The spreads from its centre at which a tail is first looked at. A Gaussian's log density has fallen by 72 there,
/// and a solver can take very long at wilder points.
pub(crate) const FIRST_LOOK: f64 = 12.0;
/// A tail whose log density has fallen by less than this at the first look is a long one.
const SLOW_FALL: f64 = 45.0;

pub(crate) struct Axes<'a> {
    pub job: &'a Job<'a>,
    draws: &'a [Vec<f64>],
    pub axes: Vec<Axis>,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub coordinate: usize,
    pub centre: f64,
    pub spread: f64,
}

impl<'a> Axes<'a> {
    /// Along the `preferred` coordinates, and then those with the wildest `draws`.
    pub fn new(job: &'a Job<'a>, draws: &'a [Vec<f64>], preferred: &[usize]) -> Self {
        let ranked = |&coordinate: &usize| {
            let values = sorted(draws.iter().map(|draw| draw[coordinate]));
            let (centre, spread) = (quantile(&values, 0.5), robust_sd(values.iter().copied()));
            let wildest = (centre - values[0]).max(values[values.len() - 1] - centre) / spread;
            let rank = if preferred.binary_search(&coordinate).is_ok() { f64::MAX } else { wildest };
            spread.is_normal().then_some((rank, Axis { coordinate, centre, spread }))
        };
        let (coordinates, threads) = (Vec::from_iter(0..draws[0].len()), job.threads());
        let mut axes = Vec::from_iter(map_among(threads, &coordinates, 256, ranked).into_iter().flatten());
        axes.sort_by(|a, b| b.0.total_cmp(&a.0));
        axes.truncate(((WORK / job.work()) as usize).max(preferred.len()).clamp(COUNTS.0, COUNTS.1));
        axes.sort_by_key(|(_, axis)| axis.coordinate);
        Self { job, draws, axes: axes.into_iter().map(|(_, axis)| axis).collect() }
    }

    /// Along each axis in turn, through the first draw: the points at these `distances` from the axis's
    /// centre, in units of its spread.
    pub fn across(&self, distances: &[f64]) -> Vec<f64> {
        let line = |axis: &Axis| axis.points(&self.draws[0], axis.centre, axis.spread, distances);
        self.axes.iter().flat_map(line).collect()
    }

    /// The log density in `f64` at those points.
    pub fn heights_across(&self, distances: &[f64]) -> Result<Vec<f64>> {
        self.job.exact().log_densities(&Coordinates::Identity, &self.across(distances))
    }

    /// Those with a long tail to either side.
    pub fn reaching(&self) -> Result<Self> {
        let _stage = stage("probing tails");
        let heights = self.heights_across(&[0.0, FIRST_LOOK, -FIRST_LOOK])?;
        let reaches = |heights: &[f64]| heights[1].max(heights[2]) > heights[0] - SLOW_FALL;
        let kept = self.axes.iter().zip(heights.chunks(3)).filter(|(_, heights)| reaches(heights));
        Ok(Self { axes: kept.map(|(&axis, _)| axis).collect(), ..*self })
    }

    /// As [`across`](Self::across), but on from the lowest draw and then the highest. The other coordinates there suit that tail.
    pub fn outward(&self, distances: &[f64]) -> Vec<f64> {
        let line = |(axis, sign): (&Axis, f64)| {
            let place = |draw: &Vec<f64>| sign * draw[axis.coordinate];
            let last =
                self.draws.iter().max_by(|a, b| place(a).total_cmp(&place(b))).unwrap_or(&self.draws[0]);
            axis.points(last, last[axis.coordinate], sign * axis.spread, distances)
        };
        self.axes.iter().flat_map(|axis| [(axis, -1.0), (axis, 1.0)]).flat_map(line).collect()
    }
}

impl Axis {
    fn points(&self, through: &[f64], start: f64, unit: f64, distances: &[f64]) -> Vec<f64> {
        let mut points = through.repeat(distances.len());
        for (point, distance) in points.chunks_mut(through.len()).zip(distances) {
            point[self.coordinate] = start + distance * unit;
        }
        points
    }
}
