//! Draws as the files that CmdStan writes, for the tools that read those.

mod columns;
mod files;

use std::path::{Path, PathBuf};

pub(crate) use files::Chains;

use super::store::{Saved, SavedDraws};
use super::summary::Summary;
use crate::base::error::Result;

/// What [`draws`] and [`generate`](crate::generate) wrote.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DrawFiles {
    /// `draws-1.csv` to `draws-4.csv`. Each has a `_config.json` beside it.
    pub files: Vec<PathBuf>,
    /// The draws in all of them.
    pub count: usize,
    /// Of the run that they are from, with its verdict and the bound on their distance from the posterior.
    pub summary: Summary,
}

/// Writes the draws of the run saved in `directory` there, in CmdStan's CSV format. It needs no model.
///
/// ```
/// use unbiased_hmc::{Sampler, models};
///
/// # let folder = tempfile::tempdir().unwrap();
/// # let directory = folder.path().join("run");
/// Sampler::new(&models::gaussian(2)?).output(&directory).run()?;
/// let written = unbiased_hmc::draws(&directory)?;
/// assert_eq!((written.files.len(), written.count), (4, 4000));
/// # Ok::<(), unbiased_hmc::Error>(())
/// ```
pub fn draws(directory: impl AsRef<Path>) -> Result<DrawFiles> {
    let saved = Saved::open(directory.as_ref())?;
    let draws = SavedDraws::open(&saved)?;
    let mut chains = Chains::new(saved.path(), &saved.title(), &draws, draws.names());
    draws.each(|sampler_values, quantities| chains.push(sampler_values, quantities))?;
    Ok(chains.finish())
}
