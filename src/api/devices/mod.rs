//! Checking and measuring devices, for `uhmc devices`.
#![allow(missing_docs)]

pub(crate) mod cases;
mod check;

pub use check::{AdapterCheck, Comparison, check};

pub use crate::backend::{Adapter, adapters, open_early};
