//! The back end of truncated Gaussians: the exact flow in place of leap-frog, on the host in `f64`.

mod bounce;

use std::sync::Arc;

use super::{Arrivals, Engine, LANE_GROUP, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::base::numeric::dot;
use crate::graph::region::Region;

struct ExactLanes<'a> {
    region: &'a Region,
    positions: Vec<Vec<f64>>,
}

impl Engine for Arc<Region> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(ExactLanes { region: self, positions: vec![Vec::new(); slots] }))
    }

    fn pairs_in_flight(&self) -> usize {
        LANE_GROUP
    }
}

impl ExactLanes<'_> {
    /// The record is the whitened position, then the point on the model's scale.
    fn arrive(
        &mut self,
        lane: usize,
        slot: Slot,
        position: Vec<f64>,
        kinetic_energy: f64,
        arrivals: &mut Arrivals,
    ) {
        let point = self.region.coordinates.to_model(&position);
        let inside = self.region.walls.iter().all(|wall| wall.value(&point) >= 0.0);
        arrivals.log_density[lane] =
            if inside { -dot(&position, &position) / 2.0 } else { f64::NEG_INFINITY };
        arrivals.kinetic_energy[lane] = kinetic_energy;
        arrivals.record_mut(lane).copy_from_slice(&[&position[..], &point].concat());
        self.positions[slot] = position;
    }
}

impl Lanes for ExactLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        arrivals.prepare(slots.len(), 2 * self.region.dimension);
        for (lane, (&slot, point)) in slots.iter().zip(points.chunks(self.region.dimension)).enumerate() {
            self.arrive(lane, slot, point.to_vec(), 0.0, arrivals);
        }
        Ok(())
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        arrivals.prepare(launches.len(), 2 * self.region.dimension);
        for (lane, (launch, momentum)) in
            launches.iter().zip(momenta.chunks(self.region.dimension)).enumerate()
        {
            let (mut position, mut momentum) = (self.positions[launch.from].clone(), momentum.to_vec());
            let duration = launch.step_size * steps as f64;
            let kinetic_energy =
                match bounce::flow(&self.region.whitened_walls, &mut position, &mut momentum, duration) {
                    Ok(()) => dot(&momentum, &momentum) / 2.0,
                    Err(bounce::Trapped) => f64::NAN,
                };
            self.arrive(lane, launch.to, position, kinetic_energy, arrivals);
            arrivals.momenta.extend(launch.reports_momentum.then_some((lane, momentum)));
        }
        Ok(())
    }
}
