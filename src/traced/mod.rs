//! The front end for programs that were traced elsewhere, as the Python package traces JAX's.
//!
//! Such a program is plain data: a list of steps on flat arrays. `program` checks it, `functions` names what a step may
//! compute, and `lower` writes it into a graph. Short arrays and loops go through the tape, as Stan's do.

mod functions;
mod lower;
mod program;
#[cfg(test)]
mod tests;

use serde::Deserialize;

use crate::base::error::{Error, Result};
use crate::graph::Graph;
use crate::model::{Model, Normalisation, Start, check_dimension, check_distinct};
use program::{Cells, Program, Written};

/// How far the graph's log density may be from the tracer's, as a number and as a share. Data may be in f32 there.
const TOLERANCE: (f64, f64) = (1e-4, 1e-5);

#[derive(Deserialize)]
pub(crate) struct Traced {
    steps: Vec<Written>,
    log_density: Cells,
    /// The parameters in the model's own terms, and then what derives from them.
    reported: [Cells; 2],
    names: Vec<String>,
    /// One for each unconstrained parameter.
    parameter_names: Vec<String>,
    init: Option<Vec<f64>>,
    #[serde(default)]
    is_jittered: bool,
    /// Points, with the log density that the tracer's own library gives there.
    checks: Vec<(Vec<f64>, f64)>,
    notes: Vec<String>,
}

impl Traced {
    /// The steps refer to the `lists` of cells and to the `numbers`.
    pub fn compile(self, lists: &[u32], numbers: &[f64]) -> Result<Model> {
        let dimension = self.parameter_names.len();
        check_dimension(dimension)?;
        check_distinct(&self.names)?;
        let outputs = [self.log_density, self.reported[0], self.reported[1]];
        let program = Program::new(dimension, &self.steps, outputs, lists, numbers)?;
        let [total, leading, derived] = outputs.map(Cells::len);
        let mut points = self.init.iter().chain(self.checks.iter().map(|check| &check.0));
        if total != 1
            || leading == 0
            || leading + derived != self.names.len()
            || points.any(|point| point.len() != dimension)
        {
            return Err(program::malformed("its results or points do not fit its names"));
        }

        let mut graph = Graph::default();
        let point = graph.argument(0, dimension);
        let probe = self.checks.first().map_or(vec![0.0; dimension], |check| check.0.clone());
        let lowered = lower::lower(&program, &mut graph, point, &probe)?;
        let mut model = Model::new(graph, point, lowered.log_density, lowered.reported, self.names);
        let constant = match lowered.whole_at_probe {
            Some(whole) => whole - model.log_density_at(&probe)?,
            None => 0.0,
        };
        for (point, expected) in &self.checks {
            let found = model.log_density_at(point)? + constant;
            if found.is_nan() || (found - expected).abs() > TOLERANCE.0 + TOLERANCE.1 * expected.abs() {
                return Err(Error::failure(format!(
                    "the traced log density is {found} at a point where JAX's is {expected}; please report this, and \
                     meanwhile give the density to models.callback"
                )));
            }
        }
        model.spans = lowered.spans.into();
        model.normalisation = Normalisation::Lacks(constant);
        (model.leading_len, model.is_continuous) = (leading, lowered.is_smooth);
        (model.parameter_names, model.notes) = (self.parameter_names.into(), self.notes);
        Ok(self
            .init
            .map(|init| Start::near(init, self.is_jittered))
            .into_iter()
            .fold(model, Model::with_start))
    }
}
