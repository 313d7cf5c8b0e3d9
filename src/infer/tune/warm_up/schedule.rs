//! What each round of the warm-up does, and when the warm-up is over. Nothing here runs a chain or a model.

use std::f64::consts::FRAC_PI_2;

/// Each round's iterations, and the most leap-frog steps in them. The lists bound the warm-up.
const ITERATIONS: [usize; 15] = [8, 8, 8, 12, 12, 16, 24, 24, 32, 48, 64, 96, 128, 192, 256];
const MAX_STEPS: [usize; 15] = [4, 8, 8, 12, 16, 16, 32, 32, 32, 64, 64, 64, 128, 128, 128];
/// If the log of no scale has a larger sd, the data keep the chains far from any neck.
const PINNED_SCALE: f64 = 0.15;

/// A round, by its number from 0.
#[derive(Clone, Copy)]
pub(super) struct Round(usize);

/// What the chains showed in a round.
#[derive(Clone, Copy, Default)]
pub(super) struct Signs {
    /// Whether their coordinates, and their scales in those, are about as in the round before.
    pub is_stable: bool,
    /// Whether all of them have mixed, and whether those of each mode have.
    pub has_mixed: bool,
    pub each_has_mixed: bool,
    /// The groups of real mass that they form.
    pub modes: usize,
    /// Whether some were just replaced by copies of others.
    pub were_moved: bool,
}

impl Round {
    pub fn all() -> impl Iterator<Item = Self> {
        (0..ITERATIONS.len()).map(Self)
    }

    pub fn is_first(self) -> bool {
        self.0 == 0
    }

    /// Whether the chains are still on their way from their starts. Such a round ends nothing, and gives up no chain.
    pub fn is_approach(self) -> bool {
        self.0 < 3
    }

    /// Whether the round before was no approach either.
    pub fn follows_arrival(self) -> bool {
        self.0 > 3
    }

    /// By now an easy model has settled.
    pub fn is_late(self) -> bool {
        self.0 >= 7
    }

    pub fn is_last(self) -> bool {
        self.0 + 1 == ITERATIONS.len()
    }

    pub fn iterations(self) -> usize {
        ITERATIONS[self.0]
    }

    /// Of this `step_size`. A quarter turn suits a Gaussian, and chains that are slow to mix try longer ones.
    pub fn steps(self, step_size: f64, have_mixed: bool) -> usize {
        let late_rounds =
            if have_mixed { 0 } else { Self::all().take(self.0 + 1).filter(|round| round.is_late()).count() };
        let duration = FRAC_PI_2 * 1.25f64.powi(late_rounds as i32);
        ((duration / step_size).ceil() as usize).clamp(2, MAX_STEPS[self.0])
    }

    /// Whether the change of coordinates is fitted after it. One that the chains have mixed in stays.
    pub fn reshapes(self, have_mixed: bool, has_change: bool) -> bool {
        [1, 3, 5, 8, 11].contains(&self.0) && !(self.follows_arrival() && have_mixed && has_change)
    }

    /// The depth that a funnel needs to be mapped. Pinned scales get a map only once the chains have proved slow without
    /// one. At first the chains still close in, which looks deeper.
    pub fn shallowest_funnel(self, have_mixed: bool, has_map: bool) -> f64 {
        let pinned = if self.is_approach() { 2.0 * PINNED_SCALE } else { PINNED_SCALE };
        if has_map || (self.follows_arrival() && !have_mixed) { 0.0 } else { pinned }
    }

    pub fn has_settled(self, signs: Signs) -> bool {
        !self.is_approach() && signs.is_stable && signs.has_mixed
    }

    /// Whether the groups have stayed apart for so long that they are modes, if a valley lies between them. In the last three
    /// rounds they need not mix well.
    pub fn shows_modes(self, signs: Signs) -> bool {
        let have_settled_apart = self.is_late() && signs.is_stable && signs.each_has_mixed;
        let is_ending = self.0 + 3 >= ITERATIONS.len();
        signs.modes > 1 && (self.is_last() || (!signs.were_moved && (have_settled_apart || is_ending)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first(is_so: impl Fn(Round) -> bool) -> Option<usize> {
        Round::all().position(is_so)
    }

    #[test]
    fn only_stable_chains_that_have_mixed_settle() {
        let settles = |is_stable, has_mixed| {
            first(|round| round.has_settled(Signs { is_stable, has_mixed, ..Signs::default() }))
        };
        assert_eq!([settles(true, true), settles(true, false), settles(false, true)], [Some(3), None, None]);
    }

    #[test]
    fn groups_are_modes_sooner_if_each_has_mixed_and_none_was_just_moved() {
        let calm = Signs { modes: 2, is_stable: true, each_has_mixed: true, ..Signs::default() };
        let cases = [
            calm,
            Signs { each_has_mixed: false, ..calm },
            Signs { were_moved: true, ..calm },
            Signs { modes: 1, ..calm },
        ];
        assert_eq!(
            cases.map(|signs| first(|round| round.shows_modes(signs))),
            [Some(7), Some(12), Some(14), None]
        );
    }

    #[test]
    fn a_map_is_fitted_again_until_the_chains_mix_in_it() {
        let count = |have_mixed, has_change| {
            Round::all().filter(|round| round.reshapes(have_mixed, has_change)).count()
        };
        assert_eq!([count(false, true), count(true, false), count(true, true)], [5, 5, 2]);
        assert!(Round::all().all(|round| !(round.is_last() && round.reshapes(false, true))));
    }

    #[test]
    fn pinned_scales_get_a_map_only_if_the_chains_are_slow() {
        let maps = |have_mixed| first(|round| round.shallowest_funnel(have_mixed, false) < 0.05);
        assert_eq!([maps(true), maps(false)], [None, Some(4)]);
    }

    #[test]
    fn only_slow_chains_take_trajectories_beyond_a_quarter_turn() {
        assert_eq!(
            [Round(6).steps(0.2, false), Round(9).steps(0.2, true), Round(9).steps(0.2, false)],
            [8, 8, 16]
        );
        assert_eq!([Round(0).steps(1e-6, false), Round(0).steps(9.0, false)], [4, 2]);
    }
}
