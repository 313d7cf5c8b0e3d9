//! What a short run of pairs says of their transition. Nothing here runs a chain.

use super::aim::Aim;
use super::pilot::Pilot;
use crate::base::numeric::{mean, variance};
use crate::infer::plan::MIN_REPLICATES;
use crate::infer::sampler::{Chain, Tally, Transition};

/// The burn-in is this quantile of the iterations that pairs take to meet.
pub(super) const BURN_IN_QUANTILE: f64 = 0.95;
/// A change must lower the cost to this share, to be more than noise.
const IMPROVEMENT: f64 = 0.9;
/// The share of unstable trajectories that counts as doubling a transition's cost.
const DIVERGENT_SHARE: f64 = 3e-4;

#[derive(Clone, Copy)]
pub(super) struct Trial {
    pub transition: Transition,
    pub tally: Tally,
    /// The share of the pairs that did not meet, and that had not met by a quarter of the longest wait.
    pub unmet: f64,
    pub unmet_earlier: f64,
    /// The mean of the iterations that they took, and about the 95% quantile.
    pub meeting_time: f64,
    pub burn_in: f64,
    pub autocorrelation_time: f64,
    /// In one iteration of one chain, retries included.
    pub gradients: f64,
}

impl Trial {
    /// The draws of the `pilot` must be of successive iterations.
    pub fn of(transition: Transition, pilot: &Pilot) -> Self {
        let (times, meeting_time) = (pilot.coupled_iterations(), pilot.mean_coupled_iterations());
        let share = |count: usize| count as f64 / times.len() as f64;
        let chains = pilot.draws.iter().map(|draws| Vec::from_iter(draws.iter().map(Chain::position)));
        Self {
            transition,
            tally: pilot.tally,
            unmet: share(pilot.unmet()),
            unmet_earlier: share(times.iter().filter(|&&time| 4.0 * time > times[times.len() - 1]).count()),
            meeting_time,
            // So few pairs give a rough quantile; the mean steadies it.
            burn_in: (pilot.quantile(BURN_IN_QUANTILE) as f64 + 2.0 * meeting_time) / 2.0,
            autocorrelation_time: autocorrelation_time(&Vec::from_iter(chains)),
            gradients: pilot.tally.gradients as f64 / pilot.iterations.max(1) as f64,
        }
    }

    pub fn acceptance(&self) -> f64 {
        self.tally.share(self.tally.accepted_trajectories)
    }

    /// Whether all pairs met, and no trajectory was unstable.
    pub fn is_sound(&self) -> bool {
        self.unmet == 0.0 && self.tally.unstable() == 0
    }

    /// On a Gaussian, draws are about independent and pairs meet in a dozen iterations.
    pub fn is_like_a_gaussian(&self) -> bool {
        self.is_sound() && self.autocorrelation_time < 2.5 && self.meeting_time < 22.0
    }

    /// On such a posterior other settings seldom gain a tenth, and each trial of them costs about that.
    pub fn is_ordinary(&self) -> bool {
        self.is_sound()
            && self.acceptance() > 0.8
            && self.autocorrelation_time < 40.0
            && self.meeting_time < 60.0
    }

    /// Whether three quarters of the pairs that were slow to meet never did.
    pub fn has_stalled(&self) -> bool {
        self.unmet > 0.25 && self.unmet > 0.75 * self.unmet_earlier
    }

    /// Whether the unmet pairs only need more than this `patience`: few are left, or the chains move freely and have had
    /// less time than they take to forget their starts.
    pub fn needs_time(&self, patience: usize) -> bool {
        let is_too_brief = self.autocorrelation_time > patience as f64 && self.acceptance() > 0.6;
        self.unmet > 0.0 && (self.unmet <= 0.25 || is_too_brief)
    }

    /// Of a run with this `aim`, over all its chains.
    pub fn iterations(&self, aim: Aim) -> f64 {
        let (k, (shortest, longest)) = (self.burn_in, aim.window_lengths(self.burn_in as usize));
        // Control variates can be counted on for about a half.
        let wanted = self.autocorrelation_time * aim.sample / 2.0;
        let replicates = (wanted / (longest as f64 * k)).max(MIN_REPLICATES as f64);
        replicates * (k + self.meeting_time) + wanted.max(replicates * shortest as f64 * k)
    }

    /// The gradients of that run, with a penalty for unstable trajectories.
    pub fn cost(&self, aim: Aim) -> f64 {
        let Self { transition, tally, .. } = self;
        let divergent = tally.share(tally.unstable()) / transition.share_of_level(transition.refinements);
        self.gradients * self.iterations(aim) * (1.0 + (divergent / DIVERGENT_SHARE).sqrt())
    }

    pub fn beats(&self, other: &Self, aim: Aim) -> bool {
        let are_comparable = self.unmet == other.unmet && self.unmet < 1.0;
        self.unmet < other.unmet || (are_comparable && self.cost(aim) < IMPROVEMENT * other.cost(aim))
    }
}

/// From the size of the jumps between the successive positions of some `chains`, as if each coordinate and its square were
/// autoregressive: halfway between the mean and the worst.
fn autocorrelation_time(chains: &[Vec<&[f64]>]) -> f64 {
    let mut times = Vec::new();
    for coordinate in 0..chains[0][0].len() {
        let values: Vec<f64> = chains.iter().flatten().map(|position| position[coordinate]).collect();
        let centre = mean(&values);
        for values in [values.iter().map(|value| (value - centre).powi(2)).collect(), values] {
            let neighbours = values.chunks(chains[0].len()).flat_map(|chain| chain.windows(2));
            let jumps = Vec::from_iter(neighbours.map(|pair| (pair[1] - pair[0]).powi(2)));
            let time = 4.0 * variance(&values) / mean(&jumps) - 1.0;
            times.push(if time.is_nan() { 1e6 } else { time.clamp(1.0, 1e6) });
        }
    }
    (mean(&times) + times.iter().copied().fold(1.0, f64::max)) / 2.0
}

#[cfg(test)]
impl Trial {
    /// As on a Gaussian, with so many of 1,000 trajectories `accepted`.
    pub fn made_up(transition: Transition, accepted: u64) -> Self {
        Self {
            transition,
            tally: Tally { trajectories: 1000, accepted_trajectories: accepted, ..Tally::default() },
            unmet: 0.0,
            unmet_earlier: 0.0,
            meeting_time: 8.0,
            burn_in: 14.0,
            autocorrelation_time: 1.2,
            gradients: transition.gradients(),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    fn easy() -> Trial {
        Trial::made_up(Transition::paper(0.5, 3), 900)
    }

    #[test]
    fn the_autocorrelation_time_is_that_of_an_autoregression() {
        let mut rng = crate::testing::rng(1);
        let mut normal = || rng.sample::<f64, _>(rand_distr::StandardNormal);
        let mut chain = |_| {
            let mut x = normal();
            let next = |_| {
                x = 0.8 * x + 0.6 * normal();
                [x]
            };
            Vec::from_iter((0..16).map(next))
        };
        let chains = Vec::from_iter((0..2000).map(&mut chain));
        let chains = Vec::from_iter(chains.iter().map(|own| Vec::from_iter(own.iter().map(|x| &x[..]))));
        // The times are 9 for the coordinate, and 41 / 9 for its square.
        let expected = (3.0 * 9.0 + 41.0 / 9.0) / 4.0;
        assert!((autocorrelation_time(&chains) / expected - 1.0).abs() < 0.06);
    }

    #[test]
    fn meeting_comes_first_and_then_a_clear_saving() {
        let beats = |one: Trial, other: Trial| one.beats(&other, Aim::BRIEF);
        let cheaper = |share: f64| Trial { gradients: share * easy().gradients, ..easy() };
        assert_eq!([0.8, 0.95].map(|share| beats(cheaper(share), easy())), [true, false]);
        assert!(beats(cheaper(100.0), Trial { unmet: 0.1, ..easy() }));
        assert!(!beats(Trial { unmet: 1.0, ..cheaper(0.1) }, Trial { unmet: 1.0, ..easy() }));
        assert!(beats(cheaper(2.0), Trial { tally: Tally { divergences: 5, ..easy().tally }, ..easy() }));
    }

    #[test]
    fn unmet_pairs_get_more_time_unless_they_have_stopped_meeting() {
        let unmet = |unmet, unmet_earlier| Trial { unmet, unmet_earlier, ..easy() };
        assert_eq!([0.0, 0.2, 0.5].map(|share| unmet(share, 1.0).needs_time(600)), [false, true, false]);
        assert!(Trial { autocorrelation_time: 900.0, ..unmet(1.0, 1.0) }.needs_time(600));
        assert_eq!([0.55, 0.9].map(|earlier| unmet(0.5, earlier).has_stalled()), [true, false]);
    }

    #[test]
    fn slow_chains_or_many_rejections_call_for_a_search() {
        assert!(easy().is_like_a_gaussian() && Trial { meeting_time: 40.0, ..easy() }.is_ordinary());
        let hard = [
            Trial { meeting_time: 100.0, ..easy() },
            Trial { autocorrelation_time: 100.0, ..easy() },
            Trial::made_up(easy().transition, 500),
        ];
        assert!(!hard.iter().any(Trial::is_ordinary));
    }
}
