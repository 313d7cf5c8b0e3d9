//! Checking and measuring devices, for `uhmc devices` and `benches/device`.

#![allow(missing_docs)]

pub(crate) mod cases;
mod check;
mod figures;

pub use check::{AdapterCheck, Comparison, check};
pub use figures::{Metered, hardware_width, meter, time_moves};

pub use crate::backend::gpu::Traffic;
pub use crate::backend::meter::Reading;
pub use crate::backend::{Adapter, adapters};
