//! Scalars that remember how they came from the parameters.
//!
//! The interpreter runs a program once. Arithmetic on data happens there and then; arithmetic on
//! parameters is noted on a [`Tape`], which `roll` turns into array operations and loops.

mod forward;
mod knowledge;
mod long_sum;
mod real;
mod recording;
mod tape;

pub(crate) use long_sum::{Column, LongSum};
pub(crate) use real::Real;
pub(crate) use recording::{DRAW_PARAMETERS, Draw, HostFunction, Method, ONE, Operation, Recording, Term};
pub(crate) use tape::{MAX_TERMS, Tape};
