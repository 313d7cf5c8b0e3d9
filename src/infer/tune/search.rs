//! The search for a transition whose pairs all meet at a low cost, and its pilot.

use super::aim::Aim;
use super::candidates::{changes, leaner, length, safer, with_more_retries};
use super::choices::Pins;
use super::pilot::{Course, MOST_DRAWS, Pilot, SURVEY_PAIRS, Thinning, thinning};
use super::trial::Trial;
use super::{Attempt, Choices, Ground, TYPICAL_POINTS};
use crate::base::error::Result;
use crate::base::random::Purpose;
use crate::infer::job::{Compiled, Job};
use crate::infer::plan::Spent;
use crate::infer::precision::{TUNING_TOLERANCE, TooRough, rounding};
use crate::infer::sampler::{Modes, Tally, Transition};

const TRIAL_PAIRS: usize = 32;
const TRIAL_DRAWS: usize = 16;
/// Iterations before a trial's pair is given up: at first, and if no transition's pairs all meet by then.
const PATIENCE: [usize; 2] = [600, 2400];
/// The most gradients that the search may spend, and the most operations.
const MAX_GRADIENTS: f64 = 3e7;
const MAX_WORK: f64 = 5e12;
/// The most times that a pilot is run again with a safer transition.
const RETREATS: u32 = 3;
/// The pilot's draws, as a share of the effective sample that the run aims at. Twice as many look for rare
/// trouble, unless the trials went about as on a Gaussian.
const PILOT_SHARE: f64 = 0.21;

struct Search<'a> {
    course: Course<'a>,
    choices: &'a Choices,
    pins: &'a Pins,
    ground: &'a Ground,
    spent: Spent,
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
    let modes = Modes::new(&ground.modes, &ground.coordinates);
    let pairing = job.pairing(&ground.start, &ground.coordinates, 1, 0);
    let course = Course { job, compiled, pairing, modes: modes.as_ref(), stage: "choosing the transition" };
    let mut search = Search { course, choices, pins, ground, spent: Spent::default() };
    let found = match search.best_trial(first)? {
        Some((best, aim)) => search.pilot(&best, aim)?,
        None => Ok(search.short_pilot(first)?),
    };
    Ok(Attempt { found, spent: search.spent })
}

impl Search<'_> {
    /// `None` if no transition could make the run trustworthy.
    fn best_trial(&mut self, first: Transition) -> Result<Option<(Trial, Aim)>> {
        let [shorter, longer] = PATIENCE.map(|patience| self.capped(patience));
        if !self.ground.faults.is_empty() {
            return Ok(None);
        }
        let mut best = self.try_out(&[first], shorter)?[0];
        // Such pairs wait for a jump between modes, which no trajectory hastens.
        if self.course.modes.is_some() && best.has_stalled() {
            return Ok(None);
        }
        // The first trial sets the aim, so that all are judged alike.
        let aim = Aim::new(self.course.job, &first, self.choices.amount, |aim| best.iterations(aim));
        // A scale has a long tail toward 0, which no trial sees. The time to come back from it grows as the
        // square of what is cut from a trajectory.
        let shortest = if self.ground.hubs.is_empty() { 0.0 } else { 0.9 * length(first) };
        best = self.improve(best, aim, shortest, shorter)?;
        if best.unmet > 0.0 && longer > shorter && (self.spent.gradients as f64) < MAX_GRADIENTS {
            best = self.try_out(&[best.transition], longer)?[0];
            best = self.improve(best, aim, shortest, longer)?;
        }
        Ok(Some((best, aim)))
    }

    /// Takes each change that helps, until another trial would bring what is spent in vain to a quarter of the run's own
    /// cost. A wide device tries all changes at once.
    fn improve(&mut self, mut best: Trial, aim: Aim, shortest: f64, patience: usize) -> Result<Trial> {
        let (job, width) = (self.course.job, self.choices.width);
        let (mut tried, mut in_vain) = (vec![best.transition], 0.0);
        loop {
            let can_wait = patience < self.capped(PATIENCE[1]) && best.needs_time(patience);
            let is_affordable = best.unmet > 0.0 || in_vain + width.time(&best.tally) < best.cost(aim) / 4.0;
            let has_room = ((self.spent.gradients + best.tally.gradients) as f64)
                < MAX_GRADIENTS.min(MAX_WORK / job.work());
            let mut candidates = changes(self.pins, &best);
            candidates.retain(|candidate| length(*candidate) >= shortest && !tried.contains(candidate));
            candidates.truncate(if width.is_wide() { usize::MAX } else { 1 });
            if best.is_ordinary() || can_wait || !is_affordable || !has_room || candidates.is_empty() {
                return Ok(best);
            }
            // A trial whose pairs take twice as long as the best one's has lost already.
            let hastened =
                if best.unmet == 0.0 { patience.min(2 * best.burn_in as usize + 10) } else { patience };
            let trials = self.try_out(&candidates, hastened)?;
            tried.extend(candidates);
            in_vain += width.time(&trials.iter().map(|trial| trial.tally).sum());
            for trial in trials {
                if trial.beats(&best, aim) {
                    (best, in_vain) = (trial, 0.0);
                }
            }
        }
    }

    fn try_out(&mut self, transitions: &[Transition], patience: usize) -> Result<Vec<Trial>> {
        self.course.pairing.max_iterations = patience;
        let thinning = Thinning { first: 0, stride: 1, draws: TRIAL_DRAWS };
        // Every trial has the same streams, so that trials differ by their settings more than by luck.
        let pilots = self.course.run_together(transitions, Purpose::Search, TRIAL_PAIRS, thinning)?;
        self.spend(&pilots.iter().map(|pilot| pilot.tally).sum());
        let trials: Vec<Trial> = transitions
            .iter()
            .zip(&pilots)
            .map(|(&transition, pilot)| Trial::of(transition, pilot))
            .collect();
        Ok(trials)
    }

    /// Runs the pilot of the `best` trial's transition, or of a safer one if that fails.
    fn pilot(&mut self, best: &Trial, aim: Aim) -> Result<Result<Found, TooRough>> {
        let (width, burn_in) = (self.choices.width, best.burn_in.ceil() as usize);
        self.course.stage = "running the pilot";
        if best.unmet == 0.0 {
            self.course.pairing.max_iterations =
                self.choices.window.iteration_cap(1, 0).min(50 * burn_in + 500);
        }
        // Where the windows may be short, the pilot need look no further.
        let span = if width.is_wide() || aim.is_lowered { burn_in } else { 2 * burn_in };
        let share =
            if best.is_like_a_gaussian() && !self.ground.has_edge { PILOT_SHARE } else { 2.0 * PILOT_SHARE };
        let pairs = width.widen(SURVEY_PAIRS, 2);
        let thinning = thinning(self.course.compiled, pairs, (share * aim.sample) as usize, 2, span);
        let mut transition =
            if aim.is_lowered && !width.is_wide() { leaner(self.pins, best) } else { best.transition };
        for retreat in 0.. {
            let pilot = self.course.run(transition, Purpose::Pilot(retreat), pairs, thinning)?;
            self.spend(&pilot.tally);
            if let Some(why) = self.rounding_where_it_struggled(&pilot)? {
                return Ok(Err(why));
            }
            match safer(self.pins, transition, &pilot).filter(|_| best.unmet == 0.0 && retreat < RETREATS) {
                Some(safer) => transition = safer,
                None => return Ok(Ok(Found { transition: with_more_retries(transition, &pilot), pilot })),
            }
        }
        unreachable!("the last retreat returns")
    }

    /// It only shows what is wrong.
    fn short_pilot(&mut self, transition: Transition) -> Result<Found> {
        self.course.pairing.max_iterations =
            self.course.pairing.max_iterations.max(self.capped(PATIENCE[0] / 4));
        let thinning = thinning(self.course.compiled, TRIAL_PAIRS, MOST_DRAWS, 1, 2);
        let pilot = self.course.run(transition, Purpose::Pilot(0), TRIAL_PAIRS, thinning)?;
        self.spend(&pilot.tally);
        Ok(Found { transition, pilot })
    }

    /// No step size cures trajectories that rounding breaks, as it does far down a funnel's neck.
    fn rounding_where_it_struggled(&self, pilot: &Pilot) -> Result<Option<TooRough>> {
        let Ground { coordinates, start, .. } = self.ground;
        if pilot.tally.unstable() == 0 {
            return Ok(None);
        }
        let hard = pilot.struggles.iter().take(TYPICAL_POINTS).map(|position| coordinates.to_model(position));
        let points = Vec::from_iter(hard.chain(start.points().iter().take(TYPICAL_POINTS).cloned()));
        Ok(rounding(self.course.job, coordinates, &points)?.judge_density(TUNING_TOLERANCE))
    }

    /// No more `iterations` than the user allows.
    fn capped(&self, iterations: usize) -> usize {
        self.choices.window.max_iterations.map_or(iterations, |cap| cap.min(iterations))
    }

    fn spend(&mut self, tally: &Tally) {
        self.spent = self.spent + Spent::on(tally, self.choices.width);
    }
}
