//! Plans the dispatches of a target, without a device. Each is bounded in its loops, its
//! constants and its time, so a large model becomes more dispatches and never larger ones.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::shaders::{self, MapFrame, Tile, lane_kernel, word};
use super::{sequence, small_model};
use crate::graph::{Matrix, Sequence, Shared, Target};
use crate::program::{Destination, Layout, Map, Program, Segments, Step};

/// Mesa's software driver silently ends an invocation's loops after 65,535 turns in all.
pub(super) const MAX_LOOP_TURNS: usize = 16_384;
/// Elements that one invocation of a map handles.
const CHUNK: usize = 16;
/// Terms in one sum of a tree, and the most that are left for the host to add.
const FAN_IN: usize = 32;
const BAND_COLUMNS: usize = 1024;
/// Arithmetic operations that take about as long as moving one number.
const MEMORY_COST: usize = 16;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    pub tile: Tile,
    /// The most words of constants in one dispatch, which also bounds its time.
    pub piece_words: usize,
}

#[derive(Clone)]
pub(super) struct Dispatch {
    pub shader: Arc<str>,
    /// The fields of the shader's `Job`, in order.
    pub job: Vec<usize>,
    pub constants: Option<Shared<Vec<u32>>>,
    /// Invocations for each `lanes_each` lanes.
    pub items: usize,
    pub lanes_each: usize,
    /// Operations for one lane.
    pub cost: usize,
}

impl Dispatch {
    /// A kernel in the frame of `rows.wgsl`, whose job starts with the number of items.
    pub fn of_lanes(kernel: &str, job: Vec<usize>, constants: Vec<u32>, values_moved: usize) -> Self {
        Self {
            shader: lane_kernel(kernel).into(),
            items: job[0],
            job,
            constants: (!constants.is_empty()).then(|| Shared::new(constants)),
            lanes_each: 1,
            cost: values_moved * MEMORY_COST,
        }
    }
}

/// The dispatches of a target, by the part of a move that they do.
pub(super) struct Kernels<D> {
    pub place_points: Vec<D>,
    /// Loads the states, and takes the first half step of the momentum and step of the position.
    pub launch: Vec<D>,
    /// Entry `i` does `2^i` inner leap-frog steps.
    pub inner_steps: Vec<Vec<D>>,
    /// The last gradient, the log density, the last half step and the report.
    pub finish: Vec<D>,
}

/// The sizes that go with `Kernels`.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub layout: Layout,
    pub rows: usize,
    /// A report is the record, then this many terms of the log density, then of the kinetic energy.
    pub density_terms: usize,
    pub report_len: usize,
}

pub(super) fn plan(target: &Target, shape: Shape) -> (Kernels<Dispatch>, Sizes) {
    let layout = Layout::of(target);
    let (gradient, complete) = (Program::gradient(target), Program::complete(target));
    let step_size = gradient.rows.max(complete.rows);
    let mut planner = Planner {
        shape,
        layout,
        step_size,
        rows: step_size + 1,
        dispatches: Vec::new(),
        report: (0..layout.record_len()).collect(),
        packed: HashMap::new(),
    };
    let inner_steps = small_model::inner_steps(&gradient, layout, step_size).unwrap_or_else(|| {
        planner.program(&gradient);
        planner.leapfrog(2, 0);
        vec![std::mem::take(&mut planner.dispatches)]
    });
    let inner_rows = std::mem::replace(&mut planner.rows, step_size + 1);

    planner.depart(false);
    let place_points = std::mem::take(&mut planner.dispatches);
    planner.depart(true);
    planner.leapfrog(1, 0);
    let launch = std::mem::take(&mut planner.dispatches);

    planner.program(&complete);
    let density_terms = planner.report.len() - layout.record_len();
    planner.arrive();
    let sizes =
        Sizes { layout, rows: planner.rows.max(inner_rows), density_terms, report_len: planner.report.len() };
    (Kernels { place_points, launch, inner_steps, finish: planner.dispatches }, sizes)
}

struct Planner {
    shape: Shape,
    layout: Layout,
    step_size: usize,
    /// The height of the work area, with the partial sums so far.
    rows: usize,
    dispatches: Vec<Dispatch>,
    /// The rows that the host reads back.
    report: Vec<usize>,
    /// Pieces of matrices by their first row and column, so that both programs share them.
    packed: HashMap<(Matrix, usize, usize), Shared<Vec<u32>>>,
}

fn pieces(len: usize, piece: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len.div_ceil(piece)).map(move |index| index * piece..len.min((index + 1) * piece))
}

impl Planner {
    fn scratch(&mut self, rows: usize) -> usize {
        self.rows += rows;
        self.rows - rows
    }

    fn push(&mut self, kernel: &str, job: Vec<usize>, constants: Vec<u32>, values_moved: usize) {
        self.dispatches.push(Dispatch::of_lanes(kernel, job, constants, values_moved));
    }

    fn depart(&mut self, moving: bool) {
        let layout = self.layout;
        let job = vec![layout.dimension, layout.gradient(), layout.momentum(), self.step_size, moving.into()];
        self.push(shaders::DEPART, job, vec![], 6 * layout.dimension);
    }

    fn leapfrog(&mut self, half_kicks: usize, energy: usize) {
        let (layout, dimension) = (self.layout, self.layout.dimension);
        let rows = [layout.gradient(), layout.momentum(), self.step_size];
        let job = [&[dimension.div_ceil(CHUNK), dimension, CHUNK][..], &rows, &[half_kicks, energy]].concat();
        self.push(shaders::LEAPFROG, job, vec![], 5 * dimension);
    }

    fn arrive(&mut self) {
        let partials = self.layout.dimension.div_ceil(CHUNK);
        let energy = self.scratch(partials);
        self.leapfrog(1, energy);
        self.report_sum(energy, partials);
        let job = vec![self.report.len(), self.layout.dimension, self.layout.gradient()];
        let table = self.report.iter().map(|&row| row as u32).collect();
        self.push(shaders::ARRIVE, job, table, 4 * self.report.len());
    }

    fn program(&mut self, program: &Program) {
        for step in &program.steps {
            match step {
                Step::Map(map) => self.map(map),
                Step::Product { matrix, input, output } => self.product(matrix, *input, *output),
                Step::Segments(segments) => self.segments(segments),
                Step::Sequence { sequence, array, lookups } => self.sequence(sequence, *array, *lookups),
                Step::Callback { .. } => unreachable!("callback models are kept off the GPU"),
            }
        }
    }

    fn map(&mut self, map: &Map) {
        let longest_piece = (self.shape.piece_words / shaders::map_tables(map, 0..1).len().max(1)).max(1);
        let (piece, partials) = (longest_piece.next_multiple_of(CHUNK), map.len.div_ceil(CHUNK));
        let mut sums: Vec<(Destination, usize)> = Vec::new();
        for sink in &map.sinks {
            match sink.destination {
                Destination::Rows(_) => {}
                Destination::Sum(row) if partials == 1 => sums.push((sink.destination, row)),
                destination if sums.iter().any(|sum| sum.0 == destination) => {}
                destination => sums.push((destination, self.scratch(partials))),
            }
        }
        let function =
            shaders::map_function(map, &MapFrame { name: "elements", memory: "row", tables: 0, sums: &sums });
        let kernel = format!("{}\n{function}", shaders::MAP);
        for range in pieces(map.len, piece) {
            let job = vec![range.len().div_ceil(CHUNK), range.start, range.len(), CHUNK];
            self.push(&kernel, job, shaders::map_tables(map, range.clone()), range.len() * map.values.len());
        }
        for (destination, first_partial) in sums {
            match destination {
                Destination::Sum(row) => self.sum_into(first_partial, partials, 1, row),
                _ => self.report_sum(first_partial, partials),
            }
        }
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

    fn product(&mut self, matrix: &Matrix, input: usize, output: usize) {
        let Shape { tile, piece_words } = self.shape;
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let bands = columns.div_ceil(BAND_COLUMNS);
        let band_columns = columns.div_ceil(bands);
        let partials = if bands == 1 { output } else { self.scratch(bands * rows) };
        let piece_rows = (piece_words / band_columns).clamp(1, rows).next_multiple_of(tile.rows);
        let piece_bands = (piece_words / (piece_rows * band_columns)).max(1);
        let shader: Arc<str> = shaders::product(tile).into();
        for piece_columns in pieces(columns, piece_bands * band_columns) {
            for piece_rows in pieces(rows, piece_rows) {
                let pack = || Shared::new(pack(matrix, &piece_rows, &piece_columns, band_columns, tile));
                let key = (matrix.clone(), piece_rows.start, piece_columns.start);
                let (row_tiles, bands) =
                    (piece_rows.len().div_ceil(tile.rows), piece_columns.len().div_ceil(band_columns));
                let output = partials + piece_columns.start / band_columns * rows + piece_rows.start;
                let extent = [piece_rows.len(), piece_columns.len(), input + piece_columns.start, output];
                self.dispatches.push(Dispatch {
                    shader: shader.clone(),
                    job: [[row_tiles, bands, band_columns, rows], extent].concat(),
                    constants: Some(self.packed.entry(key).or_insert_with(pack).clone()),
                    items: row_tiles * bands,
                    lanes_each: tile.lanes,
                    cost: 2 * piece_rows.len() * piece_columns.len(),
                });
            }
        }
        self.sum_into(partials, bands, rows, output);
    }

    /// Adds `partials` arrays of `height` rows each.
    fn sum_into(&mut self, input: usize, partials: usize, height: usize, output: usize) {
        if input != output {
            let (input, partials) = self.shorten(input, partials, height);
            self.reduce(input, partials, height, output);
        }
    }

    /// Leaves the last level of the sum to the host, which adds in `f64`.
    fn report_sum(&mut self, input: usize, partials: usize) {
        let (input, partials) = self.shorten(input, partials, 1);
        self.report.extend(input..input + partials);
    }

    fn shorten(&mut self, mut input: usize, mut partials: usize, height: usize) -> (usize, usize) {
        while partials > FAN_IN {
            let output = self.scratch(partials.div_ceil(FAN_IN) * height);
            self.reduce(input, partials, height, output);
            (input, partials) = (output, partials.div_ceil(FAN_IN));
        }
        (input, partials)
    }

    fn reduce(&mut self, input: usize, partials: usize, height: usize, output: usize) {
        let job = vec![partials.div_ceil(FAN_IN) * height, input, output, partials, height, FAN_IN];
        self.push(shaders::REDUCE, job, vec![], partials * height);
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

/// A piece of a matrix in the order of `product.wgsl`, padded with zeros to whole tiles and bands.
fn pack(
    matrix: &Matrix,
    rows: &Range<usize>,
    columns: &Range<usize>,
    band_columns: usize,
    tile: Tile,
) -> Vec<u32> {
    let view = matrix.view();
    let mut entries = Vec::new();
    for band in columns.clone().step_by(band_columns) {
        for first_row in rows.clone().step_by(tile.rows) {
            for column in band..band + band_columns {
                let entry = |row| view.get([row, column]).map_or(0, |&entry| word(entry));
                entries.extend((first_row..first_row + tile.rows).map(entry));
            }
        }
    }
    entries
}
