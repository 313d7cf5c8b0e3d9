//! The library's front door: `Sampler`, the ready-made models, the paper's studies, and the check
//! of an adapter.

#[allow(clippy::exhaustive_structs, reason = "its types are only for `internal`")]
pub(crate) mod devices;
pub mod internal;
pub mod models;
pub(crate) mod run;
pub mod study;
