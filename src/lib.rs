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
//! model.report("rate", log_rate.exp());
//!
//! let summary = Sampler::new(&model.build()?).run()?;
//! let rate = summary.estimate("rate").unwrap();
//! assert!(summary.unbiased);
//! assert!((rate.mean - 5.0).abs() < 4.0 * rate.mean_se);
//! # Ok::<(), unbiased_hmc::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]

mod backend;
mod coordinates;
#[doc(hidden)]
pub mod devices;
mod draft;
mod error;
mod estimate;
mod graph;
mod linalg;
mod model;
pub mod models;
mod numeric;
mod program;
#[cfg(feature = "python")]
mod python;
mod report;
mod run;
mod sampler;
mod session;
mod spelling;
mod stan;
mod store;
pub mod study;
mod summary;
mod table;
#[cfg(test)]
mod testing;
mod tune;

pub use backend::{Adapter, Backend, adapters};
pub use error::{Error, ErrorKind, Result};
pub use estimate::{DistanceBounds, Estimate, Histogram, Quantile};
pub use model::{DataMatrix, Expr, Model, ModelBuilder, TruncatedGaussian};
pub use run::Sampler;
pub use sampler::{Kernel, RwmhCoupling, RwmhSchedule, Start};
pub use session::Progress;
pub use store::{merge, report};
pub use summary::{Cost, Density, MeetingTime, Summary, UsedSettings};
pub use tune::{Metric, Plan, Preset};

/// For the `uhmc` command only; not part of the library's promises.
#[doc(hidden)]
pub fn read_text(path: &std::path::Path) -> Result<String> {
    table::read_text(path)
}

// For the `uhmc` command only, too.
#[doc(hidden)]
pub use store::{ModelLine, saved_model_line};

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
