//! The method: coupled transitions and coupled pairs of chains. It knows no device.
//!
//! Each pair is written as if it ran alone, and awaits the back end wherever it needs a gradient.
//! [`lockstep`] runs thousands of such pairs together and batches what they wait for.

mod ahead;
mod batch;
mod chain;
pub(crate) mod coupling;
mod lead_in;
pub(crate) mod lockstep;
mod modes;
mod pair;
mod retry;
mod tally;
#[cfg(test)]
mod tests;
mod transition;
mod walker;

pub(crate) use chain::Chain;
pub(crate) use modes::Modes;
pub(crate) use pair::{Meeting, Observer, Pairing, run_pair};
pub(crate) use tally::Tally;
pub(crate) use transition::Transition;
pub use transition::{Integrator, Kernel, RwmhCoupling, RwmhSchedule};
pub(crate) use walker::{Guard, Walker};
