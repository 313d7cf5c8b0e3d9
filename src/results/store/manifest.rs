//! `run.json`: what was asked for, and what was fixed once there was a plan.

use std::fmt;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::Fingerprint;
use super::folder::{Folder, MANIFEST};
use crate::backend::Backend;
use crate::base::error::{Error, Result, check_range};
use crate::base::text::read_text;
use crate::infer::estimate::BLOCK_LEN;
use crate::infer::plan::Settings;
use crate::results::summary::Provenance;

const FORMAT: u32 = 3;
const MAX_SHARDS: usize = 1_000_000;

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    run_format: u32,
    /// The release that last wrote it.
    version: String,
    pub request: Request,
    /// `None` until tuning has ended.
    pub tuned: Option<Tuned>,
}

/// Enough to begin the run again.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Request {
    pub seed: u64,
    pub shard: Shard,
    /// False if pairs only meet.
    pub estimates: bool,
    pub model: Option<ModelLine>,
    pub fingerprint: Fingerprint,
    pub settings: Settings,
    pub backend: Backend,
    pub device: Option<String>,
}

/// How the command named a model.
#[derive(Clone, Serialize, Deserialize)]
#[allow(clippy::exhaustive_structs, reason = "it is only for `internal`")]
pub struct ModelLine {
    /// MODEL and its options.
    pub arguments: Vec<String>,
    /// Where relative paths among them start.
    pub directory: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tuned {
    /// Ties the plan, the seed and every block together.
    pub id: String,
    pub fingerprint: Fingerprint,
    /// These two can be raised later, so they overrule the plan's, and the plan never changes.
    pub replicates: usize,
    pub max_iterations: usize,
    /// Whether every block must be in `f64`.
    pub double_precision: bool,
    pub adapter: Option<String>,
    pub provenance: Provenance,
    /// Of all the commands that ended in good order.
    pub seconds: f64,
}

/// Every `count`-th block from `index` on, so that adding replicates moves no block to another shard.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub index: usize,
    pub count: usize,
}

impl Default for Shard {
    fn default() -> Self {
        Self { index: 0, count: 1 }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.index, self.count)
    }
}

impl Shard {
    pub fn validate(self) -> Result<()> {
        check_range("the number of shards", Some(self.count), 1..=MAX_SHARDS)?;
        check_range("the shard's index", Some(self.index), 0..=self.count - 1)
    }

    pub fn blocks(self, replicates: usize) -> impl Iterator<Item = usize> {
        (self.index..replicates.div_ceil(BLOCK_LEN)).step_by(self.count)
    }
}

impl Request {
    pub fn run_id(&self, plan_text: &str) -> String {
        let hash = Sha256::new().chain_update(plan_text.trim()).chain_update(self.seed.to_le_bytes());
        format!("{:x}", hash.chain_update([u8::from(self.estimates)]).finalize())
    }
}

impl Manifest {
    pub fn new(request: Request, tuned: Option<Tuned>) -> Self {
        Self { run_format: FORMAT, version: env!("CARGO_PKG_VERSION").into(), request, tuned }
    }

    pub fn read(folder: &Folder) -> Result<Self> {
        let path = folder.file(MANIFEST);
        Self::from_json(&read_text(&path)?, &path)
    }

    /// `path` is only for messages.
    pub fn from_json(text: &str, path: &Path) -> Result<Self> {
        #[derive(Deserialize)]
        struct Header {
            run_format: u32,
        }
        let format = serde_json::from_str::<Header>(text).map_err(|cause| damaged(path, cause))?.run_format;
        if !(1..=FORMAT).contains(&format) {
            return Err(Error::input(format!(
                "{}: the run has format {format}, and this release reads up to {FORMAT}; upgrade",
                path.display()
            )));
        }
        let manifest: Self = serde_json::from_str(text).map_err(|cause| damaged(path, cause))?;
        manifest.request.shard.validate().map_err(|cause| damaged(path, cause))?;
        Ok(manifest)
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        folder.write(MANIFEST, &(serde_json::to_string_pretty(self).expect("all keys are strings") + "\n"))
    }
}

pub(super) fn damaged(path: &Path, cause: impl fmt::Display) -> Error {
    Error::input(format!(
        "{}: the file is damaged or was edited ({cause}); restore it, or start a new run",
        path.display()
    ))
}

/// The model of the run in `directory`, if the command began it.
pub fn saved_model_line(directory: &Path) -> Result<Option<ModelLine>> {
    Ok(Manifest::read(&Folder::open(directory)?)?.request.model)
}
