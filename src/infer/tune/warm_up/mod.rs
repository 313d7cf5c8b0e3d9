//! Finding the posterior, and coordinates for it, with many chains from dispersed starts.
//!
//! The chains run in rounds of growing length. The metric is fitted anew after each, and the change
//! of coordinates after every other, until the chains agree or show why they cannot. None of their
//! draws reaches an estimate except as a start.

mod explore;
mod findings;
mod groups;
mod metric;
mod overflow;
mod remote;
mod reshape;
mod scouts;
mod trace;

use std::f64::consts::FRAC_PI_2;

use explore::{Explorer, Round, disperse, explore, median_step_size};
use findings::{EDGE_SEEN, Obstacle, SHORT_STEP, all_have_mixed, growing, have_mixed};
use groups::Groups;
pub(super) use metric::FEW_DIRECTIONS;
use metric::{Fit, Guidance};
use overflow::Overflow;
use remote::Region;
use reshape::{Shape, Shaper};
use trace::Trace;

use super::{
    Attempt, Choices, Fault, Ground, Metric, MetricChoice, Recipe, Spent, TYPICAL_POINTS, Width, noise,
};
use crate::base::error::Result;
use crate::base::numeric::{median, quantile, sorted};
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
/// If the log of no scale has a larger sd, the data keep the chains far from any neck.
const PINNED_SCALE: f64 = 0.15;
/// In each iteration, where jumps hold the trajectories up.
const SIDESTEPS: usize = 8;
/// Chains near the posterior gain less than this in a round, plus one for each parameter.
const CLIMB: f64 = 20.0;
/// The iterations that a run must spend in a small mode to weigh it, and the least share for which it does.
const ITERATIONS_IN_A_MODE: f64 = 100.0;
const LEAST_SHARE: f64 = 1e-4;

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
    obstacle: Obstacle,
    /// The middle chain's log density in the last round.
    height: f64,
    moved_late: bool,
    /// Places that chains were moved from and that may hold mass, as the model's own parameters.
    leads: Vec<Vec<f64>>,
    /// Whether the chains had mixed after the last round, and whether their change of coordinates may stay.
    has_mixed: bool,
    is_shape_final: bool,
    /// Of the last round.
    tally: Tally,
    rounds: usize,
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

pub(super) fn warm_up(whole: &Job, choices: &Choices) -> Result<Attempt<Ground>> {
    // The warm-up reads no quantity.
    let job = &whole.deferring(0);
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
        obstacle: Obstacle::None,
        height: f64::NEG_INFINITY,
        moved_late: false,
        leads: Vec::new(),
        has_mixed: false,
        is_shape_final: false,
        tally,
        rounds: 0,
        width: choices.width,
        spent: Spent::on(&tally, choices.width),
    };
    let progress = state.settle()?;
    let may_scout = matches!(choices.recipe, Recipe::Search(_));
    let (progress, regions) = if may_scout { state.look_further(progress)? } else { (progress, Vec::new()) };
    Ok(Attempt { found: state.conclude(whole, progress, regions)?, spent: state.spent })
}

impl WarmUp<'_> {
    fn settle(&mut self) -> Result<Progress> {
        for number in 0..ITERATIONS.len() {
            match self.round(number)? {
                Progress::Unsettled => {}
                progress => return Ok(progress),
            }
        }
        Ok(Progress::Unsettled)
    }

    fn coordinates(&self) -> &Coordinates {
        self.given.as_ref().map_or(&self.fit.coordinates, |given| &given.1)
    }

    fn round(&mut self, number: usize) -> Result<Progress> {
        self.advance(number)?;
        self.replace(&noise::noisy_and_other_chains(&self.shape.job, &self.points(), &self.heights())?);
        self.replace(&findings::lost_and_other_chains(&self.heights()));
        if let Some(parameter) = findings::runaway(self.explorers.iter().map(|explorer| &explorer.point[..]))
        {
            return Ok(Progress::Drift(parameter));
        }
        let groups = groups::find(&self.traces, &self.fit.scales, self.shape.job.threads());
        self.has_mixed = groups.len() == 1 && all_have_mixed(&self.traces);
        let moved = number >= FIRST_FINAL_ROUND && self.regroup(&groups, number >= FIRST_LATE_ROUND);
        let reshapes = RESHAPING_ROUNDS.contains(&number) && !self.is_shape_final;
        let reshaped = reshapes && self.reshape(number)?;
        let has_served = number > FIRST_FINAL_ROUND && self.shape.change.is_some();
        self.is_shape_final = self.has_mixed && (reshapes || has_served || self.is_shape_final);
        let stable = self.refit()? && !reshaped && number >= FIRST_FINAL_ROUND;
        let last = number + 1 == ITERATIONS.len();
        let settled = stable && self.has_mixed;
        if (settled || number >= FIRST_LATE_ROUND)
            && let Some(finding) = self.check_overflow(&self.points(), &self.tally)?
        {
            return Ok(finding);
        }
        if let Some(why) = self.check_precision(settled || last, number)? {
            return Ok(Progress::TooRough(why));
        }
        let each_has_mixed =
            || groups.modes().all(|chains| chains.len() > 1) && have_mixed(&self.traces, groups.modes());
        let stay_apart = !moved
            && groups.modes().count() > 1
            && (number >= FIRST_MODES_ROUND || (stable && number >= FIRST_LATE_ROUND && each_has_mixed()));
        let are_modes = (stay_apart || (last && groups.modes().count() > 1))
            && groups.have_a_valley(&self.traces, self.shape.job.model())?;
        Ok(match growing(&self.spreads) {
            _ if settled => Progress::Settled,
            Some(parameter) if last => Progress::Drift(parameter),
            None if are_modes => Progress::Modes(groups),
            _ => Progress::Unsettled,
        })
    }

    /// Moves the chains that keep the others waiting to no purpose. Returns whether there were any.
    fn regroup(&mut self, groups: &Groups, is_late: bool) -> bool {
        if self.replace(&groups.negligible_and_other_chains()) {
            self.moved_late |= is_late;
            return true;
        }
        if self.replace(&groups.late_and_other_chains(&self.traces, &self.fit.scales)) {
            return true;
        }
        let Some(chains) = groups.stray_and_other_chains().filter(|_| is_late) else { return false };
        let strays = Vec::from_iter(chains.0.iter().map(|&chain| self.explorers[chain].point.clone()));
        self.leads.extend(self.shape.to_model(&strays));
        self.replace(&chains)
    }

    /// For chains that have come to these `points` in a round with this `tally`.
    fn check_overflow(&self, points: &[Vec<f64>], tally: &Tally) -> Result<Option<Progress>> {
        // Steps that have shrunk at an edge may not reach it any more.
        let is_free = self.obstacle == Obstacle::None && median_step_size(&self.explorers) > SHORT_STEP;
        if (is_free && tally.non_finite == 0) || self.shape.job.model().is_callback() {
            return Ok(None);
        }
        Ok(overflow::find(&self.shape, points)?.map(|overflow| match overflow {
            Overflow::OfSingle => Progress::TooRough(TooRough::in_the_tails()),
            Overflow::OfDouble(parameter) => Progress::Drift(parameter),
        }))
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
        let has_edge = self.obstacle != Obstacle::None;
        let most = if has_edge { EDGE_STEPS } else { MAX_STEPS[number] };
        let steps = ((duration / step_size).ceil() as usize).clamp(2, most);
        let may_jump = self.shape.job.model().may_jump();
        let is_held_up = self.obstacle == Obstacle::Jump || (may_jump && step_size < SHORT_STEP);
        let sidesteps = if is_held_up { SIDESTEPS } else { 0 };
        // The first metrics are too rough to turn under.
        let integrator = if number < FIRST_FINAL_ROUND { Integrator::Leapfrog } else { self.integrator };
        let round = Round {
            number: self.next_round(),
            iterations: ITERATIONS[number],
            integrator,
            steps,
            has_edge,
            sidesteps,
            barred: &[],
        };
        self.earlier = std::mem::take(&mut self.traces);
        if self.fit.enough_draws || number <= FIRST_FINAL_ROUND {
            self.earlier.clear();
        }
        (self.traces, self.tally) =
            explore(&self.shape.job, &self.coordinates().clone(), &mut self.explorers, round)?;
        self.spend(&self.tally.clone());
        // Steps collapse at a jump. So they do far from the posterior, but there the chains still climb.
        let height = median(self.traces.iter().map(Trace::height));
        let climbs =
            height - std::mem::replace(&mut self.height, height) > CLIMB + self.fit.scales.len() as f64;
        if number > 0 {
            let step_sizes = [step_size, median_step_size(&self.explorers)];
            self.obstacle = self.obstacle.after(&self.tally, step_sizes, may_jump && !climbs);
        }
        let range = |parameter: usize| {
            let ends = sorted(self.explorers.iter().map(|explorer| explorer.point[parameter]));
            quantile(&ends, 0.75) - quantile(&ends, 0.25)
        };
        self.spreads.push((0..self.fit.scales.len()).map(range).collect());
        Ok(())
    }

    /// Returns whether the chains' coordinates changed.
    fn reshape(&mut self, number: usize) -> Result<bool> {
        let Some(shaper) = &mut self.shaper else { return Ok(false) };
        let early = number < FIRST_LATE_ROUND && !self.has_mixed;
        let has_map = self.shape.change.as_ref().is_some_and(|change| !change.latents.is_empty());
        // Pinned scales get a map only once the chains have proved slow without one. At first they still close in.
        let shallow = match number {
            _ if has_map || (number > FIRST_FINAL_ROUND && !self.has_mixed) => 0.0,
            ..FIRST_FINAL_ROUND => 2.0 * PINNED_SCALE,
            _ => PINNED_SCALE,
        };
        let shape = shaper.fit(&self.shape, &self.traces, early, shallow)?;
        if shape.change.is_none() && self.shape.change.is_none() {
            return Ok(false);
        }
        let Some(chains) = shape.adopt(&self.shape, &self.explorers, &self.traces)? else { return Ok(false) };
        (self.explorers, self.traces) = chains;
        self.earlier.clear();
        let gradients = self.traces.iter().map(|trace| trace.len() as u64).sum();
        self.spend(&Tally { gradients, ..Tally::default() });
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
        Guidance {
            wanted: self.wanted,
            has_edge: self.obstacle != Obstacle::None,
            work: self.shape.job.work(),
            threads: self.shape.job.threads(),
        }
    }

    /// Returns whether the new fit is good enough to be the last.
    fn refit(&mut self) -> Result<bool> {
        let traces = Vec::from_iter(self.traces.iter().chain(&self.earlier));
        let fit = metric::fit(&traces, &self.fit.scales, self.guidance())?;
        let earlier = std::mem::replace(&mut self.fit, fit);
        Ok(self.fit.is_final_after(&earlier.scales))
    }

    fn points(&self) -> Vec<Vec<f64>> {
        self.explorers.iter().map(|explorer| explorer.point.clone()).collect()
    }

    fn heights(&self) -> Vec<f64> {
        self.traces.iter().map(Trace::height).collect()
    }

    fn spend(&mut self, tally: &Tally) {
        self.spent = self.spent + Spent::on(tally, self.width);
    }

    /// A number for random streams that no round has had.
    fn next_round(&mut self) -> usize {
        self.rounds += 1;
        self.rounds - 1
    }

    /// Where the chains of highest density are.
    fn best_points(&self) -> Vec<Vec<f64>> {
        let mut chains: Vec<(f64, &Explorer)> =
            self.traces.iter().map(Trace::height).zip(&self.explorers).collect();
        chains.sort_by(|a, b| b.0.total_cmp(&a.0));
        chains.iter().take(TYPICAL_POINTS).map(|chain| chain.1.point.clone()).collect()
    }

    /// Replaces the `stuck` chains by copies of the `kept`. Returns whether there were any.
    fn replace(&mut self, (stuck, kept): &(Vec<usize>, Vec<usize>)) -> bool {
        for (&chain, &source) in stuck.iter().zip(kept.iter().cycle()) {
            self.explorers[chain] = self.explorers[source].clone();
            self.traces[chain] = self.traces[source].clone();
        }
        !stuck.is_empty()
    }

    /// Sends scouts. If they find most of the mass, the chains move there, settle again, and send scouts once more.
    fn look_further(&mut self, mut progress: Progress) -> Result<(Progress, Vec<Region>)> {
        for is_last in [false, true] {
            let modes = match &progress {
                Progress::Settled | Progress::Unsettled => self.modes(None)?,
                Progress::Modes(groups) if groups.are_all_found() => self.modes(Some(groups))?,
                _ => break,
            };
            let mut regions = self.scout(&modes)?;
            let Some(region) = regions.pop_if(|region| region.is_dominant() && !is_last) else {
                for region in &regions {
                    if let Some(finding) = self.check_overflow(&region.points(), &region.tally)? {
                        return Ok((finding, Vec::new()));
                    }
                }
                return Ok((progress, regions));
            };
            let firsts = modes.iter().map(|(_, chains)| self.explorers[chains[0]].point.clone());
            self.leads = self.shape.to_model(&Vec::from_iter(firsts));
            self.explorers = region.explorers.into_iter().cycle().take(self.explorers.len()).collect();
            (self.fit, self.height, self.is_shape_final) = (region.fit, f64::NEG_INFINITY, false);
            self.spreads.clear();
            progress = self.settle()?;
        }
        Ok((progress, Vec::new()))
    }

    /// For each mode, the coordinates in which it is about standard normal, and its chains.
    fn modes(&self, groups: Option<&Groups>) -> Result<Vec<(Coordinates, Vec<usize>)>> {
        let Some(groups) = groups else {
            return Ok(vec![(self.fit.coordinates.clone(), Vec::from_iter(0..self.traces.len()))]);
        };
        let mode = |chains: &[usize]| {
            let traces = Vec::from_iter(chains.iter().map(|&chain| &self.traces[chain]));
            Ok((metric::fit(&traces, &self.fit.scales, self.guidance())?.coordinates, chains.to_vec()))
        };
        groups.modes().map(mode).collect()
    }

    /// `whole` is the job with its quantities.
    fn conclude(
        &self,
        whole: &Job,
        progress: Progress,
        regions: Vec<Region>,
    ) -> Result<Result<Ground, TooRough>> {
        let (job, change) = (&self.shape.job, self.shape.change.as_ref());
        let names = &job.model().parameter_names;
        let halfway = self.traces.iter().map(|trace| trace.point(trace.len() / 2));
        let mut starts = Vec::from_iter(self.points().into_iter().chain(halfway));
        let (metric, coordinates) =
            self.given.clone().unwrap_or((self.fit.metric, self.fit.coordinates.clone()));
        let mut ground = Ground {
            step_size: median_step_size(&self.explorers),
            has_edge: self.obstacle != Obstacle::None,
            hubs: change.map_or(Vec::new(), |change| change.hubs.clone()),
            has_loose_scales: self.shaper.as_ref().is_some_and(|shaper| shaper.funnel_depth > PINNED_SCALE),
            map: change.map(|change| change.to_model.clone()),
            notes: Vec::from_iter(change.map(|change| change.describe(names))),
            ..Ground::given(metric, coordinates, Law::DISPERSED)
        };
        match progress {
            Progress::TooRough(why) => return Ok(Err(why)),
            Progress::Drift(parameter) => {
                ground.faults.push(Fault::Drift { parameter: names[parameter].clone() })
            }
            Progress::Modes(groups) if groups.are_all_found() => {
                ground.modes = self.modes(Some(&groups))?.into_iter().map(|mode| mode.0).collect();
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
        if ground.doubts_tails && ground.faults.is_empty() && fails_in_the_tails(job, &starts, &ground.hubs)?
        {
            return Ok(Err(TooRough::in_the_tails()));
        }
        for region in regions {
            let with_quantities =
                whole.deferring(whole.model().worth_recording()).mapped(ground.map.as_ref());
            if !remote::changes_an_answer(&with_quantities, &self.points(), &region)? {
                continue;
            }
            let rounding = rounding(job, &region.fit.coordinates, &region.points())?;
            if let Some(why) = rounding.judge_density(TUNING_TOLERANCE) {
                return Ok(Err(why));
            }
            // Some pairs start there, and fail to meet if chains cannot jump between it and the rest.
            let count = ((region.share * starts.len() as f64) as usize).max(starts.len() / 64);
            starts.extend(region.points().into_iter().cycle().take(count));
            self.add_region(&mut ground, region);
        }
        if ground.modes.len() > groups::MAX_MODES {
            ground.faults.extend(ground.if_unmet.take());
        }
        let note = "the model is too large to be reparameterised, so it is sampled as written; if that is slow, write \
                    group effects non-centred where each group has little data, and centred where it has much";
        ground.notes.extend(self.shaper.as_ref().filter(|shaper| shaper.is_too_large).map(|_| note.into()));
        let note = "some pilot chains were stuck where the posterior has negligible mass, and were moved";
        ground.notes.extend(self.moved_late.then(|| note.into()));
        Ok(Ok(Ground { start: Law::Points(starts), ..ground }))
    }

    /// Makes `region` one more mode that the chains jump to.
    fn add_region(&self, ground: &mut Ground, region: Region) {
        let origin = vec![0.0; self.fit.scales.len()];
        let [here, there] = [&self.fit, &region.fit].map(|fit| fit.coordinates.to_model(&origin));
        let offset = |index: usize| (there[index] - here[index]) / self.fit.scales[index];
        let furthest =
            (0..origin.len()).max_by(|&a, &b| offset(a).abs().total_cmp(&offset(b).abs())).unwrap_or(0);
        let name = &self.shape.job.model().parameter_names[furthest];
        let place = format!("{name} is {}", if offset(furthest) < 0.0 { "low" } else { "high" });
        if ground.modes.is_empty() {
            ground.modes.push(self.fit.coordinates.clone());
        }
        ground.modes.push(region.fit.coordinates);
        ground.if_unmet =
            Some(Fault::Modes { count: ground.modes.len(), parameter: Some(name.clone()), mirrored: false });
        match region.share < LEAST_SHARE {
            true => ground.faults.push(Fault::Remote { share: region.share, place }),
            false => {
                ground.least_iterations = ground.least_iterations.max(ITERATIONS_IN_A_MODE / region.share)
            }
        }
    }
}
