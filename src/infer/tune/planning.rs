//! From the ground and the pilots to a plan: the window, the replicates and what to warn of.

use std::num::NonZeroU16;

use super::aim::Aim;
use super::candidates::first_guess;
use super::choices::{Amount, Pins};
use super::pilot::{Course, MOST_DRAWS, Pilot, SURVEY_PAIRS, Thinning, thinning};
use super::span::{Span, Wanted};
use super::survey::{Survey, Wishes};
use super::trial::BURN_IN_QUANTILE;
use super::{Attempt, Choices, Ground, Recipe, TYPICAL_POINTS, rounding_noise, search, survey, trouble};
use crate::base::error::Result;
use crate::base::numeric::variance;
use crate::base::random::Purpose;
use crate::infer::estimate::{DrawPlan, SamplePlan, Window};
use crate::infer::geometry::{Axes, missing_moments};
use crate::infer::job::Job;
use crate::infer::plan::{Contents, Fault, MIN_REPLICATES, Spent, log_densities};
use crate::infer::sampler::{Chain, Transition};
use crate::model::Model;

/// Enough replicates to show what a run that cannot be trusted looks like.
const UNTRUSTED_REPLICATES: usize = 32;
/// The most gradients that the default precision may cost. A target that the user gives has no such cap.
const DEFAULT_GRADIENTS: f64 = 2e8;
/// The same in operations, for models whose gradient is costly.
const DEFAULT_WORK: f64 = 2e13;
const PAPER_PILOT_PAIRS: usize = 100;
/// The lag, k and m - k of such a run. No window would make it right; this one is short, and keeps
/// its numbers in a sane range.
const UNTRUSTED_WINDOW: usize = 200;
/// The share of the trajectories with the finest steps that may diverge. Those few bounce off a region
/// with some times their share of the mass, and a few thousandths of it would move a mean by its error.
const DIVERGENT_SHARE: f64 = 5e-4;

/// The paper's recipe: a fixed transition, and k and m from a pilot's meeting times.
pub(super) fn fixed_plan(
    job: &Job,
    choices: &Choices,
    transition: Transition,
    ground: Ground,
) -> Result<Attempt<Contents>> {
    let with_controls = choices.control_variates == Some(true);
    let has_target = choices.amount.target_error().is_some();
    let compiled = job.compile_for(&ground.coordinates, &transition)?;
    let lag = choices.window.lag.unwrap_or(1);
    let pairing = job.pairing(
        &ground.start,
        &ground.coordinates,
        lag,
        choices.window.iteration_cap(lag, choices.window.m.unwrap_or(0)),
    );
    let course = Course { job, compiled: &compiled, pairing, modes: None, stage: "running the pilot" };

    // Given k, the pilot is only for typical points.
    let pairs = if choices.window.k.is_some() { TYPICAL_POINTS } else { PAPER_PILOT_PAIRS };
    let mut pilot = course.run(transition, Purpose::Pilot(0), pairs, Thinning::default())?;
    let mut spent = Spent::on(&pilot.tally, choices.width);
    let k = if pilot.unmet() == 0 { lag + pilot.quantile(0.9) } else { pairing.max_iterations / 10 };
    let window = choices.window.or(lag, k, |k| 10 * k);
    if pilot.unmet() == 0 && (with_controls || has_target || matches!(choices.recipe, Recipe::ExactFlow(_))) {
        pilot = course.run(
            transition,
            Purpose::Pilot(1),
            SURVEY_PAIRS,
            thinning(&compiled, SURVEY_PAIRS, MOST_DRAWS, k, 2 * k),
        )?;
        spent = spent + Spent::on(&pilot.tally, choices.width);
    }
    let wishes = Wishes { with_controls, whole: has_target, missing: &[], has_scales: false };
    let survey = survey::survey(job, &pilot, &compiled.readout, wishes)?;
    let span = Span { window, burn_in: window.k };
    Ok(Attempt { found: Ok(assemble(job, choices, ground, transition, &pilot, survey, span)?), spent })
}

pub(super) fn tuned_plan(
    job: &Job,
    choices: &Choices,
    pins: &Pins,
    mut ground: Ground,
) -> Result<Attempt<Contents>> {
    let mut first = first_guess(&ground, job.model().dim(), pins, choices.integrator(job));
    if first.independent_proposals && first.independent_reach.is_none() {
        first.independent_reach = rounding_noise::sound_reach(job, &ground)?;
    }
    let compiled = job.compile_for(&ground.coordinates, &first)?;
    let Attempt { found, spent } = search::search(job, choices, pins, &compiled, &ground, first)?;
    let search::Found { transition, pilot } = match found {
        Ok(found) => found,
        Err(why) => return Ok(Attempt { found: Err(why), spent }),
    };
    if ground.faults.is_empty() {
        let tolerance = divergence_tolerance(choices, &transition);
        ground.faults.extend(Fault::of_divergences(&pilot.tally, tolerance));
    }

    let typical = ground.start.points();
    let trouble = trouble::find(&pilot, &ground.coordinates, typical, &job.model().parameter_names);
    let missing_moments = match job.model().is_callback() {
        true => Vec::new(),
        false => missing_moments(&Axes::new(job, typical, &ground.hubs))?,
    };

    let has_scales = !ground.hubs.is_empty();
    let wishes = Wishes {
        with_controls: choices.control_variates != Some(false),
        whole: choices.amount.target_error().is_some(),
        missing: &missing_moments,
        has_scales,
    };
    let mut survey = survey::survey(job, &pilot, &compiled.readout, wishes)?;
    let burn_in = pilot.quantile(BURN_IN_QUANTILE).max(1);
    let aim = aim(job, choices, &transition, &pilot, &survey);
    let wanted =
        Wanted::of(choices, aim, &survey, ground.least_iterations).unwrap_or(Wanted::only_draws(choices));
    let has_traps = has_scales || !ground.modes.is_empty();
    let mut span = Span::new(choices, aim, burn_in, wanted, has_traps);
    if job.model().given.is_some() {
        span = Span::new(choices, Aim::BRIEF, burn_in, Wanted { for_means: 0.0, ..wanted }, has_traps);
        let values =
            || pilot.draws.iter().flatten().map(|chain| chain.record[compiled.readout.reported.start]);
        // A window that is longer than the pilot's does not shrink the part of the variance that is between targets.
        let longer = (span.window.len() as f64 / (pilot.draws[0].len() * pilot.stride) as f64).max(1.0);
        // The evidence's target is in its own units, and not a share of an sd.
        let unit = if choices.is_for_evidence { variance(&Vec::from_iter(values())) } else { 1.0 };
        survey.inefficiency = survey.inefficiency.map(|[best, worst]| [best, worst * longer * unit]);
    }
    if pilot.unmet() > 0 || !ground.faults.is_empty() {
        let window = choices.window.or(UNTRUSTED_WINDOW, UNTRUSTED_WINDOW, |k| k + UNTRUSTED_WINDOW);
        span = Span { window, burn_in: window.k };
    }
    let stride = generation_stride(job.model(), choices, wanted.for_means, span.window);
    let len = span.window.len();
    // Whole strides, so that every pair's histogram has the same mass.
    span.window.m += stride.map_or(0, |stride| len.next_multiple_of(stride.get().into()) - len);
    let plan = assemble(job, choices, ground, transition, &pilot, survey, span)?;
    Ok(Attempt { found: Ok(Contents { generation_stride: stride, trouble, missing_moments, ..plan }), spent })
}

/// Chains that mix slowly need many `draws`, and neighbours among those tell little more of a
/// quantity that is slow to compute.
fn generation_stride(model: &Model, choices: &Choices, draws: f64, window: Window) -> Option<NonZeroU16> {
    let thins = (model.generator.is_some() || model.deferred.is_some())
        && model.reported_len() > 0
        && choices.amount.target_error().is_none()
        && choices.window.m.is_none();
    let stride =
        ((draws / Wanted::only_draws(choices).for_draws) as usize).min(window.len() / 4).min(u16::MAX.into());
    NonZeroU16::new(stride as u16).filter(|_| thins && stride > 1)
}

/// As a share of all trajectories. There is none if the user chose the step size.
fn divergence_tolerance(choices: &Choices, transition: &Transition) -> Option<f64> {
    let tuned = matches!(&choices.recipe, Recipe::Search(pins) if pins.step_size().is_none());
    tuned.then(|| DIVERGENT_SHARE * transition.share_of_level(transition.refinements))
}

fn aim(job: &Job, choices: &Choices, transition: &Transition, pilot: &Pilot, survey: &Survey) -> Aim {
    let (burn_in, worst) =
        (pilot.quantile(BURN_IN_QUANTILE), survey.inefficiency.map_or(1.0, |[_, worst]| worst));
    let iterations = |aim: Aim| {
        (worst * aim.sample).max((MIN_REPLICATES * aim.window_lengths(burn_in).0 * burn_in) as f64)
    };
    Aim::new(job, transition, choices.amount, iterations)
}

fn assemble(
    job: &Job,
    choices: &Choices,
    ground: Ground,
    transition: Transition,
    pilot: &Pilot,
    survey: Survey,
    span: Span,
) -> Result<Contents> {
    let Span { window, burn_in } = span;
    let divergence_tolerance = divergence_tolerance(choices, &transition);
    let tail_check = ground.doubts_tails.then(|| ground.hubs.clone());
    let Ground {
        metric,
        coordinates,
        start,
        mut faults,
        mut notes,
        map,
        modes,
        if_unmet,
        least_iterations,
        ..
    } = ground;
    if let Some(unmet) = pilot.meetings.iter().find(|meeting| !meeting.met) {
        let (pairs, iterations) = (pilot.meetings.len(), unmet.time);
        faults.extend(if_unmet);
        faults.push(Fault::UnmetPilot { unmet: pilot.unmet(), pairs, iterations });
    }
    if faults.is_empty() && modes.len() > 1 {
        notes.push(format!(
            "the posterior has {} separate modes or remote tails, which the chains jump between and weigh; a mode that no chain found would be missed",
            modes.len()
        ));
    }
    let aim = aim(job, choices, &transition, pilot, &survey);
    let replicates = match (choices.amount, Wanted::of(choices, aim, &survey, least_iterations)) {
        (Amount::Replicates(replicates), _) => replicates,
        _ if !faults.is_empty() => UNTRUSTED_REPLICATES,
        (_, Some(wanted)) => {
            let affordable = DEFAULT_GRADIENTS.min(DEFAULT_WORK / job.work()) / transition.gradients();
            let capped = !choices.has_own_target && wanted.for_means > affordable;
            let replicates =
                span.replicates(if capped { Wanted { for_means: affordable, ..wanted } } else { wanted })?;
            let expected =
                survey.inefficiency.map_or(0.0, |[_, worst]| (replicates * window.len()) as f64 / worst);
            let slow = "the chains mix slowly, so the run stops short of the default precision; give `target_se` for more";
            notes.extend(if capped { Some(slow.into()) } else { aim.note(expected) });
            replicates.max(choices.pairs.0).next_multiple_of(choices.pairs.1)
        }
        (_, None) => MIN_REPLICATES,
    };
    let last_point = |draws: &Vec<Chain>| Some(coordinates.to_model(draws.last()?.position()));
    let typical_points: Vec<Vec<f64>> =
        pilot.draws.iter().take(TYPICAL_POINTS).filter_map(last_point).collect();
    let Window { lag, k, m } = window;
    let hopeless = !faults.is_empty() && !matches!(choices.recipe, Recipe::Paper(_));
    let (names, model) = (job.names(), job.model());
    let draw_window = window.starting_at(burn_in);
    let sample = match choices.amount {
        Amount::Replicates(_) | Amount::Fewest => {
            DrawPlan::from_first_pairs(MIN_REPLICATES, draw_window, names.len())
        }
        Amount::DefaultPrecision | Amount::TargetError(_) => {
            DrawPlan::new(None, replicates, draw_window, names.len())
        }
    };
    Ok(Contents {
        draws: Some(DrawPlan::new(choices.draws, replicates, draw_window, names.len())?),
        sample: Some(SamplePlan(sample?)),
        recorded: model.deferred.as_ref().map(|_| model.reported_len()),
        names,
        max_iterations: if hopeless {
            choices.window.max_iterations.unwrap_or(lag + m)
        } else {
            choices.window.iteration_cap(lag, m)
        },
        divergence_tolerance,
        coupled_iterations: pilot.mean_coupled_iterations(),
        inefficiency: survey.inefficiency,
        momentum_controls: survey.control_variates,
        gradient_controls: None,
        guides: survey.guides,
        spans: job.spans(),
        generation_stride: None,
        too_rough: None,
        path: None,
        tail_check,
        key: job.streams().key,
        typical_log_densities: log_densities(job.model(), &typical_points, job.threads())?,
        typical_points,
        transition,
        metric,
        width: choices.width,
        lag,
        k,
        m,
        burn_in,
        replicates,
        faults,
        notes,
        trouble: Default::default(),
        missing_moments: Vec::new(),
        map,
        modes,
        coordinates,
        start,
    })
}
