//! The reference back end: plain `f64`, one chain at a time, straight from the graph.

use std::sync::Arc;

use super::{Arrivals, Engine, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::graph::{NodeId, Target};

pub(super) struct ReferenceEngine {
    target: Arc<Target>,
    order: Vec<NodeId>,
}

#[derive(Clone, Default)]
struct State {
    position: Vec<f64>,
    log_density: f64,
    gradient: Vec<f64>,
    outputs: Vec<f64>,
}

struct ReferenceLanes<'a> {
    engine: &'a ReferenceEngine,
    slots: Vec<State>,
}

impl ReferenceEngine {
    pub fn new(target: Arc<Target>) -> Self {
        Self { order: target.needed(), target }
    }

    fn state_at(&self, position: Vec<f64>) -> Result<State> {
        let target = &self.target;
        let values = target.graph.evaluate(&self.order, &[&position])?;
        Ok(State {
            position,
            log_density: target.terms.iter().flat_map(|&term| &values[term]).sum(),
            gradient: values[target.gradient].clone(),
            outputs: target.outputs.iter().flat_map(|&output| &values[output]).copied().collect(),
        })
    }

    fn leapfrog(
        &self,
        mut state: State,
        momentum: &mut [f64],
        step_size: f64,
        steps: usize,
    ) -> Result<State> {
        for _ in 0..steps {
            add_scaled(momentum, step_size / 2.0, &state.gradient);
            add_scaled(&mut state.position, step_size, momentum);
            state = self.state_at(state.position)?;
            add_scaled(momentum, step_size / 2.0, &state.gradient);
        }
        Ok(state)
    }
}

fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

impl Engine for ReferenceEngine {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(ReferenceLanes { engine: self, slots: vec![State::default(); slots] }))
    }

    fn pairs_in_flight(&self) -> usize {
        super::LANE_GROUP
    }
}

impl ReferenceLanes<'_> {
    fn prepare(&self, lanes: usize, arrivals: &mut Arrivals) -> usize {
        let target = &self.engine.target;
        arrivals.prepare(lanes, target.dimension + target.output_len());
        target.dimension
    }

    fn arrive(&mut self, lane: usize, slot: Slot, state: State, momentum: &[f64], arrivals: &mut Arrivals) {
        let usable = state.gradient.iter().all(|slope| slope.is_finite());
        let kinetic_energy = momentum.iter().map(|p| p * p / 2.0).sum();
        arrivals.log_density[lane] = state.log_density;
        arrivals.kinetic_energy[lane] = if usable { kinetic_energy } else { f64::NAN };
        arrivals.record_mut(lane).copy_from_slice(&[&state.position[..], &state.outputs].concat());
        self.slots[slot] = state;
    }
}

impl Lanes for ReferenceLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let dimension = self.prepare(slots.len(), arrivals);
        for (lane, (&slot, point)) in slots.iter().zip(points.chunks(dimension)).enumerate() {
            let state = self.engine.state_at(point.to_vec())?;
            self.arrive(lane, slot, state, &[], arrivals);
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
        let dimension = self.prepare(launches.len(), arrivals);
        for (lane, (launch, momentum)) in launches.iter().zip(momenta.chunks(dimension)).enumerate() {
            let (start, mut momentum) = (self.slots[launch.from].clone(), momentum.to_vec());
            let end = self.engine.leapfrog(start, &mut momentum, launch.step_size, steps)?;
            self.arrive(lane, launch.to, end, &momentum, arrivals);
            arrivals.momenta.extend(launch.reports_momentum.then_some((lane, momentum)));
        }
        Ok(())
    }
}
