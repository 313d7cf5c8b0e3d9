//! The method: coupled kernels and pairs, the estimators, and the tuning that comes before them.

pub(crate) mod estimate;
pub(crate) mod sampler;
pub(crate) mod session;
pub(crate) mod tune;
