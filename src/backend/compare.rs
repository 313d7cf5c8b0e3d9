//! The same moves on two back ends, and how far apart they end.

use super::{Arrivals, Engine, Launch};
use crate::base::error::Result;

/// Where one back end in `f32` errs by less than the first, rounding cannot explain the second in another.
const SOUND: f64 = 1e-4;
const STRAYED: f64 = 0.05;
/// An energy that a GPU need not tell from one that is not finite.
const HOPELESS: f64 = 1e29;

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
            reports_momentum: points[lane * dimension] > 0.0,
        };
        let momenta: Vec<f64> = points.iter().map(|x| (37.0 * x).sin()).collect();
        lanes.integrate(&(0..count).map(launch).collect::<Vec<_>>(), &momenta, steps, &mut arrivals[1])?;
        Ok(arrivals)
    }

    /// The largest error of any number, as a share of its size or of 1, whichever is larger. It is
    /// infinite if the two differ in what is finite.
    pub fn error(self, rough: &dyn Engine, exact: &dyn Engine) -> Result<f64> {
        Ok(errors(&self.travel(rough)?, &self.travel(exact)?, <[f64]>::to_vec).fold(0.0, f64::max))
    }

    /// Whether `suspect` strays from `exact` on a move where another engine in `f32` does not. `single` builds that
    /// one, which is seldom needed. Records must end with the gradient, and their other outputs are not compared.
    pub fn strays(
        self,
        suspect: &dyn Engine,
        exact: &dyn Engine,
        single: impl FnOnce() -> Result<Box<dyn Engine>>,
    ) -> Result<bool> {
        let (suspect, exact) = (self.travel(suspect)?, self.travel(exact)?);
        let ends =
            |record: &[f64]| [&record[..self.dimension], &record[record.len() - self.dimension..]].concat();
        if errors(&suspect, &exact, ends).all(|error| error <= STRAYED) {
            return Ok(false);
        }
        let single = self.travel(&*single()?)?;
        Ok(errors(&suspect, &exact, ends)
            .zip(errors(&single, &exact, ends))
            .any(|(own, usual)| usual < SOUND && own > STRAYED))
    }
}

/// For each lane of each move. `compared` picks from a record.
fn errors<'a>(
    rough: &'a [Arrivals; 2],
    exact: &'a [Arrivals; 2],
    compared: impl Fn(&[f64]) -> Vec<f64> + Copy + 'a,
) -> impl Iterator<Item = f64> + 'a {
    let lane_error = move |moves: [&Arrivals; 2], lane: usize| {
        let [rough, exact] = moves.map(|arrivals| {
            let energies = [arrivals.log_density[lane], arrivals.kinetic_energy[lane]];
            // The sampler rejects such a lane, and reads no more of it. It would never move to one so low.
            let usable = energies.iter().all(|energy| energy.abs() < HOPELESS);
            usable
                .then(|| [&energies[..], &compared(arrivals.record(lane)), arrivals.momentum(lane)].concat())
        });
        match (rough, exact) {
            (Some(rough), Some(exact)) => rough.into_iter().zip(exact).map(error).fold(0.0, f64::max),
            (None, None) => 0.0,
            _ => f64::INFINITY,
        }
    };
    let moves = rough.iter().zip(exact);
    moves.flat_map(move |(rough, exact)| {
        (0..exact.log_density.len()).map(move |lane| lane_error([rough, exact], lane))
    })
}

fn error((rough, exact): (f64, f64)) -> f64 {
    if rough == f64::from(exact as f32) || (rough.is_nan() && exact.is_nan()) {
        return 0.0;
    }
    let error = (rough - exact).abs() / exact.abs().max(1.0);
    if error.is_nan() { f64::INFINITY } else { error }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::backend::Device;
    use crate::graph::{Binary, Graph, Target};

    /// A Gaussian that ends at `edge`, whose gradient is `slope` times the position.
    fn engine(device: &Device, edge: f64, slope: f64) -> Box<dyn Engine> {
        let mut graph = Graph::default();
        let x = graph.argument(0, 1);
        let [edge, rejected, zero] = [edge, f64::NEG_INFINITY, 0.0].map(|value| graph.literal(value));
        let (beyond, square) = (graph.binary(Binary::Less, edge, x), graph.mul(x, x));
        let (penalty, inside, gradient) =
            (graph.select(beyond, rejected, zero), graph.scale(-0.5, square), graph.scale(slope, x));
        let log_density = graph.add(inside, penalty);
        device.compile(&Arc::new(Target::new(graph, x, log_density, gradient, vec![gradient]))).unwrap()
    }

    #[test]
    fn a_missed_rejection_or_a_wrong_gradient_is_found() {
        let journey = Journey { dimension: 1, points: &[-1.5, 0.2, 1.7], step_size: 0.01, steps: 2 };
        let (single, exact) = (|| Ok(engine(&Device::Cpu, 1.0, -1.0)), engine(&Device::CpuDouble, 1.0, -1.0));
        let gpu = crate::testing::gpu();
        let strays = |edge, slope| journey.strays(&*engine(&gpu, edge, slope), &*exact, single).unwrap();
        assert_eq!([strays(1.0, -1.0), strays(9.0, -1.0), strays(1.0, -1.2)], [false, true, true]);
    }
}
