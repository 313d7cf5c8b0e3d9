//! Reading a run's directory for Python. Arrays are bytes in the machine's order, row after row.

use std::path::{Path, PathBuf};

use pyo3::prelude::*;

use crate::Summary;
use crate::base::error::Result;
use crate::infer::estimate::{Guide, Pair};
use crate::results::store::Saved;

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
    Ok(py.detach(|| Summary::load(directory).map(|summary| summary.to_html(title)))?)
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

/// The late draws of the pairs that have some, and the iterations that they are from.
#[pyfunction]
pub(super) fn draws(py: Python, directory: PathBuf) -> PyResult<(Table, Vec<usize>)> {
    py.detach(|| {
        let saved = Saved::open(&directory)?;
        Ok((table(&saved, |pair, _| pair.draws.clone())?, saved.run.plan.draw_times(0)))
    })
}
