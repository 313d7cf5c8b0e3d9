//! The density along single coordinates, far beyond where any chain has been.

use std::sync::Arc;

use crate::backend::{Arrivals, Device};
use crate::base::error::Result;
use crate::base::numeric::{median, robust_sd};
use crate::base::profile::stage;
use crate::graph::Target;

/// The most coordinates that are followed.
const MAX_AXES: usize = 128;
/// A tail is followed further only if, so many spreads out, its log density has fallen by less than this. A Gaussian's
/// has fallen by 72, and a solver can take very long at wilder points.
const FIRST_LOOK: (f64, f64) = (12.0, 45.0);

pub(crate) struct Axes<'a> {
    draws: &'a [Vec<f64>],
    pub axes: Vec<Axis>,
    threads: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub coordinate: usize,
    pub centre: f64,
    pub spread: f64,
}

impl<'a> Axes<'a> {
    /// Along the `preferred` coordinates, and then those with the wildest `draws`.
    pub fn new(draws: &'a [Vec<f64>], preferred: &[usize], threads: usize) -> Self {
        let mut axes = Vec::new();
        for coordinate in 0..draws[0].len() {
            let values = || draws.iter().map(|draw| draw[coordinate]);
            let (centre, spread) = (median(values()), robust_sd(values()));
            let wildest = values().fold(0.0, |most: f64, value| most.max((value - centre).abs() / spread));
            if spread.is_normal() {
                let rank = if preferred.binary_search(&coordinate).is_ok() { f64::MAX } else { wildest };
                axes.push((rank, Axis { coordinate, centre, spread }));
            }
        }
        axes.sort_by(|a, b| b.0.total_cmp(&a.0));
        axes.truncate(MAX_AXES);
        axes.sort_by_key(|(_, axis)| axis.coordinate);
        Self { draws, axes: axes.into_iter().map(|(_, axis)| axis).collect(), threads }
    }

    /// Along each axis in turn, through the first draw: the points at these `distances` from the axis's
    /// centre, in units of its spread.
    pub fn across(&self, distances: &[f64]) -> Vec<f64> {
        let line = |axis: &Axis| axis.points(&self.draws[0], axis.centre, axis.spread, distances);
        self.axes.iter().flat_map(line).collect()
    }

    /// Those along which the density falls much more slowly than a Gaussian's, to either side.
    pub fn reaching(&self, target: &Target) -> Result<Self> {
        let (_stage, (distance, depth)) = (stage("probing tails"), FIRST_LOOK);
        let heights =
            self.evaluate(&Device::CpuDouble, target, &self.across(&[0.0, distance, -distance]))?.log_density;
        let reaches = |heights: &[f64]| heights[1].max(heights[2]) > heights[0] - depth;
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

    /// The density and the plain outputs at such points.
    pub fn evaluate(&self, device: &Device, target: &Target, points: &[f64]) -> Result<Arrivals> {
        device.evaluate_among(self.threads, &Arc::new(target.without_gradient()), points)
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
