//! The user's settings, resolved against a model into what each stage of tuning must respect.

use super::preset::paper_transition;
use crate::base::error::{Error, Result};
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::plan::{MIN_REPLICATES, Metric, Settings, Width, WindowChoice};
use crate::infer::sampler::{Integrator, Kernel, Transition};
use crate::model::{Dynamics, Model};

/// From here on, leap-frog's own error would hold the steps far down. With fewer parameters and a cheap gradient, its
/// smaller steps cost little, and suit the tails better.
const TURNING_DIMENSION: usize = 100;

/// The default error of the log evidence: on most models, and on those with more than this work in a gradient.
const EVIDENCE_ERRORS: (f64, f64) = (0.06, 0.2);
const COSTLY_WORK: f64 = 5e6;
/// With less work, a gradient is cheap. The evidence then gets the most pairs, whose error is better known.
const CHEAP_WORK: f64 = 1e5;
/// Pairs with targets of their own differ more, so a run has at least the first number of them. By default it uses every
/// given value, up to the second.
const VARIED_PAIRS: (usize, usize) = (256, 1024);

pub(crate) struct Choices {
    pub recipe: Recipe,
    pub metric: MetricChoice,
    pub window: WindowChoice,
    pub amount: Amount,
    pub draws: Option<usize>,
    pub width: Width,
    pub control_variates: Option<bool>,
    /// Whether the warm-up may learn a change of coordinates.
    pub reparameterise: bool,
    pub is_for_evidence: bool,
    /// Whether the user asked for a precision, which no cap on the work then cuts short.
    pub has_own_target: bool,
    /// The fewest pairs, and what their number should be a multiple of.
    pub pairs: (usize, usize),
}

pub(crate) enum Recipe {
    /// Search for a transition, from the warm-up's draws.
    Search(Pins),
    /// The paper's: this transition, from the model's own starting law.
    Paper(Transition),
    /// The same for exact flow with no preset, which still chooses the replicates for a precision.
    ExactFlow(Transition),
}

pub(crate) enum MetricChoice {
    Given(Metric, Coordinates),
    /// Of this kind, or else of whichever is cheapest.
    Fitted(Option<Metric>),
}

/// What sets the number of replicates.
#[derive(Clone, Copy)]
pub(crate) enum Amount {
    Replicates(usize),
    TargetError(f64),
    DefaultPrecision,
    Fewest,
}

/// The parts of a transition that the user gave.
#[derive(Clone)]
pub(crate) struct Pins(pub(super) Settings);

impl Choices {
    pub fn resolve(settings: &Settings, job: &Job) -> Result<Self> {
        let (model, width) = (job.model(), Width(settings.width.unwrap_or_else(|| job.width())));
        let amount = match (settings.replicates, settings.target_se, settings.preset) {
            (Some(replicates), ..) => Amount::Replicates(replicates),
            (_, Some(share), _) => Amount::TargetError(share),
            _ if settings.evidence && job.work() > COSTLY_WORK => Amount::TargetError(EVIDENCE_ERRORS.1),
            _ if settings.evidence => Amount::TargetError(EVIDENCE_ERRORS.0),
            (.., Some(_)) => Amount::Fewest,
            (.., None) => Amount::DefaultPrecision,
        };
        let (window, has_own_target) = (settings.window(), settings.target_se.is_some());
        let pairs = match model.given.as_ref().and_then(|given| given.rows.as_ref()).map(|rows| rows.len()) {
            // Whole turns through the values, so that they have equal weights.
            Some(values) if values <= VARIED_PAIRS.1 => (VARIED_PAIRS.0, values),
            Some(_) => (VARIED_PAIRS.1, 1),
            None if settings.evidence && job.work() < CHEAP_WORK => (VARIED_PAIRS.1, 1),
            None if settings.evidence => (VARIED_PAIRS.0, 1),
            None => (MIN_REPLICATES, 1),
        };
        match &model.dynamics {
            Dynamics::LeapFrog => {
                let metric = metric_choice(settings, model)?;
                let recipe = match settings.preset {
                    Some(_) => {
                        Recipe::Paper(settings.override_transition(paper_transition(model, settings)?))
                    }
                    None => Recipe::Search(Pins(settings.clone())),
                };
                let is_free = matches!((&recipe, &metric), (Recipe::Search(_), MetricChoice::Fitted(_)));
                let reparameterise =
                    is_free && settings.reparameterise != Some(false) && !model.is_callback();
                Ok(Self {
                    recipe,
                    metric,
                    window,
                    amount,
                    draws: if settings.evidence { Some(0) } else { settings.draws },
                    width,
                    control_variates: settings.control_variates,
                    reparameterise,
                    is_for_evidence: settings.evidence,
                    has_own_target,
                    pairs,
                })
            }
            Dynamics::Exact(region) => {
                settings.refuse_for_exact_flow()?;
                let flow = Transition { rwmh_probability: 0.0, ..paper_transition(model, settings)? };
                let flow = settings.override_transition(flow);
                let recipe =
                    if settings.preset.is_some() { Recipe::Paper(flow) } else { Recipe::ExactFlow(flow) };
                let metric = MetricChoice::Given(Metric::Model, region.coordinates.clone());
                Ok(Self {
                    recipe,
                    metric,
                    window,
                    amount,
                    draws: settings.draws,
                    width,
                    control_variates: Some(false),
                    reparameterise: false,
                    is_for_evidence: false,
                    has_own_target,
                    pairs,
                })
            }
        }
    }
}

fn metric_choice(settings: &Settings, model: &Model) -> Result<MetricChoice> {
    match (settings.metric.or(settings.preset.map(|_| Metric::Identity)), &model.metric) {
        (Some(Metric::Identity), _) => Ok(MetricChoice::Given(Metric::Identity, Coordinates::Identity)),
        (Some(Metric::Model), Some(own)) => Ok(MetricChoice::Given(Metric::Model, (own.coordinates)()?)),
        (Some(Metric::Model), None) => Err(Error::input(
            "this model has no metric of its own; use identity, diagonal, low-rank or dense",
        )),
        (wanted, _) => Ok(MetricChoice::Fitted(wanted)),
    }
}

impl Choices {
    /// For a warm-up and a search. Turning needs the unit scale that only a fitted metric gives.
    pub fn integrator(&self, job: &Job) -> Integrator {
        let Recipe::Search(pins) = &self.recipe else { return Integrator::Leapfrog };
        let is_large = job.model().dim() >= TURNING_DIMENSION || job.work() >= CHEAP_WORK;
        let turns = is_large && matches!(self.metric, MetricChoice::Fitted(_));
        let integrator = if turns { Integrator::Turning } else { Integrator::Leapfrog };
        pins.on(Transition { integrator, ..Transition::paper(1.0, 1) }).integrator
    }
}

impl Amount {
    pub fn target_error(self) -> Option<f64> {
        if let Self::TargetError(share) = self { Some(share) } else { None }
    }
}

impl Pins {
    /// `transition`, with the user's choices in place of its own.
    pub fn on(&self, transition: Transition) -> Transition {
        self.0.override_transition(transition)
    }

    pub fn step_size(&self) -> Option<f64> {
        self.0.step_size
    }

    pub fn has_steps(&self) -> bool {
        self.0.leapfrog_steps.is_some()
    }

    pub fn is_walk_alone(&self) -> bool {
        self.0.kernel == Some(Kernel::Rwmh)
    }
}
