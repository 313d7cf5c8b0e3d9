//! Finding the posterior, and coordinates for it, with many chains from dispersed starts.
//!
//! The chains run in rounds of growing length. The metric is fitted anew after each, and the change
//! of coordinates after every other, until the chains agree or show why they cannot. None of their
//! draws reaches an estimate except as a start.

use std::f64::consts::FRAC_PI_2;

use ndarray::{Array1, Axis};

use super::explore::{CHAINS, Explorer, Round, Trace, disperse, explore, median_step_size};
use super::groups::{self, Groups};
use super::metric::{self, Fit, Guidance};
use super::reshape::{Shape, Shaper};
use super::{Attempt, Choices, Fault, Ground, Metric, MetricChoice, Spent, TYPICAL_POINTS, Width};
use crate::base::error::Result;
use crate::base::linalg::stack;
use crate::base::numeric::{mean, median, quantile, sorted, variance};
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::precision::{TUNING_TOLERANCE, TooRough, fails_in_the_tails, rounding};
use crate::infer::sampler::{Integrator, Tally};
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
/// From this round on, groups of chains that stay apart are taken for modes, even if they mix badly.
const FIRST_MODES_ROUND: usize = 12;
/// The rounds after which the change of coordinates is fitted, until the chains mix in it.
/// One more always follows, for the step size.
const RESHAPING_ROUNDS: [usize; 5] = [1, 3, 5, 8, 11];
/// Beyond this size, a parameter is taken to be on its way to infinity.
pub(super) const RUNAWAY: f64 = 1e15;
/// The most that the log of any scale may change in the last round.
const STABLE_SCALE: f64 = 0.5;
/// Chains have mixed when the variance between their means is below this share of that within one,
/// which is an R-hat of 1.26. The pairs, not the warm-up, remove what bias is left.
const MIXED: f64 = 0.6;
/// The shares of trajectories that leave the support at which an edge is assumed, and is forgotten again.
const EDGE_SEEN: f64 = 0.05;
const EDGE_GONE: f64 = 0.01;
/// Steps below this are still growing back, and may not reach the edge.
const SHORT_STEP: f64 = 0.1;
/// Under a fitted metric, a smooth density of ordinary shape never needs steps this short.
const COLLAPSED_STEP: f64 = 0.02;
/// Steps that grow back to this meet no jump that matters.
const SMOOTH_STEP: f64 = 0.4;
/// In each iteration, where jumps hold the trajectories up.
const SIDESTEPS: usize = 8;
/// A chain is lost if it is this many times further below the best than the best quarter are, and by at
/// least the square of that.
const LOST: f64 = 1000.0;
/// Chains near the posterior gain less than this in a round, plus one for each parameter.
const CLIMB: f64 = 20.0;

struct WarmUp<'a> {
    shaper: Option<Shaper<'a>>,
    shape: Shape<'a>,
    /// With coordinates given, the fit serves only to tell when the chains have settled.
    given: Option<(Metric, Coordinates)>,
    wanted: Option<Metric>,
    integrator: Integrator,
    explorers: Vec<Explorer>,
    traces: Vec<Trace>,
    /// Those of the round before, where the metric lacks draws and they are in the same coordinates.
    earlier: Vec<Trace>,
    fit: Fit,
    /// After each round, each parameter's interquartile range over the chains.
    spreads: Vec<Vec<f64>>,
    has_edge: bool,
    has_jumps: bool,
    /// The middle chain's log density in the last round.
    height: f64,
    moved_late: bool,
    /// Whether the chains had mixed after the last round, and whether their change of coordinates may stay.
    has_mixed: bool,
    is_shape_final: bool,
    /// Of the last round.
    tally: Tally,
    width: Width,
    spent: Spent,
}

enum Progress {
    Unsettled,
    Settled,
    Modes(Groups),
    Drift(usize),
    TooRough(TooRough),
}

pub(super) fn warm_up(job: &Job, choices: &Choices) -> Result<Attempt<Ground>> {
    // The warm-up reads no quantity.
    let job = &job.deferring(0);
    let (explorers, starts, tally) = disperse(job, choices.width)?;
    let (given, wanted) = match &choices.metric {
        MetricChoice::Given(metric, coordinates) => {
            (Some((*metric, coordinates.clone())), Some(Metric::Diagonal))
        }
        MetricChoice::Fitted(wanted) => (None, *wanted),
    };
    let mut state = WarmUp {
        shaper: choices.reparameterise.then(|| Shaper::new(job)),
        shape: Shape::new(job, None),
        given,
        wanted,
        integrator: choices.integrator(job),
        explorers,
        traces: Vec::new(),
        earlier: Vec::new(),
        fit: metric::first_guess(&starts),
        spreads: Vec::new(),
        has_edge: false,
        has_jumps: false,
        height: f64::NEG_INFINITY,
        moved_late: false,
        has_mixed: false,
        is_shape_final: false,
        tally,
        width: choices.width,
        spent: Spent::on(&tally, choices.width),
    };
    let mut progress = Progress::Unsettled;
    for number in 0..ITERATIONS.len() {
        if let Progress::Unsettled = progress {
            progress = state.round(number)?;
        }
    }
    let spent = state.spent;
    Ok(Attempt { found: state.conclude(progress)?, spent })
}

impl WarmUp<'_> {
    fn coordinates(&self) -> &Coordinates {
        self.given.as_ref().map_or(&self.fit.coordinates, |given| &given.1)
    }

    fn round(&mut self, number: usize) -> Result<Progress> {
        self.advance(number)?;
        self.replace(&self.lost_and_other_chains());
        let runaway = |explorer: &Explorer| explorer.point.iter().position(|value| value.abs() > RUNAWAY);
        if let Some(parameter) = self.explorers.iter().find_map(runaway) {
            return Ok(Progress::Drift(parameter));
        }
        let reshapes = RESHAPING_ROUNDS.contains(&number) && !self.is_shape_final;
        let reshaped = reshapes && self.reshape(number)?;
        let groups = groups::find(&self.traces, &self.fit.scales);
        self.has_mixed = groups.len() == 1 && all_have_mixed(&self.traces);
        let has_served = number > FIRST_FINAL_ROUND && self.shape.change.is_some();
        self.is_shape_final = self.has_mixed && (reshapes || has_served || self.is_shape_final);
        let stable = self.refit()? && !reshaped && number >= FIRST_FINAL_ROUND;
        let last = number + 1 == ITERATIONS.len();
        let settled = stable && self.has_mixed;
        if let Some(why) = self.check_precision(settled || last, number)? {
            return Ok(Progress::TooRough(why));
        }
        let moved = number >= FIRST_FINAL_ROUND && self.replace(&groups.negligible_and_other_chains());
        self.moved_late |= moved && number >= FIRST_LATE_ROUND;
        let each_has_mixed =
            || groups.modes().all(|chains| chains.len() > 1) && have_mixed(&self.traces, groups.modes());
        let stay_apart = !moved
            && groups.modes().count() > 1
            && (number >= FIRST_MODES_ROUND || (stable && number >= FIRST_LATE_ROUND && each_has_mixed()));
        let are_modes = (stay_apart || (last && groups.modes().count() > 1))
            && groups.have_a_valley(&self.traces, self.shape.job.model())?;
        Ok(match self.growing() {
            _ if settled => Progress::Settled,
            Some(parameter) if last => Progress::Drift(parameter),
            None if are_modes => Progress::Modes(groups),
            _ => Progress::Unsettled,
        })
    }

    /// Rounding can freeze chains or fence them in, and must not be mistaken for a hard model.
    fn check_precision(&self, is_final: bool, number: usize) -> Result<Option<TooRough>> {
        let tolerance = match is_final || number >= FIRST_LATE_ROUND {
            true => TUNING_TOLERANCE,
            // Far from the posterior, only a density that is lost altogether counts.
            false if self.tally.share(self.tally.strayed) > EDGE_SEEN => f64::MAX,
            false => return Ok(None),
        };
        Ok(rounding(&self.shape.job, self.coordinates(), &self.best_points())?.judge_density(tolerance))
    }

    fn advance(&mut self, number: usize) -> Result<()> {
        // A quarter turn suits a Gaussian; chains that are slow to agree try longer ones.
        let late_rounds = if self.has_mixed { 0 } else { (number + 1).saturating_sub(FIRST_LATE_ROUND) };
        let duration = FRAC_PI_2 * 1.25f64.powi(late_rounds as i32);
        let step_size = median_step_size(&self.explorers);
        let most = if self.has_edge { EDGE_STEPS } else { MAX_STEPS[number] };
        let steps = ((duration / step_size).ceil() as usize).clamp(2, most);
        let may_jump = self.shape.job.model().may_jump();
        let is_held_up = self.has_jumps || (may_jump && step_size < SHORT_STEP);
        let sidesteps = if is_held_up { SIDESTEPS } else { 0 };
        // The first metrics are too rough to turn under.
        let integrator = if number < FIRST_FINAL_ROUND { Integrator::Leapfrog } else { self.integrator };
        let round = Round {
            number,
            iterations: ITERATIONS[number],
            integrator,
            steps,
            has_edge: self.has_edge,
            sidesteps,
        };
        self.earlier = std::mem::take(&mut self.traces);
        if self.fit.enough_draws || number <= FIRST_FINAL_ROUND {
            self.earlier.clear();
        }
        (self.traces, self.tally) =
            explore(&self.shape.job, &self.coordinates().clone(), &mut self.explorers, round)?;
        let tally = self.tally;
        self.spent = self.spent + Spent::on(&tally, self.width);
        let strayed = tally.share(tally.strayed);
        // A jump down is an edge that can be crossed. No step size cures it, so the steps collapse.
        // So they do far from the posterior, but there the chains still climb.
        let height = median(self.traces.iter().map(|trace| mean(&trace.log_densities)));
        let climbs =
            height - std::mem::replace(&mut self.height, height) > CLIMB + self.fit.scales.len() as f64;
        let next_step = median_step_size(&self.explorers);
        self.has_jumps = match self.has_jumps {
            true => next_step < SMOOTH_STEP,
            false => may_jump && next_step < COLLAPSED_STEP && !climbs,
        };
        self.has_edge = match self.has_edge {
            _ if self.has_jumps => true,
            true => tally.unstable() <= tally.strayed && (strayed > EDGE_GONE || step_size < SHORT_STEP),
            false => number > 0 && tally.shows_edge() && strayed > EDGE_SEEN,
        };
        let range = |parameter: usize| {
            let ends = sorted(self.explorers.iter().map(|explorer| explorer.point[parameter]));
            quantile(&ends, 0.75) - quantile(&ends, 0.25)
        };
        self.spreads.push((0..self.fit.scales.len()).map(range).collect());
        Ok(())
    }

    /// Returns whether the chains' coordinates changed.
    fn reshape(&mut self, number: usize) -> Result<bool> {
        let Some(shaper) = &self.shaper else { return Ok(false) };
        let early = number < FIRST_LATE_ROUND && !all_have_mixed(&self.traces);
        let shape = shaper.fit(&self.shape, &self.traces, early)?;
        if shape.change.is_none() && self.shape.change.is_none() {
            return Ok(false);
        }
        let Some(chains) = shape.adopt(&self.shape, &self.explorers, &self.traces)? else { return Ok(false) };
        (self.explorers, self.traces) = chains;
        self.earlier.clear();
        let gradients = self.traces.iter().map(|trace| trace.log_densities.len() as u64).sum();
        self.spent = self.spent + Spent::on(&Tally { gradients, ..Tally::default() }, self.width);
        for change in shape.change.iter().chain(&self.shape.change) {
            change.latents.iter().chain(&change.stretched).for_each(|&index| self.fit.scales[index] = 1.0);
        }
        // A chain that was stuck in a neck has a step size that suits nothing now.
        let step_size = median_step_size(&self.explorers);
        self.explorers.iter_mut().for_each(|explorer| explorer.step_size = step_size);
        self.shape = shape;
        Ok(true)
    }

    fn guidance(&self) -> Guidance {
        Guidance { wanted: self.wanted, has_edge: self.has_edge, work: self.shape.job.work() }
    }

    /// Returns whether the new fit is good enough to be the last.
    fn refit(&mut self) -> Result<bool> {
        let traces = Vec::from_iter(self.traces.iter().chain(&self.earlier));
        let fit = metric::fit(&traces, &self.fit.scales, self.guidance())?;
        let stable =
            fit.scales.iter().zip(&self.fit.scales).all(|(new, old)| (new / old).ln().abs() < STABLE_SCALE);
        self.fit = fit;
        Ok(stable && self.fit.enough_draws)
    }

    fn traces_of(&self, chains: &[usize]) -> Vec<&Trace> {
        chains.iter().map(|&chain| &self.traces[chain]).collect()
    }

    /// Where the chains of highest density are.
    fn best_points(&self) -> Vec<Vec<f64>> {
        let mut chains: Vec<(f64, &Explorer)> =
            self.traces.iter().map(|trace| mean(&trace.log_densities)).zip(&self.explorers).collect();
        chains.sort_by(|a, b| b.0.total_cmp(&a.0));
        chains.iter().take(TYPICAL_POINTS).map(|chain| chain.1.point.clone()).collect()
    }

    /// A chain that began where the density all but overflows would take many rounds to arrive, and spoil
    /// every fit until then.
    fn lost_and_other_chains(&self) -> (Vec<usize>, Vec<usize>) {
        let heights = Vec::from_iter(self.traces.iter().map(|trace| mean(&trace.log_densities)));
        let ranked = sorted(heights.iter().copied());
        let [good, best] = [0.75, 1.0].map(|share| quantile(&ranked, share));
        (0..heights.len()).partition(|&chain| best - heights[chain] > LOST * (best - good).max(LOST))
    }

    /// Replaces the `stuck` chains by copies of the `kept`. Returns whether there were any.
    fn replace(&mut self, (stuck, kept): &(Vec<usize>, Vec<usize>)) -> bool {
        for (&chain, &source) in stuck.iter().zip(kept.iter().cycle()) {
            self.explorers[chain] = self.explorers[source].clone();
            self.traces[chain] = self.traces[source].clone();
        }
        !stuck.is_empty()
    }

    /// A parameter whose chains have kept spreading out over the last rounds.
    fn growing(&self) -> Option<usize> {
        let [early, _, middle, _, late] = self.spreads.last_chunk()?;
        (0..late.len()).find(|&index| middle[index] > 1.5 * early[index] && late[index] > 1.5 * middle[index])
    }

    fn conclude(self, progress: Progress) -> Result<Result<Ground, TooRough>> {
        let (job, change) = (&self.shape.job, self.shape.change.as_ref());
        let names = &job.model().parameter_names;
        let halfway = self.traces.iter().map(|trace| trace.halves().1.row(0).to_vec());
        let starts = self.explorers.iter().map(|explorer| explorer.point.clone()).chain(halfway).collect();
        let (metric, coordinates) =
            self.given.clone().unwrap_or((self.fit.metric, self.fit.coordinates.clone()));
        let mut ground = Ground {
            step_size: median_step_size(&self.explorers),
            has_edge: self.has_edge,
            hubs: change.map_or(Vec::new(), |change| change.hubs.clone()),
            map: change.map(|change| change.to_model.clone()),
            notes: Vec::from_iter(change.map(|change| change.describe(names))),
            ..Ground::given(metric, coordinates, Law::Points(starts))
        };
        match progress {
            Progress::TooRough(why) => return Ok(Err(why)),
            Progress::Drift(parameter) => {
                ground.faults.push(Fault::Drift { parameter: names[parameter].clone() })
            }
            Progress::Modes(groups) if groups.are_all_found() => {
                let frame = |chains| {
                    Ok(metric::fit(&self.traces_of(chains), &self.fit.scales, self.guidance())?.coordinates)
                };
                ground.modes = groups.modes().map(frame).collect::<Result<_>>()?;
                ground.if_unmet = Some(groups.fault(names));
            }
            Progress::Modes(groups) => ground.faults.push(groups.fault(names)),
            // Chains that are merely slow are left for the pairs to judge.
            Progress::Settled | Progress::Unsettled => {}
        }
        // Chains in f32 shun what f32 cannot compute, so their own draws would never show it.
        // Chains in f64 show nothing of f32, in which their plan may yet be run.
        ground.doubts_tails =
            change.is_some() || self.tally.non_finite > 0 || !job.device().is_single_precision();
        if ground.doubts_tails
            && ground.faults.is_empty()
            && fails_in_the_tails(job, ground.start.points(), &ground.hubs)?
        {
            return Ok(Err(TooRough::in_the_tails()));
        }
        let note = "some pilot chains were stuck where the posterior has negligible mass, and were moved";
        ground.notes.extend(self.moved_late.then(|| note.into()));
        Ok(Ok(ground))
    }
}

fn all_have_mixed(traces: &[Trace]) -> bool {
    have_mixed(traces, [&Vec::from_iter(0..traces.len())[..]])
}

/// Within their `groups`, the chains' means differ less than their draws do, and the log density has stopped
/// moving. A wide warm-up could see a smaller rise, but has no more need to.
fn have_mixed<'a>(traces: &[Trace], groups: impl IntoIterator<Item = &'a [usize]>) -> bool {
    let zeros = || Array1::<f64>::zeros(traces[0].points.ncols());
    let (mut between, mut within, mut rises) = (zeros(), zeros(), Vec::new());
    for chains in groups {
        let centres = stack(&Vec::from_iter(chains.iter().map(|&chain| traces[chain].centre())));
        between += &(centres.var_axis(Axis(0), 1.0) * chains.len() as f64);
        chains.iter().for_each(|&chain| within += &traces[chain].points.var_axis(Axis(0), 1.0));
        rises.extend(chains.iter().map(|&chain| traces[chain].rise()));
    }
    between.iter().zip(within).all(|(&between, within)| between < MIXED * within)
        && mean(&rises).abs() <= 3.0 * (variance(&rises) / rises.len().min(CHAINS) as f64).sqrt()
}
