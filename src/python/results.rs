//! Reading a run's directory for Python. Arrays are bytes in the machine's order, row after row.

use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use super::model::{Raised, Recipe};
use crate::Summary;
use crate::api::run::regenerate;
use crate::base::error::Result;
use crate::infer::estimate::{Guide, Pair};
use crate::results::store::{Saved, SavedDraws};

/// Rows of numbers, and the summary of the pairs that they are from.
type Table = (Vec<u8>, String);

pub(super) fn to_json(summary: &Summary) -> String {
    serde_json::to_string(summary).expect("all keys are strings")
}

#[pyfunction]
pub(super) fn summary(py: Python, directory: PathBuf) -> PyResult<String> {
    Ok(py.detach(|| Summary::load(directory).map(|summary| to_json(&summary)))?)
}

#[pyfunction]
pub(super) fn page(py: Python, directory: PathBuf, title: &str) -> PyResult<String> {
    py.detach(|| {
        let saved = Saved::open(&directory)?;
        Ok(saved.page(&saved.summarise(|_| Ok(()))?, title)?)
    })
}

#[pyfunction]
pub(super) fn copy(py: Python, directory: PathBuf, output: PathBuf) -> PyResult<()> {
    Ok(py.detach(|| Saved::open(&directory)?.copy(&output))?)
}

/// The numbers that `row` gives for each pair.
fn table(saved: &Saved, row: impl Fn(&Pair, &[Guide]) -> Vec<f64>) -> Result<Table> {
    let mut bytes = Vec::new();
    let summary = saved.summarise(|block| {
        for pair in &block.pairs {
            bytes.extend_from_slice(bytemuck::cast_slice(&row(pair, &saved.run.plan.guides)));
        }
        Ok(())
    })?;
    Ok((bytes, to_json(&summary)))
}

fn read(py: Python, directory: &Path, row: impl Fn(&Pair, &[Guide]) -> Vec<f64> + Send) -> PyResult<Table> {
    Ok(py.detach(|| table(&Saved::open(directory)?, row))?)
}

/// Each pair's meeting time, and 1 if it met.
#[pyfunction]
pub(super) fn meetings(py: Python, directory: PathBuf) -> PyResult<Table> {
    read(py, &directory, |pair, _| vec![pair.meeting.time as f64, f64::from(u8::from(pair.meeting.met))])
}

/// Each pair's estimates of the quantities to the `power` 1 or 2.
#[pyfunction]
pub(super) fn moments(py: Python, directory: PathBuf, power: usize) -> PyResult<Table> {
    read(py, &directory, |pair, guides| {
        let moments = guides.iter().zip(&pair.moments);
        moments.map(|(guide, moments)| guide.unshifted(*moments)[usize::from(power == 2)]).collect()
    })
}

/// A table of draws, and the names of its columns: the sampler's, and then the quantities.
type DrawTable = (Table, Vec<&'static str>, Vec<String>);

/// The run's own quantities, or with `generating` those of that model and seed.
#[pyfunction]
pub(super) fn draws(
    py: Python,
    directory: PathBuf,
    generating: Option<(Recipe, u64)>,
) -> PyResult<DrawTable> {
    py.detach(|| {
        let (saved, mut bytes) = (Saved::open(&directory)?, Vec::new());
        let draws = SavedDraws::open(&saved)?;
        let append = |sampler_values: &[f64], quantities: &[f64]| {
            [sampler_values, quantities]
                .iter()
                .for_each(|part| bytes.extend_from_slice(bytemuck::cast_slice(part)));
            Ok(())
        };
        let names = match generating {
            None => draws.each(append).map(|()| draws.names().to_vec())?,
            Some((recipe, seed)) => {
                let model = recipe.build(&Raised::default())?;
                regenerate(&draws, &model, seed, append).map(|()| model.names().to_vec())?
            }
        };
        Ok(((bytes, to_json(&draws.summary)), draws.sampler_columns().to_vec(), names))
    })
}
