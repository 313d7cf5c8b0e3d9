//! The GPU back end. Chains' states stay on the device; each batch is packed into dense lanes,
//! moved, and reported.

mod context;
mod dispatch;
mod engine;
mod kernels;
mod lanes;
mod load;
mod messages;
mod parts;
mod planner;
mod projection;
mod script;
mod sequence;
mod shaders;
mod small_model;
mod stand_in;
#[cfg(test)]
mod tests;
mod tile;
mod timing;

pub(crate) use context::{Gpu, enumerate, is_software};
pub(super) use engine::GpuEngine;
pub(crate) use projection::Projection;
pub use projection::Traffic;
pub(crate) use stand_in::StandIn;
pub(crate) use timing::{Rates, Timing};
