//! One of the program's functions, ready to be evaluated many times.

use crate::graph::tape::trace::{Recording, Term};

/// Its arguments are the solver's inputs, and then the solver's own variables, such as time and state.
pub(crate) struct Routine {
    pub recording: Recording,
    pub results: Vec<Term>,
}

impl Routine {
    /// Each node's row, with the constant 1 and each of the `inputs`' derivative in itself.
    pub(super) fn blank_rows<const N: usize>(&self, inputs: usize, width: usize) -> Vec<[f64; N]> {
        let mut rows = vec![[0.0; N]; self.recording.node_count() * width];
        (0..=inputs).for_each(|index| rows[index * width + index] = [1.0; N]);
        rows
    }
}

/// A number that a solver is given.
#[derive(Clone, Copy)]
pub(crate) enum Slot {
    Constant(f64),
    Input(usize),
}

impl Slot {
    pub fn value(self, inputs: &[f64]) -> f64 {
        match self {
            Self::Constant(value) => value,
            Self::Input(index) => inputs[index],
        }
    }

    pub(super) fn row(self, inputs: &[f64]) -> Vec<f64> {
        let mut row = vec![0.0; inputs.len() + 1];
        row[0] = self.value(inputs);
        self.add_slope(&mut row, 1.0);
        row
    }

    /// Adds to a row's derivative in this number.
    pub(super) fn add_slope(self, row: &mut [f64], slope: f64) {
        if let Self::Input(index) = self {
            row[index + 1] += slope;
        }
    }
}

/// A routine at one set of inputs.
pub(super) struct Evaluator<'a> {
    routine: &'a Routine,
    inputs: usize,
    pub width: usize,
    rows: Vec<f64>,
}

impl<'a> Evaluator<'a> {
    /// After the derivatives in the inputs, each row has one in each of the `varied` own variables.
    pub fn new(routine: &'a Routine, inputs: &[f64], varied: std::ops::Range<usize>) -> Self {
        let width = 1 + inputs.len() + varied.len();
        let mut rows = routine.blank_rows::<1>(inputs.len(), width).into_flattened();
        (1..).zip(inputs).for_each(|(node, &input)| rows[node * width] = input);
        for (column, own) in (1 + inputs.len()..).zip(varied) {
            rows[(1 + inputs.len() + own) * width + column] = 1.0;
        }
        Self { routine, inputs: inputs.len(), width, rows }
    }

    /// The rows of the own variables, from the one at `first` on.
    pub fn own(&mut self, first: usize) -> &mut [f64] {
        &mut self.rows[(1 + self.inputs + first) * self.width..]
    }

    /// Sets the values of the first own variables, and leaves their derivatives.
    pub fn set(&mut self, values: impl IntoIterator<Item = f64>) {
        let width = self.width;
        self.own(0).iter_mut().step_by(width).zip(values).for_each(|(cell, value)| *cell = value);
    }

    /// Writes a row for each result.
    pub fn run(&mut self, results: &mut [f64]) {
        self.routine.recording.push_forward(&mut self.rows, self.width);
        for (row, term) in results.chunks_mut(self.width).zip(&self.routine.results) {
            let source = &self.rows[term.node as usize * self.width..];
            row.iter_mut().zip(source).for_each(|(entry, source)| *entry = term.scale * source);
        }
    }
}
