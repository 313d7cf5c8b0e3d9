//! Runs a program on one block of lanes.
//!
//! Everything here is inlined into a function compiled for the machine's widest vectors, and the
//! plain loops become vector code there.

use std::collections::HashMap;
use std::sync::Arc;

use pulp::Simd;

use super::kernel::{Groups, as_groups};
use super::map::{CHUNK_LEN, ChunkedMap};
use super::product::PackedMatrix;
use super::real::Real;
use super::sequence::CpuSequence;
use crate::backend::LANE_GROUP;
use crate::error::Result;
use crate::graph::{Callback, Matrix, Shared};
use crate::numeric::vectorized;
use crate::program::{Program, Segments, Step};

enum CpuStep<T> {
    Map(ChunkedMap),
    Product { matrix: Arc<PackedMatrix<T>>, input: usize, output: usize },
    Segments(Segments),
    Sequence(CpuSequence),
    Callback { callback: Shared<Callback>, input: usize, output: usize, dimension: usize },
}

pub(super) struct CpuProgram<T> {
    steps: Vec<CpuStep<T>>,
}

/// The memory that a program runs in.
pub(super) struct Block<'a, T> {
    /// The work area, and the registers from `registers` on.
    pub memory: &'a mut [T],
    pub registers: usize,
    /// Rows of `f64` sums; the first is the log density.
    pub totals: &'a mut [f64],
    pub width: usize,
    /// Lanes beyond these are padding.
    pub live: usize,
}

impl<T: Real> CpuProgram<T> {
    pub fn new(
        program: Program,
        max_width: usize,
        packed: &mut HashMap<Matrix, Arc<PackedMatrix<T>>>,
    ) -> Result<Self> {
        let compile = |step| {
            Ok(match step {
                Step::Map(map) => CpuStep::Map(ChunkedMap::new(&map, max_width)),
                Step::Product { matrix, input, output } => {
                    if !packed.contains_key(&matrix) {
                        packed.insert(matrix.clone(), Arc::new(PackedMatrix::new(&matrix)?));
                    }
                    CpuStep::Product { matrix: packed[&matrix].clone(), input, output }
                }
                Step::Segments(segments) => CpuStep::Segments(segments),
                Step::Sequence { sequence, array, lookups } => {
                    CpuStep::Sequence(CpuSequence::new(sequence, array, lookups))
                }
                Step::Callback { callback, input, output, dimension } => {
                    CpuStep::Callback { callback, input, output, dimension }
                }
            })
        };
        Ok(Self { steps: program.steps.into_iter().map(compile).collect::<Result<_>>()? })
    }

    /// The numbers that its registers hold, and the most sums in one of its maps.
    pub fn needs(&self, max_width: usize) -> (usize, usize) {
        let needs = self.steps.iter().map(|step| match step {
            CpuStep::Map(map) => (map.registers * CHUNK_LEN, map.sum_rows.len()),
            CpuStep::Sequence(sequence) => (sequence.registers * max_width, 0),
            _ => (0, 0),
        });
        needs.fold((0, 0), |most, need| (most.0.max(need.0), most.1.max(need.1)))
    }

    pub fn run(&self, arch: pulp::Arch, block: &mut Block<T>) -> Result<()> {
        let (width, groups, registers) =
            (block.width, block.width / LANE_GROUP, block.registers / LANE_GROUP);
        for step in &self.steps {
            match step {
                CpuStep::Map(map) => vectorized(
                    arch,
                    #[inline(always)]
                    || map.run(as_groups(block.memory), registers, groups, block.totals.as_chunks_mut().0),
                ),
                CpuStep::Product { matrix, input, output } => {
                    let rows = [
                        input * width..(input + matrix.columns) * width,
                        output * width..(output + matrix.rows) * width,
                    ];
                    let [input, output] =
                        block.memory.get_disjoint_mut(rows).expect("no step writes rows that it reads");
                    arch.dispatch(Multiply { matrix, input, output, width });
                }
                CpuStep::Segments(segments) => vectorized(
                    arch,
                    #[inline(always)]
                    || sum_segments(segments, as_groups(block.memory), groups),
                ),
                CpuStep::Sequence(sequence) => vectorized(
                    arch,
                    #[inline(always)]
                    || sequence.run(as_groups(block.memory), registers, groups),
                ),
                CpuStep::Callback { callback, input, output, dimension } => {
                    block.call_host(&**callback, *input, *output, *dimension)?;
                }
            }
        }
        Ok(())
    }
}

struct Multiply<'a, T> {
    matrix: &'a PackedMatrix<T>,
    input: &'a [T],
    output: &'a mut [T],
    width: usize,
}

impl<T: Real> pulp::WithSimd for Multiply<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.matrix.multiply(simd, self.input, self.output, self.width);
    }
}

#[inline(always)]
fn sum_segments<T: Real>(segments: &Segments, memory: &Groups<T>, width: usize) {
    for (row, bounds) in (segments.output..).zip(segments.starts.windows(2)) {
        for group in 0..width {
            let mut total = [T::ZERO; LANE_GROUP];
            for &member in &segments.members[bounds[0] as usize..bounds[1] as usize] {
                let values = memory[(segments.input + member as usize) * width + group].get();
                for lane in 0..LANE_GROUP {
                    total[lane] = total[lane] + values[lane];
                }
            }
            memory[row * width + group].set(total);
        }
    }
}

impl<T: Real> Block<'_, T> {
    fn call_host(
        &mut self,
        callback: &Callback,
        input: usize,
        output: usize,
        dimension: usize,
    ) -> Result<()> {
        let width = self.width;
        let cell =
            |first_row: usize, index: usize| (first_row + index % dimension) * width + index / dimension;
        let points: Vec<f64> =
            (0..self.live * dimension).map(|index| self.memory[cell(input, index)].widen()).collect();
        // What a callback leaves unwritten is a rejection, not a stale number.
        let (mut log_densities, mut gradients) = (vec![f64::NAN; self.live], vec![f64::NAN; points.len()]);
        callback(&points, &mut log_densities, &mut gradients)?;
        for (lane, &log_density) in log_densities.iter().enumerate() {
            self.memory[output * width + lane] = T::narrow(log_density);
        }
        for (index, &slope) in gradients.iter().enumerate() {
            self.memory[cell(output + 1, index)] = T::narrow(slope);
        }
        Ok(())
    }
}
