//! The quantities that the host computes, in `f64`, and only at the states that count.

use std::sync::{Arc, OnceLock};

use crate::backend::Evaluator;
use crate::base::error::{Error, Result};
use crate::base::random::{NOISE_LEN, split_noise};
use crate::graph::Function;
use crate::model::{Append, Generator, Model};

pub(crate) type TestFunction = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// What they are computed from.
pub(crate) struct State {
    pub parameters: Vec<f64>,
    pub reported: Vec<f64>,
    pub noise: u64,
}

enum Stage {
    /// It is lowered at first use, since most stages of tuning never ask.
    Compiled(Arc<Function>, OnceLock<Result<Evaluator>>),
    Interpreted(Append),
}

#[derive(Default)]
pub(crate) struct Derived {
    /// Each with the number of its quantities.
    stages: Vec<(Stage, usize)>,
    /// The user's functions of all the other quantities.
    pub tests: Vec<TestFunction>,
    /// The first error. Nothing is run again after it, since it may be an endless loop.
    error: OnceLock<Error>,
}

impl Derived {
    pub fn new(model: &Model) -> Self {
        let compiled = |function: &Arc<Function>| Stage::Compiled(function.clone(), OnceLock::new());
        let deferred = model.deferred.iter().map(|function| (compiled(function), function.result_len()));
        let generated = model.generator.iter().map(|Generator { len, append, compiled: function }| {
            (function.as_ref().map_or_else(|| Stage::Interpreted(append.clone()), compiled), *len)
        });
        Self { stages: deferred.chain(generated).collect(), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.stages.iter().map(|stage| stage.1).sum::<usize>() + self.tests.len()
    }

    pub fn needs_parameters(&self) -> bool {
        !self.stages.is_empty()
    }

    /// Quantities are NaN from an error on, so ask this before keeping what was made of them.
    pub fn check(&self) -> Result<()> {
        self.error.get().cloned().map_or(Ok(()), Err)
    }

    /// For each state, its reported quantities and then these. They cost least in whole groups of lanes.
    pub fn complete(&self, mut states: Vec<State>) -> Vec<Vec<f64>> {
        let mut rows = Vec::from_iter(states.iter_mut().map(|state| std::mem::take(&mut state.reported)));
        let Some(mut filled) = rows.first().map(Vec::len) else { return rows };
        rows.iter_mut().for_each(|row| row.reserve_exact(self.len()));
        for (stage, len) in &self.stages {
            if self.error.get().is_none()
                && let Err(error) = stage.append(&states, &mut rows)
            {
                self.error.get_or_init(|| error);
            }
            filled += len;
            rows.iter_mut().for_each(|row| row.resize(filled, f64::NAN));
        }
        for row in &mut rows {
            self.tests.iter().for_each(|test| row.push(test(&row[..filled])));
        }
        rows
    }
}

impl Stage {
    fn append(&self, states: &[State], rows: &mut [Vec<f64>]) -> Result<()> {
        match self {
            Self::Interpreted(append) => states
                .iter()
                .zip(rows)
                .try_for_each(|(state, row)| append(&state.parameters, state.noise, row)),
            Self::Compiled(function, evaluator) => {
                let lens = [states[0].parameters.len(), NOISE_LEN];
                let evaluator = evaluator.get_or_init(|| Evaluator::new(function, &lens));
                let input = |state: &State| [&state.parameters[..], &split_noise(state.noise)].concat();
                evaluator
                    .as_ref()
                    .map_err(Error::clone)?
                    .append(&Vec::from_iter(states.iter().map(input)), rows)
            }
        }
    }
}
