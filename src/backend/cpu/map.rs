//! Runs a fused map in chunks: a few elements of every lane at a time.

use std::collections::{HashMap, HashSet};
use std::ops::Range;

use super::fuse::{Fused, fuse};
use super::kernel::{Groups, Kernel};
use crate::backend::LANE_GROUP;
use crate::backend::program::{Destination, Leap, Map, Value};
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
        let (mut sinks, mut uses) = (vec![Vec::new(); fused.len()], vec![0; fused.len()]);
        let mut leaps = Vec::new();
        for sink in &map.sinks {
            match (sink.destination, &fused[sink.value]) {
                (Destination::Leap(leap), Some(Fused { kernel, operands })) if kernel.is_arithmetic() => {
                    leaps.push((*kernel, operands.clone(), leap))
                }
                (Destination::Leap(leap), _) => leaps.push((Kernel::COPY, vec![sink.value], leap)),
                (destination, _) => sinks[sink.value].push(destination),
            }
        }
        leaps.iter().flat_map(|leap| &leap.1).for_each(|&operand| uses[operand] += 1);
        fused.iter().flatten().flat_map(|fused| &fused.operands).for_each(|&operand| uses[operand] += 1);

        let (mut places, mut reusable, mut free) =
            (vec![Place::Row(0); fused.len()], vec![None; fused.len()], Vec::new());
        for (id, (value, fused)) in map.values.iter().zip(fused).enumerate() {
            if uses[id] == 0 && sinks[id].is_empty() {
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
            for &operand in operands {
                uses[operand] -= 1;
                free.extend(reusable[operand].take_if(|_| uses[operand] == 0));
            }
            // A value that is stored anyway is computed straight into its rows.
            let stored = sinks[id]
                .iter()
                .find_map(|sink| if let Destination::Rows(row) = sink { Some(rows(*row)) } else { None });
            places[id] = match (work, value, stored) {
                (None, Value::Scalar(row), _) => Place::Row(*row),
                (None, Value::Rows(row), _) => rows(*row),
                (None, ..) => unreachable!("the other values are computed"),
                (Some(work), _, Some(place)) => chunked.push(place, work),
                (Some(work), Value::Literal(_) | Value::Scalar(_), _) => chunked.push_to_prologue(work),
                (Some(work), ..) => {
                    let register =
                        *reusable[id].insert(free.pop().unwrap_or_else(|| chunked.fresh_register()));
                    chunked.push(Place::Register(register), work)
                }
            };
            sinks[id].iter().for_each(|&destination| chunked.sink(places[id], destination, rows));
            free.extend(reusable[id].take_if(|_| uses[id] == 0));
        }
        let placed =
            |(kernel, operands, leap): (_, Vec<_>, _)| (kernel, three_places(&operands, &places), leap);
        chunked.push_leaps(leaps.into_iter().map(placed).collect());
        chunked.registers = chunked.registers.max(1);
        chunked
    }

    fn push(&mut self, place: Place, work: Work) -> Place {
        self.instructions.push((place, work));
        place
    }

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
                    Work::Repeat { row } => copy_rows(memory, place, width, (0..elements).map(|_| *row)),
                    Work::Gather { row, index } => copy_rows(
                        memory,
                        place,
                        width,
                        index[first..][..elements].iter().map(|&offset| row + offset as usize),
                    ),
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

/// A kernel with fewer operands ignores the rest.
fn three_places(operands: &[usize], places: &[Place]) -> [Place; 3] {
    [0, 1, 2].map(|slot| operands.get(slot).or(operands.first()).map_or(Place::Register(0), |&id| places[id]))
}

#[inline(always)]
fn copy_rows<T: Real>(memory: &Groups<T>, mut place: usize, width: usize, rows: impl Iterator<Item = usize>) {
    for row in rows {
        for group in 0..width {
            memory[place + group].set(memory[row * width + group].get());
        }
        place += width;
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
