//! Finding the posterior, and coordinates for it, with many chains from dispersed starts.
//!
//! The chains run in rounds of growing length. The metric is fitted anew after each, and the change
//! of coordinates after every other, until the chains agree or show why they cannot. None of their
//! draws reaches an estimate except as a start.

mod conclude;
mod curvature;
mod explore;
mod findings;
mod groups;
mod metric;
mod overflow;
mod remote;
mod reshape;
mod schedule;
mod scouts;
mod trace;

use std::cell::Cell;

use curvature::Curvature;
use explore::{Explorer, Orders, disperse, explore, median_step_size};
use findings::{EDGE_SEEN, Obstacle, SHORT_STEP, all_have_mixed, growing, have_mixed};
use groups::Groups;
pub(super) use metric::FEW_DIRECTIONS;
use metric::{Fit, Guidance};
use overflow::Overflow;
use reshape::{Shape, Shaper};
use schedule::{Round, Signs};
use trace::Trace;

use super::{Attempt, Choices, Ground, MetricChoice, Recipe, TYPICAL_POINTS, rounding_noise};
use crate::base::error::Result;
use crate::base::numeric::{interquartile_range, median};
use crate::base::parallel::map_among;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::{Compiled, Job};
use crate::infer::plan::{Metric, Spent, Width};
use crate::infer::precision::{TUNING_TOLERANCE, TooRough, rounding};
use crate::infer::sampler::{Integrator, Tally};

/// Beside an edge, it is the trajectory's length that the step size must control.
pub(super) const EDGE_STEPS: usize = 4;
/// In each iteration, where jumps hold the trajectories up.
const SIDESTEPS: usize = 8;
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
    obstacle: Obstacle,
    /// The middle chain's log density in the last round.
    height: f64,
    moved_late: bool,
    /// Places that chains were moved from and that may hold mass, as the model's own parameters.
    leads: Vec<Vec<f64>>,
    /// Whether the chains had mixed in the last round.
    has_mixed: bool,
    /// Of the last round.
    tally: Tally,
    /// How many numbers for random streams have been used.
    streams: usize,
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

/// `job` is from [`Job::for_warm_up`]. A run will record its model's first so many `quantities`.
pub(super) fn warm_up(job: &Job, quantities: usize, choices: &Choices) -> Result<Attempt<Ground>> {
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
        tally,
        streams: 0,
        width: choices.width,
        spent: Spent::on(&tally, choices.width),
    };
    let progress = state.settle()?;
    let may_scout = matches!(choices.recipe, Recipe::Search(_));
    let (progress, regions) = if may_scout { state.look_further(progress)? } else { (progress, Vec::new()) };
    Ok(Attempt { found: state.conclude(quantities, progress, regions)?, spent: state.spent })
}

impl WarmUp<'_> {
    fn settle(&mut self) -> Result<Progress> {
        for round in Round::all() {
            match self.run(round)? {
                Progress::Unsettled => {}
                progress => return Ok(progress),
            }
        }
        Ok(Progress::Unsettled)
    }

    fn coordinates(&self) -> &Coordinates {
        self.given.as_ref().map_or(&self.fit.coordinates, |given| &given.1)
    }

    fn run(&mut self, round: Round) -> Result<Progress> {
        let coordinates = &self.coordinates().clone();
        let compiled = &self.shape.job.compile(coordinates)?;
        self.advance(round, compiled, coordinates)?;
        self.replace(&rounding_noise::noisy_and_other_chains(
            &self.shape.job,
            || self.points(),
            &self.heights(),
        )?);
        self.replace(&findings::lost_and_other_chains(&self.heights()));
        if let Some(parameter) = findings::runaway(self.explorers.iter().map(|explorer| &explorer.point[..]))
        {
            return Ok(Progress::Drift(parameter));
        }
        let groups = groups::find(&self.traces, &self.fit.scales, self.shape.job.threads());
        self.has_mixed = groups.len() == 1 && all_have_mixed(&self.traces);
        let were_moved = !round.is_approach() && self.regroup(&groups, round);
        let is_reshaped = self.reshape(round)?;
        let tally = &Cell::default();
        let curvature =
            Some(Curvature { compiled, coordinates, tally }).filter(|_| !is_reshaped && !round.is_first());
        let is_stable = self.refit(curvature)? && !is_reshaped;
        self.spend(&tally.get());
        let modes = groups.modes().count();
        let each_has_mixed = modes > 1
            && groups.modes().all(|chains| chains.len() > 1)
            && have_mixed(&self.traces, groups.modes());
        self.judge(
            round,
            Signs { is_stable, has_mixed: self.has_mixed, each_has_mixed, modes, were_moved },
            groups,
        )
    }

    fn judge(&self, round: Round, signs: Signs, groups: Groups) -> Result<Progress> {
        let has_settled = round.has_settled(signs);
        // Rounding can freeze chains or fence them in, and must not be mistaken for a hard model.
        let tolerance = if has_settled || round.is_late() {
            if let Some(finding) = self.check_overflow(&self.points(), &self.tally)? {
                return Ok(finding);
            }
            Some(TUNING_TOLERANCE)
        } else {
            // Far from the posterior, only a density that is lost altogether counts.
            (self.tally.share(self.tally.strayed) > EDGE_SEEN).then_some(f64::MAX)
        };
        if let Some(tolerance) = tolerance
            && let Some(why) =
                rounding(&self.shape.job, self.coordinates(), &self.best_points())?.judge_density(tolerance)
        {
            return Ok(Progress::TooRough(why));
        }
        Ok(match growing(&self.spreads) {
            _ if has_settled => Progress::Settled,
            Some(parameter) if round.is_last() => Progress::Drift(parameter),
            None if round.shows_modes(signs) && groups.have_a_valley(&self.traces, &self.shape.job)? => {
                Progress::Modes(groups)
            }
            _ => Progress::Unsettled,
        })
    }

    /// Moves the chains that keep the others waiting to no purpose. Returns whether there were any.
    fn regroup(&mut self, groups: &Groups, round: Round) -> bool {
        let negligible = groups.negligible_and_other_chains();
        let has_negligible = self.replace(&negligible);
        self.moved_late |= has_negligible && round.is_late();
        let were_moved =
            has_negligible || self.replace(&groups.late_and_other_chains(&self.traces, &self.fit.scales));
        // With no map, a stray may be in a funnel's neck, which shows that one is needed.
        let may_hurry = !were_moved && round.follows_arrival() && self.shape.change.is_some();
        if !may_hurry && !round.is_late() {
            return were_moved;
        }
        let are_waited_for = |(strays, others): &(Vec<usize>, Vec<usize>)| {
            !strays.is_empty() && (round.is_late() || have_mixed(&self.traces, [&others[..]]))
        };
        let Some(chains) = groups.stray_and_other_chains(&self.traces).filter(are_waited_for) else {
            return were_moved;
        };
        let unweighed = chains.0.iter().filter(|chain| !negligible.0.contains(chain));
        let strays = Vec::from_iter(unweighed.map(|&chain| self.explorers[chain].point.clone()));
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

    /// `compiled` is the job in these `coordinates`.
    fn advance(&mut self, round: Round, compiled: &Compiled, coordinates: &Coordinates) -> Result<()> {
        let (step_size, has_edge) = (median_step_size(&self.explorers), self.obstacle != Obstacle::None);
        let may_jump = self.shape.job.model().may_jump();
        let is_held_up = self.obstacle == Obstacle::Jump || (may_jump && step_size < SHORT_STEP);
        let orders = Orders {
            stream: self.next_stream(),
            iterations: round.iterations(),
            // The first metrics are too rough to turn under.
            integrator: if round.is_approach() { Integrator::Leapfrog } else { self.integrator },
            steps: round.steps(step_size, self.has_mixed).min(if has_edge { EDGE_STEPS } else { usize::MAX }),
            has_edge,
            sidesteps: if is_held_up { SIDESTEPS } else { 0 },
            barred: &[],
        };
        self.earlier = std::mem::take(&mut self.traces);
        if self.fit.enough_draws || !round.follows_arrival() {
            self.earlier.clear();
        }
        (self.traces, self.tally) =
            explore(&self.shape.job, compiled, coordinates, &mut self.explorers, orders)?;
        self.spend(&self.tally.clone());
        // Steps collapse at a jump. So they do far from the posterior, but there the chains still climb.
        let height = median(self.heights());
        let climbs =
            height - std::mem::replace(&mut self.height, height) > CLIMB + self.fit.scales.len() as f64;
        if !round.is_first() {
            let step_sizes = [step_size, median_step_size(&self.explorers)];
            self.obstacle = self.obstacle.after(&self.tally, step_sizes, may_jump && !climbs);
        }
        let (explorers, parameters) = (&self.explorers, Vec::from_iter(0..self.fit.scales.len()));
        let range = |&parameter: &usize| {
            interquartile_range(explorers.iter().map(|explorer| explorer.point[parameter]))
        };
        self.spreads.push(map_among(self.shape.job.threads(), &parameters, 256, range));
        Ok(())
    }

    /// Returns whether the chains' coordinates changed.
    fn reshape(&mut self, round: Round) -> Result<bool> {
        let Some(shaper) = &mut self.shaper else { return Ok(false) };
        let has_just_arrived = self.has_mixed && !round.is_approach() && shaper.awaits_arrival();
        if !has_just_arrived && !round.reshapes(self.has_mixed, self.shape.change.is_some()) {
            return Ok(false);
        }
        let shape = shaper.fit(&self.shape, &self.traces, round, self.has_mixed)?;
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

    fn guidance(&self) -> Guidance<'static> {
        Guidance {
            wanted: self.wanted,
            has_edge: self.obstacle != Obstacle::None,
            work: self.shape.job.work(),
            threads: self.shape.job.threads(),
            curvature: None,
        }
    }

    /// Returns whether the new fit is good enough to be the last.
    fn refit(&mut self, curvature: Option<Curvature>) -> Result<bool> {
        let traces = Vec::from_iter(self.traces.iter().chain(&self.earlier));
        let fit = metric::fit(&traces, &self.fit.scales, Guidance { curvature, ..self.guidance() })?;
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
    fn next_stream(&mut self) -> usize {
        self.streams += 1;
        self.streams - 1
    }

    /// Where the chains of highest density are.
    fn best_points(&self) -> Vec<Vec<f64>> {
        let mut chains: Vec<(f64, &Explorer)> = self.heights().into_iter().zip(&self.explorers).collect();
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
}
