//! A graph lowered to a list of steps over one work area, which the CPU and the GPU both run.
//!
//! The work area is laid out `[row][lane]`: a row is one element of one array, for every chain.

mod emit;
mod leap;
mod rows;
mod schedule;
mod script;
mod strips;
#[cfg(test)]
mod tests;

use std::iter::once;
use std::ops::Range;

pub(crate) use script::{FewerRows, Finish, Operand, Piece, Pieces, Role, Script, Scripting, shorten};

pub(crate) use strips::{has_function, is_long_for_a_gpu};

use crate::graph::{Binary, HostCall, Matrix, Op, Sequence, Shared, Target, Unary};

/// The elements of a strip: whole panels of a product, and whole chunks of a map.
pub(crate) const STRIP_LEN: usize = 384;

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

    pub fn step_size(self) -> usize {
        self.momentum() + self.dimension
    }

    pub fn temporaries(self) -> usize {
        self.step_size() + 1
    }
}

pub(crate) struct Program {
    /// The height of the work area.
    pub rows: usize,
    pub steps: Vec<Step>,
}

/// How a program runs a long map between two products.
#[derive(Clone, Copy)]
pub(crate) enum LongLoops {
    /// A strip at a time, which stays in a CPU's cache.
    InStrips,
    /// A row at a time, in a GPU's registers. Only thin products can join in.
    InRuns,
}

impl Program {
    /// The inside of a trajectory: the gradient, which moves the momentum and then the position.
    pub fn leap(target: &Target, long: LongLoops) -> Self {
        let mut program = Self::gradient(target, long);
        leap::append(&mut program.steps, Layout::of(target));
        program
    }

    /// The gradient alone, left in its rows.
    pub fn gradient(target: &Target, long: LongLoops) -> Self {
        emit::lower(target, &[], &[], long)
    }

    /// A leap, by a gradient that is already in its rows.
    pub fn leap_from_stored(layout: Layout) -> Self {
        Self { rows: layout.temporaries(), steps: vec![leap::from_stored(0..layout.dimension, layout)] }
    }

    /// The gradient, the log density and the outputs, for a state that may be accepted.
    pub fn complete(target: &Target, long: LongLoops) -> Self {
        emit::lower(target, &target.terms, &target.outputs, long)
    }
}

/// No step writes rows that it reads, except a sequence and a leap.
pub(crate) enum Step {
    Map(Map),
    Product(Product),
    Strips(Strips),
    Segments(Segments),
    /// `array` and `lookups` are the first rows of its own array and of its second operand.
    Sequence {
        sequence: Shared<Sequence>,
        array: usize,
        lookups: usize,
        /// The rows that it clears first.
        zeros: Range<usize>,
    },
    /// Writes the log density at row `output` and the gradient after it.
    Callback {
        callback: Shared<HostCall>,
        input: usize,
        output: usize,
        /// Of the input and the output.
        lens: [usize; 2],
    },
    /// Work that a back end has planned in its own way, and that a script must pause for.
    Apart {
        reads: Vec<Range<usize>>,
        writes: Vec<Range<usize>>,
    },
}

impl Step {
    /// At least the rows that it reads.
    pub fn reads(&self) -> Vec<Range<usize>> {
        let from = |first: usize, len: usize| Vec::from_iter(once(first..first + len));
        match self {
            Self::Map(map) => map.reads(),
            Self::Product(product) => from(product.input, product.matrix.columns()),
            Self::Strips(strips) => strips.reads(),
            Self::Segments(segments) => from(segments.input, segments.members.len()),
            Self::Sequence { .. } => from(0, usize::MAX),
            Self::Callback { input, lens, .. } => from(*input, lens[0]),
            Self::Apart { reads, .. } => reads.clone(),
        }
    }

    /// The rows that it leaves its results in, whatever they held. A sequence and a leap keep some of what theirs held.
    pub fn writes(&self) -> Vec<Range<usize>> {
        let of_product = |product: &Product| product.output..product.output + product.matrix.rows();
        match self {
            Self::Map(map) => map.writes().collect(),
            Self::Product(product) => Vec::from([of_product(product)]),
            Self::Strips(strips @ Strips { map, after, scatters, .. }) => {
                let whole = map.writes().filter(|rows| !strips.strip_rows().contains(&rows.start));
                whole
                    .chain(after.iter().map(of_product))
                    .chain(scatters.iter().map(|own| own.outputs.clone()))
                    .collect()
            }
            Self::Segments(Segments { output, starts, .. }) => {
                Vec::from_iter(once(*output..output + starts.len() - 1))
            }
            Self::Sequence { .. } => Vec::new(),
            Self::Apart { writes, .. } => writes.clone(),
            Self::Callback { output, lens, .. } => Vec::from_iter(once(*output..output + lens[1])),
        }
    }
}

pub(crate) fn overlap(first: &Range<usize>, second: &Range<usize>) -> bool {
    first.start.max(second.start) < first.end.min(second.end)
}

pub(crate) struct Product {
    pub matrix: Matrix,
    pub input: usize,
    pub output: usize,
}

/// For each strip of the map's elements: those rows of the products before, the map, and those
/// columns of the products after and elements of the scatters. The arrays between them hold only the
/// current strip.
pub(crate) struct Strips {
    pub before: Vec<Product>,
    pub map: Map,
    pub after: Vec<Product>,
    pub scatters: Vec<Scatter>,
}

impl Product {
    /// Zeros do not count.
    pub fn has_more_entries_than(&self, count: usize) -> bool {
        self.matrix.view().iter().filter(|entry| **entry != 0.0).nth(count).is_some()
    }
}

impl Strips {
    pub fn reads(&self) -> Vec<Range<usize>> {
        let operands =
            self.before.iter().map(|Product { matrix, input, .. }| *input..input + matrix.columns());
        operands
            .chain(self.map.reads().into_iter().filter(|rows| !self.strip_rows().contains(&rows.start)))
            .collect()
    }

    /// The first rows of the arrays that hold only the current strip.
    pub fn strip_rows(&self) -> Vec<usize> {
        let operands =
            self.after.iter().map(|product| product.input).chain(self.scatters.iter().map(|own| own.input));
        self.before.iter().map(|product| product.output).chain(operands).collect()
    }
}

/// Element `i` is added to the row `index[i]` of `outputs`, which start from zero.
#[derive(Clone)]
pub(crate) struct Scatter {
    pub input: usize,
    pub outputs: Range<usize>,
    pub index: Shared<[u32]>,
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

impl Map {
    pub fn reads(&self) -> Vec<Range<usize>> {
        self.values.iter().map(|value| value.reads(self.len)).filter(|rows| !rows.is_empty()).collect()
    }

    fn writes(&self) -> impl Iterator<Item = Range<usize>> {
        self.sinks.iter().filter_map(|sink| match sink.destination {
            Destination::Rows(row) => Some(row..row + self.len),
            Destination::Sum(row) => Some(row..row + 1),
            Destination::Density | Destination::Leap(_) => None,
        })
    }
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

    /// At least the rows that it loads, in a map of `len` elements.
    fn reads(&self, len: usize) -> Range<usize> {
        match self {
            Self::Rows(row) => *row..row + len,
            Self::Scalar(row) => *row..row + 1,
            Self::Gathered { row, index } => {
                *row..row + index.iter().max().map_or(0, |&last| last as usize + 1)
            }
            _ => 0..0,
        }
    }

    /// The same, with each operand at its new `place`.
    pub fn with_operands(&self, place: impl Fn(usize) -> usize) -> Self {
        match *self {
            Self::Unary(function, operand) => Self::Unary(function, place(operand)),
            Self::Binary(function, left, right) => Self::Binary(function, place(left), place(right)),
            Self::Select(condition, then, otherwise) => {
                Self::Select(place(condition), place(then), place(otherwise))
            }
            _ => self.clone(),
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
    Leap(Leap),
}

/// Element `i` is a gradient. It moves the momentum `i` rows after this one, and that the position.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Leap {
    pub position: usize,
    pub momentum: usize,
    pub step_size: usize,
}
