//! What the `uhmc` command and the benchmarks need beyond the library's public interface.
//!
//! None of it is promised: any release may change it.

use std::path::Path;

use crate::api::run::Sampler;
use crate::base::error::Result;

pub use crate::base::spelling::suggestion;
pub use crate::results::store::{ModelLine, saved_model_line};

/// Listing, checking and measuring adapters.
pub mod devices {
    pub use crate::api::devices::*;
}

/// A text file, decoded as data files are.
pub fn read_text(path: &Path) -> Result<String> {
    crate::base::text::read_text(path)
}

/// The sampler, which will record `line` in a run that it saves.
pub fn with_model_line(mut sampler: Sampler<'_>, line: ModelLine) -> Sampler<'_> {
    sampler.model_line = Some(line);
    sampler
}
