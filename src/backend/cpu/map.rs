//! Runs a fused map in chunks: a few elements of every lane at a time.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::fuse::{Fused, fuse, with_early_logistics};
use super::kernel::{Groups, Kernel};
use crate::backend::LANE_GROUP;
use crate::backend::program::{Destination, Leap, Map, Value};
use crate::base::numeric::keep_groups_apart;
use crate::base::real::Real;
use crate::graph::Shared;

/// Numbers in a chunk: enough to hide the cost of interpreting, few enough for the nearest cache.
pub(super) const CHUNK_LEN: usize = 512;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Register(usize),
    /// Moves on with the elements.
    Rows(usize),
    /// The same, but starts again with each strip.
    Strip(usize),
    /// Stays put; only where a chunk is one element.
    Row(usize),
}

enum Work {
    Kernel(Kernel, [Place; 3]),
    Repeat {
        row: usize,
    },
    Data(Shared<[f64]>),
    Gather {
        row: usize,
        index: Shared<[u32]>,
    },
    /// Reads its place, and adds to one of the `f64` totals. Total 0 is the log density.
    Accumulate {
        total: usize,
    },
    /// The arithmetic gives the gradient, and its place has the step size.
    Leap(Kernel, [Place; 3], Leap),
}

#[derive(Clone, Copy)]
pub(super) struct Area<'a, T> {
    pub memory: &'a Groups<T>,
    /// The first group of the registers, and the groups in a row.
    pub registers: usize,
    pub width: usize,
    /// The share of a step by which a leap moves the momentum.
    pub kick: f64,
}

pub(super) struct ChunkedMap {
    pub len: usize,
    chunk_elements: usize,
    /// The first `prologue` fill the registers that are the same for every chunk.
    instructions: Vec<(Place, Work)>,
    prologue: usize,
    /// The rows that totals 1, 2, ... go to.
    pub sum_rows: Vec<usize>,
    pub registers: usize,
}

impl ChunkedMap {
    /// The arrays that start at `strip_rows` hold one strip.
    pub fn new(map: &Map, max_width: usize, strip_rows: &[usize]) -> Self {
        let map = &with_early_logistics(map);
        let rows = |row: usize| if strip_rows.contains(&row) { Place::Strip(row) } else { Place::Rows(row) };
        let chunk_elements = (CHUNK_LEN / max_width).min(map.len);
        let mut chunked = Self {
            len: map.len,
            chunk_elements,
            instructions: Vec::new(),
            prologue: 0,
            sum_rows: Vec::new(),
            registers: 0,
        };
        let fused = fuse(&map.values, map.sinks.iter().map(|sink| sink.value));
        let (sinks, leaps) = sort_sinks(map, &fused);
        // Leaps run last, so their reads are never counted off, and their operands keep their registers.
        let leap_operands = leaps.iter().flat_map(|leap| &leap.operands);
        let operands = fused.iter().flatten().flat_map(|fused| &fused.operands).chain(leap_operands);
        let mut registers = Registers::new(fused.len(), operands);

        let mut places = vec![Place::Row(0); fused.len()];
        for (id, (value, fused)) in map.values.iter().zip(fused).enumerate() {
            // Fusion has merged such a value into the one that read it.
            if registers.reads_left[id] == 0 && sinks[id].is_empty() {
                continue;
            }
            let operands = fused.as_ref().map_or(&[][..], |fused| &fused.operands);
            let work = match (value, &fused) {
                (_, Some(fused)) => Some(Work::Kernel(fused.kernel, three_places(operands, &places))),
                (Value::Scalar(row), _) if chunk_elements > 1 => Some(Work::Repeat { row: *row }),
                (Value::Data(values), _) => Some(Work::Data(values.clone())),
                (Value::Gathered { row, index }, _) => Some(Work::Gather { row: *row, index: index.clone() }),
                _ => None,
            };
            // Before the result is placed, so that it may overwrite an operand that is read for the
            // last time. A kernel reads each group before it writes that group.
            operands.iter().for_each(|&operand| registers.count_read(operand));
            let stored = sinks[id]
                .iter()
                .find_map(|sink| if let Destination::Rows(row) = sink { Some(rows(*row)) } else { None });
            places[id] = match (work, value, stored) {
                // What is in memory already is read where it lies.
                (None, Value::Scalar(row), _) => Place::Row(*row),
                (None, Value::Rows(row), _) => rows(*row),
                (None, ..) => unreachable!("the other values are computed"),
                // A value that is stored anyway is computed straight into its rows.
                (Some(work), _, Some(place)) => chunked.push(place, work),
                (Some(work), Value::Literal(_) | Value::Scalar(_), _) => chunked.push_to_prologue(work),
                (Some(work), ..) => {
                    let register = registers.free.pop().unwrap_or_else(|| chunked.fresh_register());
                    registers.held[id] = Some(register);
                    chunked.push(Place::Register(register), work)
                }
            };
            sinks[id].iter().for_each(|&destination| chunked.sink(places[id], destination, rows));
            // A value that only its sinks read is finished with already.
            registers.release_if_unread(id);
        }
        let placed = |LeapSink { kernel, operands, leap }| (kernel, three_places(&operands, &places), leap);
        chunked.push_leaps(leaps.into_iter().map(placed).collect());
        // The unused operands of a kernel point at register 0, so it must exist.
        chunked.registers = chunked.registers.max(1);
        chunked
    }

    fn push(&mut self, place: Place, work: Work) -> Place {
        self.instructions.push((place, work));
        place
    }

    /// The register is its own, and is never reused: only a strip's first chunk fills it.
    fn push_to_prologue(&mut self, work: Work) -> Place {
        let place = Place::Register(self.fresh_register());
        self.instructions.insert(self.prologue, (place, work));
        self.prologue += 1;
        place
    }

    /// They come last, when nothing else has the position left to read.
    fn push_leaps(&mut self, mut leaps: Vec<(Kernel, [Place; 3], Leap)>) {
        let Some(&(_, _, Leap { step_size: row, .. })) = leaps.first() else { return };
        let step_size = if self.chunk_elements > 1 {
            self.push_to_prologue(Work::Repeat { row })
        } else {
            Place::Row(row)
        };
        // One leap may read a position that an earlier leap moves. It reads a copy, made before them all.
        let (mut moved, mut copies) = (HashSet::new(), HashMap::new());
        for (_, operands, leap) in &mut leaps {
            for operand in operands.iter_mut().filter(|operand| moved.contains(*operand)) {
                *operand = *copies.entry(*operand).or_insert_with_key(|&source| {
                    let copy = Place::Register(self.fresh_register());
                    self.push(copy, Work::Kernel(Kernel::COPY, [source; 3]))
                });
            }
            moved.insert(Place::Rows(leap.position));
        }
        for (kernel, operands, leap) in leaps {
            self.push(step_size, Work::Leap(kernel, operands, leap));
        }
    }

    fn fresh_register(&mut self) -> usize {
        self.registers += 1;
        self.registers - 1
    }

    fn sink(&mut self, source: Place, destination: Destination, rows: impl Fn(usize) -> Place) {
        match destination {
            Destination::Rows(row) if source == rows(row) => return,
            Destination::Rows(row) => self.push(rows(row), Work::Kernel(Kernel::COPY, [source; 3])),
            Destination::Leap(_) => unreachable!("leaps come last"),
            Destination::Density => self.push(source, Work::Accumulate { total: 0 }),
            Destination::Sum(row) => {
                self.sum_rows.push(row);
                self.push(source, Work::Accumulate { total: self.sum_rows.len() })
            }
        };
    }

    /// Runs a strip of the elements. Strips must come in order, since they share the sums.
    #[inline(always)]
    pub fn run<T: Real>(&self, area: Area<T>, strip: Range<usize>, totals: &mut [[f64; LANE_GROUP]]) {
        let Area { memory, registers, width, kick } = area;
        if strip.start == 0 && !self.sum_rows.is_empty() {
            totals[width..][..self.sum_rows.len() * width].fill([0.0; LANE_GROUP]);
        }
        let (mut first, mut instructions) = (strip.start, &self.instructions[..]);
        while first < strip.end {
            let elements = self.chunk_elements.min(strip.end - first);
            let start = |place: &Place| match *place {
                Place::Register(register) => registers + register * (CHUNK_LEN / LANE_GROUP),
                Place::Rows(row) => (row + first) * width,
                Place::Strip(row) => (row + first - strip.start) * width,
                Place::Row(row) => row * width,
            };
            for (place, work) in instructions {
                let (place, len) = (start(place), elements * width);
                match work {
                    Work::Kernel(kernel, [x, y, z]) => {
                        kernel.run(memory, [place, start(x), start(y), start(z)], len)
                    }
                    Work::Repeat { row } => copy_rows(memory, place, width, elements, |_| *row),
                    Work::Gather { row, index } => {
                        let index = &index[first..][..elements];
                        copy_rows(memory, place, width, elements, |element| row + index[element] as usize)
                    }
                    Work::Data(values) => {
                        let values = &values[first..][..elements];
                        for group in 0..width {
                            for (element, &value) in values.iter().enumerate() {
                                memory[place + element * width + group].set([T::narrow(value); LANE_GROUP]);
                            }
                        }
                    }
                    Work::Leap(kernel, [x, y, z], Leap { position, momentum, .. }) => {
                        let moved = [place, (momentum + first) * width, (position + first) * width];
                        kernel.leap(memory, [start(x), start(y), start(z)], moved, kick, len)
                    }
                    Work::Accumulate { total } => {
                        accumulate(&memory[place..][..len], &mut totals[total * width..][..width])
                    }
                }
            }
            (first, instructions) = (first + elements, &self.instructions[self.prologue..]);
        }
        for (index, &row) in self.sum_rows.iter().enumerate() {
            for (sum, total) in memory[row * width..][..width].iter().zip(&totals[(index + 1) * width..]) {
                let mut narrow = [T::ZERO; LANE_GROUP];
                narrow.iter_mut().zip(total).for_each(|(narrow, &total)| *narrow = T::narrow(total));
                sum.set(narrow);
            }
        }
    }
}

/// A gradient that moves a momentum and a position, with the arithmetic that finishes it.
struct LeapSink {
    kernel: Kernel,
    operands: Vec<usize>,
    leap: Leap,
}

/// Each value's destinations other than leaps, and the leaps.
fn sort_sinks(map: &Map, fused: &[Option<Fused>]) -> (Vec<Vec<Destination>>, Vec<LeapSink>) {
    let (mut sinks, mut leaps) = (vec![Vec::new(); fused.len()], Vec::new());
    for sink in &map.sinks {
        match (sink.destination, &fused[sink.value]) {
            // The leap does the arithmetic itself, which spares the gradient a register and a pass.
            (Destination::Leap(leap), Some(Fused { kernel, operands })) if kernel.is_arithmetic() => {
                leaps.push(LeapSink { kernel: *kernel, operands: operands.clone(), leap })
            }
            (Destination::Leap(leap), _) => {
                leaps.push(LeapSink { kernel: Kernel::COPY, operands: vec![sink.value], leap })
            }
            (destination, _) => sinks[sink.value].push(destination),
        }
    }
    (sinks, leaps)
}

/// Frees a value's register after its last read, so that a chunk's registers stay in the nearest cache.
struct Registers {
    /// By value.
    reads_left: Vec<usize>,
    held: Vec<Option<usize>>,
    /// A stack, since the register freed last is the likeliest to be in the cache.
    free: Vec<usize>,
}

impl Registers {
    fn new<'a>(values: usize, reads: impl Iterator<Item = &'a usize>) -> Self {
        let mut reads_left = vec![0; values];
        reads.for_each(|&value| reads_left[value] += 1);
        Self { reads_left, held: vec![None; values], free: Vec::new() }
    }

    fn count_read(&mut self, value: usize) {
        self.reads_left[value] -= 1;
        self.release_if_unread(value);
    }

    fn release_if_unread(&mut self, value: usize) {
        if self.reads_left[value] == 0 {
            self.free.extend(self.held[value].take());
        }
    }
}

/// A kernel with fewer operands ignores the rest.
fn three_places(operands: &[usize], places: &[Place]) -> [Place; 3] {
    [0, 1, 2].map(|slot| operands.get(slot).or(operands.first()).map_or(Place::Register(0), |&id| places[id]))
}

#[inline(always)]
fn copy_rows<T: Real>(
    memory: &Groups<T>,
    place: usize,
    width: usize,
    elements: usize,
    row: impl Fn(usize) -> usize,
) {
    for group in 0..width {
        let (from, to) = (&memory[group..], &memory[place + group..]);
        for element in 0..elements {
            to[element * width].set(from[row(element) * width].get());
            keep_groups_apart();
        }
    }
}

#[inline(always)]
fn accumulate<T: Real>(rows: &Groups<T>, totals: &mut [[f64; LANE_GROUP]]) {
    let width = totals.len();
    for (mut group, total) in totals.iter_mut().enumerate() {
        let mut sum = *total;
        while let Some(values) = rows.get(group) {
            let values = values.get();
            for lane in 0..LANE_GROUP {
                sum[lane] += values[lane].widen();
            }
            group += width;
        }
        *total = sum;
    }
}
