//! The builder of a run.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Setup;
use crate::backend::{Backend, Placement, Workload};
use crate::base::error::{Error, Result};
use crate::base::key::Key;
use crate::base::random::Streams;
use crate::infer::estimate::{DrawPlan, TestFunction};
use crate::infer::job::{Job, Progress, ProgressHandler, Watcher};
use crate::infer::path::LOG_EVIDENCE;
use crate::infer::plan::{Contents, MIN_REPLICATES, Metric, Plan, Preset, Settings};
use crate::infer::sampler::{Integrator, Kernel, RwmhCoupling, RwmhSchedule};
use crate::infer::tune::{Choices, tune};
use crate::model::{Model, Normalisation, check_distinct};
use crate::results::store::{ModelLine, Shard};

const DEFAULT_SEED: u64 = 1;
/// Pairs that [`Sampler::meet`] runs by default.
const MEET_REPLICATES: usize = 512;
/// Of one pair of a large model, with its share of tuning.
const USUAL_ITERATIONS: usize = 150;
const USUAL_STEPS: usize = 6;

/// Runs a model. A setting that you give is used; the others come from the preset or the plan if
/// there is one, and else from tuning.
///
/// The same model, settings, seed and back end give the same bits on one machine, with any number
/// of threads.
#[derive(Clone)]
#[must_use]
pub struct Sampler<'a> {
    pub(super) model: &'a Model,
    pub(crate) settings: Settings,
    pub(super) placement: Placement,
    pub(super) seed: Option<u64>,
    pub(super) plan: Option<Plan>,
    pub(super) output: Option<PathBuf>,
    pub(super) shard: Option<Shard>,
    pub(crate) model_line: Option<ModelLine>,
    stop: Option<&'a AtomicBool>,
    tests: Vec<(String, TestFunction)>,
    progress: Option<Arc<ProgressHandler<'a>>>,
}

macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident: $kind:ty,)*) => {
        $(
            $(#[$doc])*
            pub fn $name(mut self, $name: $kind) -> Self {
                self.settings.$name = Some($name);
                self
            }
        )*
    };
}

impl<'a> Sampler<'a> {
    /// A sampler with nothing set, and seed 1.
    pub fn new(model: &'a Model) -> Self {
        Self {
            model,
            settings: Settings::default(),
            placement: Placement::default(),
            seed: None,
            plan: None,
            output: None,
            shard: None,
            model_line: None,
            stop: None,
            tests: Vec::new(),
            progress: None,
        }
    }

    settings! {
        /// A fixed recipe in place of tuning.
        preset: Preset,
        /// The number of independent pairs, at least 2.
        replicates: usize,
        /// Chooses the replicates, from the pilot, so that every mean's standard error is about this
        /// share of its posterior sd or less. Tuned runs aim at 0.01.
        target_se: f64,
        /// The iteration at which a pair that has not met is given up, and the run marked as biased.
        max_iterations: usize,
        /// The move that carries a chain.
        kernel: Kernel,
        /// How a trajectory follows the flow. Tuned runs of 100 parameters or more turn under a fitted metric, unless
        /// you give a step size.
        integrator: Integrator,
        /// The leap-frog step size, in the metric's coordinates.
        step_size: f64,
        /// The leap-frog steps in a trajectory.
        leapfrog_steps: usize,
        /// Each trajectory's step size is drawn uniformly within this share of the step size.
        jitter: f64,
        /// The strength of the contractive momentum coupling. 0 gives both chains one momentum.
        kappa: f64,
        /// The sd of a random-walk proposal, in the metric's coordinates: the paper's sigma.
        rwmh_scale: f64,
        /// The share of iterations that have a random-walk step: the paper's gamma.
        rwmh_probability: f64,
        /// Where that step stands in its iteration.
        rwmh_schedule: RwmhSchedule,
        /// How two chains' Gaussian proposals are coupled.
        rwmh_coupling: RwmhCoupling,
        /// With [`Kernel::Mala`], uses the coupling of the paper's appendix: no random walk, and
        /// maximally coupled proposals when the chains are within this distance.
        mala_threshold: f64,
        /// The constant metric.
        metric: Metric,
        /// How many iterations X runs ahead of Y.
        lag: usize,
        /// The first iteration of the average.
        k: usize,
        /// The last iteration of the average.
        m: usize,
        /// Whether to cancel noise in the means with control variates made from the momenta, which add no bias
        /// on any density. Tuned runs do where the pilot shows a gain.
        control_variates: bool,
        /// Whether tuning may learn a change of coordinates that takes funnels and heavy tails away.
        /// It does unless the metric is given. What is estimated stays the same.
        reparameterise: bool,
        /// How many posterior draws a run with [`output`](Self::output) keeps, rounded up to a multiple
        /// of 4. The default is 4,000. See [`draws`](crate::draws).
        draws: usize,
        /// Tunes and plans for a device on which this many lanes cost no more than one: more chains, for
        /// fewer iterations. The default is what fills a hardware GPU, and 16 elsewhere.
        width: usize,
    }

    /// What computes the gradients.
    pub fn backend(mut self, backend: Backend) -> Self {
        self.placement.backend = backend;
        self
    }

    /// Uses the first GPU adapter whose name contains `name`, in any letter case.
    pub fn device(mut self, name: impl Into<String>) -> Self {
        self.placement.adapter = Some(name.into());
        self
    }

    /// The host's threads. The default is one for each core.
    pub fn threads(mut self, threads: usize) -> Self {
        self.placement.threads = Some(threads);
        self
    }

    /// The seed of every random stream. The streams also depend on the model and its data, so different fits
    /// are independent even with one seed.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed: Some(seed), ..self }
    }

    /// Skips tuning, and uses what [`tune`](Self::tune) chose for the same model and data.
    pub fn plan(self, plan: &Plan) -> Self {
        Self { plan: Some(plan.clone()), ..self }
    }

    /// Estimates `function` too: a test function that runs on the host. It gets the model's own
    /// quantities, in the order of [`Model::names`].
    #[doc(alias = "test_function")]
    pub fn add_quantity(
        mut self,
        name: impl Into<String>,
        function: impl Fn(&[f64]) -> f64 + Send + Sync + 'static,
    ) -> Self {
        self.tests.push((name.into(), Arc::new(function)));
        self
    }

    /// Calls `handler` on this thread, several times a second, while chains run.
    pub fn on_progress(self, handler: impl Fn(Progress) + 'a) -> Self {
        Self { progress: Some(Arc::new(handler)), ..self }
    }

    /// Stops soon after `flag` is set. A run then gives a [partial](crate::Summary::partial) summary of the
    /// unbroken prefix of its finished blocks. Tuning ends with
    /// [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted).
    pub fn stop_on(self, flag: &'a AtomicBool) -> Self {
        Self { stop: Some(flag), ..self }
    }

    /// Saves the run as it goes, in a directory that is new or empty. See [`resume`](Self::resume)
    /// and [`Summary::load`](crate::Summary::load).
    pub fn output(self, directory: impl Into<PathBuf>) -> Self {
        Self { output: Some(directory.into()), ..self }
    }

    /// Runs only part `index`, from 0, of `count`. Each part needs its own [`output`](Self::output),
    /// and [`merge`](crate::merge) joins them.
    pub fn shard(self, index: usize, count: usize) -> Self {
        Self { shard: Some(Shard { index, count }), ..self }
    }

    /// A plan keeps its key, since a callback's may differ between the machines that share a run.
    pub(crate) fn open(&self, lanes: usize) -> Result<Job<'_>> {
        let planned = self.plan.as_ref().and_then(|plan| plan.0.key);
        self.open_with(Some(planned.map_or_else(|| self.model.key(), Ok)?), lanes)
    }

    pub(super) fn open_with(&self, key: Option<Key>, lanes: usize) -> Result<Job<'_>> {
        self.settings.validate()?;
        let watcher = Watcher { progress: self.progress.as_deref(), stop: self.stop };
        let streams = Streams { seed: self.seed.unwrap_or(DEFAULT_SEED), key };
        if self.settings.evidence {
            self.check_for_evidence()?;
            let model = self.model.reporting_its_density(LOG_EVIDENCE);
            return Job::open(&model, &[], &self.placement, watcher, streams, self.workload(lanes));
        }
        let job =
            Job::open(self.model, &self.tests, &self.placement, watcher, streams, self.workload(lanes))?;
        if !self.tests.is_empty() {
            check_distinct(&job.names())?;
        }
        Ok(job)
    }

    fn check_for_evidence(&self) -> Result<()> {
        let Model { normalisation, dynamics, given, .. } = self.model;
        Err(Error::input(if matches!(normalisation, Normalisation::Unknown) || !dynamics.uses_gradient() {
            "this built-in model leaves out its normalising constants, so it has no evidence; write it in Stan"
        } else if given.is_some() {
            "the evidence is for one set of data; drop `given`"
        } else if self.settings.preset.is_some()
            || self.settings.metric.is_some_and(|metric| matches!(metric, Metric::Identity | Metric::Model))
        {
            "the evidence starts from a fitted Gaussian; drop `preset`, and give no `metric` that is not fitted"
        } else {
            return Ok(());
        }))
    }

    /// For so many `pairs`. Whatever is yet to be tuned is taken to be as usual.
    fn workload(&self, pairs: usize) -> Workload {
        let (plan, paper) =
            (self.plan.as_ref().map(|plan| &plan.0), self.settings.preset.and(self.model.paper));
        let iterations = self.settings.m.or(plan.map(|plan| plan.m)).or(self.settings.k.map(|k| 10 * k));
        let steps = (self.settings.leapfrog_steps)
            .or(plan.map(|plan| plan.transition.leapfrog_steps))
            .or(paper.map(|paper| paper.leapfrog_steps));
        let each = iterations.unwrap_or(USUAL_ITERATIONS) as f64 * steps.unwrap_or(USUAL_STEPS) as f64;
        Workload { gradients: pairs as f64 * each }
    }

    pub(crate) fn open_for_pairs(&self) -> Result<Job<'_>> {
        let planned = self.plan.as_ref().map(|plan| plan.0.replicates);
        self.open(self.settings.replicates.or(planned).unwrap_or(MIN_REPLICATES))
    }

    /// The given plan or a tuned one, and the job set up to run it. Without `estimates`, pairs only meet.
    pub(crate) fn prepare<'b>(&self, job: Job<'b>, estimates: bool) -> Result<(Setup<'b>, Contents)> {
        let windows = |plan: &Contents| Vec::from_iter(estimates.then(|| plan.window()));
        let (setup, mut plan) = match &self.plan {
            Some(plan) => {
                let plan = plan.0.adapted(&job, &self.settings)?;
                let windows = windows(&plan);
                match self.shard {
                    Some(_) => (Setup::planned(job, &plan, &windows)?, plan),
                    None => Setup::adopting(job, plan, &windows)?,
                }
            }
            None => {
                let tuning = tune(&job, &Choices::resolve(&self.settings, &job)?)?;
                let windows = windows(&tuning.plan);
                Setup::tuned(job, tuning, &windows)?
            }
        };
        if !estimates && self.settings.replicates.is_none() && plan.faults.is_empty() {
            plan.replicates = MEET_REPLICATES;
            plan.draws = Some(DrawPlan::new(None, plan.replicates, plan.draw_window(), plan.names.len())?);
        }
        Ok((setup, plan))
    }
}
