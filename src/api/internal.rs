//! What the `uhmc` command and the benchmarks need beyond the library's public interface.
//!
//! None of it is promised: any release may change it.

use std::path::{Path, PathBuf};

use crate::api::run::Sampler;
use crate::base::error::Result;
use crate::stan::Stan;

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
/// Returns the variables that a run of it can estimate.
pub fn check_stan(stan: &Stan) -> Result<Vec<String>> {
    Ok(stan.variable_names()?.outputs)
}

/// The program, whose chains start from each of these files in turn.
pub fn with_init_files(stan: Stan, paths: &[PathBuf]) -> Stan {
    stan.init_files(paths)
}

/// The sampler, which will tune for the evidence.
pub fn for_evidence(sampler: Sampler<'_>) -> Sampler<'_> {
    sampler.for_evidence()
}

/// The places of a summary's estimates, as people should see them.
pub fn reading_order(summary: &crate::Summary) -> Vec<usize> {
    summary.reading_order()
}

/// The sampler, which will record `line` in a run that it saves.
pub fn with_model_line(mut sampler: Sampler<'_>, line: ModelLine) -> Sampler<'_> {
    sampler.model_line = Some(line);
    sampler
}
