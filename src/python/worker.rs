//! Computing blocks in a process that cannot see the run's directory.

use std::path::Path;

use pyo3::prelude::*;

use super::job::sampler;
use super::model::{Raised, Recipe};
use crate::Model;
use crate::api::run::saved::compute_for;
use crate::base::error::Error;
use crate::results::store::{Manifest, Run};

/// A model and a run, built once for all of a worker's tasks.
#[pyclass(frozen)]
pub(super) struct Worker {
    model: Model,
    run: Run,
    raised: Raised,
}

#[pymethods]
impl Worker {
    #[new]
    fn new(py: Python, model: Recipe, manifest: &str, plan: &str) -> PyResult<Self> {
        py.detach(|| {
            let (place, raised) = (Path::new("on a worker"), Raised::default());
            let Manifest { request, tuned, .. } = Manifest::from_json(manifest, place)?;
            let tuned = tuned.ok_or_else(|| Error::input("the run has no plan yet"))?;
            Ok(Self { model: model.build(&raised)?, run: Run::new(request, tuned, plan, place)?, raised })
        })
    }

    /// The files of these blocks.
    fn compute(&self, py: Python, mut blocks: Vec<usize>, keywords: &str) -> PyResult<Vec<Vec<u8>>> {
        blocks.sort_unstable();
        self.raised.or(py.detach(|| compute_for(&sampler(&self.model, keywords)?, &self.run, &blocks)))
    }
}
