//! The same moves on two back ends, and how far apart they end.

use super::{Arrivals, Engine, Launch};
use crate::base::error::Result;

#[derive(Clone, Copy)]
pub(crate) struct Journey<'a> {
    pub dimension: usize,
    /// One after another.
    pub points: &'a [f64],
    pub step_size: f64,
    pub steps: usize,
}

impl Journey<'_> {
    /// Evaluates the points and runs a trajectory from each, with step sizes that differ by lane.
    pub fn travel(self, engine: &dyn Engine) -> Result<[Arrivals; 2]> {
        let Self { dimension, points, step_size, steps } = self;
        let count = points.len() / dimension;
        let (mut lanes, mut arrivals) = (engine.open(2 * count)?, [Arrivals::default(), Arrivals::default()]);
        lanes.evaluate(&(0..count).rev().collect::<Vec<_>>(), points, &mut arrivals[0])?;
        let launch = |lane: usize| Launch {
            from: count - 1 - lane,
            to: count + lane,
            step_size: step_size * (1.0 + 0.3 * points[lane * dimension].sin()),
        };
        let momenta: Vec<f64> = points.iter().map(|x| (37.0 * x).sin()).collect();
        lanes.integrate(&(0..count).map(launch).collect::<Vec<_>>(), &momenta, steps, &mut arrivals[1])?;
        Ok(arrivals)
    }

    /// The largest error of any number, as a share of its size or of 1, whichever is larger. It is
    /// infinite if the two differ in what is finite.
    pub fn error(self, rough: &dyn Engine, exact: &dyn Engine) -> Result<f64> {
        let mut worst = 0.0;
        for (rough, exact) in self.travel(rough)?.iter().zip(&self.travel(exact)?) {
            for lane in 0..exact.log_density.len() {
                let [rough, exact] = [rough, exact].map(|arrivals| {
                    let energies = [arrivals.log_density[lane], arrivals.kinetic_energy[lane]];
                    // The sampler rejects such a lane, and reads no more of it.
                    let usable = energies.iter().all(|energy| energy.is_finite());
                    usable.then(|| [&energies, arrivals.record(lane)].concat())
                });
                worst = match (rough, exact) {
                    (Some(rough), Some(exact)) => {
                        rough.into_iter().zip(exact).map(error).fold(worst, f64::max)
                    }
                    (None, None) => worst,
                    _ => f64::INFINITY,
                };
            }
        }
        Ok(worst)
    }
}

fn error((rough, exact): (f64, f64)) -> f64 {
    if rough == f64::from(exact as f32) || (rough.is_nan() && exact.is_nan()) {
        return 0.0;
    }
    let error = (rough - exact).abs() / exact.abs().max(1.0);
    if error.is_nan() { f64::INFINITY } else { error }
}
