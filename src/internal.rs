//! What the `uhmc` command and the benchmarks need beyond the library's public interface.
//!
//! None of it is promised: any release may change it.

use std::path::Path;

use crate::error::Result;
use crate::run::Sampler;

pub use crate::spelling::suggestion;
pub use crate::store::{ModelLine, saved_model_line};

/// Listing, checking and measuring adapters.
pub mod devices {
    pub use crate::devices::*;
}

/// A text file, decoded as data files are.
pub fn read_text(path: &Path) -> Result<String> {
    crate::text::read_text(path)
}

/// The sampler, which will record `line` in a run that it saves.
pub fn with_model_line(mut sampler: Sampler<'_>, line: ModelLine) -> Sampler<'_> {
    sampler.model_line = Some(line);
    sampler
}
