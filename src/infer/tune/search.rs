//! The search for a transition whose pairs all meet, at the least cost for the precision wanted.

use std::cell::OnceCell;

use super::aim::Aim;
use super::candidates::{length, neighbours, refined, search_step};
use super::choices::{Amount, Pins};
use super::pilot::{Course, MOST_DRAWS, Pilot, SURVEY_PAIRS, Thinning, thinning};
use super::{Attempt, Choices, Ground, MIN_REPLICATES, Spent, TYPICAL_POINTS, Width};
use crate::base::error::Result;
use crate::base::numeric::{mean, variance};
use crate::base::random::Purpose;
use crate::infer::job::{Compiled, Job};
use crate::infer::precision::{TUNING_TOLERANCE, TooRough, rounding};
use crate::infer::sampler::{Modes, Pairing, Tally, Transition};

/// The burn-in is this quantile of the coupled iterations.
pub(super) const BURN_IN_QUANTILE: f64 = 0.95;

const TRIAL_PAIRS: usize = 32;
const TRIAL_DRAWS: usize = 16;
/// Iterations before a trial's pair is given up, at first and as the search widens.
const PATIENCE: [usize; 3] = [150, 600, 2400];
/// With up to so many pairs unmet at each, the next would see nearly all of them meet. That is cheaper than
/// comparing settings by such counts.
const FEW_UNMET: [usize; 3] = [5 * TRIAL_PAIRS / 8, TRIAL_PAIRS / 4, 0];
/// If this share of the unmet pairs remains after the longer wait, they have stopped meeting.
const STALLED: f64 = 0.75;
/// With more trajectories accepted, it is not the step size that holds chains back.
const FREE_ACCEPTANCE: f64 = 0.6;
/// With this many accepted, smaller steps cannot repay their cost.
const SMOOTH_ACCEPTANCE: f64 = 0.88;
/// Beyond this, chains begin so far apart that the contractive coupling only ever reflects their momenta.
const MAX_KAPPA_DIMENSION: usize = 64;
const MAX_TRIALS: u32 = 40;
/// The most gradients that the search may spend, and the most operations on settings whose pairs do not all meet.
const MAX_GRADIENTS: u64 = 30_000_000;
const MAX_WORK: f64 = 5e12;
/// On a wide device, a search is made only for a run this many times as deep as a trial.
const RUN_DEPTHS: u64 = 8;
/// As a share of the first guess's length.
const SHORTEST_UNDER_A_MAP: f64 = 0.9;
/// A change must lower the cost to this share, to be more than noise.
const IMPROVEMENT: f64 = 0.9;
/// The factor by which the step size is cut when the last pilot diverges or leaves pairs unmet, and
/// the most times that it is.
const RETREAT: f64 = 0.5;
const RETREATS: u32 = 3;
/// The pilot's draws, as a share of the effective sample that the run aims at. Twice as many look for rare
/// trouble, unless the trials went about as on a Gaussian.
const PILOT_SHARE: f64 = 0.21;
/// A larger share of badly failed trajectories in the pilot foretells divergences in the longer run.
const FEW_STRUGGLES: f64 = 2e-4;
/// On a Gaussian, draws are about independent and pairs meet in a dozen iterations. Within about twice
/// that, a search would cost more than it could save.
const IDEAL_AUTOCORRELATION_TIME: f64 = 2.5;
const IDEAL_COUPLED_ITERATIONS: f64 = 22.0;
/// The share of unstable trajectories that counts as doubling a transition's cost.
const DIVERGENT_SHARE: f64 = 3e-4;

#[derive(Clone, Copy)]
struct Trial {
    transition: Transition,
    unmet: usize,
    /// The gradients that a run would need.
    cost: f64,
    /// That, with a penalty for unstable trajectories.
    score: f64,
    /// What the trial itself took.
    spent: Spent,
    k: usize,
    near_ideal: bool,
    is_smooth: bool,
    /// Whether its chains moved freely, and were still given less time than they need to forget their starts.
    is_too_brief: bool,
}

impl Trial {
    fn beats(&self, other: &Self) -> bool {
        let comparable = self.unmet == other.unmet && self.unmet < TRIAL_PAIRS;
        self.unmet < other.unmet || (comparable && self.score < IMPROVEMENT * other.score)
    }
}

struct Search<'a> {
    course: Course<'a>,
    pins: &'a Pins,
    /// The least length of a trajectory that is tried.
    shortest: f64,
    amount: Amount,
    /// Set by the first trial, so that all are judged alike.
    aim: OnceCell<Aim>,
    /// From [`FEW_UNMET`], if it may still wait longer.
    few_unmet: Option<usize>,
    tried: Vec<Transition>,
    trials: u32,
    width: Width,
    spent: Spent,
    saw_instability: bool,
}

pub(super) struct Found {
    pub transition: Transition,
    /// A longer pilot of it.
    pub pilot: Pilot,
}

pub(super) fn search(
    job: &Job,
    choices: &Choices,
    pins: &Pins,
    compiled: &Compiled,
    ground: &Ground,
    first: Transition,
) -> Result<Attempt<Found>> {
    let width = choices.width;
    let cap = |patience: usize| choices.window.max_iterations.map_or(patience, |cap| cap.min(patience));
    let pairing = job.pairing(&ground.start, &ground.coordinates, 1, cap(PATIENCE[0]));
    let modes = Modes::new(&ground.modes, &ground.coordinates);
    let course = Course { job, compiled, pairing, modes: modes.as_ref(), stage: "choosing the transition" };
    let mut search = Search {
        course,
        pins,
        // A scale has a long tail toward 0, which no trial sees. The time to come back from it grows as the
        // square of what is cut from a trajectory.
        shortest: if ground.hubs.is_empty() { 0.0 } else { SHORTEST_UNDER_A_MAP * length(first) },
        amount: choices.amount,
        aim: OnceCell::new(),
        few_unmet: None,
        tried: Vec::new(),
        trials: 0,
        width,
        spent: Spent::default(),
        saw_instability: false,
    };
    if !ground.faults.is_empty() {
        return search.give_up(first);
    }
    let mut best = search.try_out(first)?;
    for (patience, few) in PATIENCE.into_iter().zip(FEW_UNMET) {
        if patience > PATIENCE[0] {
            let unmet_before = best.unmet;
            search.course.pairing.max_iterations = cap(patience);
            search.tried.clear();
            best = search.try_out(best.transition)?;
            // Such pairs wait for a jump between modes, which no trajectory hastens.
            if modes.is_some() && best.unmet > few && best.unmet as f64 > STALLED * unmet_before as f64 {
                return search.give_up(best.transition);
            }
        }
        search.few_unmet = Some(few).filter(|&few| few > 0 && cap(usize::MAX) > patience);
        best = if width.is_wide() { search.descend_together(best) } else { search.descend(best) }?;
        if best.unmet == 0 || search.spent.gradients > MAX_GRADIENTS {
            break;
        }
    }

    // Where curvature varies, the tails need smaller steps than short trials can reveal.
    let is_uneven = search.saw_instability && !best.near_ideal && best.unmet == 0;
    let mut transition = if is_uneven { refined(pins, best.transition) } else { best.transition };
    let patience = if best.unmet == 0 {
        choices.window.iteration_cap(1, 0).min(50 * best.k + 500)
    } else {
        search.course.pairing.max_iterations
    };
    let course = Course {
        pairing: Pairing { max_iterations: patience, ..pairing },
        stage: "running the pilot",
        ..search.course
    };
    let (pairs, aim) = (width.widen(SURVEY_PAIRS, 2), *search.aim.get().expect("the first trial has set it"));
    // Where the windows may be short, the pilot need look no further.
    let span = if width.is_wide() || aim.is_lowered { best.k } else { 2 * best.k };
    let share = if best.near_ideal && !ground.has_edge { PILOT_SHARE } else { 2.0 * PILOT_SHARE };
    let draws = (share * aim.sample) as usize;
    let run = |transition, retreat| {
        course.run(transition, Purpose::Pilot(retreat), pairs, thinning(compiled, pairs, draws, 2, span))
    };
    let mut pilot = run(transition, 0)?;
    let mut spent = search.spent + Spent::on(&pilot.tally, width);
    for retreat in 1..=RETREATS {
        if let Some(why) = rounding_where_it_struggled(job, ground, &pilot)? {
            return Ok(Attempt { found: Err(why), spent });
        }
        let finer = Some(refined(pins, transition))
            .filter(|refined| *refined != transition)
            .unwrap_or_else(|| search_step(pins, transition, RETREAT));
        if (pilot.unmet() == 0 && pilot.tally.unstable() == 0) || best.unmet > 0 || finer == transition {
            break;
        }
        (transition, pilot) = (finer, run(finer, retreat)?);
        spent = spent + Spent::on(&pilot.tally, width);
    }
    // Finer steps only help chains to meet and mix, so this pilot stands for them too.
    if best.unmet == 0 && pilot.tally.share(pilot.finite_struggles) > FEW_STRUGGLES {
        transition = refined(pins, transition);
    }
    // Several scales that mix slowly bend around each other. A pilot can miss the sharp end of that bend,
    // where a chain of the longer run would stick.
    if ground.hubs.len() > 1 && ground.has_loose_scales && !best.near_ideal && !ground.has_edge {
        transition = pins.on(Transition { refinements: transition.refinements.max(1), ..transition });
    }
    Ok(Attempt { found: Ok(Found { transition, pilot }), spent })
}

/// No step size cures trajectories that rounding breaks, as it does far down a funnel's neck.
fn rounding_where_it_struggled(job: &Job, ground: &Ground, pilot: &Pilot) -> Result<Option<TooRough>> {
    if pilot.tally.unstable() == 0 {
        return Ok(None);
    }
    let hard =
        pilot.struggles.iter().take(TYPICAL_POINTS).map(|position| ground.coordinates.to_model(position));
    let points = Vec::from_iter(hard.chain(ground.start.points().iter().take(TYPICAL_POINTS).cloned()));
    Ok(rounding(job, &ground.coordinates, &points)?.judge_density(TUNING_TOLERANCE))
}

impl Search<'_> {
    /// Takes each change that helps, and repeats it, until another trial would bring what is spent in vain to a
    /// quarter of the run's own cost. It is an eighth if the steps are small enough, since other changes seldom help.
    fn descend(&mut self, mut best: Trial) -> Result<Trial> {
        let changes = neighbours(self.pins, best.transition, self.shortest).len();
        let (mut change, mut failures, mut spent_at_best) = (0, 0, self.spent.gradients);
        while !self.is_over(&best) && failures < changes && self.trials < MAX_TRIALS {
            let budget = if best.unmet == 0 {
                spent_at_best.saturating_add((best.cost / if best.is_smooth { 8.0 } else { 4.0 }) as u64)
            } else {
                (MAX_WORK / self.course.job.work()) as u64
            };
            self.hasten(&best);
            let candidate = neighbours(self.pins, best.transition, self.shortest)[change];
            if self.spent.gradients + best.spent.gradients > budget.min(MAX_GRADIENTS) {
                break;
            }
            let trial = if self.is_futile(&candidate, &best) { None } else { Some(self.try_out(candidate)?) };
            match trial.filter(|trial| trial.beats(&best)) {
                Some(better) => (best, failures, spent_at_best) = (better, 0, self.spent.gradients),
                None => (change, failures) = ((change + 1) % changes, failures + 1),
            }
        }
        Ok(best)
    }

    /// Tries all changes at once and takes the best, until none helps. A round is about as deep as a run
    /// that fits the device, so it repays only a run that would take several such.
    fn descend_together(&mut self, mut best: Trial) -> Result<Trial> {
        let is_quick = |best: &Trial, width: Width| {
            best.unmet == 0 && best.score < (RUN_DEPTHS * best.spent.depth * width.0 as u64) as f64
        };
        while !self.is_over(&best) && !is_quick(&best, self.width) && self.trials < MAX_TRIALS {
            self.hasten(&best);
            let mut candidates = neighbours(self.pins, best.transition, self.shortest);
            candidates.retain(|candidate| !self.is_futile(candidate, &best));
            let better = self.try_together(&candidates)?.into_iter().filter(|trial| trial.beats(&best));
            let Some(better) = better.min_by(|a, b| a.unmet.cmp(&b.unmet).then(a.score.total_cmp(&b.score)))
            else {
                break;
            };
            best = better;
        }
        Ok(best)
    }

    /// Whether a candidate has been tried, or is known not to beat the `best`.
    fn is_futile(&self, candidate: &Transition, best: &Trial) -> bool {
        let is_finer = candidate.step_size < best.transition.step_size;
        let is_large = self.course.job.model().dim() > MAX_KAPPA_DIMENSION;
        self.tried.contains(candidate)
            || (is_finer && best.is_smooth)
            || (is_large && candidate.kappa > best.transition.kappa)
    }

    /// A short pilot, to show what is wrong.
    fn give_up(&self, transition: Transition) -> Result<Attempt<Found>> {
        let thinning = thinning(self.course.compiled, TRIAL_PAIRS, MOST_DRAWS, 1, 2);
        let pilot = self.course.run(transition, Purpose::Pilot(0), TRIAL_PAIRS, thinning)?;
        let spent = self.spent + Spent::on(&pilot.tally, self.width);
        Ok(Attempt { found: Ok(Found { transition, pilot }), spent })
    }

    /// Whether no change is needed, or trials must wait longer before they can show one.
    fn is_over(&self, best: &Trial) -> bool {
        let should_wait = |few: usize| best.unmet > 0 && (best.unmet <= few || best.is_too_brief);
        best.near_ideal || self.few_unmet.is_some_and(should_wait)
    }

    /// A trial that takes far longer than the best one has lost already.
    fn hasten(&mut self, best: &Trial) {
        let patience = &mut self.course.pairing.max_iterations;
        if best.unmet == 0 {
            *patience = (*patience).min(2 * best.k + 10);
        }
    }

    fn try_out(&mut self, transition: Transition) -> Result<Trial> {
        Ok(self.try_together(&[transition])?[0])
    }

    fn try_together(&mut self, transitions: &[Transition]) -> Result<Vec<Trial>> {
        let thinning = Thinning { first: 0, stride: 1, draws: TRIAL_DRAWS };
        // Every trial has the same streams, so that trials differ by their settings more than by luck.
        let pilots = self.course.run_together(transitions, Purpose::Search, TRIAL_PAIRS, thinning)?;
        let tally: Tally = pilots.iter().map(|pilot| pilot.tally).sum();
        self.tried.extend(transitions);
        self.trials += transitions.len() as u32;
        self.saw_instability |= pilots.iter().any(|pilot| pilot.tally.unstable() > 0);
        self.spent = self.spent + Spent::on(&tally, self.width);
        Ok(transitions
            .iter()
            .zip(&pilots)
            .map(|(&transition, pilot)| self.judge(transition, pilot))
            .collect())
    }

    fn judge(&self, transition: Transition, pilot: &Pilot) -> Trial {
        let coupled = pilot.mean_coupled_iterations();
        // So few pairs give a rough quantile; the mean steadies it.
        let k = (pilot.quantile(BURN_IN_QUANTILE) as f64 + 2.0 * coupled) / 2.0;
        let time = autocorrelation_time(pilot, self.course.job.model().dim());
        let iterations = |aim: Aim| {
            // Control variates can be counted on for about a half.
            let (wanted, (shortest, longest)) = (time * aim.sample / 2.0, aim.window_lengths(k as usize));
            let replicates = (wanted / (longest as f64 * k)).max(MIN_REPLICATES as f64);
            replicates * (k + coupled) + wanted.max(replicates * shortest as f64 * k)
        };
        let iterations = iterations(
            *self.aim.get_or_init(|| Aim::new(self.course.job, &transition, self.amount, iterations)),
        );
        let divergent =
            pilot.tally.share(pilot.tally.unstable()) / transition.share_of_level(transition.refinements);
        let (cost, acceptance) =
            (transition.gradients() * iterations, pilot.tally.share(pilot.tally.accepted_trajectories));
        let near_ideal = pilot.unmet() == 0
            && divergent == 0.0
            && time < IDEAL_AUTOCORRELATION_TIME
            && coupled < IDEAL_COUPLED_ITERATIONS;
        Trial {
            transition,
            unmet: pilot.unmet(),
            cost,
            score: cost * (1.0 + (divergent / DIVERGENT_SHARE).sqrt()),
            spent: Spent { gradients: pilot.tally.gradients, depth: pilot.tally.depth },
            k: k.ceil() as usize,
            near_ideal,
            is_smooth: pilot.unmet() == 0 && divergent == 0.0 && acceptance > SMOOTH_ACCEPTANCE,
            is_too_brief: time > self.course.pairing.max_iterations as f64 && acceptance > FREE_ACCEPTANCE,
        }
    }
}

/// From the size of successive jumps, as if each coordinate and its square were autoregressive:
/// halfway between the mean and the worst.
fn autocorrelation_time(pilot: &Pilot, dimension: usize) -> f64 {
    let mut times = Vec::new();
    for coordinate in 0..dimension {
        let values: Vec<f64> = pilot.draws.iter().flatten().map(|chain| chain.record[coordinate]).collect();
        let centre = mean(&values);
        for values in [values.iter().map(|value| (value - centre).powi(2)).collect(), values] {
            let jumps = values
                .chunks(TRIAL_DRAWS)
                .flat_map(|chain| chain.windows(2))
                .map(|pair| (pair[1] - pair[0]).powi(2));
            let time = 4.0 * variance(&values) / mean(&jumps.collect::<Vec<_>>()) - 1.0;
            times.push(if time.is_nan() { 1e6 } else { time.clamp(1.0, 1e6) });
        }
    }
    (mean(&times) + times.iter().copied().fold(1.0, f64::max)) / 2.0
}
