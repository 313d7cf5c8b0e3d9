//! Whether a run can be trusted, and what to do if not.

use super::MeetingTime;
use crate::infer::estimate::{Estimate, Totals};
use crate::infer::geometry::{Lack, variables};
use crate::infer::path::Path;
use crate::infer::plan::{Contents, Fault};

/// Below this many replicates, the intervals lean on a normality that may not hold.
const FEW_REPLICATES: usize = 30;
const FEW_DIVERGENCES: u64 = 3;
/// Variables with no finite mean beyond this many are only listed.
pub(super) const NAMED_LOSSES: usize = 5;

/// The reasons to mark a run as biased.
pub(super) fn faults(plan: &Contents, totals: &Totals, unmet: usize) -> Vec<String> {
    let foreseen = plan.faults.iter().any(|fault| matches!(fault, Fault::Divergences { .. }));
    let divergences = Fault::of_divergences(&totals.tally, plan.divergence_tolerance).filter(|_| !foreseen);
    let mut faults: Vec<String> =
        plan.faults.iter().chain(&divergences).map(|fault| fault.describe(&plan.trouble)).collect();
    if unmet > 0 {
        faults.push(format!(
            "{unmet} of {} pairs had not met after {} iterations, so the estimates are biased; {}",
            plan.replicates,
            plan.max_iterations,
            plan.trouble.of_unmet_pairs()
        ));
    }
    faults
}

/// The warning of an improper posterior or prior. Every other finding of such a run follows from it, and would only mislead.
pub(super) fn drift(plan: &Contents) -> Option<String> {
    let drift =
        plan.faults.iter().find(|fault| matches!(fault, Fault::Drift { .. } | Fault::FlatPrior { .. }))?;
    Some(drift.describe(&plan.trouble))
}

/// The quantities that were not finite at some states, variable by variable.
pub(super) fn losses(plan: &Contents, estimates: &[Estimate]) -> Vec<Vec<usize>> {
    let is_lost =
        |&quantity: &usize| !estimates[quantity].mean.is_finite() && lack(plan, quantity) != Some(Lack::Mean);
    let variable = |quantity: usize| plan.names[quantity].split('[').next();
    let lost = Vec::from_iter((0..estimates.len()).filter(is_lost));
    lost.chunk_by(|&one, &other| variable(one) == variable(other)).map(<[usize]>::to_vec).collect()
}

pub(super) fn lost_means(
    plan: &Contents,
    estimates: &[Estimate],
    reasons: &[(usize, String)],
) -> Vec<String> {
    let losses = losses(plan, estimates);
    let warning = |lost: &Vec<usize>| {
        let others = if lost.len() > 1 {
            format!(", like {} more of its elements,", lost.len() - 1)
        } else {
            String::new()
        };
        let reason = reasons
            .iter()
            .find(|reason| reason.0 == lost[0])
            .map_or("check how it is computed", |reason| &reason.1);
        format!(
            "{}{others} was not finite at some states, so it has no estimate, and the others stand; {reason}",
            plan.names[lost[0]]
        )
    };
    let mut warnings: Vec<String> = losses.iter().take(NAMED_LOSSES).map(warning).collect();
    if let Some(rest @ [_, ..]) = losses.get(NAMED_LOSSES..) {
        warnings.push(format!("so were {}", variables(&rest.concat(), &plan.names)));
    }
    warnings
}

/// What may make the estimates worse than their errors say.
pub(super) fn cautions(plan: &Contents, totals: &Totals, times: &MeetingTime) -> Vec<String> {
    let (tally, replicates) = (totals.tally, plan.replicates as f64);
    let mut cautions = Vec::new();
    // With tuned steps, a few divergences bound the mass out of reach well below the errors.
    let few = if plan.divergence_tolerance.is_some() { FEW_DIVERGENCES } else { 0 };
    if tally.unstable() > few && Fault::of_divergences(&tally, plan.divergence_tolerance).is_none() {
        cautions.push(format!(
            "{} of {} trajectories diverged; if that was not only near the start, {}",
            tally.unstable(),
            tally.trajectories,
            plan.trouble.of_divergences()
        ));
    }
    for (lacked, finding) in [
        (Lack::Mean, "no mean, so none is given"),
        (Lack::Variance, "no variance, so no sd is given and the error of the mean is too small"),
    ] {
        let quantities =
            Vec::from_iter((0..plan.names.len()).filter(|&quantity| lack(plan, quantity) == Some(lacked)));
        if let Some((&first, others)) = quantities.split_first() {
            let others = if others.is_empty() {
                String::new()
            } else {
                format!(", like {} more in {},", others.len(), variables(others, &plan.names))
            };
            cautions.push(format!(
                "{}{others} has tails so heavy that it has {finding}; its quantiles stand",
                plan.names[first]
            ));
        }
    }
    // Unstable trajectories overflow too, and those have their own warning.
    // In a mixture of step sizes only the finest are told apart from the random walk's proposals.
    let walked_off = plan.transition.refinements == 0 && tally.non_finite > tally.strayed + few;
    if (walked_off || (tally.shows_edge() && tally.strayed > few)) && plan.gradient_controls.is_some() {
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
    if plan.replicates < FEW_REPLICATES {
        cautions.push(format!(
            "with only {replicates} replicates the errors are rough; use at least {FEW_REPLICATES}"
        ));
    }
    cautions
}

/// Adds the error of the path's base to the `estimate`, and returns the log evidence and its error.
pub(super) fn complete_evidence(plan: &Contents, path: &Path, estimate: Option<&mut Estimate>) -> [f64; 2] {
    let Some(estimate) = estimate else { return [f64::NAN; 2] };
    // A warm-up that found a fault fitted no path, and a pilot's own faults come after it.
    let has_path =
        plan.faults.iter().all(|fault| matches!(fault, Fault::Divergences { .. } | Fault::UnmetPilot { .. }));
    let (mean, error) =
        if has_path { (estimate.mean, estimate.mean_se.hypot(path.base_se)) } else { (f64::NAN, f64::NAN) };
    let margin = (estimate.mean_interval[1] - estimate.mean).hypot(1.96 * path.base_se);
    (estimate.mean, estimate.mean_se, estimate.mean_interval) = (mean, error, [mean - margin, mean + margin]);
    [mean, error]
}

fn lack(plan: &Contents, quantity: usize) -> Option<Lack> {
    let missing = &plan.missing_moments;
    missing.binary_search_by_key(&quantity, |lack| lack.0).ok().map(|index| missing[index].1)
}

/// Takes out what a sample gives for moments that do not exist.
pub(super) fn drop_missing_moments(plan: &Contents, estimates: &mut [Estimate]) {
    for (quantity, estimate) in estimates.iter_mut().enumerate() {
        // A histogram counts a failed state as the lowest.
        if estimate.mean.is_nan() {
            estimate
                .quantiles
                .iter_mut()
                .for_each(|quantile| (quantile.value, quantile.se) = (f64::NAN, f64::NAN));
        }
        let Some(lack) = lack(plan, quantity) else { continue };
        [estimate.second_moment, estimate.second_moment_se, estimate.sd, estimate.sd_se] = [f64::NAN; 4];
        (estimate.effective_sample_size, estimate.largest_share, estimate.doubt) = (f64::NAN, f64::NAN, None);
        if lack == Lack::Mean {
            (estimate.mean, estimate.mean_se, estimate.mean_interval) = (f64::NAN, f64::NAN, [f64::NAN; 2]);
        }
    }
}
