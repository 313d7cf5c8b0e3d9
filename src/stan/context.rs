//! What the library's functions may ask of the program that calls them.

use super::halt::{Halt, OrHalt};
use super::randomness::Randomness;
use crate::graph::tape::trace::Real;

/// Stan's own tolerance for a sum that must be 1, or a matrix that must be symmetric.
pub(crate) const IDENTITY_TOLERANCE: f64 = 1e-8;

/// What is left out of a log density. `~` and `_lupdf` leave out the summands that no parameter affects.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Omitted {
    #[default]
    Nothing,
    Constants,
    /// All but those that make the density 0 or undefined. `0 * rate` and `mu + inf` are constants
    /// here and not in Stan, so without this an impossible observation would vanish.
    PossibleConstants,
}

impl Omitted {
    pub fn drops(self, summand: Real) -> bool {
        summand.known().is_some_and(|constant| match self {
            Self::Nothing => false,
            Self::Constants => true,
            Self::PossibleConstants => constant > f64::NEG_INFINITY,
        })
    }
}

#[derive(Default)]
pub(crate) struct Context<'t> {
    /// Conditions on the parameters outside which the point is rejected. The interpreter collects
    /// these, and the identities, after each call.
    pub conditions: Vec<Real<'t>>,
    pub identities: Vec<(Real<'t>, String)>,
    /// Terms for the target, from the functions that end in `_jacobian`.
    pub jacobian: Vec<Real<'t>>,
    pub omitted: Omitted,
    pub randomness: Randomness<'t>,
}

impl<'t> Context<'t> {
    /// Rejects the point unless `holds`. `problem` is asked only if no point can pass.
    pub fn require(&mut self, holds: Real<'t>, problem: impl FnOnce() -> String) -> OrHalt<()> {
        match holds.known() {
            Some(0.0) => return Err(Halt::rejection(problem())),
            Some(_) => {}
            None => self.conditions.push(holds),
        }
        Ok(())
    }

    /// Requires that `gap` is 0. Such an equation holds everywhere or almost nowhere, so it is
    /// checked once, in `f64`. Beside draws, which always run in `f64`, it is checked at each state.
    pub fn require_zero(&mut self, gap: Real<'t>, problem: impl FnOnce() -> String) -> OrHalt<()> {
        match gap.known() {
            Some(gap) => self.require((gap.abs() <= IDENTITY_TOLERANCE).into(), problem)?,
            None if matches!(self.randomness, Randomness::Traced(..)) => {
                self.require(gap.abs().less(IDENTITY_TOLERANCE), problem)?
            }
            None => self.identities.push((gap, problem())),
        }
        Ok(())
    }

    /// A log density from its summands. Where Stan drops those that no parameter affects, so does
    /// this: under a branch on a parameter, that changes the posterior.
    #[track_caller]
    pub fn density(&self, summands: impl IntoIterator<Item = Real<'t>>) -> Real<'t> {
        Real::sum(summands.into_iter().filter(|&summand| !self.omitted.drops(summand)))
    }
}
