//! The transitions that the search tries: a first guess, and the changes to one.

use std::f64::consts::FRAC_PI_2;

use super::Ground;
use super::choices::Pins;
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
/// The levels of finer steps in a mixture: down to a ninth, for twice the cost.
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
        independent_reach: (!ground.hubs.is_empty()).then_some(MAPPED_REACH),
        ..Transition::paper(step_size.min(integrator.quarter_turn(steps)), steps)
    })
}

/// With a mixture of finer steps, for where the curvature is high.
pub(super) fn refined(pins: &Pins, transition: Transition) -> Transition {
    pins.on(Transition { refinements: REFINEMENTS, ..transition })
}

/// Steps of `factor` times the size, over the same length.
pub(super) fn search_step(pins: &Pins, transition: Transition, factor: f64) -> Transition {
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

/// The ways to change a transition, the likeliest to help first. None has a trajectory below `shortest`.
pub(super) fn neighbours(pins: &Pins, from: Transition, shortest: f64) -> Vec<Transition> {
    let longer =
        |factor: f64| Transition { leapfrog_steps: scale_steps(from.leapfrog_steps, factor), ..from };
    let walk = |factor: f64| Transition { rwmh_scale: from.rwmh_scale * factor, ..from };
    let changes = match from.kernel {
        Kernel::Rwmh => vec![walk(0.6), walk(1.6)],
        _ => vec![
            search_step(pins, from, 0.7),
            longer(1.5),
            Transition { kappa: if from.kappa == 0.0 { 1.0 } else { 0.0 }, ..from },
            longer(0.7),
            refined(pins, from),
            walk(0.3),
            search_step(pins, from, 1.3),
            walk(2.5),
            Transition { jitter: JITTERS[usize::from(from.jitter == JITTERS[0])], ..from },
            Transition { rwmh_probability: if from.rwmh_probability == 1.0 { 0.4 } else { 1.0 }, ..from },
            Transition { kappa: from.kappa * 0.3, ..from },
        ],
    };
    let allowed = |change: Transition| if length(change) < shortest { from } else { change };
    changes.into_iter().map(|change| allowed(pins.on(change))).collect()
}
