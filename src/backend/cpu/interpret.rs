//! Runs a program on one block of lanes.
//!
//! Everything here is inlined into a function compiled for the machine's widest vectors, and the
//! plain loops become vector code there.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use pulp::Simd;

use super::kernel::{Groups, as_groups};
use super::map::{Area, CHUNK_LEN, ChunkedMap};
use super::product::{PackedMatrix, Part};
use super::sequence::CpuSequence;
use crate::backend::LANE_GROUP;
use crate::backend::program::{Piece, Product, STRIP_LEN, Scatter, Script, Segments, Step, Strips};
use crate::base::error::Result;
use crate::base::numeric::{Vectorized, keep_groups_apart};
use crate::base::real::Real;
use crate::graph::{HostCall, Shared};

enum CpuStep<T> {
    /// A strip of a map's elements, or all of them.
    Map(Arc<ChunkedMap>, Range<usize>),
    Product {
        matrix: Arc<PackedMatrix<T>>,
        input: usize,
        output: usize,
    },
    Segments(Segments),
    /// A strip of its elements.
    Scatter(Scatter, Range<usize>),
    Sequence(CpuSequence),
    Script(Script<T>),
    Callback {
        callback: Shared<HostCall>,
        input: usize,
        output: usize,
        /// Of the input and the output.
        lens: [usize; 2],
    },
}

pub(super) struct CpuProgram<T> {
    steps: Vec<CpuStep<T>>,
    /// The numbers in the registers of its other steps. Those of scripts come after them.
    first_script_register: usize,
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
    /// As in [`Area`].
    pub kick: f64,
}

/// The matrices packed so far, which a target's programs share.
pub(super) type Packed<T> = HashMap<Part, Arc<PackedMatrix<T>>>;

impl<T: Real> CpuProgram<T> {
    pub fn new(pieces: Vec<Piece<T>>, max_width: usize, packed: &mut Packed<T>) -> Result<Self> {
        let mut multiply =
            |product: &Product, rows: Option<&Range<usize>>, columns: Option<&Range<usize>>| {
                let Product { matrix, input, output } = product;
                let part = Part {
                    matrix: matrix.clone(),
                    rows: rows.cloned().unwrap_or(0..matrix.rows()),
                    columns: columns.cloned().unwrap_or(0..matrix.columns()),
                };
                if !packed.contains_key(&part) {
                    packed.insert(part.clone(), Arc::new(PackedMatrix::new(&part)?));
                }
                Result::Ok(CpuStep::Product { matrix: packed[&part].clone(), input: *input, output: *output })
            };
        let mut steps = Vec::new();
        for piece in pieces {
            let step = match piece {
                Piece::Step(step) => step,
                Piece::Script(script) => {
                    steps.push(CpuStep::Script(script));
                    continue;
                }
            };
            match step {
                Step::Map(map) => {
                    steps.push(CpuStep::Map(Arc::new(ChunkedMap::new(&map, max_width, &[])), 0..map.len))
                }
                Step::Product(product) => steps.push(multiply(&product, None, None)?),
                Step::Strips(strips) => {
                    let map = Arc::new(ChunkedMap::new(&strips.map, max_width, &strips.strip_rows()));
                    let Strips { before, after, scatters, .. } = strips;
                    for first in (0..map.len).step_by(STRIP_LEN) {
                        let strip = first..map.len.min(first + STRIP_LEN);
                        for product in &before {
                            steps.push(multiply(product, Some(&strip), None)?);
                        }
                        steps.push(CpuStep::Map(map.clone(), strip.clone()));
                        for product in &after {
                            steps.push(multiply(product, None, Some(&strip))?);
                        }
                        steps.extend(scatters.iter().map(|own| CpuStep::Scatter(own.clone(), strip.clone())));
                    }
                }
                Step::Segments(segments) => steps.push(CpuStep::Segments(segments)),
                Step::Sequence { sequence, array, lookups, zeros } => {
                    steps.push(CpuStep::Sequence(CpuSequence::new(sequence, array, lookups, zeros)))
                }
                Step::Apart { .. } => unreachable!("only the GPU plans steps of its own"),
                Step::Callback { callback, input, output, lens } => {
                    steps.push(CpuStep::Callback { callback, input, output, lens })
                }
            }
        }
        let registers = steps.iter().map(|step| match step {
            CpuStep::Map(map, _) => map.registers * CHUNK_LEN,
            CpuStep::Sequence(sequence) => sequence.registers * max_width,
            _ => 0,
        });
        Ok(Self { first_script_register: registers.max().unwrap_or(0), steps })
    }

    /// The numbers that their registers hold, and the most sums in one of their maps.
    pub fn needs<'a>(programs: impl Iterator<Item = &'a Self>, max_width: usize) -> (usize, usize) {
        let needs = programs.flat_map(|program| {
            let registers = program.first_script_register;
            program.steps.iter().map(move |step| match step {
                CpuStep::Map(map, _) => (registers, map.sum_rows.len()),
                CpuStep::Script(script) => (registers + script.register_len(max_width), 0),
                _ => (registers, 0),
            })
        });
        needs.fold((0, 0), |most, need| (most.0.max(need.0), most.1.max(need.1)))
    }

    pub fn run(&self, arch: pulp::Arch, block: &mut Block<T>, times: usize) -> Result<()> {
        arch.dispatch(Run { program: self, block, times })
    }
}

struct Run<'a, 'b, T> {
    program: &'a CpuProgram<T>,
    block: &'a mut Block<'b, T>,
    times: usize,
}

impl<T: Real> pulp::WithSimd for Run<'_, '_, T> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let block = self.block;
        let (width, groups, registers) =
            (block.width, block.width / LANE_GROUP, block.registers / LANE_GROUP);
        for _ in 0..self.times {
            for step in &self.program.steps {
                match step {
                    CpuStep::Map(map, strip) => {
                        let area = Area {
                            memory: as_groups(block.memory),
                            registers,
                            width: groups,
                            kick: block.kick,
                        };
                        map.run(area, strip.clone(), block.totals.as_chunks_mut().0)
                    }
                    CpuStep::Product { matrix, input, output } => {
                        let rows = [
                            input * width..(input + matrix.columns) * width,
                            output * width..(output + matrix.rows) * width,
                        ];
                        let [input, output] = block
                            .memory
                            .get_disjoint_mut(rows)
                            .expect("no product writes rows that it reads");
                        multiply_apart(matrix, input, output, width, simd);
                    }
                    CpuStep::Segments(segments) => sum_segments(segments, as_groups(block.memory), groups),
                    CpuStep::Scatter(scatter, strip) => {
                        scatter_strip(scatter, strip.clone(), as_groups(block.memory), groups)
                    }
                    CpuStep::Sequence(sequence) => {
                        loop_apart(sequence, as_groups(block.memory), registers, groups, simd)
                    }
                    CpuStep::Script(script) => {
                        script_apart(script, block, self.program.first_script_register, simd)
                    }
                    CpuStep::Callback { callback, input, output, lens } => {
                        block.call_host(callback, *input, *output, *lens)?;
                    }
                }
            }
        }
        Ok(())
    }
}

/// Not inlined, so that its loop has the registers to itself.
#[inline(never)]
fn multiply_apart<T: Real, S: Simd>(
    matrix: &PackedMatrix<T>,
    input: &[T],
    output: &mut [T],
    width: usize,
    simd: S,
) {
    simd.vectorize(Vectorized(
        #[inline(always)]
        || matrix.multiply(simd, input, output, width),
    ));
}

#[inline(never)]
fn loop_apart<T: Real, S: Simd>(
    sequence: &CpuSequence,
    memory: &Groups<T>,
    registers: usize,
    width: usize,
    simd: S,
) {
    simd.vectorize(Vectorized(
        #[inline(always)]
        || sequence.run(memory, registers, width),
    ));
}

#[inline(never)]
fn script_apart<T: Real, S: Simd>(script: &Script<T>, block: &mut Block<T>, first_register: usize, simd: S) {
    let (rows, registers) = block.memory.split_at_mut(block.registers + first_register);
    simd.vectorize(Vectorized(
        #[inline(always)]
        || script.run(rows, block.width, registers, block.totals),
    ));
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

#[inline(always)]
fn scatter_strip<T: Real>(scatter: &Scatter, strip: Range<usize>, memory: &Groups<T>, width: usize) {
    let sums = &memory[scatter.outputs.start * width..scatter.outputs.end * width];
    if strip.start == 0 {
        sums.iter().for_each(|sum| sum.set([T::ZERO; LANE_GROUP]));
    }
    let index = &scatter.index[strip];
    for group in 0..width {
        let (sums, rows) = (&sums[group..], &memory[scatter.input * width + group..]);
        // A run of elements with one target is summed in a register, so none waits for the last one's store.
        let mut current = index[0] as usize;
        let mut total = sums[current * width].get();
        for (element, &target) in index.iter().enumerate() {
            if target as usize != current {
                sums[current * width].set(total);
                current = target as usize;
                total = sums[current * width].get();
            }
            let values = rows[element * width].get();
            for lane in 0..LANE_GROUP {
                total[lane] = total[lane] + values[lane];
            }
            keep_groups_apart();
        }
        sums[current * width].set(total);
    }
}

impl<T: Real> Block<'_, T> {
    fn call_host(
        &mut self,
        call: &HostCall,
        input: usize,
        output: usize,
        [takes, gives]: [usize; 2],
    ) -> Result<()> {
        // In strips of rows that stay in the first-level cache while every lane visits them.
        const STRIP: usize = 128;
        let (width, live) = (self.width, self.live);
        let (mut operands, mut results) = (vec![0.0; live * takes], vec![f64::NAN; live * gives]);
        for (strip, rows) in self.memory[input * width..][..takes * width].chunks(STRIP * width).enumerate() {
            for (lane, operands) in operands.chunks_mut(takes).enumerate() {
                let cells = operands[strip * STRIP..].iter_mut().zip(rows.chunks_exact(width));
                cells.for_each(|(operand, row)| *operand = row[lane].widen());
            }
        }
        (call.run)(live, &operands, &mut results)?;
        let rows = &mut self.memory[output * width..][..gives * width];
        for (strip, rows) in rows.chunks_mut(STRIP * width).enumerate() {
            for (lane, results) in results.chunks(gives).enumerate() {
                let cells = results[strip * STRIP..].iter().zip(rows.chunks_exact_mut(width));
                cells.for_each(|(&result, row)| row[lane] = T::narrow(result));
            }
        }
        Ok(())
    }
}
