//! Turns a program's steps into dispatches. Each is bounded in its loops, its constants and its
//! time, so a large model becomes more dispatches and never larger ones.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::dispatch::{Dispatch, MAX_LOOP_TURNS, Shape};
use super::load::Load;
use super::messages::Way;
use super::parts::{Footprint, MapPart, Queue, SumPart};
use super::shaders::{self, word};
use super::{script, sequence};
use crate::backend::program::{Destination, Layout, Map, Piece, Pieces, Product, Script, Segments, Step};
use crate::graph::{Matrix, Sequence, Shared};

/// Elements that one invocation sums.
const SUM_CHUNK: usize = 16;
/// Terms in one sum of a tree, and the most that are left for the host to add.
const FAN_IN: usize = 32;
/// Terms in a tree's last sum on the device, which spares many a second level.
const LAST_FAN_IN: usize = 128;
/// The most columns in a band of a product, and the fewest that repay its partial result.
const BAND_COLUMNS: usize = 1024;
const SHORT_BAND_COLUMNS: usize = 128;

pub(super) struct Planner {
    shape: Shape,
    layout: Layout,
    /// The height of the work area for the current program, with its partial sums so far.
    height: usize,
    greatest_height: usize,
    queue: Queue,
    /// The rows that the host reads back.
    report: Vec<usize>,
    /// Pieces of matrices by their first row and column, so that both programs share them.
    packed: HashMap<(Matrix, usize, usize), Shared<Vec<u32>>>,
}

/// The record, then terms of the log density, then of the kinetic energy.
#[derive(Clone, Copy)]
pub(super) struct Report {
    pub density_terms: usize,
    pub len: usize,
}

fn pieces(len: usize, piece: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len.div_ceil(piece)).map(move |index| index * piece..len.min((index + 1) * piece))
}

impl Planner {
    pub fn new(shape: Shape, layout: Layout) -> Self {
        let (queue, report, packed) = (Queue::default(), (0..layout.record_len()).collect(), HashMap::new());
        Self { shape, layout, height: 0, greatest_height: 0, queue, report, packed }
    }

    /// The height of the work area that all dispatches so far need.
    pub fn rows(&self) -> usize {
        self.greatest_height.max(self.height)
    }

    /// The kernel that starts a move of this `way`, and those that end it.
    pub fn ends(&self, way: Way, report: Report) -> [Vec<Dispatch>; 2] {
        let (layout, dimension) = (self.layout, self.layout.dimension);
        let rows = [dimension, layout.gradient(), layout.momentum(), layout.step_size()];
        let lens = [layout.record_len(), report.density_terms, report.len];
        let dispatch = |kernel, items: usize, table: Vec<u32>, moved| {
            let job = [&[items, way as usize][..], &rows, &lens].concat();
            Dispatch::of_lanes(&shaders::with_messages(kernel), job, table, moved)
        };
        let table = || self.report.iter().map(|&row| row as u32).collect();
        let judge = matches!(way, Way::Walking | Way::AfterWalking)
            .then(|| dispatch(shaders::JUDGE, 1, table(), 2 * (report.len - layout.record_len())));
        let arrive = dispatch(shaders::ARRIVE, report.len, table(), 2 * report.len + 3 * dimension);
        [
            vec![dispatch(shaders::DEPART, dimension, vec![], 5 * dimension)],
            judge.into_iter().chain([arrive]).collect(),
        ]
    }

    pub fn leap(&mut self, program: &Pieces<f32>) -> Vec<Dispatch> {
        self.program(program);
        self.queue.take()
    }

    /// The last gradient, the log density and the last half step.
    pub fn finish(&mut self, complete: &Pieces<f32>) -> (Vec<Dispatch>, Report) {
        let (layout, dimension) = (self.layout, self.layout.dimension);
        self.program(complete);
        let density_terms = self.report.len() - layout.record_len();

        let partials = dimension.div_ceil(SUM_CHUNK);
        let energy = self.scratch(partials);
        let rows = [layout.gradient(), layout.momentum(), layout.step_size(), energy];
        self.push(
            shaders::ENERGY,
            [&[partials, dimension, SUM_CHUNK][..], &rows].concat(),
            vec![],
            2 * dimension,
        );
        self.report_sum(energy, partials);
        (self.queue.take(), Report { density_terms, len: self.report.len() })
    }

    fn scratch(&mut self, rows: usize) -> usize {
        self.height += rows;
        self.height - rows
    }

    fn push(&mut self, kernel: &str, job: Vec<usize>, constants: Vec<u32>, values_moved: usize) {
        self.queue.push(Dispatch::of_lanes(kernel, job, constants, values_moved), Footprint::everything());
    }

    fn program(&mut self, program: &Pieces<f32>) {
        (self.greatest_height, self.height) = (self.rows(), program.rows);
        for piece in &program.pieces {
            let step = match piece {
                Piece::Step(step) => step,
                Piece::Script(script) => {
                    self.script(script);
                    continue;
                }
            };
            match step {
                Step::Map(map) => self.map(map),
                Step::Product(product) => self.product(product),
                Step::Segments(segments) => self.segments(segments),
                Step::Sequence { sequence, array, lookups } => self.sequence(sequence, *array, *lookups),
                Step::Strips(_) => unreachable!("the GPU asks for whole loops"),
                Step::Callback { .. } => unreachable!("callback models are kept off the GPU"),
            }
        }
    }

    fn map(&mut self, map: &Map) {
        let mut summed = Vec::new();
        for sink in &map.sinks {
            let is_sum = matches!(sink.destination, Destination::Sum(_) | Destination::Density);
            if is_sum && !summed.contains(&sink.destination) {
                summed.push(sink.destination);
            }
        }
        let chunk = if summed.is_empty() { self.shape.chunk } else { SUM_CHUNK };
        let (partials, words) = (map.len.div_ceil(chunk), self.shape.piece_words);
        let first_partial = |destination| match destination {
            Destination::Sum(row) if partials == 1 => (destination, row),
            _ => (destination, self.scratch(partials)),
        };
        let sums = &Vec::from_iter(summed.into_iter().map(first_partial));
        let longest_piece = (words / shaders::map_tables(map, 0..1).len().max(1)).max(1);
        for elements in pieces(map.len, longest_piece.next_multiple_of(chunk)) {
            self.queue.push_map(MapPart { map, elements, chunk, sums }, words);
        }
        for &(destination, first_partial) in sums {
            match destination {
                Destination::Sum(row) => self.sum_into(first_partial, partials, 1, row),
                _ => self.report_sum(first_partial, partials),
            }
        }
    }

    fn script(&mut self, script: &Script<f32>) {
        let terms = script::density_terms(script);
        let (registers, densities) = (self.scratch(script.registers), self.scratch(terms));
        for dispatch in script::dispatches(script, registers, densities, self.shape.tile.workgroup) {
            self.queue.push(dispatch, Footprint::everything());
        }
        self.report_sum(densities, terms);
    }

    fn sequence(&mut self, sequence: &Sequence, array: usize, lookups: usize) {
        let kernel = format!("{}\n{}", shaders::SEQUENCE, sequence::function(sequence, "turns", "row"));
        let mut turns = sequence.turns().peekable();
        while turns.peek().is_some() {
            let mut table = Vec::new();
            for turn in turns.by_ref().take(MAX_LOOP_TURNS) {
                table.extend(sequence::words(turn, array, lookups));
                if table.len() >= self.shape.piece_words {
                    break;
                }
            }
            let words = table.len();
            self.push(&kernel, vec![1, words], table, words);
        }
    }

    fn segments(&mut self, segments: &Segments) {
        let starts = &segments.starts;
        let mut first = 0;
        while first + 1 < starts.len() {
            let fits =
                |&end: &usize| (starts[end] - starts[first]) as usize + end - first < self.shape.piece_words;
            let end = (first + 2..starts.len()).take_while(fits).last().unwrap_or(first + 1);
            let table = segment_table(segments, first..end);
            let moved = table.len();
            self.push(
                shaders::SEGMENTS,
                vec![end - first, segments.input, segments.output + first],
                table,
                moved,
            );
            first = end;
        }
    }

    fn product(&mut self, &Product { ref matrix, input, output }: &Product) {
        let Shape { tile, wanted_rows, piece_words, .. } = self.shape;
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let [block_rows, block_lanes, invocations] = tile.block();
        let wanted_bands = (wanted_rows / rows).min(columns / SHORT_BAND_COLUMNS);
        let band_columns = columns.div_ceil(columns.div_ceil(BAND_COLUMNS).max(wanted_bands));
        let bands = columns.div_ceil(band_columns);
        let partials = if bands == 1 { output } else { self.scratch(bands * rows) };
        let piece_rows = (piece_words / band_columns).clamp(1, rows).next_multiple_of(block_rows);
        let piece_bands = (piece_words / (piece_rows * band_columns)).max(1);
        let footprint = || Footprint::new(input..input + columns, partials..partials + bands * rows);
        let shader: Arc<str> = shaders::product(tile).into();
        for piece_columns in pieces(columns, piece_bands * band_columns) {
            for piece_rows in pieces(rows, piece_rows) {
                let pack =
                    || Shared::new(pack(matrix, &piece_rows, &piece_columns, band_columns, block_rows));
                let key = (matrix.clone(), piece_rows.start, piece_columns.start);
                let (row_tiles, bands) =
                    (piece_rows.len().div_ceil(block_rows), piece_columns.len().div_ceil(band_columns));
                let output = partials + piece_columns.start / band_columns * rows + piece_rows.start;
                let entries = self.packed.entry(key).or_insert_with(pack).clone();
                let dispatch = Dispatch {
                    shader: shader.clone(),
                    job: vec![row_tiles, bands, rows, piece_rows.len(), input + piece_columns.start, output],
                    load: Load {
                        items: row_tiles * bands * invocations,
                        lanes_each: block_lanes,
                        workgroup: tile.workgroup,
                        operations: 2 * (entries.len() - 4 * row_tiles * bands),
                        values_moved: piece_columns.len() + bands * piece_rows.len(),
                        constants: entries.len(),
                    },
                    constants: Some(entries),
                };
                self.queue.push(dispatch, footprint());
            }
        }
        self.sum_into(partials, bands, rows, output);
    }

    /// Adds `partials` arrays of `height` rows each.
    fn sum_into(&mut self, input: usize, partials: usize, height: usize, output: usize) {
        if input != output {
            let (input, partials) = self.shorten(input, partials, height, LAST_FAN_IN);
            self.queue.push_sum(SumPart { input, output, partials, height, fan_in: partials });
        }
    }

    /// Leaves the last level of the sum to the host, which adds in `f64`.
    fn report_sum(&mut self, input: usize, partials: usize) {
        let (input, partials) = self.shorten(input, partials, 1, FAN_IN);
        self.report.extend(input..input + partials);
    }

    fn shorten(
        &mut self,
        mut input: usize,
        mut partials: usize,
        height: usize,
        most: usize,
    ) -> (usize, usize) {
        while partials > most {
            let output = self.scratch(partials.div_ceil(FAN_IN) * height);
            self.queue.push_sum(SumPart { input, output, partials, height, fan_in: FAN_IN });
            (input, partials) = (output, partials.div_ceil(FAN_IN));
        }
        (input, partials)
    }
}

/// Where the list of each of `outputs` starts, then the lists.
pub(super) fn segment_table(segments: &Segments, outputs: Range<usize>) -> Vec<u32> {
    let starts = &segments.starts[outputs.start..=outputs.end];
    let members = &segments.members[starts[0] as usize..starts[outputs.len()] as usize];
    starts
        .iter()
        .map(|start| start - starts[0] + starts.len() as u32)
        .chain(members.iter().copied())
        .collect()
}

/// A piece of a matrix in the order of `product_frame.wgsl`, padded with zeros to whole tiles of this `height`.
fn pack(
    matrix: &Matrix,
    rows: &Range<usize>,
    columns: &Range<usize>,
    band_columns: usize,
    height: usize,
) -> Vec<u32> {
    let view = matrix.view();
    let tiles = columns.len().div_ceil(band_columns) * rows.len().div_ceil(height);
    let (mut spans, mut entries) = (Vec::new(), vec![0; 4 * tiles]);
    for band in columns.clone().step_by(band_columns) {
        for first_row in rows.clone().step_by(height) {
            let tile_rows = first_row..rows.end.min(first_row + height);
            let occupied = matrix.occupied_columns(tile_rows, band..columns.end.min(band + band_columns));
            // As numbers, all below 2^24: a driver may flush an integer's bits to zero as subnormal.
            let span = [occupied.start - columns.start, occupied.len(), entries.len() / 4, 0];
            spans.extend(span.map(|count| word(count as f64)));
            for column in occupied {
                let entry = |row| view.get([row, column]).map_or(0, |&entry| word(entry));
                entries.extend((first_row..first_row + height).map(entry));
            }
        }
    }
    entries[..spans.len()].copy_from_slice(&spans);
    entries
}
