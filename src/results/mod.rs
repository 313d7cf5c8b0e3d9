//! What a run leaves: its summary and verdict, its directory, and its report.

pub(crate) mod cmdstan;
pub(crate) mod report;
pub(crate) mod store;
pub(crate) mod summary;
