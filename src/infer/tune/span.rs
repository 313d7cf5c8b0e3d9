//! How far each pair runs, which of its iterations count, and how many pairs that leaves to be run.

use super::aim::Aim;
use super::choices::Amount;
use super::survey::Survey;
use super::{Choices, MIN_REPLICATES, settings};
use crate::backend::LANE_GROUP;
use crate::base::error::{Error, Result};
use crate::infer::estimate::{DEFAULT_DRAWS, Window};

/// A pair cannot meet before the lag is over, so a wide plan has this many lags in its burn-in.
const WIDE_LAGS: usize = 3;
/// The burn-in over k. Chains come close long before they meet, so from there on H's corrections are small.
/// A lag shorter than the burn-in would multiply them, and then k is the burn-in.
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
    /// `None` unless precision sets the replicates.
    pub fn of(choices: &Choices, aim: Aim, survey: &Survey) -> Option<Self> {
        let for_means = survey.inefficiency?[1] * aim.sample;
        match choices.amount {
            Amount::TargetError(_) => Some(Self { for_means, for_draws: 0.0 }),
            Amount::Fewest => None,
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
    pub fn new(choices: &Choices, aim: Aim, meeting: usize, wanted: Wanted) -> Self {
        let (is_wide, (shortest, longest)) = (choices.width.is_wide(), aim.window_lengths(meeting));
        // The slowest of many pairs takes the lag and about twice `meeting`, so a shorter window would save nothing.
        let (shortest, pairs, k) = match is_wide {
            true => (1, MIN_REPLICATES.max(choices.width.0 / 2), meeting),
            false if choices.window.lag.is_some_and(|lag| lag < meeting) => {
                (shortest, MIN_REPLICATES, meeting)
            }
            false => (shortest, MIN_REPLICATES, meeting.div_ceil(EARLY_START)),
        };
        let burn_in = choices.window.k.unwrap_or(meeting);
        let each = |iterations: f64| (iterations / pairs as f64).ceil() as usize;
        let end = |k: usize| {
            let [earliest, latest] = [shortest, longest].map(|times| burn_in + times * meeting.max(burn_in));
            match choices.amount {
                Amount::Replicates(_) if !is_wide => latest,
                _ => k
                    .saturating_add(each(wanted.for_means))
                    .max(burn_in + each(wanted.for_draws))
                    .clamp(earliest, latest),
            }
        };
        let window = choices.window.or(1, k, end);
        // A pair that is slow to meet weighs in H by its delay over the lag. X runs on to m anyway, so a lag that
        // leaves time to meet before then costs nothing, and one that leaves most pairs time costs little.
        let [free, cheap] = [2, 1].map(|times| window.m.saturating_sub(times * meeting));
        let least = if is_wide { meeting.div_ceil(WIDE_LAGS) } else { cheap.clamp(meeting, 2 * meeting) };
        Self { window: Window { lag: choices.window.lag_or(free.max(least)), ..window }, burn_in }
    }

    pub fn replicates(self, wanted: Wanted) -> Result<usize> {
        let [for_means, for_draws] =
            [self.window, self.window.starting_at(self.burn_in)].map(|part| part.len() as f64);
        replicates_for((wanted.for_means / for_means).max(wanted.for_draws / for_draws))
    }
}

/// At least `needed`, in whole groups of lanes.
pub(super) fn replicates_for(needed: f64) -> Result<usize> {
    let replicates = needed.ceil();
    if replicates > settings::MAX_REPLICATES as f64 {
        return Err(Error::input(format!(
            "the target error needs about {replicates:.1e} replicates, and the limit is {}; ask for less precision",
            settings::MAX_REPLICATES
        )));
    }
    Ok((replicates as usize).max(MIN_REPLICATES).next_multiple_of(2 * LANE_GROUP))
}
