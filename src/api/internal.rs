//! What the `uhmc` command and the benchmarks need beyond the library's public interface.
//!
//! None of it is promised: any release may change it.

use std::path::Path;

use crate::api::run::Sampler;
use crate::base::error::Result;

pub use crate::base::profile::{InStage, Profile, Stage, profile, stage};
pub use crate::base::spelling::suggestion;
pub use crate::base::text::escape_controls;
pub use crate::results::store::{ModelLine, saved_model_line};

/// Listing, checking and measuring adapters.
pub mod devices {
    pub use crate::api::devices::*;
}

/// A text file, decoded as data files are.
pub fn read_text(path: &Path) -> Result<String> {
    crate::base::text::read_text(path)
}

/// Checks a Stan program's syntax, names and types, and that all it calls is supported. It reads no data.
pub fn check_stan(stan: &crate::models::Stan) -> Result<()> {
    stan.check()
}

/// The sampler, which will record `line` in a run that it saves.
pub fn with_model_line(mut sampler: Sampler<'_>, line: ModelLine) -> Sampler<'_> {
    sampler.model_line = Some(line);
    sampler
}
