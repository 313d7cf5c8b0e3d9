//! Everything that tuning decides, fixed before estimation starts.

use std::num::NonZeroU16;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::choices::refuse_for_exact_flow;
use super::{Fault, MIN_REPLICATES, Metric, Settings, Trouble, UsedSettings, Width};
use crate::backend::Device;
use crate::base::draft::write_whole;
use crate::base::error::{Error, Result};
use crate::base::json;
use crate::base::key::Key;
use crate::base::profile::stage;
use crate::base::text::read_text;
use crate::graph::Target;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::infer::estimate::{
    BLOCK_LEN, Block, ControlVariates, DrawPlan, GradientControls, Guide, Quantities, SAMPLER_COLUMNS,
    SamplePlan, Window, times_in_format_1,
};
use crate::infer::geometry::Lack;
use crate::infer::job::Job;
use crate::infer::path::frames;
use crate::infer::precision::{DENSITY_TOLERANCE, TooRough, fails_in_the_tails};
use crate::infer::sampler::Transition;
use crate::infer::target::bare_target;
use crate::model::Law;
use crate::model::Model;

const FORMAT: u32 = 3;

/// The settings that tuning chose for one model and its data. See [`Sampler::tune`](crate::Sampler::tune).
#[derive(Clone)]
pub struct Plan(pub(crate) Arc<Contents>);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Contents {
    pub names: Vec<String>,
    /// The model's part in the random streams. Formats 1 and 2 have none.
    #[serde(default)]
    pub key: Option<Key>,
    pub transition: Transition,
    /// The share of trajectories that may diverge. `None` if the user chose the step size.
    pub divergence_tolerance: Option<f64>,
    pub metric: Metric,
    #[serde(default)]
    pub width: Width,
    pub lag: usize,
    pub k: usize,
    pub m: usize,
    /// Draws have no correction, so they wait until here, if k is earlier.
    #[serde(default)]
    pub burn_in: usize,
    pub max_iterations: usize,
    pub replicates: usize,
    /// The pilot's mean of tau - lag.
    pub coupled_iterations: f64,
    /// The least and the greatest, over the quantities, of the variance of a chain's average times
    /// its length, as a share of the posterior variance.
    pub inefficiency: Option<[f64; 2]>,
    pub faults: Vec<Fault>,
    pub notes: Vec<String>,
    #[serde(default)]
    pub trouble: Trouble,
    /// The reported quantities whose tails leave them without a moment.
    #[serde(default)]
    pub missing_moments: Vec<(usize, Lack)>,
    /// From the coordinates of all that follows to the model's parameters.
    #[serde(default)]
    pub map: Option<Map>,
    pub coordinates: Coordinates,
    /// For each of several modes, the coordinates in which it is about standard normal.
    #[serde(default)]
    pub modes: Vec<Coordinates>,
    pub start: Law,
    #[serde(default)]
    pub momentum_controls: Option<ControlVariates>,
    /// Only in a plan that was first saved in format 1 or 2.
    #[serde(default, rename = "control_variates", skip_serializing_if = "Option::is_none")]
    pub gradient_controls: Option<GradientControls>,
    pub guides: Vec<Guide>,
    /// As in the model. Formats 1 and 2 have none.
    #[serde(default)]
    pub spans: Vec<f64>,
    /// How many quantities each proposal computes, if some that it could are left to the host.
    #[serde(default)]
    pub recorded: Option<usize>,
    /// Format 1 has none, and a fixed rule in its place.
    #[serde(default)]
    pub draws: Option<DrawPlan>,
    /// Without one, as in formats 1 and 2, a summary reads the draws.
    #[serde(default)]
    pub sample: Option<SamplePlan>,
    /// Quantities from the host are computed at one in this many iterations.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub generation_stride: Option<NonZeroU16>,
    /// Why its runs need `f64`, if tuning found that they do.
    #[serde(default)]
    pub too_rough: Option<TooRough>,
    /// Present if a device in `f32` must be checked in the posterior's tails. It lists the coordinates to check first.
    /// Under a map they are checked even without it.
    #[serde(default)]
    pub tail_check: Option<Vec<usize>>,
    /// Only in a plan for the evidence.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub path: Option<crate::infer::path::Path>,
    /// Where the pilot's chains ended.
    pub typical_points: Vec<Vec<f64>>,
    /// The log density there, which tells this model and data from others.
    pub typical_log_densities: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
struct File<T> {
    plan_format: u32,
    #[serde(flatten)]
    contents: T,
}

impl Plan {
    /// The settings that it holds.
    pub fn settings(&self) -> UsedSettings {
        UsedSettings::new(&self.0)
    }

    /// The number of pairs that it calls for.
    pub fn replicates(&self) -> usize {
        self.0.replicates
    }

    /// If false, tuning has already found that a run of it is not to be trusted.
    pub fn unbiased(&self) -> bool {
        self.0.faults.is_empty()
    }

    /// What may be wrong, and what to do about it.
    pub fn warnings(&self) -> Vec<String> {
        self.0.faults.iter().map(|fault| fault.describe(&self.0.trouble)).collect()
    }

    /// Writes the plan as JSON, replacing any file at `path` only once the new one is whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        write_whole(path, self.0.to_json().as_bytes()).map_err(|cause| {
            Error::failure(format!(
                "{}: cannot write the plan: {cause}; choose a place that can be written",
                path.display()
            ))
        })
    }

    /// Reads a plan that [`save`](Self::save) wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Ok(Self(Arc::new(Contents::from_json(&read_text(path)?, path)?)))
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let plan = &self.0;
        formatter
            .debug_struct("Plan")
            .field("transition", &plan.transition)
            .field("window", &plan.window())
            .finish_non_exhaustive()
    }
}

impl Contents {
    pub fn to_json(&self) -> String {
        json::to_string(&File { plan_format: FORMAT, contents: self })
    }

    /// `path` is only for messages.
    pub fn from_json(text: &str, path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            plan_format: u32,
        }
        let name = path.display();
        let damaged =
            |cause| Error::input(format!("{name}: not a whole plan ({cause}); make one with `tune`"));
        match serde_json::from_str::<Header>(text).map_err(damaged)?.plan_format {
            // Each format only added fields, whose defaults mean what the earlier ones did.
            1..=FORMAT => {
                let plan: Self = json::from_str(text).map_err(damaged)?;
                match plan.draws.is_none_or(|draws| draws.fits(plan.replicates, plan.names.len()))
                    && plan.sample.is_none_or(|sample| sample.0.fits(usize::MAX, plan.names.len()))
                {
                    true => Ok(plan),
                    false => Err(damaged(serde::de::Error::custom("its draws do not fit its pairs"))),
                }
            }
            format => Err(Error::input(format!(
                "{name}: the plan has format {format}, and this release reads up to {FORMAT}; upgrade, or tune again"
            ))),
        }
    }

    /// Once pairs get longer to meet than the pilot's did, their own meetings are the evidence.
    pub fn set_iteration_cap(&mut self, cap: usize) {
        let raised = cap > std::mem::replace(&mut self.max_iterations, cap);
        let pilot_cap = self.faults.iter().find_map(Fault::pilot_cap);
        if let Some(old) = pilot_cap.filter(|&old| raised && cap.saturating_sub(self.lag) > old) {
            self.faults.retain(|fault| fault.pilot_cap().is_none());
            self.notes.push(format!(
                "k and m come from a pilot that gave up at iteration {old}; tuning again with the higher cap may give smaller errors"
            ));
        }
    }

    /// An error in the log density can shift a mean by that share of its sd, so a run that will be
    /// more precise than the usual tolerance needs a tighter one.
    pub fn density_tolerance(&self, windows: &[Window]) -> f64 {
        let longest = windows.iter().map(|window| window.len()).max();
        let (Some([best, _]), Some(len)) = (self.inefficiency, longest) else { return DENSITY_TOLERANCE };
        let finest_se = (best / (self.replicates as f64 * len as f64)).sqrt();
        // The check takes the range of some errors, which is about three times their sd.
        DENSITY_TOLERANCE.min(3.0 * finest_se)
    }

    /// `job` as this plan runs it.
    pub fn shape<'a>(&self, job: &Job<'a>) -> Job<'a> {
        let job = job.deferring(self.recorded.unwrap_or(usize::MAX)).mapped(self.map.as_ref());
        let Some(path) = &self.path else { return job };
        job.of(path.temper(job.model(), frames(&self.modes, &self.coordinates)))
    }

    /// The finding that `f32` on the job's device loses the density in a tail that tuning had reason to check.
    pub fn loss_in_the_tails(&self, job: &Job) -> Result<Option<TooRough>> {
        let first = match (&self.map, &self.tail_check) {
            (Some(_), first) => first.as_deref().unwrap_or(&[]),
            // With densities in f64, the rounding that the check would find has been dealt with.
            (None, Some(first)) if !matches!(job.device(), Device::Split(_)) => first,
            (None, _) => return Ok(None),
        };
        let (job, draws) = (job.deferring(0).mapped(self.map.as_ref()), self.start.points());
        let fails = self.faults.is_empty() && draws.len() > 1 && fails_in_the_tails(&job, draws, first)?;
        Ok(fails.then(TooRough::in_the_tails))
    }

    pub fn quantities(&self, threads: usize) -> Quantities<'_> {
        Quantities {
            names: &self.names,
            guides: &self.guides,
            spans: &self.spans,
            stride: self.stride(),
            threads,
        }
    }

    pub fn has_controls(&self) -> bool {
        self.momentum_controls.is_some() || self.gradient_controls.is_some()
    }

    pub fn stride(&self) -> usize {
        self.generation_stride.map_or(1, |stride| stride.get().into())
    }

    /// The iterations at which pair `number` gives a draw.
    pub fn draw_times(&self, number: usize) -> Vec<usize> {
        match self.draws {
            Some(draws) => draws.times(number, self.draw_window(), self.stride()),
            None => times_in_format_1(number, self.window(), self.names.len()),
        }
    }

    fn sample_times(&self, number: usize) -> Vec<usize> {
        match self.sample {
            Some(sample) => sample.times(number, self.draw_window(), self.stride(), self.names.len()),
            None => self.draw_times(number),
        }
    }

    /// The iterations at which pair `number` keeps X: as a draw, for the summary's sample, or both.
    pub fn kept_times(&self, number: usize) -> Vec<usize> {
        let mut times = [self.draw_times(number), self.sample_times(number)].concat();
        times.sort_unstable();
        times.dedup();
        times
    }

    /// The draws among the states that pair `number` has `kept`.
    pub fn draws_among<'a>(&self, number: usize, kept: &'a [f64]) -> Vec<&'a [f64]> {
        self.among(number, kept, &self.draw_times(number))
    }

    /// Leaves each of the block's pairs with only the states that a summary reads.
    pub fn sampled(&self, mut block: Block) -> Block {
        for (pair, number) in block.pairs.iter_mut().zip(block.number * BLOCK_LEN..) {
            let sample = self.among(number, &pair.draws, &self.sample_times(number));
            if sample.len() * self.draw_len() < pair.draws.len() {
                pair.draws = sample.concat();
            }
        }
        block
    }

    fn among<'a>(&self, number: usize, kept: &'a [f64], wanted: &[usize]) -> Vec<&'a [f64]> {
        let states = kept.chunks(self.draw_len()).zip(self.kept_times(number));
        states.filter(|(_, time)| wanted.binary_search(time).is_ok()).map(|(state, _)| state).collect()
    }

    /// The numbers in one draw.
    pub fn draw_len(&self) -> usize {
        self.draws.map_or(0, |_| SAMPLER_COLUMNS.len()) + self.names.len()
    }

    /// The typical points, as the model's own parameters.
    pub fn typical_parameters(&self) -> Vec<Vec<f64>> {
        self.map.as_ref().map_or_else(|| self.typical_points.clone(), |map| map.at(&self.typical_points))
    }

    pub fn window(&self) -> Window {
        Window { lag: self.lag, k: self.k, m: self.m }
    }

    pub fn draw_window(&self) -> Window {
        self.window().starting_at(self.burn_in)
    }

    /// The plan for a run of `job`, with the user's settings in place of its own.
    pub fn adapted(&self, job: &Job, settings: &Settings) -> Result<Self> {
        let (model, names) = (job.model(), &job.names());
        if settings.preset.is_some() || settings.metric.is_some() || settings.reparameterise.is_some() {
            return Err(Error::input(
                "a plan fixes the metric and the reparameterisation, and takes the place of a preset; give those when you tune",
            ));
        }
        if settings.evidence != self.path.is_some() {
            return Err(Error::input(
                "a plan is either for the evidence or for a model's quantities; tune again, with or without `evidence`",
            ));
        }
        if settings.width.is_some_and(|width| width != self.width.0) {
            return Err(Error::input(format!(
                "the plan is for a width of {}; drop `width`, or give it when you tune",
                self.width.0
            )));
        }
        if !model.dynamics.uses_gradient() {
            refuse_for_exact_flow(settings)?;
        }
        self.validate(model, names)?;
        let k = settings.window().start(self.k, self.draw_window().k);
        let Window { lag, k, m } = settings.window().or(self.lag, k, |k| k + (self.m - self.k));
        let mut plan =
            Self { transition: settings.override_transition(self.transition), lag, k, m, ..self.clone() };
        plan.transition.validate()?;
        (plan.key, plan.spans) = (job.streams().key, job.spans());
        plan.burn_in = settings.k.unwrap_or(self.burn_in);
        plan.generation_stride.take_if(|_| settings.target_se.is_some() || m - k != self.m - self.k);
        plan.divergence_tolerance.take_if(|_| {
            settings.step_size.is_some() || plan.transition.refinements != self.transition.refinements
        });
        plan.max_iterations = self.max_iterations - self.lag + lag;
        plan.set_iteration_cap(settings.max_iterations.unwrap_or(plan.max_iterations));
        plan.validate_counts()?;
        if settings.control_variates == Some(false) {
            (plan.momentum_controls, plan.gradient_controls) = (None, None);
        }
        plan.replicates = match (settings.target_se, self.inefficiency) {
            (Some(target), Some([_, worst])) => {
                super::span::replicates_for(worst / (target * target) / plan.window().len() as f64)?
            }
            (Some(_), None) => {
                return Err(Error::input(
                    "this plan has no estimate of the variance; tune again with a target error",
                ));
            }
            (None, _) => settings.replicates.unwrap_or(self.replicates),
        };
        // With more pairs, the first ones keep what they would in a resumed run.
        let stands = |draws: &DrawPlan| {
            settings.draws.is_none()
                && plan.draw_window().len() == self.draw_window().len()
                && draws.fits(plan.replicates, names.len())
        };
        let wanted = if settings.evidence { Some(0) } else { settings.draws };
        let fresh = || DrawPlan::new(wanted, plan.replicates, plan.draw_window(), names.len());
        plan.draws = Some(self.draws.filter(stands).map_or_else(fresh, Ok)?);
        if self.sample.is_none() || plan.draw_window().len() != self.draw_window().len() {
            plan.sample = Some(SamplePlan(DrawPlan::from_first_pairs(
                MIN_REPLICATES,
                plan.draw_window(),
                names.len(),
            )?));
        }
        Ok(plan)
    }

    pub fn validate_counts(&self) -> Result<()> {
        let Self { lag, k, m, max_iterations, replicates, .. } = *self;
        let [lag, k, m, max_iterations, replicates] = [lag, k, m, max_iterations, replicates].map(Some);
        Settings { lag, k, m, max_iterations, replicates, width: Some(self.width.0), ..Settings::default() }
            .validate()
    }

    pub fn validate(&self, model: &Model, names: &[String]) -> Result<()> {
        let (dimension, another) =
            (model.dim(), "the plan was made for another model or other data; tune again");
        let fits = self.names == names
            && self.recorded.is_none_or(|recorded| recorded <= model.reported_len())
            && self.guides.len() == names.len()
            && self.map.as_ref().is_none_or(|map| map.fits(dimension) && model.dynamics.uses_gradient())
            && self.typical_points.len() == self.typical_log_densities.len()
            && self.typical_points.iter().all(|point| point.len() == dimension)
            && self.momentum_controls.as_ref().is_none_or(|controls| controls.fits(names.len(), dimension))
            && self.gradient_controls.as_ref().is_none_or(|controls| {
                controls.fits(self.recorded.unwrap_or(model.reported_len()), dimension)
            })
            && self
                .path
                .as_ref()
                .is_none_or(|path| path.first > 0.0 && path.first < 1.0 && path.base_se >= 0.0)
            && (model.dynamics.uses_gradient() || !self.has_controls());
        if !fits {
            return Err(Error::input(another));
        }
        self.validate_counts()?;
        self.modes.iter().chain([&self.coordinates]).try_for_each(|frame| frame.validate(dimension))?;
        let mapped = self.map.as_ref().map(|map| model.mapped(map));
        let model = mapped.as_ref().unwrap_or(model);
        let tempered =
            self.path.as_ref().map(|path| path.temper(model, frames(&self.modes, &self.coordinates)));
        let model = tempered.as_ref().unwrap_or(model);
        self.start.validate(dimension)?;
        let differences = |values: &[f64]| values.iter().map(|value| value - values[0]).collect::<Vec<_>>();
        let (then, now) = (&self.typical_log_densities, log_densities(model, &self.typical_points, 1)?);
        let tolerance = 1e-6 + 1e-11 * then.first().map_or(0.0, |first| first.abs());
        let same = differences(then)
            .iter()
            .zip(differences(&now))
            .all(|(then, now)| (then - now).abs() <= tolerance * (1.0 + then.abs()));
        same.then_some(()).ok_or_else(|| Error::input(another))
    }
}

/// On the reference back end. JSON has no infinities, so they become the largest numbers.
pub(super) fn log_densities(model: &Model, points: &[Vec<f64>], threads: usize) -> Result<Vec<f64>> {
    let _stage = stage("checking the plan");
    let target = Arc::new(Target { plain_outputs: 0, ..bare_target(model) }.without_gradient());
    let values = Device::Reference.evaluate_among(threads, &target, &points.concat())?.log_density;
    Ok(values.into_iter().map(|value| if value.is_finite() { value } else { -f64::MAX / 4.0 }).collect())
}
