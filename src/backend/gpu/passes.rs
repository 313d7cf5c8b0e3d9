//! What a script's dispatch does, pass by pass: layers of the model's table, and the metric and the leap around them.
//! `script.wgsl` and `metric.wgsl` are the device's side.

use ndarray::{Array2, s};

use super::load::Load;
use super::shaders::word;
use crate::graph::Matrix;
use crate::graph::coordinates::Coordinates;

/// The directions of a low-rank metric that one pass takes, and the columns of a dense one in each turn.
const AT_ONCE: usize = 4;

#[derive(Clone, Copy)]
enum Kind {
    Layers,
    Scale,
    Multiply,
    Stretch,
    Leap,
}

/// Its kind, and either a range of layers or its input, its output and the place of its numbers.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    pub words: [u32; 4],
    pub load: Load,
}

/// The first element of an array.
#[derive(Clone, Copy)]
pub(super) enum Address {
    /// Every kernel can reach a row. A workgroup's registers lie closer together.
    Row(usize),
    Register(usize),
}

/// A metric's passes, in both directions, and their numbers.
#[derive(Default)]
pub(super) struct MetricPasses {
    pub forward: Vec<Pass>,
    pub backward: Vec<Pass>,
    pub numbers: Vec<u32>,
}

/// The arrays that a metric joins.
#[derive(Clone, Copy)]
pub(super) struct Arrays {
    pub dimension: usize,
    /// The invocations that share out their elements.
    pub workers: usize,
    /// A chain's own.
    pub position: Address,
    pub gradient: Address,
    /// The model's.
    pub point: Address,
    pub slope: Address,
}

impl Address {
    pub fn word(self) -> u32 {
        match self {
            Self::Row(row) => 2 * row as u32 + 1,
            Self::Register(register) => 2 * register as u32,
        }
    }
}

impl Pass {
    pub fn of_layers(layers: std::ops::Range<u32>, load: Load) -> Self {
        Self { words: [Kind::Layers as u32, layers.start, layers.end, 0], load }
    }
}

impl Arrays {
    pub fn leap(self) -> Pass {
        Pass { words: [Kind::Leap as u32, 0, 0, 0], load: self.load(1, 2, 0) }
    }

    /// Of a pass that takes so many `turns` for each element. It is the first in its dispatch to touch so many of
    /// the lane's `own` arrays, and of `shared` ones.
    fn load(self, turns: usize, own: usize, shared: usize) -> Load {
        Load {
            operands: turns * self.dimension,
            turns: turns * self.dimension.div_ceil(self.workers),
            own_words: own * self.dimension,
            shared_words: shared * self.dimension,
            ..Load::default()
        }
    }
}

impl MetricPasses {
    /// The `coordinates` are for all the `arrays`' elements.
    pub fn new(coordinates: &Coordinates, arrays: Arrays) -> Self {
        let Arrays { dimension, position, gradient, point, slope, .. } = arrays;
        let (mut numbers, zeros) = (Vec::new(), vec![0.0; dimension]);
        let mut place = |values: &mut dyn Iterator<Item = &f64>| {
            let first = numbers.len() as u32;
            numbers.extend(values.map(|&value| word(value)));
            first
        };
        let pass = |kind: Kind, input: Address, output: Address, numbers: u32, load| Pass {
            words: [kind as u32, input.word(), output.word(), numbers],
            load,
        };
        let scale = |input, output, numbers| pass(Kind::Scale, input, output, numbers, arrays.load(1, 2, 2));
        let (forward, backward) = match coordinates {
            Coordinates::Identity => (Vec::new(), Vec::new()),
            Coordinates::Diagonal { centre, scales } => {
                let [there, back] = [centre, &zeros].map(|offsets| place(&mut offsets.iter().chain(scales)));
                (vec![scale(position, point, there)], vec![scale(slope, gradient, back)])
            }
            Coordinates::LowRank { centre, scales, directions, stretches } => {
                let [there, back] = [centre, &zeros].map(|offsets| place(&mut offsets.iter().chain(scales)));
                let mut load = arrays.load(2, 0, AT_ONCE);
                // Adding up the workers' shares takes about as long as a load from memory.
                load.turns += 1;
                // Stretches along orthogonal directions can follow each other. The gradient's array is free until then.
                let (mut forward, mut backward) = (Vec::new(), vec![scale(slope, gradient, back)]);
                let directions = with_rows_in_fours(directions);
                for (four, stretches) in
                    directions.exact_chunks((AT_ONCE, dimension)).into_iter().zip(stretches.chunks(AT_ONCE))
                {
                    let excess: [f64; AT_ONCE] =
                        std::array::from_fn(|at| stretches.get(at).map_or(0.0, |stretch| stretch - 1.0));
                    let numbers = place(&mut four.iter().chain(&excess));
                    let input = if forward.is_empty() { position } else { gradient };
                    forward.push(pass(Kind::Stretch, input, gradient, numbers, load));
                    backward.push(pass(Kind::Stretch, gradient, gradient, numbers, load));
                }
                forward.push(scale(gradient, point, there));
                (forward, backward)
            }
            Coordinates::Triangular { centre, factor, .. } => {
                let load = arrays.load(dimension.div_ceil(AT_ONCE) + 2, 2, dimension);
                let mut multiply = |input, output, offsets: &[f64], columns: &Matrix| {
                    let numbers = place(&mut offsets.iter().chain(&with_rows_in_fours(columns)));
                    vec![pass(Kind::Multiply, input, output, numbers, load)]
                };
                (
                    multiply(position, point, centre, &factor.transpose()),
                    multiply(slope, gradient, &zeros, factor),
                )
            }
        };
        Self { forward, backward, numbers }
    }
}

/// Rows of zeros fill up the last four.
fn with_rows_in_fours(matrix: &Matrix) -> Array2<f64> {
    let mut filled = Array2::zeros((matrix.rows().next_multiple_of(AT_ONCE), matrix.columns()));
    filled.slice_mut(s![..matrix.rows(), ..]).assign(&matrix.view());
    filled
}
