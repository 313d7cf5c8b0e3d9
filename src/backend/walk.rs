//! A random-walk step and the trajectory after it, in one call. The back end guesses what the host will
//! accept, so that it need not wait to be told.

use super::{Arrivals, Errand, Lanes, Launch};
use crate::base::error::Result;

/// What a lane's two moves must reach to be accepted.
#[derive(Clone, Copy)]
pub(crate) struct Bars {
    /// The log density where it is.
    pub start: f64,
    /// The least rise in that, for the walk.
    pub walk: f64,
    /// The least rise for the trajectory, from where that begins, once its last kinetic energy is taken off.
    pub trajectory: f64,
    /// What that kinetic energy is multiplied by first.
    pub kinetic_weight: f64,
}

/// What became of a lane's walk.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Walked {
    pub log_density: f64,
    /// Zero, or not finite where the gradient is not.
    pub kinetic_energy: f64,
    /// Whether the walk passed, and whether the trajectory did.
    pub guesses: [bool; 2],
}

impl Bars {
    pub const LEN: usize = 4;

    pub fn numbers(self) -> [f64; Self::LEN] {
        [self.start, self.walk, self.trajectory, self.kinetic_weight]
    }

    /// What comes before the bars in a lane's vector, and the bars.
    pub(super) fn read(vector: &[f64]) -> (&[f64], Self) {
        let (before, &[start, walk, trajectory, kinetic_weight]) =
            vector.split_last_chunk().expect("the bars end the vector");
        (before, Self { start, walk, trajectory, kinetic_weight })
    }
}

/// [`Lanes::walk_and_integrate`] by the other two methods, which is what `messages.wgsl` must agree with.
pub(super) fn in_turn(
    lanes: &mut (impl Lanes + ?Sized),
    launches: &[Launch],
    vectors: &[f64],
    steps: usize,
    arrivals: &mut Arrivals,
) -> Result<()> {
    let vector_len = vectors.len() / launches.len();
    let dimension = (vector_len - Errand::WalkAndIntegrate(steps).vector_len(0)) / 2;
    let (both, bars): (Vec<&[f64]>, Vec<Bars>) = vectors.chunks(vector_len).map(Bars::read).unzip();
    let (momenta, points): (Vec<&[f64]>, Vec<&[f64]>) =
        both.iter().map(|both| both.split_at(dimension)).unzip();
    let mut walks = Arrivals::default();
    lanes.evaluate(&Vec::from_iter(launches.iter().map(|launch| launch.to)), &points.concat(), &mut walks)?;
    let passes = |at: &Arrivals, lane: usize, bar: f64| {
        at.log_density[lane] - bars[lane].kinetic_weight * at.kinetic_energy[lane] >= bar
    };
    let has_walked = |lane: usize| passes(&walks, lane, bars[lane].start + bars[lane].walk);
    let onward = |(lane, &launch): (usize, &Launch)| match has_walked(lane) {
        true => Launch { from: launch.to, ..launch },
        false => launch,
    };
    lanes.integrate(
        &Vec::from_iter(launches.iter().enumerate().map(onward)),
        &momenta.concat(),
        steps,
        arrivals,
    )?;

    let (mut slots, mut kept_points) = (Vec::new(), Vec::new());
    for (lane, launch) in launches.iter().enumerate() {
        let (log_density, kinetic_energy) = (walks.log_density[lane], walks.kinetic_energy[lane]);
        let start = if has_walked(lane) { log_density } else { bars[lane].start };
        let has_arrived = passes(arrivals, lane, start + bars[lane].trajectory);
        arrivals.walks.push(Walked { log_density, kinetic_energy, guesses: [has_walked(lane), has_arrived] });
        if !has_arrived {
            arrivals.record_mut(lane).copy_from_slice(walks.record(lane));
            slots.push(launch.to);
            kept_points.extend(points[lane]);
        }
    }
    lanes.evaluate(&slots, &kept_points, &mut walks)
}
