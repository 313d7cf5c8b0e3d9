//! How precise a run should be where the user has not said. It follows counted work, never the clock.

use super::choices::Amount;
use crate::infer::job::Job;
use crate::infer::sampler::Transition;

/// The effective sample of the worst mean: on a cheap model, and on the costliest. A pilot foretells it only roughly,
/// so the second leaves room to reach 1,000. Stan's is some hundreds.
const USUAL_SAMPLE: f64 = 10_000.0;
const LEAST_SAMPLE: f64 = 1500.0;
/// The operations that the usual sample may cost: about a second of one core.
const CHEAP_WORK: f64 = 5e10;
/// About how many times longer a software adapter takes over them than the CPU.
const SOFTWARE_SLOWNESS: f64 = 30.0;
/// The least and the most that a window goes on after the burn-in, in multiples of that. Below 4, over
/// a third of a pair's work goes to its start.
const WINDOW_LENGTHS: (usize, usize) = (4, 9);
/// The least under a lower aim: up to a burn-in of [`QUICK_MEETING`], and beyond. Slow pairs have a long tail of
/// meeting times, and under the shortest window's lag one pair from it outweighs all the others.
const SHORT_WINDOWS: (usize, usize) = (1, 2);
const QUICK_MEETING: usize = 48;

#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// The effective sample wanted of the worst mean.
    pub sample: f64,
    /// Whether that is less than usual, because the model's gradient is costly.
    pub is_lowered: bool,
}

impl Aim {
    /// Allows the shortest windows.
    pub const BRIEF: Self = Self { sample: LEAST_SAMPLE, is_lowered: false };

    /// `iterations` are those that the usual sample would take.
    pub fn new(
        job: &Job,
        transition: &Transition,
        amount: Amount,
        iterations: impl FnOnce(Self) -> f64,
    ) -> Self {
        let is_software = job.device().gpu().is_some_and(|gpu| gpu.software);
        let work = job.work() * transition.gradients() * if is_software { SOFTWARE_SLOWNESS } else { 1.0 };
        let usual = Self { sample: USUAL_SAMPLE, is_lowered: false };
        match amount {
            Amount::TargetError(share) => Self { sample: share.powi(-2), ..usual },
            // More pairs serve such a run better than longer ones, since they have other targets.
            _ if job.model().given.is_some() => Self::BRIEF,
            Amount::Replicates(_) | Amount::Fewest => usual,
            Amount::DefaultPrecision => {
                let share = CHEAP_WORK / (iterations(usual) * work);
                Self {
                    sample: (share * USUAL_SAMPLE).clamp(LEAST_SAMPLE, USUAL_SAMPLE),
                    is_lowered: share < 1.0,
                }
            }
        }
    }

    pub fn window_lengths(self, burn_in: usize) -> (usize, usize) {
        let short = if burn_in <= QUICK_MEETING { SHORT_WINDOWS.0 } else { SHORT_WINDOWS.1 };
        (if self.sample < USUAL_SAMPLE { short } else { WINDOW_LENGTHS.0 }, WINDOW_LENGTHS.1)
    }

    /// Says so if a run that is to give the effective sample `expected` falls short of the usual one.
    pub fn note(self, expected: f64) -> Option<String> {
        (self.is_lowered && expected < USUAL_SAMPLE).then(|| {
            format!(
                "this model is slow to compute, so the run aims at an effective sample size of about {:.0}, not the usual {USUAL_SAMPLE}; for more, give \
                 `target_se`, or `resume` with more `replicates`",
                (expected / 100.0).round() * 100.0
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const USUAL: Aim = Aim { sample: USUAL_SAMPLE, is_lowered: false };
    const LOWERED: Aim = Aim { sample: LEAST_SAMPLE, is_lowered: true };

    #[test]
    fn a_lower_aim_allows_the_shortest_window_only_if_pairs_meet_quickly() {
        let shortest = |(aim, burn_in): (Aim, usize)| aim.window_lengths(burn_in).0;
        assert_eq!([(USUAL, 20), (LOWERED, 20), (LOWERED, 200)].map(shortest), [4, 1, 2]);
    }

    #[test]
    fn a_note_comes_only_if_a_lower_aim_leaves_the_run_short() {
        assert!(LOWERED.note(2960.0).unwrap().contains("about 3000,"));
        assert_eq!([LOWERED.note(20_000.0), USUAL.note(2960.0)], [None, None]);
    }
}
