//! The library's front door: from a model and settings, through a plan, to a summary.

mod sampler;
mod summary;
mod verdict;

pub use sampler::Sampler;
pub use summary::{Cost, Density, MeetingTime, Summary, UsedSettings};

use crate::error::Result;
use crate::estimate::{Accumulator, Ledger, Totals, Window};
use crate::sampler::{Purpose, Walker, run_pair, stream};
use crate::session::{DENSITY_TOLERANCE, Extras, Session};
use crate::tune::Contents;

/// Runs the plan's pairs, and sums H(k:m) for each of `windows`. With none, pairs only meet.
pub(crate) fn run_replicates(session: &mut Session, plan: &Contents, windows: &[Window]) -> Result<Totals> {
    let window_len = windows.iter().map(|window| window.len()).max();
    session.raise_precision(&plan.coordinates, &plan.typical_points, density_tolerance(plan, window_len))?;
    let controls = plan.control_variates.as_ref().filter(|_| !windows.is_empty());
    let extras = Extras { controls, gradient: plan.transition.mala_threshold.is_some(), model_scale: false };
    let compiled = session.compile(&plan.coordinates, extras)?;
    let pairing = &session.pairing(&plan.start, &plan.coordinates, plan.lag, plan.max_iterations);
    let (seed, accumulator) =
        (session.seed, || Accumulator::new(plan.lag, windows, &compiled.readout, &plan.guides));

    let replicate = |port, number| async move {
        let (mut walker, mut accumulator) =
            (Walker::new(port, plan.transition, stream(seed, Purpose::Estimate, number)), accumulator());
        let meeting = run_pair(&mut walker, pairing, &mut accumulator).await?;
        Ok(accumulator.finish(meeting, walker.tally))
    };
    let longest = Window { m: windows.iter().map(|window| window.m).max().unwrap_or(0), ..plan.window() };
    let expected =
        longest.cost(plan.lag + plan.coupled_iterations as usize) as f64 * plan.transition.gradients();
    let done = |finished: usize, gradients: u64| {
        Some(
            (gradients as f64 / expected / plan.replicates as f64)
                .min(0.99)
                .max(finished as f64 / plan.replicates as f64),
        )
    };
    let mut ledger = Ledger::new(&plan.guides, plan.replicates);
    let crew = session.measured_crew(&compiled, "running the pairs", accumulator().bytes(), done);
    crew.run(plan.replicates, replicate, |number, replicate| ledger.enter(number, replicate))?;
    Ok(ledger.close())
}

/// An error in the log density can shift a mean by that share of its sd, so a run that will be
/// more precise than the usual tolerance needs a tighter one.
fn density_tolerance(plan: &Contents, window_len: Option<usize>) -> f64 {
    let finest_se =
        |([best, _], len): ([f64; 2], usize)| (best / (plan.replicates as f64 * len as f64)).sqrt();
    // The check takes the range of some errors, which is about three times their sd.
    plan.inefficiency
        .zip(window_len)
        .map_or(DENSITY_TOLERANCE, |known| DENSITY_TOLERANCE.min(3.0 * finest_se(known)))
}
