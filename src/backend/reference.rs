//! The reference back end: plain `f64`, one chain at a time, straight from the graph.

use std::sync::Arc;

use super::{Arrivals, Engine, Lanes, Launch, Slot};
use crate::base::error::Result;
use crate::graph::Target;

/// Leap-frog steps as a textbook has them, around any function from positions to states.
pub(crate) struct PlainEngine<'a> {
    dimension: usize,
    states_at: Box<StatesAt<'a>>,
}

/// It takes positions one after another.
type StatesAt<'a> = dyn Fn(&[f64]) -> Result<Vec<State>> + Send + Sync + 'a;

#[derive(Clone, Default)]
pub(crate) struct State {
    pub position: Vec<f64>,
    pub log_density: f64,
    pub gradient: Vec<f64>,
    pub outputs: Vec<f64>,
}

struct PlainLanes<'a> {
    engine: &'a PlainEngine<'a>,
    slots: Vec<State>,
}

impl<'a> PlainEngine<'a> {
    pub fn new(
        dimension: usize,
        states_at: impl Fn(&[f64]) -> Result<Vec<State>> + Send + Sync + 'a,
    ) -> Self {
        Self { dimension, states_at: Box::new(states_at) }
    }

    pub(super) fn reference(target: Arc<Target>) -> Self {
        let (order, dimension) = (target.needed(), target.dimension);
        let state_at = move |position: &[f64]| {
            let values = target.graph.evaluate(&order, &[position])?;
            Ok(State {
                position: position.to_vec(),
                log_density: target.terms.iter().flat_map(|&term| &values[term]).sum(),
                gradient: values[target.gradient].clone(),
                outputs: target.outputs.iter().flat_map(|&output| &values[output]).copied().collect(),
            })
        };
        Self::new(dimension, move |positions| positions.chunks(dimension).map(&state_at).collect())
    }

    /// One step of each lane.
    fn leapfrog(
        &self,
        launches: &[Launch],
        states: &[State],
        momenta: &mut [Vec<f64>],
    ) -> Result<Vec<State>> {
        let mut positions = Vec::new();
        for ((launch, state), momentum) in launches.iter().zip(states).zip(&mut *momenta) {
            let mut position = state.position.clone();
            add_scaled(momentum, launch.step_size / 2.0, &state.gradient);
            add_scaled(&mut position, launch.step_size, momentum);
            positions.extend(position);
        }
        let states = (self.states_at)(&positions)?;
        for ((launch, state), momentum) in launches.iter().zip(&states).zip(momenta) {
            add_scaled(momentum, launch.step_size / 2.0, &state.gradient);
        }
        Ok(states)
    }
}

fn add_scaled(sum: &mut [f64], factor: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += factor * value;
    }
}

impl Engine for PlainEngine<'_> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        Ok(Box::new(PlainLanes { engine: self, slots: vec![State::default(); slots] }))
    }

    fn pairs_in_flight(&self) -> usize {
        super::LANE_GROUP
    }
}

impl PlainLanes<'_> {
    fn arrive(
        &mut self,
        launches: &[Launch],
        states: Vec<State>,
        momenta: Vec<Vec<f64>>,
        arrivals: &mut Arrivals,
    ) {
        arrivals.prepare(
            states.len(),
            states.first().map_or(0, |state| state.position.len() + state.outputs.len()),
        );
        for (lane, ((launch, state), momentum)) in launches.iter().zip(states).zip(momenta).enumerate() {
            let usable = state.gradient.iter().all(|slope| slope.is_finite());
            let kinetic_energy = momentum.iter().map(|p| p * p / 2.0).sum();
            arrivals.log_density[lane] = state.log_density;
            arrivals.kinetic_energy[lane] = if usable { kinetic_energy } else { f64::NAN };
            arrivals.record_mut(lane).copy_from_slice(&[&state.position[..], &state.outputs].concat());
            arrivals.momenta.extend(launch.reports_momentum.then_some((lane, momentum)));
            self.slots[launch.to] = state;
        }
    }
}

impl Lanes for PlainLanes<'_> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        let states = (self.engine.states_at)(&points[..slots.len() * self.engine.dimension])?;
        self.arrive(&Launch::in_place(slots), states, vec![Vec::new(); slots.len()], arrivals);
        Ok(())
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let mut states = Vec::from_iter(launches.iter().map(|launch| self.slots[launch.from].clone()));
        let mut momenta = Vec::from_iter(momenta.chunks(self.engine.dimension).map(<[f64]>::to_vec));
        for _ in 0..steps {
            states = self.engine.leapfrog(launches, &states, &mut momenta)?;
        }
        self.arrive(launches, states, momenta, arrivals);
        Ok(())
    }
}
