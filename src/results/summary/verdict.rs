//! Whether a run can be trusted, and what to do if not.

use super::MeetingTime;
use crate::infer::estimate::{Estimate, Totals};
use crate::infer::tune::{Contents, Fault};

/// Below this many replicates, the intervals lean on a normality that may not hold.
const FEW_REPLICATES: usize = 30;

/// The reasons to mark a run as biased.
pub(super) fn faults(plan: &Contents, totals: &Totals, unmet: usize, estimates: &[Estimate]) -> Vec<String> {
    let foreseen = plan.faults.iter().any(|fault| matches!(fault, Fault::Divergences { .. }));
    let divergences = Fault::of_divergences(&totals.tally, plan.divergence_tolerance).filter(|_| !foreseen);
    let mut faults: Vec<String> = plan.faults.iter().chain(&divergences).map(Fault::to_string).collect();
    if unmet > 0 {
        faults.push(format!(
            "{unmet} of {} pairs had not met after {} iterations, so the estimates are biased; raise `max_iterations`, or try a smaller step size",
            plan.replicates, plan.max_iterations
        ));
    }
    if let Some(estimate) = estimates.iter().find(|estimate| !estimate.mean.is_finite()) {
        faults.push(format!(
            "{} was not finite at some states, so it has no estimate; check how it is computed",
            estimate.name
        ));
    }
    faults
}

/// What may make the estimates worse than their errors say.
pub(super) fn cautions(plan: &Contents, totals: &Totals, times: &MeetingTime) -> Vec<String> {
    let (tally, replicates) = (totals.tally, plan.replicates as f64);
    let mut cautions = Vec::new();
    if tally.unstable() > 0 && Fault::of_divergences(&tally, plan.divergence_tolerance).is_none() {
        cautions.push(format!(
            "{} of {} trajectories diverged; if that was not only near the start, \
             use a smaller step size or reparameterise the model",
            tally.unstable(),
            tally.trajectories
        ));
    }
    // Unstable trajectories overflow too, and those have their own warning.
    if (tally.shows_edge() || tally.non_finite > tally.strayed) && plan.control_variates.is_some() {
        cautions.push(format!(
            "{} proposals were not finite; if the density has an edge there, run again with `control_variates` off",
            tally.non_finite
        ));
    }
    // With a geometric tail, the longest of R is about log10(R) times the 90% quantile.
    let (usual, longest) = (times.q90 - plan.lag, times.max - plan.lag);
    if longest as f64 > 3.0 * replicates.log10().max(1.0) * (usual + 1) as f64 {
        cautions.push(format!(
            "meeting times have a heavy tail (90% of pairs met within {usual} coupled iterations, one took {longest}), \
             so the errors may be too small; use more replicates, a larger k or a smaller step size"
        ));
    }
    let heaviest = totals
        .largest_shares()
        .zip(&plan.names)
        .filter(|(share, _)| share.is_finite())
        .max_by(|a, b| a.0.total_cmp(&b.0));
    // Among Gaussian replicates, none would reach 40 times its even share.
    if let Some((share, name)) = heaviest.filter(|(share, _)| *share > (40.0 / replicates).max(0.25)) {
        cautions.push(format!(
            "one replicate carries {:.0}% of the variance of the mean of {name}, so its error is uncertain; use more replicates or a larger k",
            100.0 * share
        ));
    }
    if plan.replicates < FEW_REPLICATES {
        cautions.push(format!(
            "with only {replicates} replicates the errors are rough; use at least {FEW_REPLICATES}"
        ));
    }
    cautions
}
