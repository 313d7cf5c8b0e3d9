//! How far each pair runs, which of its iterations count, and how many pairs that leaves to be run.

use super::Choices;
use super::aim::Aim;
use super::choices::Amount;
use super::survey::Survey;
use crate::base::error::Result;
use crate::infer::estimate::{DEFAULT_DRAWS, Window};
use crate::infer::plan::{MIN_REPLICATES, replicates_for};

/// A pair cannot meet before the lag is over, so a wide plan has this many lags in its burn-in.
const WIDE_LAGS: usize = 3;
/// The burn-in over k. Chains come close long before they meet, so from there on H's corrections are small.
const EARLY_START: usize = 4;

/// The iterations that all pairs together should have.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    /// From k on.
    pub for_means: f64,
    /// After the burn-in. Quantiles need them too, whatever control variates do for means.
    pub for_draws: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Span {
    pub window: Window,
    /// As in the plan.
    pub burn_in: usize,
}

impl Wanted {
    /// `None` unless precision sets the replicates. The means get at least `least` iterations.
    pub fn of(choices: &Choices, aim: Aim, survey: &Survey, least: f64) -> Option<Self> {
        let for_means = (survey.inefficiency?[1] * aim.sample).max(least);
        match choices.amount {
            Amount::TargetError(_) => Some(Self { for_means, for_draws: 0.0 }),
            Amount::Fewest => None,
            // The spread between their targets sets the error, which only more given values could lower.
            _ if choices.pairs.0 > MIN_REPLICATES => Some(Self::only_draws(choices)),
            Amount::DefaultPrecision | Amount::Replicates(_) => {
                Some(Self { for_means, ..Self::only_draws(choices) })
            }
        }
    }

    pub fn only_draws(choices: &Choices) -> Self {
        Self { for_means: 0.0, for_draws: choices.draws.unwrap_or(0).max(DEFAULT_DRAWS) as f64 }
    }
}

impl Span {
    /// If nearly every pair meets within `meeting` coupled iterations.
    pub fn new(choices: &Choices, aim: Aim, meeting: usize, wanted: Wanted, has_traps: bool) -> Self {
        let (given, is_wide) = (choices.window, choices.width.is_wide());
        let k = if is_wide { meeting } else { given.start(meeting.div_ceil(EARLY_START), meeting) };
        let window = given.or(1, k, |k| last_iteration(choices, aim, wanted, meeting, k));
        let lag = given.lag_or(longest_cheap_lag(window.m, meeting, is_wide, has_traps));
        Self { window: Window { lag, ..window }, burn_in: given.k.unwrap_or(meeting) }
    }

    pub fn replicates(self, wanted: Wanted) -> Result<usize> {
        let [for_means, for_draws] =
            [self.window, self.window.starting_at(self.burn_in)].map(|part| part.len() as f64);
        replicates_for((wanted.for_means / for_means).max(wanted.for_draws / for_draws))
    }
}

/// The m at which the fewest pairs have the iterations that are wanted, within the window's limits.
fn last_iteration(choices: &Choices, aim: Aim, wanted: Wanted, meeting: usize, k: usize) -> usize {
    let (burn_in, is_wide) = (choices.window.k.unwrap_or(meeting), choices.width.is_wide());
    let (shortest, longest) = aim.window_lengths(meeting);
    // The slowest of many pairs takes the lag and about twice `meeting`, so a shorter window saves nothing.
    let shortest = if is_wide { 1 } else { shortest };
    let [earliest, latest] = [shortest, longest].map(|times| burn_in + times * meeting.max(burn_in));
    if matches!(choices.amount, Amount::Replicates(_)) && !is_wide {
        return latest;
    }
    let pairs = choices.pairs.0.max(if is_wide { choices.width.0 / 2 } else { 0 });
    let for_each_pair = |iterations: f64| (iterations / pairs as f64).ceil() as usize;
    let for_means = k.saturating_add(for_each_pair(wanted.for_means));
    let for_draws = burn_in + for_each_pair(wanted.for_draws);
    for_means.max(for_draws).clamp(earliest, latest)
}

/// A pair that is slow to meet weighs in H by its delay over the lag. X runs on to `m` anyway, so a lag
/// that leaves time to meet before then costs nothing, and one that leaves most pairs time costs little.
/// A posterior that `has_traps`, such as a small mode or a scale near 0, holds a rare pair up for far longer, and a wide
/// plan has many pairs.
fn longest_cheap_lag(m: usize, meeting: usize, is_wide: bool, has_traps: bool) -> usize {
    let [free, cheap] = [2, 1].map(|times| m.saturating_sub(times * meeting));
    let least = match (is_wide, has_traps) {
        (false, _) => cheap.clamp(meeting, 2 * meeting),
        (true, false) => meeting.div_ceil(WIDE_LAGS),
        (true, true) => 2 * meeting,
    };
    free.max(least)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lag_leaves_pairs_time_to_meet_before_the_window_ends() {
        assert_eq!([100, 35, 25, 15].map(|m| longest_cheap_lag(m, 10, false, false)), [80, 20, 15, 10]);
    }

    #[test]
    fn a_wide_plan_has_a_short_lag_unless_the_posterior_has_traps() {
        assert_eq!([false, true].map(|has_traps| longest_cheap_lag(24, 12, true, has_traps)), [4, 24]);
    }

    #[test]
    fn there_are_enough_pairs_for_both_the_means_and_the_draws() {
        let span = Span { window: Window { lag: 10, k: 1, m: 20 }, burn_in: 11 };
        let pairs = |for_means, for_draws| span.replicates(Wanted { for_means, for_draws }).unwrap();
        assert_eq!([pairs(0.0, 0.0), pairs(6400.0, 0.0), pairs(6400.0, 6400.0)], [MIN_REPLICATES, 320, 640]);
    }
}
