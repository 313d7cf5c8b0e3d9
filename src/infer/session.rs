//! One command's model and device: compiles the model for each stage, and keeps it accurate.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use rand::RngExt;

use crate::backend::{Arrivals, Backend, Device, Engine, Placement};
use crate::base::error::Result;
use crate::base::random::{Purpose, stream};
use crate::graph::coordinates::Coordinates;
use crate::graph::{Graph, NodeId, Target};
use crate::infer::estimate::{ControlVariates, Readout, TestFunction};
use crate::infer::sampler::lockstep::Crew;
use crate::infer::sampler::{Pairing, Tally};
use crate::model::Law;
use crate::model::Model;

/// The largest error in a difference of log densities that the accept step may see.
pub(crate) const DENSITY_TOLERANCE: f64 = 0.01;
/// Exact flow has no step that makes chains equal, so they meet within this many standard deviations.
pub(crate) const EXACT_FLOW_TOLERANCE: f64 = 1e-13;

/// How far a run has come.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Progress {
    /// A few words for people on what is under way. Later releases may reword them.
    pub stage: &'static str,
    /// The share of the replicates' work that is done. `None` while settings are being chosen.
    pub done: Option<f64>,
}

pub(crate) type ProgressHandler<'a> = dyn Fn(Progress) + 'a;

pub(crate) struct Session<'a> {
    pub model: &'a Model,
    pub tests: &'a [(String, TestFunction)],
    pub placement: &'a Placement,
    pub progress: Option<&'a ProgressHandler<'a>>,
    /// Once this is set, every stage ends as interrupted.
    pub stop: Option<&'a AtomicBool>,
    pub seed: u64,
    pub device: Device,
    /// Roughly the time of one of the model's gradients, in operations of a matrix product.
    pub work: f64,
    /// The [`density_error`](Self::density_error) at the typical points of the session's one plan, once known.
    pub plan_error: Option<f64>,
    pub tuning_gradients: Cell<u64>,
    pub warnings: Vec<String>,
}

/// What a stage needs in each record, beyond the position and the reported quantities.
#[derive(Clone, Copy, Default)]
pub(crate) struct Extras<'a> {
    /// The point and the gradient on the model's scale.
    pub model_scale: bool,
    pub controls: Option<&'a ControlVariates>,
    /// The gradient in the chain's own coordinates. It ends the record.
    pub gradient: bool,
}

pub(crate) struct Compiled {
    pub engine: Box<dyn Engine>,
    pub readout: Readout,
}

/// The model in `coordinates`, and where its records hold what.
pub(crate) fn target(model: &Model, coordinates: &Coordinates, extras: Extras) -> (Target, Readout) {
    let mut graph = Graph::default();
    let position = graph.argument(0, model.dim());
    let point = coordinates.apply(&mut graph, position);
    let nodes = model.at(&mut graph, point);
    let gradient = graph.pull_back(&[(point, nodes.gradient)], &[position])[0];
    let controls = extras.controls.map(|controls| controls.in_graph(&mut graph, point, nodes.gradient));

    let mut record = vec![position];
    let mut append = |arrays: &[NodeId], reuse: bool| {
        let first = record.iter().position(|id| reuse && [*id] == arrays).unwrap_or_else(|| {
            record.extend(arrays);
            record.len() - arrays.len()
        });
        let offset = |arrays: usize| record[..arrays].iter().map(|&id| graph.len(id)).sum::<usize>();
        offset(first)..offset(first + arrays.len())
    };
    let wanted = usize::from(extras.model_scale);
    let readout = Readout {
        reported: append(nodes.reported.as_slice(), true),
        point: append(&[point][..wanted.max(model.generator.is_some().into())], true),
        gradient: append(&[nodes.gradient][..wanted], true),
        controls: append(controls.as_ref().map_or(&[], |controls| controls), false),
        len: append(&[gradient][..usize::from(extras.gradient)], false).end,
        generator: model.generator.clone(),
        ..Readout::default()
    };
    (Target::new(graph, position, nodes.log_density, gradient, record.split_off(1)), readout)
}

/// The model on its own scale, with no extras.
pub(crate) fn bare_target(model: &Model) -> Target {
    target(model, &Coordinates::Identity, Extras::default()).0
}

impl<'a> Session<'a> {
    pub fn open(
        model: &'a Model,
        tests: &'a [(String, TestFunction)],
        placement: &'a Placement,
        progress: Option<&'a ProgressHandler<'a>>,
        seed: u64,
        replicates: usize,
    ) -> Result<Self> {
        placement.validate()?;
        let (target, mut warnings) = (bare_target(model), Vec::new());
        let device = if model.region.is_some() {
            if placement.backend == Backend::Gpu || placement.adapter.is_some() {
                warnings.push(
                    "exact HMC has no leap-frog steps for a GPU to run, so this model ran on the host in f64"
                        .into(),
                );
            }
            if placement.backend == Backend::Reference { Device::Reference } else { Device::CpuDouble }
        } else {
            placement.choose(&target, replicates)?
        };
        Ok(Self {
            model,
            tests,
            placement,
            progress,
            stop: None,
            seed,
            device,
            work: target.work(),
            plan_error: None,
            tuning_gradients: Cell::new(0),
            warnings,
        })
    }

    pub fn names(&self) -> Vec<String> {
        self.model.names().iter().chain(self.tests.iter().map(|test| &test.0)).cloned().collect()
    }

    pub fn compile(&self, coordinates: &Coordinates, extras: Extras) -> Result<Compiled> {
        let (engine, readout): (Box<dyn Engine>, _) = match &self.model.region {
            Some(region) => {
                let point = region.dimension..2 * region.dimension;
                let readout =
                    Readout { reported: point.clone(), len: point.end, point, ..Readout::default() };
                (Box::new(region.clone()), readout)
            }
            None => {
                let (target, readout) = target(self.model, coordinates, extras);
                (self.device.compile(&Arc::new(target))?, readout)
            }
        };
        Ok(Compiled {
            engine,
            readout: Readout { tests: self.tests.iter().map(|test| test.1.clone()).collect(), ..readout },
        })
    }

    pub fn pairing<'b>(
        &self,
        start: &'b Law,
        coordinates: &'b Coordinates,
        lag: usize,
        max_iterations: usize,
    ) -> Pairing<'b> {
        let tolerance = if self.model.region.is_some() { EXACT_FLOW_TOLERANCE } else { 0.0 };
        Pairing {
            start,
            coordinates,
            lag,
            max_iterations,
            tolerance,
            coarse: self.device.is_single_precision(),
        }
    }

    /// Threads for a stage whose length is not known.
    pub fn crew<'b>(&'b self, compiled: &'b Compiled, stage: &'static str) -> Crew<'b> {
        self.measured_crew(compiled, stage, 0, |_, _| None)
    }

    /// `done` turns the tasks finished and the gradients computed into a share of the stage.
    pub fn measured_crew<'b>(
        &'b self,
        compiled: &'b Compiled,
        stage: &'static str,
        task_bytes: usize,
        done: impl Fn(usize, u64) -> Option<f64> + 'b,
    ) -> Crew<'b> {
        Crew {
            engine: &*compiled.engine,
            dimension: self.model.dim(),
            threads: self.placement.threads(&self.device),
            // Two chains' records, and their lanes in the batches going out and coming back.
            task_bytes: task_bytes + 8 * compiled.readout.len * size_of::<f64>(),
            stop: self.stop,
            report: Box::new(move |tasks, gradients| {
                if let Some(progress) = self.progress {
                    progress(Progress { stage, done: done(tasks, gradients) });
                }
            }),
        }
    }

    pub fn count_tuning(&self, tally: &Tally) {
        self.tuning_gradients.set(self.tuning_gradients.get() + tally.gradients);
    }

    /// How far the device's differences of log densities among `points` are from the reference's.
    pub fn density_error(&self, coordinates: &Coordinates, points: &[Vec<f64>]) -> Result<f64> {
        if !self.device.is_single_precision() {
            return Ok(0.0);
        }
        // Off the grid of f32, so that a position too coarse for the posterior's spread shows too.
        let mut stream = stream(self.seed, Purpose::PrecisionCheck, 0);
        let nudge = |value: f64| value * (1.0 + f64::from(f32::EPSILON) * stream.random_range(-1.0..1.0));
        let positions: Vec<f64> =
            points.iter().flat_map(|point| coordinates.to_whitened(point)).map(nudge).collect();
        let target = Arc::new(target(self.model, coordinates, Extras::default()).0);
        let [rough, exact] =
            [&self.device, &Device::Reference].map(|device| evaluate(device, &target, &positions));
        let errors: Vec<f64> = (rough?.log_density.iter().zip(&exact?.log_density))
            .filter(|(_, exact)| exact.is_finite())
            .map(|(rough, exact)| rough - exact)
            .collect();
        if !errors.iter().all(|error| error.is_finite()) {
            return Ok(f64::INFINITY);
        }
        Ok(errors.iter().flat_map(|a| errors.iter().map(move |b| (a - b).abs())).fold(0.0, f64::max))
    }

    /// Moves to `f64` if `error` passes `tolerance`. Returns whether it did.
    pub fn raise_precision(&mut self, error: f64, tolerance: f64) -> bool {
        if error <= tolerance || !self.device.is_single_precision() {
            return false;
        }
        self.device = Device::CpuDouble;
        self.warnings.push(format!(
            "in f32, differences of the log density were off by {error:.1e} where {tolerance:.1e} is allowed, so the run moved to f64 on the cpu"
        ));
        true
    }
}

/// The target at `positions`, one after another.
pub(crate) fn evaluate(device: &Device, target: &Arc<Target>, positions: &[f64]) -> Result<Arrivals> {
    let (engine, mut arrivals) = (device.compile(target)?, Arrivals::default());
    let (count, batch) = (positions.len() / target.dimension, engine.pairs_in_flight());
    let (mut lanes, mut part) = (engine.open(batch.min(count).max(1))?, Arrivals::default());
    arrivals.prepare(count, target.dimension + target.output_len());
    for (index, positions) in positions.chunks(batch * target.dimension).enumerate() {
        let slots: Vec<usize> = (0..positions.len() / target.dimension).collect();
        lanes.evaluate(&slots, positions, &mut part)?;
        for lane in slots {
            arrivals.log_density[index * batch + lane] = part.log_density[lane];
            arrivals.record_mut(index * batch + lane).copy_from_slice(part.record(lane));
        }
    }
    Ok(arrivals)
}
