//! The density along single coordinates, far beyond where any chain has been.

use std::sync::Arc;

use crate::backend::{Arrivals, Device};
use crate::base::error::Result;
use crate::base::numeric::{median, robust_sd};
use crate::graph::Target;

/// The most coordinates that are followed.
const MAX_AXES: usize = 128;

pub(crate) struct Axes {
    /// A typical point, through which the axes go.
    origin: Vec<f64>,
    pub axes: Vec<Axis>,
    threads: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Axis {
    pub coordinate: usize,
    pub centre: f64,
    pub spread: f64,
}

impl Axes {
    /// Through the first of `draws`, along the `preferred` coordinates and then those with the wildest draws.
    pub fn new(draws: &[Vec<f64>], preferred: &[usize], threads: usize) -> Self {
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
        Self { origin: draws[0].clone(), axes: axes.into_iter().map(|(_, axis)| axis).collect(), threads }
    }

    /// The points that lie these `distances` along each axis in turn, in units of its spread.
    fn points(&self, distances: &[f64]) -> Vec<Vec<f64>> {
        let moved = |axis: &Axis, distance: f64| {
            let mut point = self.origin.clone();
            point[axis.coordinate] = axis.centre + distance * axis.spread;
            point
        };
        self.axes
            .iter()
            .flat_map(|axis| distances.iter().map(move |&distance| moved(axis, distance)))
            .collect()
    }

    /// The density and the plain outputs at those points.
    pub fn evaluate(&self, device: &Device, target: &Target, distances: &[f64]) -> Result<Arrivals> {
        device.evaluate_among(
            self.threads,
            &Arc::new(target.without_gradient()),
            &self.points(distances).concat(),
        )
    }
}
