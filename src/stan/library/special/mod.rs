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

pub(super) use bessel::*;
pub(crate) use elementary::log_sum_exp;
pub(super) use elementary::*;
pub(super) use gamma::*;
pub(super) use incomplete::*;
pub(super) use lambert::*;
pub(super) use normal::*;
pub(super) use quadrature::{integral, log_tail_integral};
pub(super) use tail::Tail;
