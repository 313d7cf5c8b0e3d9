//! The warm-up's chains: single ones, each with a step size of its own.

use super::scouts::Territory;
use super::trace::Trace;
use crate::base::error::Result;
use crate::base::numeric::median;
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::infer::estimate::Readout;
use crate::infer::job::{Compiled, Job};
use crate::infer::plan::Width;
use crate::infer::sampler::{Chain, Integrator, Tally, Transition, Walker};
use crate::model::Law;

pub(super) const CHAINS: usize = 64;
const STAGE: &str = "warming up";
const TARGET_ACCEPTANCE: f64 = 0.8;
/// At an edge, many trajectories must fail for the others to get anywhere.
const EDGE_ACCEPTANCE: f64 = 0.6;
/// The most draws kept of a chain in a round, and the most numbers of all of them.
const MAX_DRAWS: usize = 64;
const MAX_VALUES: usize = 1 << 23;

/// A chain between rounds.
#[derive(Clone)]
pub(super) struct Explorer {
    pub point: Vec<f64>,
    pub step_size: f64,
}

/// What the chains do in one round.
#[derive(Clone, Copy)]
pub(super) struct Orders<'a> {
    /// The number of its random streams, which no other round of the job has.
    pub stream: usize,
    pub iterations: usize,
    pub integrator: Integrator,
    pub steps: usize,
    /// A chain near an edge would shrink its own step until it could never leave, so then all
    /// chains share one, which changes only between rounds.
    pub has_edge: bool,
    /// Moves of one coordinate in each iteration.
    pub sidesteps: usize,
    /// Where no trajectory may end.
    pub barred: &'a [Territory],
}

/// Chains at their starts, and those starts as if they were one chain's draws.
pub(super) fn disperse(job: &Job, width: Width) -> Result<(Vec<Explorer>, Trace, Tally)> {
    let (compiled, streams) = (job.compile(&Coordinates::Identity)?, job.streams());
    // More chains are of no use if each must then keep fewer draws.
    let chains = width.widen(CHAINS, 1).min(MAX_VALUES / (16 * job.model().dim())).max(CHAINS);
    let (law, fallbacks) = &Law::and_fallbacks(job.model().start.as_ref());
    let start = |port, number| async move {
        let stream = streams.get(Purpose::WarmUp(0), number);
        let mut walker = Walker::new(port, Transition::paper(1.0, 1), stream);
        let mut started = walker.start(law, &Coordinates::Identity).await;
        for law in fallbacks {
            if started.is_err() {
                started = walker.start(law, &Coordinates::Identity).await;
            }
        }
        let [chain] = started?;
        Ok((chain, walker.tally))
    };
    let (starts, tallies): (Vec<Chain>, Vec<Tally>) =
        job.crew(&compiled, STAGE).collect(chains, start)?.into_iter().unzip();
    let explorers = starts.iter().map(|start| Explorer { point: start.position().to_vec(), step_size: 0.25 });
    Ok((explorers.collect(), trace_of(&starts, &compiled.readout), tallies.into_iter().sum()))
}

/// Moves every chain through a round.
pub(super) fn explore(
    job: &Job,
    compiled: &Compiled,
    coordinates: &Coordinates,
    explorers: &mut [Explorer],
    orders: Orders,
) -> Result<(Vec<Trace>, Tally)> {
    let streams = job.streams();
    let (readout, before, shared_step_size) = (&compiled.readout, &*explorers, median_step_size(explorers));
    let chain = |port, number: usize| async move {
        let step_size = if orders.has_edge { shared_step_size } else { before[number].step_size };
        let settings = Transition {
            integrator: orders.integrator,
            jitter: 0.3,
            ..Transition::paper(step_size, orders.steps)
        };
        let mut walker =
            Walker::new(port, settings, streams.get(Purpose::WarmUp(orders.stream as u32 + 1), number));
        let own = Law::Points(vec![before[number].point.clone()]);
        let mut chain: [Chain; 1] = match walker.start(&own, coordinates).await {
            Ok(chain) => chain,
            // Rounding in the new coordinates put it over an edge.
            Err(_) => {
                let any = Law::Points(before.iter().map(|other| other.point.clone()).collect());
                walker.start(&any, coordinates).await?
            }
        };
        let trace = adapt(&mut walker, &mut chain, orders, before.len(), readout).await;
        let step_size = walker.settings.step_size.clamp(1e-12, 1e6);
        Ok((Explorer { point: coordinates.to_model(chain[0].position()), step_size }, trace, walker.tally))
    };
    let results = job.crew(compiled, STAGE).collect(before.len(), chain)?;
    let (mut traces, total) = (Vec::new(), results.iter().map(|(.., tally)| *tally).sum());
    for (explorer, (moved, trace, _)) in explorers.iter_mut().zip(results) {
        *explorer = moved;
        traces.push(trace);
    }
    Ok((traces, total))
}

async fn adapt(
    walker: &mut Walker<'_>,
    chain: &mut [Chain; 1],
    orders: Orders<'_>,
    chains: usize,
    readout: &Readout,
) -> Trace {
    let dimension = walker.port.dimension();
    let draws = orders.iterations.min((MAX_VALUES / (chains * dimension)).clamp(4, MAX_DRAWS));
    let (mut kept, stride) = (Vec::new(), orders.iterations / draws);
    for left in (0..orders.iterations).rev() {
        if orders.has_edge {
            walker.independent(chain).await;
        }
        for _ in 0..orders.sidesteps {
            walker.sidestep(chain).await;
        }
        let before = (!orders.barred.is_empty()).then(|| chain[0].clone());
        let log_ratio = walker.hamiltonian(chain).await;
        let is_barred = |territory: &Territory| territory.holds(&chain[0].record[readout.point.clone()]);
        if let Some(before) = before.filter(|_| orders.barred.iter().any(is_barred)) {
            chain[0] = before;
        }
        if !orders.has_edge {
            walker.settings.step_size *= step_size_factor(log_ratio, orders.iterations - left);
        }
        if left.is_multiple_of(stride) && left / stride < draws {
            kept.push(chain[0].snapshot());
        }
    }
    if orders.has_edge {
        let accepted = walker.tally.share(walker.tally.accepted_trajectories);
        walker.settings.step_size *= (3.0 * (accepted - EDGE_ACCEPTANCE)).exp();
    }
    trace_of(&kept, readout)
}

/// Large corrections just after the metric changes, and smaller ones later.
pub(super) fn step_size_factor(log_ratio: f64, iteration: usize) -> f64 {
    let gain = (2.0 / iteration as f64).sqrt().max(0.25);
    let shortfall = if log_ratio < -1000.0 { 1.5 } else { TARGET_ACCEPTANCE - log_ratio.min(0.0).exp() };
    (-gain * shortfall).exp()
}

pub(super) fn median_step_size(explorers: &[Explorer]) -> f64 {
    median(explorers.iter().map(|explorer| explorer.step_size))
}

fn trace_of(draws: &[Chain], readout: &Readout) -> Trace {
    let Readout { point, gradient, .. } = readout;
    Trace::new(
        draws
            .iter()
            .map(|draw| (&draw.record[point.clone()], &draw.record[gradient.clone()], draw.log_density)),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_size_grows_on_acceptance_and_shrinks_most_on_a_divergence() {
        let [accepted, on_target, rejected, diverged] =
            [0.0, TARGET_ACCEPTANCE.ln(), -20.0, f64::NEG_INFINITY].map(|ratio| step_size_factor(ratio, 4));
        assert!(accepted > 1.0 && (on_target - 1.0).abs() < 1e-12 && rejected < 1.0 && diverged < rejected);
        assert!(step_size_factor(0.0, 100) < accepted);
    }
}
