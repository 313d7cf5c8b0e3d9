//! What every stage of one command reads: a model, a device and random streams. No stage changes it.

use std::rc::Rc;
use std::sync::atomic::AtomicBool;

use super::estimate::{Derived, GradientControls, Readout, TestFunction};
use super::exact::Exact;
use super::sampler::lockstep::Crew;
use super::sampler::{Pairing, Transition};
use super::target::{Extras, Prepared};
use crate::backend::{Arrivals, Backend, Device, Engine, Placement, Workload};
use crate::base::error::Result;
use crate::base::random::Streams;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::graph::{Frame, Target};
use crate::model::{Dynamics, Law, Model};

/// Exact flow has no step that makes chains equal, so they meet within this many standard deviations.
const EXACT_FLOW_TOLERANCE: f64 = 1e-13;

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

/// Makes engines in place of the device's own, as a test may.
pub(crate) type EngineMaker<'a> = dyn Fn(&Target) -> Result<Box<dyn Engine>> + 'a;

/// Who follows a job, and may end it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Watcher<'a> {
    pub progress: Option<&'a ProgressHandler<'a>>,
    /// Once this is set, every stage ends as interrupted.
    pub stop: Option<&'a AtomicBool>,
}

#[derive(Clone)]
pub(crate) struct Job<'a> {
    model: Model,
    /// What its records hold.
    extras: Extras<'static>,
    /// Copies of a job share these three, and so what has been compiled. The second is the model as it was written,
    /// with the warm-up's records. The device is chosen by it.
    prepared: Rc<Prepared>,
    plain: Rc<Prepared>,
    exact: Exact,
    tests: &'a [(String, TestFunction)],
    streams: Streams,
    device: Device,
    placement: &'a Placement,
    engines: Option<&'a EngineMaker<'a>>,
    watcher: Watcher<'a>,
    work: f64,
}

pub(crate) struct Compiled {
    pub engine: Box<dyn Engine>,
    pub readout: Readout,
    /// What follows each position, unless a pair has constants of its own.
    constants: Vec<f64>,
}

impl<'a> Job<'a> {
    /// Chooses the device that suits this `workload`.
    pub fn open(
        model: &Model,
        tests: &'a [(String, TestFunction)],
        placement: &'a Placement,
        watcher: Watcher<'a>,
        streams: Streams,
        workload: Workload,
    ) -> Result<Self> {
        placement.validate()?;
        let (model, extras) = (model.clone(), Extras::OF_PAIRS);
        let prepared = Rc::new(Prepared::new(&model, extras));
        let plain = Rc::new(Prepared::new(&model.deferring(0), Extras::MODEL_SCALE));
        let device = match (&model.dynamics, placement.backend) {
            (Dynamics::LeapFrog, _) => placement.choose(&prepared.source.target, &plain.source, workload)?,
            (Dynamics::Exact(_), Backend::Reference) => Device::Reference,
            (Dynamics::Exact(_), _) => Device::CpuDouble,
        };
        let (work, exact) = (plain.source.target.work(), Exact::new(&model, placement.threads()));
        Ok(Self {
            model,
            extras,
            prepared,
            plain,
            exact,
            tests,
            streams,
            device,
            placement,
            engines: None,
            watcher,
            work,
        })
    }

    pub fn on(&self, device: Device) -> Self {
        Self { device, engines: None, ..self.clone() }
    }

    /// The job whose records hold no quantity, but the point and the gradient on the model's scale. It must be as it was opened.
    pub fn for_warm_up(&self) -> Self {
        Self {
            model: self.model.deferring(0),
            extras: Extras::MODEL_SCALE,
            prepared: self.plain.clone(),
            ..self.clone()
        }
    }

    /// The job in the coordinates that `map` starts from, if there is one. It must have no map yet.
    pub fn mapped(&self, map: Option<&Map>) -> Self {
        map.map_or_else(
            || self.clone(),
            |map| self.with(self.model.mapped(map), self.extras, &self.exact.through(map)),
        )
    }

    /// The same job for another `model`.
    pub fn of(&self, model: Model) -> Self {
        let exact = Exact::new(&model, self.threads());
        self.with(model, self.extras, &exact)
    }

    /// The job whose records hold only the first `kept` quantities.
    pub fn deferring(&self, kept: usize) -> Self {
        match kept < self.model.reported_len() {
            true => self.with(self.model.deferring(kept), self.extras, &self.exact),
            false => self.clone(),
        }
    }

    /// The job whose records also hold these `controls`, if there are any.
    pub fn controlled_by(&self, controls: Option<&GradientControls>) -> Self {
        let with_controls = |_| Rc::new(Prepared::new(&self.model, Extras { controls, ..self.extras }));
        Self { prepared: controls.map_or_else(|| self.prepared.clone(), with_controls), ..self.clone() }
    }

    /// The job whose positions are followed by no constants. It has the usual ones built in.
    pub fn with_usual_constants(&self) -> Self {
        match self.prepared.constants.is_empty() {
            true => self.clone(),
            false => self.with(self.model.clone(), Extras { given: false, ..self.extras }, &self.exact),
        }
    }

    fn with(&self, model: Model, extras: Extras<'static>, exact: &Exact) -> Self {
        let prepared = Rc::new(Prepared::new(&model, extras));
        let (work, exact) = (prepared.source.target.work(), exact.clone());
        Self { model, extras, prepared, exact, work, ..self.clone() }
    }

    #[cfg(test)]
    pub fn with_engines(&self, engines: &'a EngineMaker<'a>) -> Self {
        Self { engines: Some(engines), ..self.on(Device::Cpu) }
    }

    pub fn model(&self) -> &Model {
        &self.model
    }

    pub fn streams(&self) -> Streams {
        self.streams
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    pub fn threads(&self) -> usize {
        self.placement.threads()
    }

    /// The lanes that cost its device no more than one.
    pub fn width(&self) -> usize {
        self.device.width(&self.plain.source)
    }

    /// Roughly the time of one of the model's gradients, in operations of a matrix product.
    pub fn work(&self) -> f64 {
        self.work
    }

    pub fn names(&self) -> Vec<String> {
        self.model.names().iter().chain(self.tests.iter().map(|test| &test.0)).cloned().collect()
    }

    /// As in the model, for each of the names.
    pub fn spans(&self) -> Vec<f64> {
        self.model.spans.iter().copied().chain(self.tests.iter().map(|_| f64::INFINITY)).collect()
    }

    pub fn test_functions(&self) -> Vec<TestFunction> {
        self.tests.iter().map(|test| test.1.clone()).collect()
    }

    /// What a user should know of how the model was read, and of where it runs.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.model.notes().to_vec();
        if let Dynamics::Exact(_) = self.model.dynamics {
            notes.push(format!("exact HMC runs on the host in f64, and its chains meet at machine precision: within {EXACT_FLOW_TOLERANCE:e} sd"));
        }
        if self.device.gpu().is_some_and(|gpu| gpu.software) {
            notes.push(
                "the adapter is a software one: it checks the GPU's code, and `backend` cpu is much faster"
                    .into(),
            );
        }
        notes
    }

    /// Says so if the user asked for a GPU that cannot run the model.
    pub fn warning(&self) -> Option<String> {
        let wants_gpu = self.placement.backend == Backend::Gpu || self.placement.adapter.is_some();
        (wants_gpu && !self.model.dynamics.uses_gradient()).then(|| {
            "exact HMC has no leap-frog steps for a GPU to run, so this model ran on the host in f64".into()
        })
    }

    /// Its density in `f64`, with the usual constants.
    pub fn exact(&self) -> Exact {
        self.exact.level_with(&self.with_usual_constants().prepared.source.target)
    }

    /// For chains in these `coordinates`.
    pub fn compile(&self, coordinates: &Coordinates) -> Result<Compiled> {
        self.compile_in(self.prepared.frame(coordinates))
    }

    /// The same, with records that end with the gradient in those coordinates.
    pub fn compile_with_gradient(&self, coordinates: &Coordinates) -> Result<Compiled> {
        self.compile_in(Frame { reports_gradient: true, ..self.prepared.frame(coordinates) })
    }

    /// The same, with the records that `transition` needs.
    pub fn compile_for(&self, coordinates: &Coordinates, transition: &Transition) -> Result<Compiled> {
        if transition.reads_gradient() {
            self.compile_with_gradient(coordinates)
        } else {
            self.compile(coordinates)
        }
    }

    fn compile_in(&self, frame: Frame) -> Result<Compiled> {
        let Prepared { source, constants, .. } = &*self.prepared;
        let (engine, mut readout): (Box<dyn Engine>, _) = match &self.model.dynamics {
            Dynamics::Exact(region) => {
                let point = region.dimension..2 * region.dimension;
                let readout =
                    Readout { reported: point.clone(), len: point.end, point, ..Readout::default() };
                (Box::new(region.clone()), readout)
            }
            Dynamics::LeapFrog => {
                let engine = match self.engines {
                    Some(make) => make(&source.target.in_frame(frame))?,
                    None => self.device.engine(self.threads(), source, frame)?,
                };
                (engine, Readout { derived: Derived::new(&self.model), ..self.prepared.readout(frame) })
            }
        };
        readout.derived.tests = self.test_functions();
        Ok(Compiled { engine, readout, constants: constants.clone() })
    }

    /// On its device, at `positions` in these `coordinates`, one after another. The records end with the gradient.
    pub fn evaluate(&self, coordinates: &Coordinates, positions: &[f64]) -> Result<(Arrivals, Readout)> {
        let prepared = self.with_usual_constants().prepared;
        let frame = Frame { reports_gradient: true, ..prepared.frame(coordinates) };
        Ok((
            self.device.evaluate_in(self.threads(), &prepared.source, frame, positions)?,
            prepared.readout(frame),
        ))
    }

    /// The same for the log density alone.
    pub fn log_densities(&self, coordinates: &Coordinates, positions: &[f64]) -> Result<Vec<f64>> {
        let prepared = self.with_usual_constants().prepared;
        self.device.log_densities(
            self.threads(),
            &prepared.source,
            Frame { coordinates, ..Frame::PLAIN },
            positions,
        )
    }

    pub fn pairing<'b>(
        &self,
        start: &'b Law,
        coordinates: &'b Coordinates,
        lag: usize,
        max_iterations: usize,
    ) -> Pairing<'b> {
        let tolerance = match self.model.dynamics {
            Dynamics::LeapFrog => 0.0,
            Dynamics::Exact(_) => EXACT_FLOW_TOLERANCE,
        };
        let coarse = self.device.is_single_precision();
        Pairing { start, coordinates, lag, max_iterations, tolerance, coarse }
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
            constants: &compiled.constants,
            threads: self.threads(),
            stage,
            // Two chains' records, and their lanes in the batches going out and coming back.
            task_bytes: task_bytes + 8 * compiled.readout.len * size_of::<f64>(),
            stop: self.watcher.stop,
            report: Box::new(move |tasks, gradients| {
                if let Some(progress) = self.watcher.progress {
                    progress(Progress { stage, done: done(tasks, gradients) });
                }
            }),
        }
    }
}
