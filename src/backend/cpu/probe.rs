//! A target in `f64`, for checks at a few points. Its programs are written at first use, and share their matrices.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use super::CpuEngine;
use super::interpret::Packed;
use crate::backend::program::{LongLoops, Pieces, Program};
use crate::backend::{Arrivals, Engine};
use crate::base::error::Result;
use crate::base::profile::Counter;
use crate::graph::Target;

/// What follows the position in each record.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Wanted {
    Gradient,
    /// The first so many elements of the target's first output.
    Values(usize),
}

pub(crate) struct Probe {
    pub target: Target,
    programs: Mutex<Programs>,
}

#[derive(Default)]
struct Programs {
    written: HashMap<Wanted, Arc<CpuEngine<f64>>>,
    packed: Packed<f64>,
}

impl Probe {
    pub fn new(target: Target) -> Self {
        Self { target, programs: Mutex::default() }
    }

    /// At `points`, one after another.
    pub fn evaluate(&self, wanted: Wanted, points: &[f64]) -> Result<Arrivals> {
        let program: &dyn Engine = &*self.program(wanted)?;
        program.evaluate(self.target.dimension, points)
    }

    fn program(&self, wanted: Wanted) -> Result<Arc<CpuEngine<f64>>> {
        let Programs { written, packed } = &mut *self.programs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(program) = written.get(&wanted) {
            return Ok(program.clone());
        }
        Counter::Engines.add(written.is_empty().into());
        let mut target = Target { outputs: Vec::new(), plain_outputs: 0, ..self.target.clone() };
        match wanted {
            Wanted::Gradient => target.outputs.push(target.gradient),
            Wanted::Values(len) => {
                target = target.without_gradient();
                target.outputs.extend((len > 0).then(|| target.graph.slice(self.target.outputs[0], 0, len)));
            }
        }
        // For so few points, scripts would take longer to write than they save.
        let steps = Pieces::whole(Program::complete(&target, LongLoops::InStrips));
        let program = Arc::new(CpuEngine::of(&target, pulp::Arch::new(), None, steps, packed)?);
        Ok(written.entry(wanted).or_insert(program).clone())
    }
}
