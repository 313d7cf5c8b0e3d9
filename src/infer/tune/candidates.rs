//! The transitions that the search tries: a first guess, and the changes to one.

use std::f64::consts::FRAC_PI_2;

use super::Ground;
use super::choices::Pins;
use super::pilot::Pilot;
use super::trial::Trial;
use super::warm_up::{EDGE_STEPS, FEW_DIRECTIONS};
use crate::graph::coordinates::Coordinates;
use crate::infer::sampler::{Integrator, Kernel, RwmhSchedule, Transition};

const MAX_STEPS: usize = 512;
/// No length would save a run that the warm-up has faulted, and this keeps it short.
const UNTRUSTED_STEPS: usize = 16;
/// Up to here independent proposals are accepted often, and fetch a chain from a tail that no pilot saw.
const INDEPENDENT_DIMENSION: usize = 12;
/// Their reach under a map. Further down a funnel's neck, rounding invents mass: a centred effect equals its
/// mean there, whatever its coordinate.
const MAPPED_REACH: f64 = 5.0;
/// The usual levels of finer steps: down to a ninth.
const REFINEMENTS: u32 = 2;
/// The usual jitter, and a wide one.
const JITTERS: [f64; 2] = [0.15, 0.5];

/// A small random-walk step in every iteration, and then a quarter turn of a Gaussian.
pub(super) fn first_guess(
    ground: &Ground,
    dimension: usize,
    pins: &Pins,
    integrator: Integrator,
) -> Transition {
    let warm_step_size = ground.step_size;
    // A rejection in one chain alone undoes contraction, so pairs like smaller steps than lone chains.
    let step_size = pins.step_size().unwrap_or(0.75 * warm_step_size);
    let most = match (ground.has_edge, ground.faults.is_empty()) {
        (true, _) => EDGE_STEPS,
        (false, true) => MAX_STEPS,
        (false, false) => UNTRUSTED_STEPS,
    };
    // A lone step of a quarter turn is unstable wherever the curvature doubles.
    let least = if integrator == Integrator::Turning { 2 } else { 1 };
    let steps = ((FRAC_PI_2 / step_size).round() as usize).clamp(least, most);
    let has_many_scales = matches!(&ground.coordinates, Coordinates::LowRank { stretches, .. } if stretches.len() > FEW_DIRECTIONS);
    let alone = pins.is_walk_alone();
    pins.on(Transition {
        integrator,
        // A direction that a trajectory of fixed length turns by half a circle never brings a pair together.
        jitter: JITTERS[usize::from(has_many_scales)],
        rwmh_scale: (warm_step_size * 1.5).min(if alone { 2.4 } else { 0.6 } / (dimension as f64).sqrt()),
        rwmh_probability: 1.0,
        // An iteration then ends close to its momentum, as control variates need, and a GPU saves a round trip.
        rwmh_schedule: RwmhSchedule::Before,
        independent_proposals: ground.has_edge || dimension <= INDEPENDENT_DIMENSION,
        // No finer steps would save a trajectory that runs off an edge.
        retries: if ground.has_edge { 0 } else { REFINEMENTS },
        independent_reach: (!ground.hubs.is_empty()).then_some(MAPPED_REACH),
        ..Transition::paper(step_size.min(integrator.quarter_turn(steps)), steps)
    })
}

/// For a costly model: the transition of an ordinary `trial`, with no more gradients than it needs.
pub(super) fn leaner(pins: &Pins, trial: &Trial) -> Transition {
    let mut lean = trial.transition;
    if !trial.is_ordinary() || lean.integrator != Integrator::Turning || lean.retries == 0 {
        return lean;
    }
    // Energy errors grow as the square of the step size, and a tenth of the trajectories may be rejected.
    let share = ((1.0 - trial.acceptance()) / 0.1).sqrt();
    let steps = ((share * lean.leapfrog_steps as f64).ceil() as usize).max(1);
    if steps < lean.leapfrog_steps {
        let step_size = (length(lean) / steps as f64).min(lean.integrator.quarter_turn(steps));
        // A lone step is exact on a Gaussian only up to a quarter turn.
        let jitter = if steps == 1 { 0.0 } else { lean.jitter };
        lean = Transition { step_size, leapfrog_steps: steps, jitter, ..lean };
    }
    // Beside so short a trajectory, a random-walk step in every iteration costs more than it saves in meeting.
    if lean.leapfrog_steps <= 2 {
        lean.rwmh_probability = 0.5;
    }
    pins.on(lean)
}

/// What to run in place of a `transition` whose `pilot` had trouble. `None` if it had none, or nothing is left to change.
pub(super) fn safer(pins: &Pins, transition: Transition, pilot: &Pilot) -> Option<Transition> {
    let (has_diverged, is_unmet) = (pilot.tally.unstable() > 0, pilot.unmet() > 0);
    // Trajectories that fail badly foretell divergences in the longer run.
    let has_struggled = pilot.tally.share(pilot.finite_struggles) > 2e-4;
    let remedies = [
        (transition.retries > 0 && has_diverged, Transition { retries: 2 * REFINEMENTS, ..transition }),
        (
            transition.retries == 0 && (has_diverged || is_unmet || has_struggled),
            Transition { refinements: REFINEMENTS, ..transition },
        ),
        (has_diverged || is_unmet, with_steps_scaled(pins, transition, 0.5)),
    ];
    remedies
        .into_iter()
        .filter(|remedy| remedy.0)
        .map(|remedy| pins.on(remedy.1))
        .find(|safer| *safer != transition)
}

/// For a `transition` whose `pilot` hardly retried. More levels then cost little, and free a rare chain from a narrow place.
pub(super) fn with_more_retries(transition: Transition, pilot: &Pilot) -> Transition {
    let are_rare = (pilot.tally.gradients as f64) < 1.05 * transition.gradients() * pilot.iterations as f64;
    if transition.retries > 0 && are_rare {
        Transition { retries: 2 * REFINEMENTS, ..transition }
    } else {
        transition
    }
}

/// Steps of `factor` times the size, over the same length.
fn with_steps_scaled(pins: &Pins, transition: Transition, factor: f64) -> Transition {
    let Transition { step_size, leapfrog_steps: steps, .. } = transition;
    let new_steps = scale_steps(steps, factor.recip());
    let fixed_steps = pins.has_steps() || transition.kernel != Kernel::Hmc || new_steps == steps;
    let step_size =
        if fixed_steps { step_size * factor } else { step_size * steps as f64 / new_steps as f64 };
    let leapfrog_steps = if pins.step_size().is_some() { steps } else { new_steps };
    pins.on(Transition { step_size, leapfrog_steps, ..transition })
}

pub(super) fn length(transition: Transition) -> f64 {
    transition.step_size * transition.leapfrog_steps as f64
}

fn scale_steps(steps: usize, factor: f64) -> usize {
    let scaled = steps as f64 * factor;
    (if factor > 1.0 { scaled.ceil() } else { scaled.floor() } as usize).clamp(1, MAX_STEPS)
}

/// The ways to change the transition of a `trial`, the likeliest to help first.
pub(super) fn changes(pins: &Pins, trial: &Trial) -> Vec<Transition> {
    let from = trial.transition;
    let longer =
        |factor: f64| Transition { leapfrog_steps: scale_steps(from.leapfrog_steps, factor), ..from };
    let walk = |factor: f64| Transition { rwmh_scale: from.rwmh_scale * factor, ..from };
    let coupled = |kappa| Transition { kappa, ..from };
    let is_smooth = trial.is_sound() && trial.acceptance() > 0.95;
    let changes = match from.kernel {
        Kernel::Rwmh => vec![Some(walk(0.6)), Some(walk(1.6))],
        _ => vec![
            (trial.autocorrelation_time > trial.meeting_time).then(|| longer(1.5)),
            (from.kappa == 0.0).then(|| coupled(0.25)),
            (!is_smooth).then(|| with_steps_scaled(pins, from, 0.7)),
            Some(longer(0.7)),
            Some(coupled(1.0)),
            Some(walk(2.5)),
            Some(longer(1.5)),
            Some(walk(0.3)),
            Some(with_steps_scaled(pins, from, 1.3)),
        ],
    };
    changes.into_iter().flatten().map(|change| pins.on(change)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::plan::Settings;
    use crate::infer::sampler::Tally;

    fn free() -> Pins {
        Pins(Settings::default())
    }

    fn turning(steps: usize) -> Transition {
        let integrator = Integrator::Turning;
        Transition {
            integrator,
            retries: 2,
            jitter: 0.15,
            rwmh_probability: 1.0,
            ..Transition::paper(integrator.quarter_turn(steps), steps)
        }
    }

    #[test]
    fn steps_are_spared_only_where_few_trajectories_are_rejected() {
        let lean = |steps, accepted| leaner(&free(), &Trial::made_up(turning(steps), accepted));
        assert_eq!(
            [(2, 990), (2, 950), (8, 980), (8, 850)]
                .map(|(steps, accepted)| lean(steps, accepted).leapfrog_steps),
            [1, 2, 4, 8]
        );
        assert_eq!((lean(2, 990).step_size, lean(2, 990).jitter), (Integrator::Turning.quarter_turn(1), 0.0));
        assert_eq!([lean(2, 950), lean(8, 850)].map(|lean| lean.rwmh_probability), [0.5, 1.0]);
    }

    #[test]
    fn a_pilot_that_diverges_gets_more_retries_and_then_smaller_steps() {
        let pilot = |divergences| Pilot::of(Tally { trajectories: 1000, divergences, ..Tally::default() });
        assert_eq!(safer(&free(), turning(4), &pilot(0)), None);
        let first = safer(&free(), turning(4), &pilot(1)).unwrap();
        let second = safer(&free(), first, &pilot(1)).unwrap();
        assert_eq!([first, second].map(|safer| (safer.retries, safer.leapfrog_steps)), [(4, 4), (4, 8)]);
        assert_eq!(
            safer(&free(), Transition { retries: 0, ..turning(4) }, &pilot(1)).unwrap().refinements,
            2
        );
    }

    #[test]
    fn a_run_may_retry_further_than_a_pilot_that_hardly_did() {
        let retries = |transition, gradients| {
            let pilot = Pilot { iterations: 100, ..Pilot::of(Tally { gradients, ..Tally::default() }) };
            with_more_retries(transition, &pilot).retries
        };
        let five_gradients = Transition { rwmh_schedule: RwmhSchedule::Before, ..turning(4) };
        assert_eq!([505, 600].map(|gradients| retries(five_gradients, gradients)), [4, 2]);
        assert_eq!(retries(Transition { retries: 0, ..five_gradients }, 500), 0);
    }

    #[test]
    fn what_the_user_gave_is_never_changed() {
        let pins = Pins(Settings { step_size: Some(0.1), kappa: Some(0.5), ..Settings::default() });
        let trial = Trial::made_up(pins.on(turning(4)), 500);
        let pilot = Pilot::of(Tally { trajectories: 1000, divergences: 9, ..Tally::default() });
        assert!(
            changes(&pins, &trial)
                .iter()
                .all(|change| (change.step_size, change.kappa, change.retries) == (0.1, 0.5, 0))
        );
        assert_eq!(safer(&pins, trial.transition, &pilot), None);
    }
}
