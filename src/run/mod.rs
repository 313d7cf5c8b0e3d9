//! The library's front door: from a model and settings, through a plan, to a summary.

mod draws;
mod pairs;
mod sampler;
pub(crate) mod saved;
mod summary;
mod verdict;

pub(crate) use draws::draw_times;
pub(crate) use pairs::run_replicates;
pub use sampler::Sampler;
pub use summary::{Cost, Density, MeetingTime, Summary, UsedSettings};
pub(crate) use summary::{Provenance, Scope};
