//! What the front ends share: scalars that record their arithmetic, the special functions of those, and the pass
//! that rolls a recording up into a graph.

pub(crate) mod roll;
pub(crate) mod special;
pub(crate) mod trace;
