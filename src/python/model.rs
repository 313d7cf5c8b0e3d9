//! Models from their descriptions in `python/unbiased_hmc/models.py`.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyBytes;
use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::base::text::read_text as read_file;
use crate::graph::{Graph, HostCall};
use crate::infer::sampler::lockstep::locked;
use crate::model::Start;
use crate::model::table::Table;
use crate::model::{Model, Normalisation, check_dimension, indexed_names};
use crate::models::{self, Cox, Logistic, Stan};
use crate::traced::Traced;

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
    Traced(Traced),
    /// What could not be traced. `_report` gives its quantities.
    Untraced {
        names: Vec<String>,
        parameter_names: Vec<String>,
        leading_len: usize,
        is_jittered: bool,
        init: Option<Vec<f64>>,
        notes: Vec<String>,
    },
}

/// `models.Model`.
#[derive(FromPyObject)]
pub(super) struct Recipe {
    #[pyo3(attribute("_description"))]
    description: String,
    #[pyo3(attribute("_function"))]
    function: Option<Py<PyAny>>,
    #[pyo3(attribute("_report"))]
    report: Option<Py<PyAny>>,
    /// A traced program's lists of cells, and its numbers.
    #[pyo3(attribute("_arrays"))]
    arrays: (PyBackedBytes, PyBackedBytes),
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
            Description::Traced(traced) => traced.compile(
                &bytemuck::pod_collect_to_vec(&self.arrays.0),
                &bytemuck::pod_collect_to_vec(&self.arrays.1),
            )?,
            Description::Untraced { names, parameter_names, leading_len, init, is_jittered, notes } => {
                let (function, report) = self
                    .function
                    .zip(self.report)
                    .ok_or_else(|| Error::input("the model has no function"))?;
                let raised = raised.clone();
                let model = from_function(parameter_names, function, raised.clone())?;
                let report = move |_, points: &[f64], quantities: &mut [f64]| {
                    call(&report, points, quantities.iter_mut(), &raised).map_err(Error::failure)
                };
                let mut model = model
                    .reporting(names, HostCall { run: Box::new(report), is_density: false, work: 1.0 })?;
                (model.leading_len, model.notes) = (leading_len, notes);
                init.map(|init| Start::near(init, is_jittered)).into_iter().fold(model, Model::with_start)
            }
        })
    }
}

/// `function` takes the points' bytes, and gives those of the log densities and then the gradients.
fn from_function(names: Vec<String>, function: Py<PyAny>, raised: Raised) -> Result<Model> {
    Model::from_callback(names, move |points, log_densities, gradients| {
        Ok(call(&function, points, log_densities.iter_mut().chain(gradients), &raised)?)
    })
}

fn call<'a>(
    function: &Py<PyAny>,
    points: &[f64],
    results: impl Iterator<Item = &'a mut f64>,
    raised: &Raised,
) -> Result<(), &'static str> {
    let called = Python::attach(|py| {
        let answer = function.call1(py, (PyBytes::new(py, bytemuck::cast_slice(points)),))?;
        let (values, _) = answer.extract::<&[u8]>(py)?.as_chunks();
        results.zip(values).for_each(|(place, value)| *place = f64::from_ne_bytes(*value));
        Ok(())
    });
    called.map_err(|exception| {
        raised.keep(exception);
        "it raised an exception"
    })
}

/// For each of the `points`, the whole log density of a traced model and then its gradient.
#[pyfunction]
pub(super) fn densities(py: Python, recipe: Recipe, points: Vec<Vec<f64>>) -> PyResult<Vec<Vec<f64>>> {
    let at = |model: &Model, point: &[f64]| {
        let mut graph = Graph::default();
        let argument = graph.argument(0, model.dim());
        let nodes = model.at(&mut graph, argument);
        let both = graph.concat(&[nodes.log_density, nodes.gradient]);
        let mut values = graph.evaluate(&graph.needed_for(&[both]), &[point])?.swap_remove(both);
        if let Normalisation::Lacks(constant) = model.normalisation {
            values[0] += constant;
        }
        Ok(values)
    };
    Ok(py.detach(|| {
        let model = recipe.build(&Raised::default())?;
        points.iter().map(|point| at(&model, point)).collect::<Result<_>>()
    })?)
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
