//! From the paths of pairs to estimates, their errors, and bounds on the distance from the target.

mod accumulator;
mod bounds;
mod controls;
mod histogram;
mod readout;
mod totals;
mod window;

pub(crate) use accumulator::{Accumulator, Replicate};
pub use bounds::DistanceBounds;
pub(crate) use controls::{ControlVariates, Weights};
pub(crate) use histogram::Edges;
pub use histogram::{Histogram, Quantile};
pub(crate) use readout::{Guide, Readout, TestFunction};
pub use totals::Estimate;
pub(crate) use totals::{Ledger, Totals};
pub(crate) use window::Window;
