//! From the paths of pairs to estimates, their errors, and bounds on the distance from the target.

mod accumulator;
mod binning;
mod block;
mod bounds;
mod controls;
mod counts;
mod derived;
mod draws;
mod gradient_controls;
mod histogram;
mod moments;
mod pareto;
mod quantile;
mod quantity;
mod rare;
mod readout;
mod sample;
mod totals;
mod window;

pub(crate) use accumulator::{Accumulator, Guides, Replicate};
pub(crate) use block::{Assembler, BLOCK_LEN, Block, Pair, block_len};
pub(crate) use bounds::BoundSums;
pub use bounds::DistanceBounds;
pub(crate) use controls::{ControlVariates, Directions, MomentumSums};
pub(crate) use derived::{Derived, State, TestFunction};
pub use draws::Draws;
pub(crate) use draws::{
    DEFAULT_DRAWS, DIVERGENT_COLUMN, DRAW_CHAINS, DrawPlan, SAMPLER_COLUMNS, times_in_format_1,
};
pub(crate) use gradient_controls::GradientControls;
pub use histogram::Histogram;
pub(crate) use histogram::{BinSums, Edges};
pub(crate) use pareto::{Harm, HeavyTail, LEAST_DRAWS};
pub use quantile::Quantile;
pub use quantity::Estimate;
pub(crate) use quantity::{Doubt, Quantities};
pub(crate) use rare::{ENOUGH_SIGHTINGS, Rarity};
pub(crate) use readout::{Guide, Readout};
pub(crate) use sample::SamplePlan;
pub(crate) use totals::{Ledger, Totals};
pub(crate) use window::Window;
