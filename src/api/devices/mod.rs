//! Checking and measuring devices, for `uhmc devices` and `benches/device`.

#![allow(missing_docs)]

pub(crate) mod cases;
mod check;
mod figures;

pub use check::{AdapterCheck, Comparison, check};
pub use figures::{Iteration, Metered, meter, project, time_moves};

pub use crate::backend::gpu::Traffic;
pub use crate::backend::meter::Reading;
pub use crate::backend::{Adapter, adapters};
