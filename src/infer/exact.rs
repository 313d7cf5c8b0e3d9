//! A job's density in `f64` on the host, for the checks and probes of tuning.
//!
//! The model is compiled once, as it was written. A map and a metric are applied to the points around it, so trying
//! another one compiles nothing.

use std::sync::Arc;

use crate::backend::{LANE_GROUP, PlainEngine, Probe, State, Wanted, threads_for};
use crate::base::error::Result;
use crate::base::parallel::in_parts;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::graph::{Graph, Target};
use crate::model::Model;

#[derive(Clone)]
pub(crate) struct Exact {
    probe: Arc<Probe>,
    map: Option<Arc<Map>>,
    /// What the job's engines leave out of the log density.
    constant: f64,
    /// Of one gradient, and the most threads to share many among.
    work: f64,
    threads: usize,
}

/// What was found at one position.
pub(crate) struct Reading {
    pub log_density: f64,
    /// The gradient or the quantities.
    pub values: Vec<f64>,
}

impl Exact {
    pub fn new(model: &Model, threads: usize) -> Self {
        let mut graph = Graph::default();
        let point = graph.argument(0, model.dim());
        let nodes = model.at(&mut graph, point);
        let target =
            Target::new(graph, point, nodes.log_density, nodes.gradient, Vec::from_iter(nodes.reported));
        let (constant, work) = (target.constant, target.work());
        Self { probe: Arc::new(Probe::new(target)), map: None, constant, work, threads }
    }

    /// For positions in the coordinates that `map` starts from. It takes the place of any earlier map.
    pub fn through(&self, map: &Map) -> Self {
        Self { map: Some(Arc::new(map.clone())), ..self.clone() }
    }

    /// With the log densities that an engine of `target` gives.
    pub fn level_with(&self, target: &Target) -> Self {
        Self { constant: target.constant, work: target.work(), ..self.clone() }
    }

    /// At `positions` in these `coordinates`, one after another.
    pub fn log_densities(&self, coordinates: &Coordinates, positions: &[f64]) -> Result<Vec<f64>> {
        let readings = self.read(Wanted::Values(0), coordinates, positions)?;
        Ok(readings.into_iter().map(|reading| reading.log_density).collect())
    }

    /// With respect to the positions.
    pub fn gradients(&self, coordinates: &Coordinates, positions: &[f64]) -> Result<Vec<Reading>> {
        self.read(Wanted::Gradient, coordinates, positions)
    }

    /// The first `count` of those that the model reports.
    pub fn quantities(
        &self,
        count: usize,
        coordinates: &Coordinates,
        positions: &[f64],
    ) -> Result<Vec<Reading>> {
        self.read(Wanted::Values(count), coordinates, positions)
    }

    /// For trajectories in these `coordinates`. Its records are the position and the gradient.
    pub fn engine<'a>(&'a self, coordinates: &'a Coordinates) -> PlainEngine<'a> {
        let dimension = self.probe.target.dimension;
        PlainEngine::new(dimension, move |positions| {
            let state = |(Reading { log_density, values }, position): (Reading, &[f64])| State {
                position: position.to_vec(),
                log_density,
                gradient: values.clone(),
                outputs: values,
            };
            Ok(self
                .gradients(coordinates, positions)?
                .into_iter()
                .zip(positions.chunks(dimension))
                .map(state)
                .collect())
        })
    }

    fn read(&self, wanted: Wanted, coordinates: &Coordinates, positions: &[f64]) -> Result<Vec<Reading>> {
        let positions = Vec::from_iter(positions.chunks(self.probe.target.dimension));
        let threads = threads_for(self.work * positions.len() as f64, self.threads);
        let read_part = |part: &[&[f64]]| self.read_alone(wanted, coordinates, part);
        let parts: Result<Vec<_>> =
            in_parts(threads, &positions, LANE_GROUP, read_part).into_iter().collect();
        Ok(parts?.into_iter().flatten().collect())
    }

    fn read_alone(
        &self,
        wanted: Wanted,
        coordinates: &Coordinates,
        positions: &[&[f64]],
    ) -> Result<Vec<Reading>> {
        let points = Vec::from_iter(positions.iter().map(|position| coordinates.to_model(position)));
        let (parameters, log_jacobians) = match &self.map {
            Some(map) => map.with_jacobians_at(&points),
            None => (points.clone(), vec![0.0; points.len()]),
        };
        let (arrivals, Target { dimension, constant, .. }) =
            (self.probe.evaluate(wanted, &parameters.concat())?, &self.probe.target);
        let mut values =
            Vec::from_iter((0..points.len()).map(|lane| arrivals.record(lane)[*dimension..].to_vec()));
        if wanted == Wanted::Gradient {
            if let Some(map) = &self.map {
                values = map.pull_back(&points, &values);
            }
            values.iter_mut().for_each(|gradient| *gradient = coordinates.pull_back(gradient));
        }
        let reading = |(lane, values): (usize, Vec<f64>)| Reading {
            log_density: arrivals.log_density[lane] + (log_jacobians[lane] + (constant - self.constant)),
            values,
        };
        Ok(values.into_iter().enumerate().map(reading).collect())
    }
}
