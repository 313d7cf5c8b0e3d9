//! Models from their descriptions in `python/unbiased_hmc/models.py`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::text::read_text as read_file;
use crate::infer::sampler::lockstep::locked;
use crate::model::Start;
use crate::model::table::Table;
use crate::model::{Model, check_dimension, indexed_names};
use crate::models::{self, Cox, Logistic, Stan};

/// A file's text, which can go where the file cannot.
#[derive(Deserialize)]
struct Source {
    name: String,
    text: String,
}

impl Source {
    /// The file itself gives messages its name, and a program the folder of its `#include`s.
    fn file(&self) -> Option<&Path> {
        let path = Path::new(&self.name);
        (path.is_file() && read_file(path).is_ok_and(|text| text == self.text)).then_some(path)
    }

    fn stan(&self, include_path: &[PathBuf]) -> Stan {
        include_path
            .iter()
            .fold(self.file().map_or_else(|| Stan::text(&self.text), Stan::file), Stan::include_path)
    }
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Description {
    GermanCredit {},
    Banana {},
    TruncatedGaussian {},
    Gaussian {
        dim: usize,
    },
    Pines {
        grid: usize,
    },
    Logistic {
        data: Source,
        response: String,
        interactions: bool,
        standardize: bool,
    },
    Cox {
        data: Source,
        window: [f64; 4],
        grid: usize,
        prior_mean: Option<f64>,
        prior_variance: Option<f64>,
        length_scale: Option<f64>,
    },
    Stan {
        program: Source,
        data: Option<Source>,
        inits: Vec<Source>,
        init_radius: Option<f64>,
        given: Vec<Source>,
        variables: Option<Vec<String>>,
        include_path: Vec<PathBuf>,
        included: Vec<(String, String)>,
    },
    Callback {
        dim: usize,
        names: Option<Vec<String>>,
        init: Option<Vec<f64>>,
    },
}

/// `models.Model`.
#[derive(FromPyObject)]
pub(super) struct Recipe {
    #[pyo3(attribute("_description"))]
    description: String,
    #[pyo3(attribute("_function"))]
    function: Option<Py<PyAny>>,
}

/// The first exception that Python code raised during a job. The library only knows that it failed.
#[derive(Clone, Default)]
pub(super) struct Raised(Arc<Mutex<Option<PyErr>>>);

impl Raised {
    pub fn keep(&self, exception: PyErr) {
        locked(&self.0).get_or_insert(exception);
    }

    /// The exception if there was one, and else the outcome.
    pub fn or<T>(&self, outcome: Result<T>) -> PyResult<T> {
        let exception = locked(&self.0).take();
        exception.map_or_else(|| Ok(outcome?), Err)
    }
}

impl Recipe {
    pub fn build(self, raised: &Raised) -> Result<Model> {
        Ok(match from_json(&self.description, "the model")? {
            Description::GermanCredit {} => models::german_credit(),
            Description::Banana {} => models::banana(),
            Description::TruncatedGaussian {} => models::truncated_gaussian(),
            Description::Gaussian { dim } => models::gaussian(dim)?,
            Description::Pines { grid } => models::pines(grid)?,
            Description::Logistic { data, response, interactions, standardize } => {
                let logistic = Logistic::new(response).interactions(interactions).standardize(standardize);
                logistic.fit_to(&data.name, &Table::parse(&data.name, &data.text)?)?
            }
            Description::Cox { data, window, grid, prior_mean, prior_variance, length_scale } => {
                let cox = prior_mean.into_iter().fold(Cox::new(window).grid(grid), Cox::prior_mean);
                let cox = prior_variance.into_iter().fold(cox, Cox::prior_variance);
                let cox = length_scale.into_iter().fold(cox, Cox::length_scale);
                cox.fit_to(&data.name, &Table::parse(&data.name, &data.text)?)?
            }
            Description::Stan {
                program,
                data,
                inits,
                init_radius,
                given,
                variables,
                include_path,
                included,
            } => {
                let mut stan = program.stan(&include_path);
                stan.carried = included;
                let stan = data.iter().fold(stan, |stan, data| match data.file() {
                    Some(path) => stan.data_file(path),
                    None => stan.data_json(&data.text),
                });
                let stan = init_radius
                    .into_iter()
                    .fold(stan, Stan::init_radius)
                    .init_texts(inits.into_iter().map(|init| init.text));
                let stan =
                    stan.given_texts(given.into_iter().map(|Source { name, text }| (name, text)).collect());
                variables.into_iter().fold(stan, Stan::variables).compile()?
            }
            Description::Callback { dim, names, init } => {
                check_dimension(dim)?;
                let names = names.unwrap_or_else(|| indexed_names("x", dim));
                let function = self.function.ok_or_else(|| Error::input("the model has no function"))?;
                let model = from_function(names, function, raised.clone())?;
                init.map(Start::point).into_iter().fold(model, Model::with_start)
            }
        })
    }
}

/// `function` takes the points' bytes, and gives those of the log densities and then the gradients.
fn from_function(names: Vec<String>, function: Py<PyAny>, raised: Raised) -> Result<Model> {
    Model::from_callback(names, move |points, log_densities, gradients| {
        let called = Python::attach(|py| {
            let answer = function.call1(py, (PyBytes::new(py, bytemuck::cast_slice(points)),))?;
            let (values, _) = answer.extract::<&[u8]>(py)?.as_chunks();
            for (place, value) in log_densities.iter_mut().chain(gradients).zip(values) {
                *place = f64::from_ne_bytes(*value);
            }
            Ok(())
        });
        called.map_err(|exception| {
            raised.keep(exception);
            "it raised an exception".into()
        })
    })
}

/// The user never saw this JSON, so a place in it would mean nothing.
pub(super) fn from_json<T: serde::de::DeserializeOwned>(text: &str, what: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|cause| {
        let cause = cause.to_string();
        Error::input(format!("{what}: {}", cause.rsplit_once(" at line ").map_or(&*cause, |parts| parts.0)))
    })
}

/// Decodes a file as the command would.
#[pyfunction]
pub(super) fn read_text(py: Python, path: PathBuf) -> PyResult<String> {
    Ok(py.detach(|| read_file(&path))?)
}

/// The names and texts of the files that a program includes. None if it has a mistake, which compiling reports.
#[pyfunction]
pub(super) fn included(
    py: Python,
    name: String,
    text: String,
    include_path: Vec<PathBuf>,
) -> Vec<(String, String)> {
    py.detach(|| Source { name, text }.stan(&include_path).included().unwrap_or_default())
}

/// The names and texts of the data that a program takes from the draws of the run in `directory`.
#[pyfunction]
pub(super) fn drawn_texts(
    py: Python,
    name: String,
    text: String,
    include_path: Vec<PathBuf>,
    directory: PathBuf,
) -> PyResult<Vec<(String, String)>> {
    Ok(py.detach(|| Source { name, text }.stan(&include_path).drawn_texts(directory))?)
}
