//! Choosing a plan. All of it ends before estimation starts, and runs on streams of its own.
//!
//! With no preset: warm up many chains and fit a metric, search for a transition whose pairs meet
//! soon, then run a last pilot for the lag, k, m, the control variates and the replicates.

mod choices;
mod explore;
mod fault;
mod groups;
mod metric;
mod pilot;
mod plan;
mod preset;
mod search;
mod settings;
mod survey;
mod used;
mod warm_up;

use std::num::NonZeroU16;

use choices::{Amount, MetricChoice, Pins};
pub(crate) use choices::{Choices, Recipe};
pub(crate) use fault::Fault;
pub(crate) use plan::Contents;
pub use plan::Plan;
pub(crate) use settings::Settings;
pub use settings::{Metric, Preset};
pub use used::UsedSettings;

use crate::backend::{Device, LANE_GROUP};
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, stream};
use crate::graph::coordinates::Coordinates;
use crate::infer::estimate::Window;
use crate::infer::job::{Compiled, Job};
use crate::infer::precision::{DENSITY_TOLERANCE, TooRough, density_error};
use crate::infer::sampler::{Chain, Transition};
use crate::infer::target::Extras;
use crate::model::Law;
use crate::model::Model;
use pilot::{Course, Pilot, Thinning};

/// With fewer replicates, skewed estimates make the intervals too short.
pub(crate) const MIN_REPLICATES: usize = 128;
/// Enough replicates to show what a run that cannot be trusted looks like.
const UNTRUSTED_REPLICATES: usize = 32;
/// The default standard error of the worst mean, as a share of its posterior sd.
const DEFAULT_TARGET_SE: f64 = 0.01;
/// The draws of a default NUTS run, which quantiles need whatever control variates do for means.
const DEFAULT_DRAWS: f64 = 4000.0;
/// The most gradients that the default precision may cost. A target that the user gives has no such cap.
const DEFAULT_GRADIENTS: f64 = 2e8;
/// The same in operations, for models whose gradient is dear.
const DEFAULT_WORK: f64 = 2e13;
const PAPER_PILOT_PAIRS: usize = 100;
const SURVEY_PAIRS: usize = 64;
const SURVEY_DRAWS: usize = 64;
/// The most numbers that a pilot keeps of its draws.
const SURVEY_VALUES: usize = 1 << 24;
const TYPICAL_POINTS: usize = 16;

/// The coordinates that chains run in, where they start, and what finding those revealed.
pub(crate) struct Ground {
    pub metric: Metric,
    pub coordinates: Coordinates,
    pub start: Law,
    /// The step size that the warm-up's chains settled on.
    step_size: f64,
    /// Whether they often ran off the support of the density.
    has_edge: bool,
    faults: Vec<Fault>,
    notes: Vec<String>,
}

impl Ground {
    /// Without a warm-up.
    pub fn given(metric: Metric, coordinates: Coordinates, start: Law) -> Self {
        Self {
            metric,
            coordinates,
            start,
            step_size: f64::NAN,
            has_edge: false,
            faults: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// What tuning found.
pub(crate) struct Tuning {
    pub plan: Contents,
    pub gradients: u64,
    /// Why it began again in `f64`, if it did.
    pub too_rough: Option<TooRough>,
    /// At the plan's typical points, in the precision that it ended in.
    pub density_error: f64,
}

/// What a stage found or why it needs `f64`, and the gradients that it spent either way.
pub(crate) struct Attempt<T> {
    pub found: Result<T, TooRough>,
    pub gradients: u64,
}

pub(crate) fn tune(job: &Job, choices: &Choices) -> Result<Tuning> {
    let Attempt { found, gradients } = attempt_plan(job, choices)?;
    match found {
        Ok((plan, density_error)) => Ok(Tuning { plan, gradients, too_rough: None, density_error }),
        // What was learned with too rough a density is worthless.
        Err(why) => {
            let again = tune(&job.on(Device::CpuDouble), choices)?;
            Ok(Tuning { gradients: gradients + again.gradients, too_rough: Some(why), ..again })
        }
    }
}

/// A plan, and the error of the density at its typical points.
fn attempt_plan(job: &Job, choices: &Choices) -> Result<Attempt<(Contents, f64)>> {
    let warm_up = find_ground(job, choices).map_err(|error| explain_start(job, error))?;
    let ground = match warm_up.found {
        Ok(ground) => ground,
        Err(why) => return Ok(Attempt { found: Err(why), gradients: warm_up.gradients }),
    };
    let (plan, gradients) = match &choices.recipe {
        Recipe::Search(pins) => tuned_plan(job, choices, pins, ground)?,
        Recipe::Paper(transition) | Recipe::ExactFlow(transition) => {
            fixed_plan(job, choices, *transition, ground)?
        }
    };
    let error = density_error(job, &plan.coordinates, &plan.typical_points)?;
    let found = TooRough::judge(error, DENSITY_TOLERANCE).map_or(Ok((plan, error)), Err);
    Ok(Attempt { found, gradients: warm_up.gradients + gradients })
}

/// The model's own account of a failed start, where it has one, in place of `error`.
fn explain_start(job: &Job, error: Error) -> Error {
    let (model, seed) = (job.model(), job.seed());
    let Some(explain) = model.explain.as_ref().filter(|_| error.is_failed_start()) else {
        return error;
    };
    let (law, mut stream) =
        (model.start.as_ref().unwrap_or(&Law::DISPERSED), stream(seed, Purpose::WarmUp(0), 0));
    (0..TYPICAL_POINTS).find_map(|_| explain(&law.draw(model.dim(), &mut stream))).unwrap_or(error)
}

pub(crate) fn find_ground(job: &Job, choices: &Choices) -> Result<Attempt<Ground>> {
    let paper_start = job.model().start.clone().unwrap_or(Law::Normal { mean: 0.0, sd: 1.0 });
    paper_start.validate(job.model().dim())?;
    match (&choices.recipe, &choices.metric) {
        (Recipe::Search(_), metric) => warm_up::warm_up(job, metric),
        (_, MetricChoice::Given(metric, coordinates)) => {
            Ok(Attempt { found: Ok(Ground::given(*metric, coordinates.clone(), paper_start)), gradients: 0 })
        }
        (_, fitted) => {
            let Attempt { found, gradients } = warm_up::warm_up(job, fitted)?;
            Ok(Attempt { found: found.map(|ground| Ground { start: paper_start, ..ground }), gradients })
        }
    }
}

/// The paper's recipe: a fixed transition, and k and m from a pilot's meeting times.
fn fixed_plan(
    job: &Job,
    choices: &Choices,
    transition: Transition,
    ground: Ground,
) -> Result<(Contents, u64)> {
    let with_controls = choices.control_variates == Some(true);
    let has_target = choices.amount.target_error().is_some();
    let extras = Extras { model_scale: with_controls, ..Extras::of(&transition) };
    let compiled = job.compile(&ground.coordinates, extras)?;
    let lag = choices.window.lag.unwrap_or(1);
    let pairing = job.pairing(
        &ground.start,
        &ground.coordinates,
        lag,
        choices.window.iteration_cap(lag, choices.window.m.unwrap_or(0)),
    );
    let course = Course { job, compiled: &compiled, pairing, stage: "running the pilot" };

    // Given k, the pilot is only for typical points.
    let pairs = if choices.window.k.is_some() { TYPICAL_POINTS } else { PAPER_PILOT_PAIRS };
    let mut pilot = course.run(transition, Purpose::Pilot(0), pairs, Thinning::default())?;
    let mut gradients = pilot.tally.gradients;
    let k = if pilot.unmet() == 0 { lag + pilot.quantile(0.9) } else { pairing.max_iterations / 10 };
    let window = choices.window.or(lag, k, |k| 10 * k);
    if pilot.unmet() == 0 && (with_controls || has_target || matches!(choices.recipe, Recipe::ExactFlow(_))) {
        pilot = course.run(
            transition,
            Purpose::Pilot(1),
            SURVEY_PAIRS,
            thinning(&compiled, SURVEY_PAIRS, k, k),
        )?;
        gradients += pilot.tally.gradients;
    }
    let survey = survey::survey(&pilot, &compiled.readout, with_controls, has_target)?;
    Ok((assemble(job, choices, ground, transition, &pilot, survey, window)?, gradients))
}

fn tuned_plan(job: &Job, choices: &Choices, pins: &Pins, mut ground: Ground) -> Result<(Contents, u64)> {
    let first = search::first_guess(&ground, job.model().dim(), pins);
    let compiled = job.compile(&ground.coordinates, Extras { model_scale: true, ..Extras::of(&first) })?;
    let search::Found { transition, pilot, gradients } =
        search::search(job, choices, pins, &compiled, &ground, first)?;
    if ground.faults.is_empty() {
        let tolerance = divergence_tolerance(choices, &ground, &transition);
        ground.faults.extend(Fault::of_divergences(&pilot.tally, tolerance));
    }

    // A proposal that is not finite may have crossed an edge of the support.
    let valid = job.model().is_continuous && pilot.tally.non_finite == 0 && pilot.unmet() == 0;
    let survey = survey::survey(
        &pilot,
        &compiled.readout,
        choices.control_variates.unwrap_or(valid),
        choices.amount.target_error().is_some(),
    )?;
    let k = pilot.quantile(search::K_QUANTILE).max(1);
    let draws = wanted_draws(choices.amount, survey.inefficiency).unwrap_or(DEFAULT_DRAWS);
    let len = match choices.amount {
        Amount::Replicates(_) => usize::MAX,
        _ => (draws / MIN_REPLICATES as f64).ceil() as usize,
    };
    let (shortest, longest) = search::WINDOW_LENGTHS;
    let mut window =
        choices.window.or(k, k, |given| given + len.clamp(shortest * k.max(given), longest * k.max(given)));
    if pilot.unmet() > 0 || !ground.faults.is_empty() {
        // No window makes such a run right; this one is short, and keeps its numbers in a sane range.
        window = choices.window.or(200, 200, |k| k + 200);
    }
    let stride = generation_stride(job.model(), choices, draws, window);
    // Whole strides, so that every pair's histogram has the same mass.
    window.m += stride.map_or(0, |stride| window.len().next_multiple_of(stride.get().into()) - window.len());
    let plan = assemble(job, choices, ground, transition, &pilot, survey, window)?;
    Ok((Contents { generation_stride: stride, ..plan }, gradients))
}

/// Chains that mix slowly need many `draws`, and neighbours among those tell little more of a
/// quantity that is slow to compute.
fn generation_stride(model: &Model, choices: &Choices, draws: f64, window: Window) -> Option<NonZeroU16> {
    let thins = model.generator.is_some()
        && model.reported_len() > 0
        && choices.amount.target_error().is_none()
        && choices.window.m.is_none();
    let stride = ((draws / DEFAULT_DRAWS) as usize).min(window.len() / 4).min(u16::MAX.into());
    NonZeroU16::new(stride as u16).filter(|_| thins && stride > 1)
}

/// The share of trajectories that may diverge. Those few bounce off a region with many times their
/// share of the mass. The further the step size was cut below what suits the bulk, the more surely
/// that region is the neck of a funnel, and the more it hides.
fn divergence_tolerance(choices: &Choices, ground: &Ground, transition: &Transition) -> Option<f64> {
    let tuned = matches!(&choices.recipe, Recipe::Search(pins) if pins.step_size().is_none());
    tuned.then(|| 3e-4 * (transition.step_size / ground.step_size / 0.3).min(1.0).powi(2))
}

/// Draws from iteration `first` on, over some multiples of the meeting times' quantile `k`.
fn thinning(compiled: &Compiled, pairs: usize, first: usize, k: usize) -> Thinning {
    let draws = (SURVEY_VALUES / (pairs * compiled.readout.len)).clamp(2, SURVEY_DRAWS);
    Thinning { first, stride: (2 * k).div_ceil(draws).max(1), draws }
}

/// The iterations that all windows together should have, if precision sets the replicates.
fn wanted_draws(amount: Amount, inefficiency: Option<[f64; 2]>) -> Option<f64> {
    let [_, worst] = inefficiency?;
    match amount {
        Amount::TargetError(target) => Some(worst / (target * target)),
        Amount::Fewest => None,
        Amount::DefaultPrecision | Amount::Replicates(_) => {
            Some((worst / DEFAULT_TARGET_SE.powi(2)).max(DEFAULT_DRAWS))
        }
    }
}

fn replicates_for(draws: f64, window: Window) -> Result<usize> {
    let replicates = (draws / window.len() as f64).ceil();
    if replicates > settings::MAX_REPLICATES as f64 {
        return Err(Error::input(format!(
            "the target error needs about {replicates:.1e} replicates, and the limit is {}; ask for less precision",
            settings::MAX_REPLICATES
        )));
    }
    Ok((replicates as usize).max(MIN_REPLICATES).next_multiple_of(2 * LANE_GROUP))
}

fn assemble(
    job: &Job,
    choices: &Choices,
    ground: Ground,
    transition: Transition,
    pilot: &Pilot,
    survey: survey::Survey,
    window: Window,
) -> Result<Contents> {
    let divergence_tolerance = divergence_tolerance(choices, &ground, &transition);
    let Ground { metric, coordinates, start, mut faults, mut notes, .. } = ground;
    if let Some(unmet) = pilot.meetings.iter().find(|meeting| !meeting.met) {
        let (pairs, iterations) = (pilot.meetings.len(), unmet.time);
        faults.push(Fault::UnmetPilot { unmet: pilot.unmet(), pairs, iterations });
    }
    let replicates = match (choices.amount, wanted_draws(choices.amount, survey.inefficiency)) {
        (Amount::Replicates(replicates), _) => replicates,
        _ if !faults.is_empty() => UNTRUSTED_REPLICATES,
        (_, Some(draws)) => {
            let affordable = DEFAULT_GRADIENTS.min(DEFAULT_WORK / job.work()) / transition.gradients();
            let capped = choices.amount.target_error().is_none() && draws > affordable;
            if capped {
                notes.push("the chains mix slowly, so the run stops short of the default precision; give `target_se` for more".into());
            }
            replicates_for(if capped { affordable } else { draws }, window)?
        }
        (_, None) => MIN_REPLICATES,
    };
    let last_point = |draws: &Vec<Chain>| Some(coordinates.to_model(draws.last()?.position()));
    let typical_points: Vec<Vec<f64>> =
        pilot.draws.iter().take(TYPICAL_POINTS).filter_map(last_point).collect();
    let Window { lag, k, m } = window;
    let hopeless = !faults.is_empty() && !matches!(choices.recipe, Recipe::Paper(_));
    Ok(Contents {
        names: job.names(),
        max_iterations: if hopeless {
            choices.window.max_iterations.unwrap_or(lag + m)
        } else {
            choices.window.iteration_cap(lag, m)
        },
        divergence_tolerance,
        coupled_iterations: pilot.mean_coupled_iterations(),
        inefficiency: survey.inefficiency,
        control_variates: survey.control_variates,
        guides: survey.guides,
        generation_stride: None,
        typical_log_densities: plan::log_densities(job.model(), &typical_points)?,
        typical_points,
        transition,
        metric,
        lag,
        k,
        m,
        replicates,
        faults,
        notes,
        coordinates,
        start,
    })
}
