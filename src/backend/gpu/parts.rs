//! Gathers independent maps and sums into one dispatch, since a GPU pauses between any two.

use std::ops::Range;

use super::dispatch::Dispatch;
use super::load::ELEMENT_COST;
use super::shaders::{self, MapFrame};
use crate::backend::program::{Destination, Map, Value, overlap};

/// The values in one shader, beyond which its registers and its compile time would suffer.
const MAX_VALUES: usize = 256;
/// The dispatches that work may move ahead of, which keeps planning linear.
const LOOK_BACK: usize = 8;

/// The rows of the work area that some work may touch.
#[derive(Default)]
pub(super) struct Footprint {
    pub reads: Vec<Range<usize>>,
    pub writes: Vec<Range<usize>>,
}

impl Footprint {
    pub fn new(reads: Range<usize>, writes: Range<usize>) -> Self {
        Self { reads: vec![reads], writes: vec![writes] }
    }

    pub fn everything() -> Self {
        Self::new(0..0, 0..usize::MAX)
    }

    fn of_map(map: &Map, sums: &[(Destination, usize)], partials: usize) -> Self {
        if map.values.len() > MAX_VALUES {
            return Self::everything();
        }
        let (mut reads, mut writes) =
            (map.reads(), Vec::from_iter(sums.iter().map(|sum| sum.1..sum.1 + partials)));
        for sink in &map.sinks {
            match sink.destination {
                Destination::Rows(row) => writes.push(row..row + map.len),
                Destination::Leap(leap) => {
                    reads.push(leap.step_size..leap.step_size + 1);
                    writes.extend([leap.position, leap.momentum].map(|row| row..row + map.len));
                }
                Destination::Sum(_) | Destination::Density => {}
            }
        }
        Self { reads, writes }
    }

    fn spoils(&self, other: &Self) -> bool {
        self.writes.iter().any(|rows| other.reads.iter().chain(&other.writes).any(|used| overlap(rows, used)))
    }
}

/// Some elements of a map, `chunk` to an invocation.
pub(super) struct MapPart<'a> {
    pub map: &'a Map,
    pub elements: Range<usize>,
    pub chunk: usize,
    /// For each sum, the row of its first partial result.
    pub sums: &'a [(Destination, usize)],
}

/// As in `reduce.wgsl`.
pub(super) struct SumPart {
    pub input: usize,
    pub output: usize,
    pub partials: usize,
    pub height: usize,
    pub fan_in: usize,
}

/// Dispatches in order. Work goes as early as what it depends on allows.
#[derive(Default)]
pub(super) struct Queue {
    entries: Vec<(Footprint, Entry)>,
}

enum Entry {
    Whole(Dispatch),
    Parts(Parts),
}

#[derive(Default)]
struct Parts {
    functions: String,
    calls: String,
    constants: Vec<u32>,
    values: usize,
    items: usize,
    operations: usize,
    values_moved: usize,
}

impl Queue {
    pub fn push(&mut self, dispatch: Dispatch, footprint: Footprint) {
        self.entries.insert(self.earliest(&footprint), (footprint, Entry::Whole(dispatch)));
    }

    /// The tables of all parts of a dispatch stay within `most_words`, if this one's do.
    pub fn push_map(&mut self, MapPart { map, elements, chunk, sums }: MapPart, most_words: usize) {
        let tables = shaders::map_tables(map, elements.clone());
        let footprint = Footprint::of_map(map, sums, map.len.div_ceil(chunk));
        let parts = self.make_room(footprint, map.values.len(), most_words.saturating_sub(tables.len()));
        let (name, first, count) = (&format!("elements{}", parts.items), elements.start, elements.len());
        let frame = MapFrame { name, memory: "row", tables: parts.constants.len(), sums };
        parts.functions += &shaders::map_function(map, &frame);
        parts.constants.extend(tables);
        let reads =
            map.values.iter().filter(|value| matches!(value, Value::Rows(_) | Value::Gathered { .. }));
        let writes = map.sinks.iter().map(|sink| match sink.destination {
            Destination::Rows(_) => 1,
            Destination::Leap(_) => 4,
            Destination::Sum(_) | Destination::Density => 0,
        });
        let (start, partial) = (format!("part * {chunk}u"), first / chunk);
        parts.add(
            count.div_ceil(chunk),
            &format!(
                "{name}({first}u, {start}, min({start} + {chunk}u, {count}u), {count}u, {partial}u + part)"
            ),
            count * map.values.len() * ELEMENT_COST,
            count * (reads.count() + writes.sum::<usize>()),
        );
    }

    pub fn push_sum(&mut self, SumPart { input, output, partials, height, fan_in }: SumPart) {
        let (moved, items) = (partials * height, partials.div_ceil(fan_in) * height);
        let call = format!("reduce(part, {input}u, {output}u, {partials}u, {height}u, {fan_in}u)");
        self.make_room(Footprint::new(input..input + moved, output..output + items), 8, usize::MAX)
            .add(items, &call, moved, moved);
    }

    pub fn take(&mut self) -> Vec<Dispatch> {
        let dispatch = |(_, entry)| match entry {
            Entry::Whole(dispatch) => dispatch,
            Entry::Parts(parts) => parts.into_dispatch(),
        };
        self.entries.drain(..).map(dispatch).collect()
    }

    fn earliest(&self, footprint: &Footprint) -> usize {
        let recent = self.entries.iter().rev().take(LOOK_BACK);
        let independent =
            recent.take_while(|(other, _)| !other.spoils(footprint) && !footprint.spoils(other));
        self.entries.len() - independent.count()
    }

    /// The first parts that can take one more, if they have no more than `words` of constants.
    fn make_room(&mut self, footprint: Footprint, values: usize, words: usize) -> &mut Parts {
        let has_room = |&index: &usize| match &self.entries[index].1 {
            Entry::Parts(parts) => parts.values + values <= MAX_VALUES && parts.constants.len() <= words,
            Entry::Whole(_) => false,
        };
        let index = (self.earliest(&footprint)..self.entries.len()).find(has_room).unwrap_or_else(|| {
            self.entries.push((Footprint::default(), Entry::Parts(Parts::default())));
            self.entries.len() - 1
        });
        let (shared, Entry::Parts(parts)) = &mut self.entries[index] else {
            unreachable!("only parts have room")
        };
        shared.reads.extend(footprint.reads);
        shared.writes.extend(footprint.writes);
        parts.values += values;
        parts
    }
}

impl Parts {
    fn into_dispatch(self) -> Dispatch {
        let run = format!("fn run(item: u32) {{\n    {}{{}}\n}}\n", self.calls);
        let kernel = [shaders::PARTS, shaders::REDUCE, &self.functions, &run].join("\n");
        let mut dispatch = Dispatch::of_lanes(&kernel, vec![self.items], self.constants, self.values_moved);
        dispatch.load.operations = self.operations;
        dispatch
    }

    /// In `call`, `part` counts this part's own items.
    fn add(&mut self, items: usize, call: &str, operations: usize, values_moved: usize) {
        let (first, end) = (self.items, self.items + items);
        self.calls += &format!("if item < {end}u {{ let part = item - {first}u; {call}; }}\n    else ");
        self.items = end;
        self.operations += operations;
        self.values_moved += values_moved;
    }
}
