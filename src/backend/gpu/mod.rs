//! The GPU back end. Chains' states stay on the device; each batch is packed into dense lanes,
//! moved, and reported.
//!
//! `kernels` plans a target as three kinds of work: a `product`, a loop over a table's `rows`, and a script for
//! all the rest, which `rounds` shares out among invocations and `table` writes down. `framed` puts a metric's
//! `passes` around those. `convoy` gathers the lanes of
//! all threads, `course` orders their dispatches, and `trip` takes them to the device and back.

mod context;
mod convoy;
mod course;
mod engine;
mod framed;
mod kernels;
mod library;
mod load;
mod messages;
mod passes;
mod product;
mod rounds;
mod row_table;
mod rows;
mod scan;
mod shaders;
mod shape;
mod sums;
mod table;
#[cfg(test)]
mod tests;
mod timing;
mod trip;
mod upload;

pub(crate) use context::{Gpu, enumerate, is_software};
pub(super) use engine::GpuEngine;
pub(super) use kernels::ModelKernels;
pub(crate) use load::StepLoad;
pub(crate) use timing::Rates;
