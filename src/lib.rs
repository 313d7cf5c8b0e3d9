//! Bayesian inference with no burn-in bias, by Heng and Jacob's unbiased Hamiltonian Monte Carlo.
//!
//! Two coupled chains meet exactly, each pair gives an unbiased estimate, and many short pairs run
//! in lockstep on a GPU or on the CPU's vector units and are simply averaged.
//!
//! ```
//! use unbiased_hmc::{ModelBuilder, Sampler};
//!
//! // Poisson counts, with a flat prior on the log of their rate.
//! let model = ModelBuilder::new();
//! let log_rate = model.scalar("log_rate");
//! model.add_log_density(model.data([3.0, 5.0, 4.0, 8.0]) * log_rate - log_rate.exp());
//! model.add_quantity("rate", log_rate.exp());
//!
//! let summary = Sampler::new(&model.build()?).run()?;
//! let rate = summary.estimate("rate").unwrap();
//! assert!(summary.unbiased);
//! assert!((rate.mean - 5.0).abs() < 4.0 * rate.mean_se);
//! # Ok::<(), unbiased_hmc::Error>(())
//! ```
//!
//! Take a [`Model`] from [`models`], which also compiles Stan programs, or write one with
//! [`ModelBuilder`]. A [`Sampler`] has the `uhmc` command's options as methods, and gives a
//! [`Summary`]. [`study`] has the paper's tools for measuring couplings.
//!
//! serde 1 is the only other crate in this interface. [`Summary`] and [`Density`] serialise to the
//! command's JSON, and enums such as [`Kernel`] are written and read as the options' words. Use a
//! format that names its fields: later releases may add fields and variants.

#![deny(unsafe_code)]
#![warn(missing_docs, unnameable_types)]
// What is public must be able to grow.
#![warn(clippy::exhaustive_enums, clippy::exhaustive_structs)]

mod api;
#[allow(clippy::exhaustive_structs, reason = "its structs are only for `internal`")]
mod backend;
mod base;
mod graph;
mod infer;
mod model;
#[cfg(feature = "python")]
mod python;
mod results;
mod stan;
#[cfg(test)]
mod testing;
#[cfg(any(feature = "python", test))]
mod traced;

#[doc(hidden)]
pub use api::internal;
pub use api::run::{Sampler, generate};
pub use api::{models, study};
pub use backend::Backend;
pub use base::error::{Error, ErrorKind, Result};
pub use infer::estimate::{DistanceBounds, Draws, Estimate, Histogram, Quantile};
pub use infer::job::Progress;
pub use infer::plan::{Metric, Plan, Preset, UsedSettings};
pub use infer::sampler::{Integrator, Kernel, RwmhCoupling, RwmhSchedule};
pub use model::{DataMatrix, Expr, Model, ModelBuilder, Start};
pub use results::cmdstan::{DrawFiles, draws};
pub use results::store::{merge, report};
pub use results::summary::{Cost, Density, MeetingTime, Summary};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
