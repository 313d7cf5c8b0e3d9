//! Starting and resuming runs without the GIL, while Python still hears of progress and signals.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::model::{Raised, Recipe, from_json};
use super::results::to_json;
use crate::api::run::saved::{self, Compute};
use crate::base::error::{Error, Result};
use crate::results::store::Saved;
use crate::{Backend, Model, Plan, Sampler, Summary};

/// The keywords that are not tuning's settings.
#[derive(Default, Deserialize)]
struct Options {
    backend: Option<Backend>,
    device: Option<String>,
    threads: Option<usize>,
    seed: Option<u64>,
    plan: Option<PathBuf>,
    #[serde(flatten)]
    settings: Map<String, Value>,
}

impl Options {
    fn parse(text: &str, what: &str) -> Result<(Self, crate::infer::plan::Settings)> {
        let mut options: Self = from_json(text, what)?;
        let settings = from_json(&Value::Object(std::mem::take(&mut options.settings)).to_string(), what)?;
        Ok((options, settings))
    }
}

/// `keywords` is a JSON object.
pub(super) fn sampler<'a>(model: &'a Model, keywords: &str) -> Result<Sampler<'a>> {
    // One at a time first, so that an error names its keyword.
    for (name, value) in from_json::<Map<String, Value>>(keywords, "the settings")? {
        Options::parse(&serde_json::json!({ &name: value }).to_string(), &name)?;
    }
    let (options, settings) = Options::parse(keywords, "the settings")?;
    let mut sampler = Sampler::new(model).backend(options.backend.unwrap_or_default());
    sampler.settings = settings;
    let sampler = options.device.into_iter().fold(sampler, Sampler::device);
    let sampler = options.threads.into_iter().fold(sampler, Sampler::threads);
    let sampler = options.seed.into_iter().fold(sampler, Sampler::seed);
    Ok(options.plan.map(Plan::load).transpose()?.iter().fold(sampler, Sampler::plan))
}

/// `_sampling.Job`.
#[derive(FromPyObject)]
pub(super) struct Job {
    model: Recipe,
    keywords: String,
    directory: PathBuf,
    /// Called with the stage and the share done.
    progress: Py<PyAny>,
    /// Called with the manifest, the plan and some blocks' numbers, it yields those blocks' files.
    dispatch: Option<Py<PyAny>>,
}

/// The summary as JSON, and the repairs.
type Outcome = (String, Vec<String>);

#[pyfunction]
pub(super) fn start(py: Python, job: Job) -> PyResult<Outcome> {
    py.detach(|| job.run(|sampler, directory, compute| saved::start(sampler, directory, true, compute)))
}

#[pyfunction]
pub(super) fn resume(py: Python, job: Job) -> PyResult<Outcome> {
    py.detach(|| job.run(saved::resume))
}

impl Job {
    fn run(self, work: impl Fn(&Sampler, &Path, &Compute) -> Result<Summary>) -> PyResult<Outcome> {
        let (raised, stop) = (Raised::default(), AtomicBool::new(false));
        let halt = |py: Python, exception: PyErr| {
            if !exception.is_instance_of::<PyKeyboardInterrupt>(py) {
                raised.keep(exception);
            }
            stop.store(true, Relaxed);
        };
        let model = self.model.build(&raised)?;
        // Python runs its signal handlers only when asked to, and only on this thread.
        let sampler = sampler(&model, &self.keywords)?.stop_on(&stop).on_progress(|progress| {
            Python::attach(|py| {
                let heard = py
                    .check_signals()
                    .and_then(|()| self.progress.call1(py, (progress.stage, progress.done)));
                heard.map_or_else(|exception| halt(py, exception), drop);
            });
        });
        let outcome = work(&sampler, &self.directory, &|job, saved, blocks| match &self.dispatch {
            None => saved::compute_here(job, saved, blocks),
            Some(dispatch) => Python::attach(|py| {
                gather(dispatch.bind(py), saved, blocks).map_err(|exception| {
                    halt(py, exception);
                    Error::interrupted()
                })
            }),
        });
        let summary = raised.or(outcome)?;
        // Ctrl-C must end the caller's program even if it came too late to cut the run short.
        if stop.load(Relaxed) {
            return Err(super::Interrupted::new_err(format!(
                "interrupted after {} pairs",
                summary.replicates
            )));
        }
        Ok((to_json(&summary), summary.repairs))
    }
}

/// Saves the blocks that other processes compute.
fn gather(dispatch: &Bound<PyAny>, saved: &Saved, blocks: &[usize]) -> PyResult<()> {
    let (manifest, plan) = saved.texts()?;
    for file in dispatch.call1((manifest, plan, blocks))?.try_iter()? {
        let file = file?;
        let bytes = file.extract::<&[u8]>()?;
        dispatch.py().detach(|| {
            let unfit =
                |_| Error::failure("a worker sent a block that is damaged or of another run; resume the run");
            saved.put(saved.run.decode(bytes).map_err(unfit)?.0.number, bytes)
        })?;
    }
    Ok(())
}
