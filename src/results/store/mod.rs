//! The run directory. `docs/format.md` describes its files, which later releases must still read.

mod block_file;
mod draws;
mod fingerprint;
mod folder;
mod manifest;
mod merge;
mod page;
mod run;
mod saved;
mod tables;

pub(crate) use draws::SavedDraws;
pub(crate) use fingerprint::{Fingerprint, Likeness};
pub(crate) use folder::Folder;
pub(crate) use folder::write_error;
pub(crate) use manifest::{Manifest, Request, Shard, Tuned};
pub use manifest::{ModelLine, saved_model_line};
pub use merge::merge;
pub use page::report;
pub(crate) use run::Run;
pub(crate) use saved::Saved;
pub(crate) use tables::write_number;
