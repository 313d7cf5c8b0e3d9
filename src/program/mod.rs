//! A graph lowered to a list of steps over one work area, which the CPU and the GPU both run.
//!
//! The work area is laid out `[row][lane]`: a row is one element of one array, for every chain.

mod emit;
mod rows;
mod schedule;

use crate::graph::{Binary, Callback, Matrix, Op, Sequence, Shared, Target, Unary};

/// The rows that every program of a target agrees on.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub dimension: usize,
    pub output_len: usize,
}

impl Layout {
    pub const POSITION: usize = 0;

    pub fn of(target: &Target) -> Self {
        Self { dimension: target.dimension, output_len: target.output_len() }
    }

    /// The outputs follow the position, as they do in the record that the host receives.
    pub fn outputs(self) -> usize {
        self.dimension
    }

    pub fn record_len(self) -> usize {
        self.dimension + self.output_len
    }

    pub fn gradient(self) -> usize {
        self.record_len()
    }

    pub fn momentum(self) -> usize {
        self.gradient() + self.dimension
    }

    fn temporaries(self) -> usize {
        self.momentum() + self.dimension
    }
}

pub(crate) struct Program {
    /// The height of the work area.
    pub rows: usize,
    pub steps: Vec<Step>,
}

impl Program {
    /// The gradient alone, for the inside of a trajectory.
    pub fn gradient(target: &Target) -> Self {
        emit::lower(target, &[], &[])
    }

    /// The gradient, the log density and the outputs, for a state that may be accepted.
    pub fn complete(target: &Target) -> Self {
        emit::lower(target, &target.terms, &target.outputs)
    }
}

/// No step writes rows that it reads, except a sequence.
pub(crate) enum Step {
    Map(Map),
    Product {
        matrix: Matrix,
        input: usize,
        output: usize,
    },
    Segments(Segments),
    /// `array` and `lookups` are the first rows of its own array and of its second operand.
    Sequence {
        sequence: Shared<Sequence>,
        array: usize,
        lookups: usize,
    },
    /// Writes the log density at row `output` and the gradient after it.
    Callback {
        callback: Shared<Callback>,
        input: usize,
        output: usize,
        dimension: usize,
    },
}

/// Output row `i` is the sum of the input rows `members[starts[i]..starts[i + 1]]`.
pub(crate) struct Segments {
    pub input: usize,
    pub output: usize,
    pub starts: Vec<u32>,
    pub members: Vec<u32>,
}

/// Fused element-wise work: for each of `len` elements, compute the values and feed the sinks.
pub(crate) struct Map {
    pub len: usize,
    /// Operands are positions in this list, and come before their users.
    pub values: Vec<Value>,
    pub sinks: Vec<Sink>,
}

#[derive(Clone)]
pub(crate) enum Value {
    Literal(f64),
    /// One constant for each element.
    Data(Shared<[f64]>),
    /// Element `i` is `i` rows after this one.
    Rows(usize),
    /// The same row for every element.
    Scalar(usize),
    /// Element `i` is `index[i]` rows after `row`.
    Gathered {
        row: usize,
        index: Shared<[u32]>,
    },
    Unary(Unary, usize),
    Binary(Binary, usize, usize),
    Select(usize, usize, usize),
}

impl Value {
    /// An element-wise operation of the graph, on the values at these positions.
    pub fn computed(op: &Op, operands: &[usize]) -> Self {
        match *op {
            Op::Unary(function) => Self::Unary(function, operands[0]),
            Op::Binary(function) => Self::Binary(function, operands[0], operands[1]),
            Op::Select => Self::Select(operands[0], operands[1], operands[2]),
            _ => unreachable!("only element-wise operations are computed in a loop"),
        }
    }

    pub fn operands(&self) -> Vec<usize> {
        match *self {
            Self::Unary(_, operand) => vec![operand],
            Self::Binary(_, left, right) => vec![left, right],
            Self::Select(condition, then, otherwise) => vec![condition, then, otherwise],
            _ => vec![],
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Sink {
    pub value: usize,
    pub destination: Destination,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Destination {
    /// Element `i` goes `i` rows after this one.
    Rows(usize),
    /// The sum over the elements goes to this row.
    Sum(usize),
    /// The elements are added to the log density.
    Density,
}
