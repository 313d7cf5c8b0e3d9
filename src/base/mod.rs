//! What every other part stands on: errors, numerics, linear algebra, random streams, text and files.

pub(crate) mod branchless;
pub(crate) mod draft;
pub(crate) mod error;
pub(crate) mod json;
pub(crate) mod key;
pub(crate) mod linalg;
pub(crate) mod normal;
pub(crate) mod numeric;
pub(crate) mod parallel;
pub(crate) mod profile;
pub(crate) mod random;
pub(crate) mod real;
pub(crate) mod spelling;
pub(crate) mod text;
