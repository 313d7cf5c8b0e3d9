//! The running sum of a log density over many observations.

use crate::graph::tape::trace::Real;
use crate::stan::context::Omitted;
use crate::stan::library::arguments::all_known;

/// The most summands given at once.
const PLACES: usize = 6;

/// Stan's `~` leaves out the summands that no parameter affects. Under a branch on a parameter that
/// changes the posterior, so the same ones are left out here.
pub(super) struct Summands<'t> {
    omitted: Omitted,
    constant: f64,
    /// The last summand in each place, which absorbs its repeats, as of `ln(sigma)`.
    latest: [Real<'t>; PLACES],
    earlier: Vec<Real<'t>>,
}

impl<'t> Summands<'t> {
    pub fn new(omitted: Omitted) -> Self {
        Self { omitted, constant: 0.0, latest: [Real::ZERO; PLACES], earlier: Vec::new() }
    }

    /// Adds summands that are divided up as Stan's are.
    pub fn add<const N: usize>(&mut self, summands: [Real<'t>; N]) {
        self.keep(summands.map(|summand| if self.omitted.drops(summand) { Real::ZERO } else { summand }));
    }

    /// Adds summands that are divided up otherwise, for accuracy. Follow it with [`Self::omit`].
    pub fn keep<const N: usize>(&mut self, summands: [Real<'t>; N]) {
        const { assert!(N <= PLACES) };
        for (latest, summand) in self.latest.iter_mut().zip(summands) {
            match summand.known() {
                Some(constant) => self.constant += constant,
                None if latest.is(0.0) || latest.term().node == summand.term().node => {
                    *latest = *latest + summand
                }
                None => self.earlier.push(std::mem::replace(latest, summand)),
            }
        }
    }

    /// Takes back a summand of Stan's, if `~` leaves it out because all of its `arguments` are constants.
    pub fn omit(&mut self, arguments: &[Real<'t>], summand: impl FnOnce() -> Real<'t>) {
        if self.omitted != Omitted::Nothing && all_known(arguments) {
            self.keep([-summand()]);
        }
    }

    pub fn total(self) -> Real<'t> {
        Real::sum(self.earlier.into_iter().chain(self.latest).chain([self.constant.into()]))
    }
}
