//! The method: coupled kernels and pairs, the estimators, and the tuning that comes before them.

pub(crate) mod estimate;
pub(crate) mod exact;
pub(crate) mod geometry;
pub(crate) mod job;
pub(crate) mod path;
pub(crate) mod plan;
pub(crate) mod precision;
pub(crate) mod sampler;
pub(crate) mod target;
pub(crate) mod tune;
