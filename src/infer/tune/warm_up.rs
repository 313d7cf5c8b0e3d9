//! Finding the posterior, and a metric for it, with many chains from dispersed starts.
//!
//! The chains run in rounds of growing length, and the metric is fitted anew after each, until
//! they agree or show why they cannot. None of their draws reaches an estimate except as a start.

use std::f64::consts::FRAC_PI_2;

use ndarray::{Array1, Axis};

use super::explore::{Explorer, Round, Trace, disperse, explore, median_step_size};
use super::groups::{self, Groups};
use super::metric::{self, Fit};
use super::{Attempt, Fault, Ground, Metric, MetricChoice, TYPICAL_POINTS};
use crate::base::error::Result;
use crate::base::linalg::stack;
use crate::base::numeric::{mean, quantile, sorted, variance};
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::precision::{DENSITY_TOLERANCE, TooRough, density_error};
use crate::model::Law;

/// Each round's iterations, and the most leap-frog steps in them. The lists bound the warm-up.
const ITERATIONS: [usize; 15] = [8, 8, 8, 12, 12, 16, 24, 24, 32, 48, 64, 96, 128, 192, 256];
const MAX_STEPS: [usize; 15] = [4, 8, 8, 12, 16, 16, 32, 32, 32, 64, 64, 64, 128, 128, 128];
/// Beside an edge, it is the trajectory's length that the step size must control.
pub(super) const EDGE_STEPS: usize = 4;
/// The first round that may end the warm-up or give up a chain.
const FIRST_FINAL_ROUND: usize = 3;
/// By this round an easy model has settled.
const FIRST_LATE_ROUND: usize = 7;
/// From this round on, groups of chains that stay apart are taken for modes.
const FIRST_MODES_ROUND: usize = 12;
/// Beyond this size, a parameter is taken to be on its way to infinity.
const RUNAWAY: f64 = 1e15;

struct WarmUp {
    /// With coordinates given, the fit serves only to tell when the chains have settled.
    given: Option<(Metric, Coordinates)>,
    wanted: Option<Metric>,
    work: f64,
    explorers: Vec<Explorer>,
    traces: Vec<Trace>,
    fit: Fit,
    /// After each round, each parameter's interquartile range over the chains.
    spreads: Vec<Vec<f64>>,
    has_edge: bool,
    moved_late: bool,
    gradients: u64,
}

enum Outcome {
    Unsettled,
    Settled,
    Fault(Fault),
    TooRough(TooRough),
}

pub(super) fn warm_up(job: &Job, metric: &MetricChoice) -> Result<Attempt<Ground>> {
    let (explorers, starts, tally) = disperse(job)?;
    let (given, wanted) = match metric {
        MetricChoice::Given(metric, coordinates) => {
            (Some((*metric, coordinates.clone())), Some(Metric::Diagonal))
        }
        MetricChoice::Fitted(wanted) => (None, *wanted),
    };
    let mut state = WarmUp {
        wanted,
        given,
        gradients: tally.gradients,
        work: job.work(),
        explorers,
        traces: Vec::new(),
        fit: metric::first_guess(&starts),
        spreads: Vec::new(),
        has_edge: false,
        moved_late: false,
    };
    for number in 0..ITERATIONS.len() {
        match state.round(job, number)? {
            Outcome::Unsettled => {}
            Outcome::Settled => break,
            Outcome::Fault(fault) => return Ok(state.into_ground(vec![fault])),
            Outcome::TooRough(why) => return Ok(Attempt { found: Err(why), gradients: state.gradients }),
        }
    }
    // Chains that are merely slow are left for the pairs to judge.
    Ok(state.into_ground(Vec::new()))
}

impl WarmUp {
    fn coordinates(&self) -> &Coordinates {
        self.given.as_ref().map_or(&self.fit.coordinates, |given| &given.1)
    }

    fn round(&mut self, job: &Job, number: usize) -> Result<Outcome> {
        self.advance(job, number)?;
        let model = job.model();
        let drift = |parameter: usize| {
            Outcome::Fault(Fault::Drift { parameter: model.parameter_names[parameter].clone() })
        };
        let runaway = |explorer: &Explorer| explorer.point.iter().position(|value| value.abs() > RUNAWAY);
        if let Some(parameter) = self.explorers.iter().find_map(runaway) {
            return Ok(drift(parameter));
        }

        let groups = groups::find(&self.traces, &self.fit.scales);
        let stable = self.refit()?;
        let last = number + 1 == ITERATIONS.len();
        let settled = number >= FIRST_FINAL_ROUND && groups.len() == 1 && stable && have_mixed(&self.traces);
        // Rounding can freeze chains, and must not be mistaken for a hard model.
        let tolerance = if settled || last { DENSITY_TOLERANCE } else { 10.0 * DENSITY_TOLERANCE };
        if settled || number >= FIRST_LATE_ROUND {
            let error = density_error(job, self.coordinates(), &self.best_points())?;
            if let Some(why) = TooRough::judge(error, tolerance) {
                return Ok(Outcome::TooRough(why));
            }
        }
        let moved = number >= FIRST_FINAL_ROUND && self.move_stragglers(&groups);
        self.moved_late |= moved && number >= FIRST_LATE_ROUND;
        Ok(match self.growing() {
            _ if settled => Outcome::Settled,
            Some(parameter) if last => drift(parameter),
            None if groups.are_modes() && (last || (number >= FIRST_MODES_ROUND && !moved)) => {
                Outcome::Fault(groups.fault(&model.parameter_names))
            }
            _ => Outcome::Unsettled,
        })
    }

    fn advance(&mut self, job: &Job, number: usize) -> Result<()> {
        // A quarter turn suits a Gaussian; chains that are slow to agree try longer ones.
        let duration = FRAC_PI_2 * 1.25f64.powi((number + 1).saturating_sub(FIRST_LATE_ROUND) as i32);
        let step_size = median_step_size(&self.explorers);
        let most = if self.has_edge { EDGE_STEPS } else { MAX_STEPS[number] };
        let steps = ((duration / step_size).ceil() as usize).clamp(2, most);
        let round = Round { number, iterations: ITERATIONS[number], steps, has_edge: self.has_edge };
        let tally;
        (self.traces, tally) = explore(job, &self.coordinates().clone(), &mut self.explorers, round)?;
        self.gradients += tally.gradients;
        let strayed = tally.share(tally.strayed);
        self.has_edge = match self.has_edge {
            // Steps that are still growing back may not reach the edge.
            true => tally.unstable() <= tally.strayed && (strayed > 0.01 || step_size < 0.1),
            false => number > 0 && tally.shows_edge() && strayed > 0.05,
        };
        let range = |parameter: usize| {
            let ends = sorted(self.explorers.iter().map(|explorer| explorer.point[parameter]));
            quantile(&ends, 0.75) - quantile(&ends, 0.25)
        };
        self.spreads.push((0..self.fit.scales.len()).map(range).collect());
        Ok(())
    }

    /// Returns whether the new fit is good enough to be the last.
    fn refit(&mut self) -> Result<bool> {
        let fit = metric::fit(&self.traces, &self.fit, self.wanted, self.has_edge, self.work)?;
        let stable = fit.scales.iter().zip(&self.fit.scales).all(|(new, old)| (new / old).ln().abs() < 0.5);
        self.fit = fit;
        Ok(stable && self.fit.enough_draws)
    }

    /// Where the chains of highest density are.
    fn best_points(&self) -> Vec<Vec<f64>> {
        let mut chains: Vec<(f64, &Explorer)> =
            self.traces.iter().map(|trace| mean(&trace.log_densities)).zip(&self.explorers).collect();
        chains.sort_by(|a, b| b.0.total_cmp(&a.0));
        chains.iter().take(TYPICAL_POINTS).map(|chain| chain.1.point.clone()).collect()
    }

    /// Replaces the chains of groups with negligible mass by copies of the others.
    fn move_stragglers(&mut self, groups: &Groups) -> bool {
        let (stuck, kept) = groups.negligible_and_other_chains();
        for (&chain, &source) in stuck.iter().zip(kept.iter().cycle()) {
            self.explorers[chain] = self.explorers[source].clone();
            self.traces[chain].points = self.traces[source].points.clone();
        }
        !stuck.is_empty()
    }

    /// A parameter whose chains have kept spreading out over the last rounds.
    fn growing(&self) -> Option<usize> {
        let [early, _, middle, _, late] = self.spreads.last_chunk()?;
        (0..late.len()).find(|&index| middle[index] > 1.5 * early[index] && late[index] > 1.5 * middle[index])
    }

    fn into_ground(self, faults: Vec<Fault>) -> Attempt<Ground> {
        let halfway = self.traces.iter().map(|trace| trace.halves().1.row(0).to_vec());
        let start = Law::Points(
            self.explorers.iter().map(|explorer| explorer.point.clone()).chain(halfway).collect(),
        );
        let (metric, coordinates) = self.given.unwrap_or((self.fit.metric, self.fit.coordinates));
        let note = "some pilot chains were stuck where the posterior has negligible mass, and were moved";
        let (step_size, notes) =
            (median_step_size(&self.explorers), Vec::from_iter(self.moved_late.then(|| note.into())));
        let ground = Ground { metric, coordinates, start, step_size, has_edge: self.has_edge, faults, notes };
        Attempt { found: Ok(ground), gradients: self.gradients }
    }
}

/// The chains' means differ less than their draws do, and the log density has stopped moving.
fn have_mixed(traces: &[Trace]) -> bool {
    let between = stack(&traces.iter().map(Trace::centre).collect::<Vec<_>>()).var_axis(Axis(0), 1.0);
    let add = |sum: Array1<f64>, trace: &Trace| sum + trace.points.var_axis(Axis(0), 1.0);
    let within = traces.iter().fold(Array1::zeros(between.len()), add) / traces.len() as f64;
    let rises: Vec<f64> = traces.iter().map(Trace::rise).collect();
    between.iter().zip(within).all(|(&between, within)| between < 0.6 * within)
        && mean(&rises).abs() <= 3.0 * (variance(&rises) / rises.len() as f64).sqrt()
}
