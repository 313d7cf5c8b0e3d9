//! What a plan holds, and the check that it fits a model.

use std::num::NonZeroU16;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Fault, Metric, Settings, Trouble, Width};
use crate::backend::{Device, Source};
use crate::base::error::{Error, Result};
use crate::base::key::Key;
use crate::base::profile::stage;
use crate::graph::Frame;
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
use crate::model::{Law, Model};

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

impl Contents {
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
        let (job, draws) = (job.for_warm_up().mapped(self.map.as_ref()), self.start.points());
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
pub(crate) fn log_densities(model: &Model, points: &[Vec<f64>], threads: usize) -> Result<Vec<f64>> {
    let _stage = stage("checking the plan");
    let source = Source::new(Arc::new(bare_target(model)));
    let values = Device::Reference.log_densities(threads, &source, Frame::PLAIN, &points.concat())?;
    Ok(values.into_iter().map(|value| if value.is_finite() { value } else { -f64::MAX / 4.0 }).collect())
}
