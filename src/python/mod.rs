//! `unbiased_hmc._native`: the private half of the Python package in `python/`.
//!
//! Settings and summaries cross as JSON and arrays as bytes, so it needs no NumPy at build time.

mod job;
mod model;
mod results;
mod worker;

use pyo3::prelude::*;

use crate::base::error::{Error, ErrorKind};

pyo3::import_exception!(unbiased_hmc._errors, InputError);
pyo3::import_exception!(unbiased_hmc._errors, Failure);
pyo3::import_exception!(unbiased_hmc._errors, Interrupted);

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error.kind() {
            ErrorKind::Input => InputError::new_err(error.to_string()),
            ErrorKind::Failure => Failure::new_err(error.to_string()),
            ErrorKind::Interrupted => Interrupted::new_err(error.to_string()),
        }
    }
}

#[pymodule]
mod _native {
    #[pymodule_export]
    use super::job::{resume, start};
    #[pymodule_export]
    use super::model::{densities, drawn_texts, included, read_text};
    #[pymodule_export]
    use super::results::{copy, draws, meetings, moments, page, summary};
    #[pymodule_export]
    use super::worker::Worker;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
