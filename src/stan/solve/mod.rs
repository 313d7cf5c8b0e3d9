//! Solvers, which run on the host for one point at a time, so that each lane takes its own steps.
//!
//! A program's function is traced once, into a [`Routine`]. Every number in a solver is then a row:
//! its value, followed by its derivative in each of the inputs that depend on the parameters.

mod explicit;
mod implicit;
mod linear;
pub(super) mod ode;
pub(super) mod quadrature;
pub(super) mod root;
mod routine;

pub(super) use routine::{Routine, Slot};

/// How closely a solver works, and how long it may take.
#[derive(Clone, Copy)]
pub(super) struct Tolerances {
    pub relative: f64,
    pub absolute: f64,
    pub steps: usize,
}

impl Tolerances {
    /// The largest of the errors, each in units of what is allowed beside its value. NaN counts as infinite.
    fn measure(&self, errors: impl Iterator<Item = f64>, values: &[f64]) -> f64 {
        let ratio = |(error, value): (f64, &f64)| error.abs() / (self.absolute + self.relative * value.abs());
        errors
            .zip(values)
            .map(ratio)
            .fold(0.0, |most, ratio| if ratio.is_nan() { f64::INFINITY } else { most.max(ratio) })
    }
}
