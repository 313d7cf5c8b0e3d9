//! Runs a program on one block of lanes.
//!
//! Everything here is inlined into a function compiled for the machine's widest vectors, and the
//! plain loops become vector code there.

use std::collections::HashMap;
use std::sync::Arc;

use pulp::Simd;

use super::instructions::{CHUNK_LEN, ChunkedMap, Compute, Instruction, Operand, Place};
use super::product::PackedMatrix;
use super::real::{Real, Rest, vectorized};
use super::sequence::CpuSequence;
use super::{for_each_binary, for_each_unary};
use crate::backend::LANE_GROUP;
use crate::error::Result;
use crate::graph::{Binary, Callback, Matrix, Shared, Unary};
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
        let width = block.width;
        block.totals[..width].fill(0.0);
        for step in &self.steps {
            match step {
                CpuStep::Map(map) => vectorized(
                    arch,
                    #[inline(always)]
                    || block.run_map(map),
                ),
                CpuStep::Product { matrix, input, output } => {
                    let (output, rest) = Rest::around(block.memory, output * width, matrix.rows * width);
                    let input = rest.read(input * width, matrix.columns * width);
                    arch.dispatch(Multiply { matrix, input, output, width });
                }
                CpuStep::Segments(segments) => vectorized(
                    arch,
                    #[inline(always)]
                    || block.sum_segments(segments),
                ),
                CpuStep::Sequence(sequence) => vectorized(
                    arch,
                    #[inline(always)]
                    || sequence.run(block.memory, block.registers, width),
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

/// The elements of a map that are being worked on.
#[derive(Clone, Copy)]
struct Chunk {
    first: usize,
    width: usize,
    len: usize,
    registers: usize,
}

impl Chunk {
    #[inline(always)]
    fn start(self, place: Place) -> usize {
        match place {
            Place::Register(register) => self.registers + register * CHUNK_LEN,
            Place::Rows(row) => (row + self.first) * self.width,
            Place::Row(row) => row * self.width,
        }
    }
}

#[inline(always)]
fn groups<T>(row: &[T]) -> &[[T; LANE_GROUP]] {
    row.as_chunks().0
}

#[inline(always)]
fn groups_mut<T>(row: &mut [T]) -> &mut [[T; LANE_GROUP]] {
    row.as_chunks_mut().0
}

impl<T: Real> Block<'_, T> {
    #[inline(always)]
    fn run_map(&mut self, map: &ChunkedMap) {
        let width = self.width;
        self.totals[width..][..map.sum_rows.len() * width].fill(0.0);
        let chunks = map.len.div_ceil(map.chunk_elements);
        // Pass 0 is the prologue, which shares this loop so that `execute` is inlined only once.
        for pass in 0..=chunks {
            let (instructions, index) = match pass {
                0 => (&map.prologue, 0),
                _ => (&map.body, pass - 1),
            };
            let first = index * map.chunk_elements;
            let len = map.chunk_elements.min(map.len - first) * width;
            let chunk = Chunk { first, width, len, registers: self.registers };
            for instruction in instructions {
                self.execute(instruction, chunk);
            }
        }
        for (index, &row) in map.sum_rows.iter().enumerate() {
            let totals = &self.totals[(index + 1) * width..][..width];
            for (sum, &total) in self.memory[row * width..][..width].iter_mut().zip(totals) {
                *sum = T::narrow(total);
            }
        }
    }

    #[inline(always)]
    fn execute(&mut self, instruction: &Instruction, chunk: Chunk) {
        match instruction {
            Instruction::Write(place, compute) => {
                let (output, rest) = Rest::around(self.memory, chunk.start(*place), chunk.len);
                write(output, compute, &rest, chunk);
            }
            Instruction::Accumulate { total, source } => {
                let totals = &mut self.totals[total * chunk.width..][..chunk.width];
                for row in self.memory[chunk.start(*source)..][..chunk.len].chunks_exact(chunk.width) {
                    for (total, value) in totals.iter_mut().zip(row) {
                        *total += value.widen();
                    }
                }
            }
        }
    }

    #[inline(always)]
    fn sum_segments(&mut self, segments: &Segments) {
        let width = self.width;
        let (output, rest) =
            Rest::around(self.memory, segments.output * width, (segments.starts.len() - 1) * width);
        for (row, bounds) in output.chunks_exact_mut(width).zip(segments.starts.windows(2)) {
            let members = &segments.members[bounds[0] as usize..bounds[1] as usize];
            for (group, sums) in groups_mut(row).iter_mut().enumerate() {
                let mut total = [T::ZERO; LANE_GROUP];
                for &member in members {
                    let values = rest
                        .read((segments.input + member as usize) * width + group * LANE_GROUP, LANE_GROUP);
                    for (total, &value) in total.iter_mut().zip(values) {
                        *total = *total + value;
                    }
                }
                *sums = total;
            }
        }
    }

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

#[inline(always)]
fn write<T: Real>(output: &mut [T], compute: &Compute, rest: &Rest<T>, chunk: Chunk) {
    let Chunk { first, width, len, .. } = chunk;
    match compute {
        Compute::Fill(literal) => output.fill(T::narrow(*literal)),
        Compute::Copy(source) => output.copy_from_slice(rest.read(chunk.start(*source), len)),
        Compute::Repeat { row } => {
            for element in output.chunks_exact_mut(width) {
                copy_row(element, rest.read(row * width, width));
            }
        }
        Compute::Gather { row, index } => {
            for (element, &offset) in output.chunks_exact_mut(width).zip(&index[first..]) {
                copy_row(element, rest.read((row + offset as usize) * width, width));
            }
        }
        Compute::Data(values) => {
            for (element, &value) in output.chunks_exact_mut(width).zip(&values[first..]) {
                element.fill(T::narrow(value));
            }
        }
        Compute::Unary(function, source) => unary(*function, output, rest.read(chunk.start(*source), len)),
        Compute::Binary(function, left, right) => {
            let operands = (*left, *right, rest, chunk);
            for_each_binary!(function, FUNCTION => binary(output, operands, #[inline(always)] |a, b| a.combine(FUNCTION, b)));
        }
        Compute::Select(condition, then, otherwise) => {
            let [condition, then, otherwise] =
                [condition, then, otherwise].map(|&place| rest.read(chunk.start(place), len));
            for (((output, &condition), &then), &otherwise) in
                output.iter_mut().zip(condition).zip(then).zip(otherwise)
            {
                *output = if condition != T::ZERO { then } else { otherwise };
            }
        }
    }
}

#[inline(always)]
fn copy_row<T: Real>(output: &mut [T], row: &[T]) {
    for (output, group) in groups_mut(output).iter_mut().zip(groups(row)) {
        *output = *group;
    }
}

#[inline(always)]
fn unary<T: Real>(function: Unary, output: &mut [T], input: &[T]) {
    for_each_unary!(function, FUNCTION => for (output, &x) in output.iter_mut().zip(input) {
        *output = x.apply(FUNCTION);
    })
}

#[inline(always)]
fn binary<T: Real>(
    output: &mut [T],
    operands: (Operand, Operand, &Rest<T>, Chunk),
    function: impl Fn(T, T) -> T,
) {
    let (left, right, rest, chunk) = operands;
    let read = |place| rest.read(chunk.start(place), chunk.len);
    match (left, right) {
        (Operand::At(left), Operand::At(right)) => {
            for ((output, &left), &right) in output.iter_mut().zip(read(left)).zip(read(right)) {
                *output = function(left, right);
            }
        }
        (Operand::Literal(left), Operand::At(right)) => {
            for (output, &right) in output.iter_mut().zip(read(right)) {
                *output = function(T::narrow(left), right);
            }
        }
        (Operand::At(left), Operand::Literal(right)) => {
            for (output, &left) in output.iter_mut().zip(read(left)) {
                *output = function(left, T::narrow(right));
            }
        }
        (Operand::Literal(_), Operand::Literal(_)) => unreachable!("the graph folds constants"),
    }
}
