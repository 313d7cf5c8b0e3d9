//! The library's front door: from a model and settings, through a plan, to a summary.

mod commands;
mod generate;
mod given;
mod pairs;
mod sampler;
pub(crate) mod saved;
mod setup;

pub use generate::generate;
#[cfg(feature = "python")]
pub(crate) use generate::regenerate;
pub(crate) use pairs::run_replicates;
pub use sampler::Sampler;
pub(crate) use setup::Setup;
