//! Choosing a plan. All of it ends before estimation starts, and runs on streams of its own.
//!
//! With no preset: warm up many chains and fit a metric, search for a transition whose pairs meet
//! soon, then run a last pilot for the lag, k, m, the control variates and the replicates.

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
mod warm_up;

use std::num::NonZeroU16;

pub(crate) use fault::Fault;
pub(crate) use plan::Contents;
pub use plan::Plan;
pub(crate) use preset::paper_transition;
pub(crate) use settings::Settings;
pub use settings::{Metric, Preset};

use crate::backend::LANE_GROUP;
use crate::base::error::{Error, Result};
use crate::base::random::{Purpose, stream};
use crate::graph::coordinates::Coordinates;
use crate::infer::estimate::Window;
use crate::infer::sampler::{Chain, Transition};
use crate::infer::session::{Compiled, DENSITY_TOLERANCE, Extras, Session};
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

pub(crate) fn make_plan(session: &mut Session, settings: &Settings) -> Result<Contents> {
    loop {
        let ground = find_ground(session, settings).map_err(|error| explain_start(session, error))?;
        let fixed = settings.preset.is_some() || session.model.region.is_some();
        let plan = if fixed {
            fixed_plan(session, settings, ground)?
        } else {
            tuned_plan(session, settings, ground)?
        };
        // What was learned with too rough a density is worthless.
        if !plan.raise_precision(session, DENSITY_TOLERANCE)? {
            return Ok(plan);
        }
    }
}

/// The model's own account of a failed start, where it has one, in place of `error`.
fn explain_start(session: &Session, error: Error) -> Error {
    let Session { model, seed, .. } = *session;
    let Some(explain) = model.explain.as_ref().filter(|_| error.is_failed_start()) else {
        return error;
    };
    let (law, mut stream) =
        (model.start.as_ref().unwrap_or(&Law::DISPERSED), stream(seed, Purpose::WarmUp(0), 0));
    (0..TYPICAL_POINTS).find_map(|_| explain(&law.draw(model.dim(), &mut stream))).unwrap_or(error)
}

pub(crate) fn find_ground(session: &mut Session, settings: &Settings) -> Result<Ground> {
    let model = session.model;
    let paper_start = model.start.clone().unwrap_or(Law::Normal { mean: 0.0, sd: 1.0 });
    paper_start.validate(model.dim())?;
    let given = given_coordinates(model, settings)?;
    match given {
        Some((metric, coordinates)) if settings.preset.is_some() || model.region.is_some() => {
            Ok(Ground::given(metric, coordinates, paper_start))
        }
        _ if settings.preset.is_some() => {
            Ok(Ground { start: paper_start, ..warm_up::warm_up(session, settings, given)? })
        }
        _ => warm_up::warm_up(session, settings, given),
    }
}

/// The coordinates, unless they are to be fitted.
fn given_coordinates(model: &Model, settings: &Settings) -> Result<Option<(Metric, Coordinates)>> {
    let metric = settings.metric.or(settings.preset.map(|_| Metric::Identity));
    match (&model.region, metric, &model.metric) {
        (Some(region), ..) => Ok(Some((Metric::Model, region.coordinates.clone()))),
        (_, Some(Metric::Identity), _) => Ok(Some((Metric::Identity, Coordinates::Identity))),
        (_, Some(Metric::Model), Some(own)) => Ok(Some((Metric::Model, (own.coordinates)()?))),
        (_, Some(Metric::Model), None) => Err(Error::input(
            "this model has no metric of its own; use identity, diagonal, low-rank or dense",
        )),
        _ => Ok(None),
    }
}

/// The paper's recipe: a fixed transition, and k and m from a pilot's meeting times.
fn fixed_plan(session: &Session, settings: &Settings, ground: Ground) -> Result<Contents> {
    let transition = paper_transition(session.model, settings)?;
    let with_controls = settings.control_variates == Some(true) && session.model.region.is_none();
    let extras =
        Extras { model_scale: with_controls, gradient: transition.mala_threshold.is_some(), controls: None };
    let compiled = session.compile(&ground.coordinates, extras)?;
    let lag = settings.lag.unwrap_or(1);
    let pairing = session.pairing(
        &ground.start,
        &ground.coordinates,
        lag,
        settings.iteration_cap(lag, settings.m.unwrap_or(0)),
    );
    let course = Course { session, compiled: &compiled, pairing, stage: "running the pilot" };

    // Given k, the pilot is only for typical points.
    let pairs = if settings.k.is_some() { TYPICAL_POINTS } else { PAPER_PILOT_PAIRS };
    let mut pilot = course.run(transition, Purpose::Pilot(0), pairs, Thinning::default())?;
    let k = if pilot.unmet() == 0 { lag + pilot.quantile(0.9) } else { pairing.max_iterations / 10 };
    let window = settings.override_window(lag, k, |k| 10 * k);
    if pilot.unmet() == 0 && (with_controls || settings.target_se.is_some() || settings.preset.is_none()) {
        pilot = course.run(
            transition,
            Purpose::Pilot(1),
            SURVEY_PAIRS,
            thinning(&compiled, SURVEY_PAIRS, k, k),
        )?;
    }
    let survey = survey::survey(&pilot, &compiled.readout, with_controls, settings.target_se.is_some())?;
    assemble(session, settings, ground, transition, &pilot, survey, window)
}

fn tuned_plan(session: &Session, settings: &Settings, mut ground: Ground) -> Result<Contents> {
    let extras = Extras { model_scale: true, gradient: settings.mala_threshold.is_some(), controls: None };
    let compiled = session.compile(&ground.coordinates, extras)?;
    let (transition, pilot) = search::search(session, settings, &compiled, &ground)?;
    if ground.faults.is_empty() {
        let tolerance = divergence_tolerance(settings, &ground, &transition);
        ground.faults.extend(Fault::of_divergences(&pilot.tally, tolerance));
    }

    // A proposal that is not finite may have crossed an edge of the support.
    let valid = session.model.is_continuous && pilot.tally.non_finite == 0 && pilot.unmet() == 0;
    let survey = survey::survey(
        &pilot,
        &compiled.readout,
        settings.control_variates.unwrap_or(valid),
        settings.target_se.is_some(),
    )?;
    let k = pilot.quantile(search::K_QUANTILE).max(1);
    let draws = wanted_draws(settings, survey.inefficiency).unwrap_or(DEFAULT_DRAWS);
    let len = match settings.replicates {
        Some(_) => usize::MAX,
        None => (draws / MIN_REPLICATES as f64).ceil() as usize,
    };
    let (shortest, longest) = search::WINDOW_LENGTHS;
    let mut window = settings
        .override_window(k, k, |given| given + len.clamp(shortest * k.max(given), longest * k.max(given)));
    if pilot.unmet() > 0 || !ground.faults.is_empty() {
        // No window makes such a run right; this one is short, and keeps its numbers in a sane range.
        window = settings.override_window(200, 200, |k| k + 200);
    }
    let stride = generation_stride(session.model, settings, draws, window);
    // Whole strides, so that every pair's histogram has the same mass.
    window.m += stride.map_or(0, |stride| window.len().next_multiple_of(stride.get().into()) - window.len());
    let plan = assemble(session, settings, ground, transition, &pilot, survey, window)?;
    Ok(Contents { generation_stride: stride, ..plan })
}

/// Chains that mix slowly need many `draws`, and neighbours among those tell little more of a
/// quantity that is slow to compute.
fn generation_stride(model: &Model, settings: &Settings, draws: f64, window: Window) -> Option<NonZeroU16> {
    let thins = model.generator.is_some()
        && model.reported_len() > 0
        && settings.target_se.is_none()
        && settings.m.is_none();
    let stride = ((draws / DEFAULT_DRAWS) as usize).min(window.len() / 4).min(u16::MAX.into());
    NonZeroU16::new(stride as u16).filter(|_| thins && stride > 1)
}

/// The share of trajectories that may diverge. Those few bounce off a region with many times their
/// share of the mass. The further the step size was cut below what suits the bulk, the more surely
/// that region is the neck of a funnel, and the more it hides.
fn divergence_tolerance(settings: &Settings, ground: &Ground, transition: &Transition) -> Option<f64> {
    let tuned = settings.preset.is_none() && settings.step_size.is_none();
    tuned.then(|| 3e-4 * (transition.step_size / ground.step_size / 0.3).min(1.0).powi(2))
}

/// Draws from iteration `first` on, over some multiples of the meeting times' quantile `k`.
fn thinning(compiled: &Compiled, pairs: usize, first: usize, k: usize) -> Thinning {
    let draws = (SURVEY_VALUES / (pairs * compiled.readout.len)).clamp(2, SURVEY_DRAWS);
    Thinning { first, stride: (2 * k).div_ceil(draws).max(1), draws }
}

/// The iterations that all windows together should have, if precision sets the replicates.
fn wanted_draws(settings: &Settings, inefficiency: Option<[f64; 2]>) -> Option<f64> {
    let [_, worst] = inefficiency?;
    match settings.target_se {
        Some(target) => Some(worst / (target * target)),
        None if settings.preset.is_some() => None,
        None => Some((worst / DEFAULT_TARGET_SE.powi(2)).max(DEFAULT_DRAWS)),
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
    session: &Session,
    settings: &Settings,
    ground: Ground,
    transition: Transition,
    pilot: &Pilot,
    survey: survey::Survey,
    window: Window,
) -> Result<Contents> {
    let divergence_tolerance = divergence_tolerance(settings, &ground, &transition);
    let Ground { metric, coordinates, start, mut faults, mut notes, .. } = ground;
    if let Some(unmet) = pilot.meetings.iter().find(|meeting| !meeting.met) {
        let (pairs, iterations) = (pilot.meetings.len(), unmet.time);
        faults.push(Fault::UnmetPilot { unmet: pilot.unmet(), pairs, iterations });
    }
    let replicates = match (settings.replicates, wanted_draws(settings, survey.inefficiency)) {
        (Some(replicates), _) => replicates,
        _ if !faults.is_empty() => UNTRUSTED_REPLICATES,
        (None, Some(draws)) => {
            let affordable = DEFAULT_GRADIENTS.min(DEFAULT_WORK / session.work) / transition.gradients();
            let capped = settings.target_se.is_none() && draws > affordable;
            if capped {
                notes.push("the chains mix slowly, so the run stops short of the default precision; give --target-se for more".into());
            }
            replicates_for(if capped { affordable } else { draws }, window)?
        }
        (None, None) => MIN_REPLICATES,
    };
    let last_point = |draws: &Vec<Chain>| Some(coordinates.to_model(draws.last()?.position()));
    let typical_points: Vec<Vec<f64>> =
        pilot.draws.iter().take(TYPICAL_POINTS).filter_map(last_point).collect();
    let Window { lag, k, m } = window;
    let hopeless = !faults.is_empty() && settings.preset.is_none();
    Ok(Contents {
        names: session.names(),
        max_iterations: if hopeless {
            settings.max_iterations.unwrap_or(lag + m)
        } else {
            settings.iteration_cap(lag, m)
        },
        divergence_tolerance,
        coupled_iterations: pilot.mean_coupled_iterations(),
        inefficiency: survey.inefficiency,
        control_variates: survey.control_variates,
        guides: survey.guides,
        generation_stride: None,
        typical_log_densities: plan::log_densities(session.model, &typical_points)?,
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
