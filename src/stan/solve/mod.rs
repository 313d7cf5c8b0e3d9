//! Solvers, which run on the host, so that each lane takes its own steps.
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
    /// The largest of the errors, each in units of what is allowed beside its value.
    fn measure(&self, errors: impl Iterator<Item = f64>, values: &[f64]) -> f64 {
        errors.zip(values).fold(0.0, |most, (error, &value)| self.worse(most, error, value))
    }

    /// The larger of `most` and one such error. NaN counts as infinite.
    #[inline(always)]
    fn worse(&self, most: f64, error: f64, value: f64) -> f64 {
        let ratio = error.abs() / (self.absolute + self.relative * value.abs());
        if ratio.is_nan() { f64::INFINITY } else { most.max(ratio) }
    }
}
