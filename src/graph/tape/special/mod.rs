//! Scalar functions that the tape has no operation for, built from those it has.
//!
//! Inside a piece, `abs` of something that is positive there shows that a log or root is defined.

mod bessel;
mod elementary;
mod gamma;
mod incomplete;
mod lambert;
mod normal;
mod quadrature;
mod tail;

pub(crate) use bessel::*;
pub(crate) use elementary::*;
pub(crate) use gamma::*;
pub(crate) use incomplete::*;
pub(crate) use lambert::*;
pub(crate) use normal::*;
pub(crate) use quadrature::{integral, log_tail_integral};
pub(crate) use tail::Tail;
