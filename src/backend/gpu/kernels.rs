//! Plans the dispatches of a target, without a device. Each is bounded in its loops, its
//! constants and its time, so a large model becomes more dispatches and never larger ones.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use super::load::{ELEMENT_COST, Load, wide_batch};
use super::shaders::{self, MapFrame, Tile, WORKGROUP_SIZE, lane_kernel, word};
use super::{sequence, small_model};
use crate::backend::SLOTS_PER_PAIR;
use crate::graph::{Matrix, Sequence, Shared, Target};
use crate::program::{Destination, Layout, Map, Program, Segments, Step, Value};

/// Mesa's software driver silently ends an invocation's loops after 65,535 turns in all.
pub(super) const MAX_LOOP_TURNS: usize = 16_384;
/// Elements that one invocation of a map handles.
const CHUNK: usize = 16;
/// Terms in one sum of a tree, and the most that are left for the host to add.
const FAN_IN: usize = 32;
/// The most columns in a band of a product, and the fewest that repay its partial result.
const BAND_COLUMNS: usize = 1024;
const SHORT_BAND_COLUMNS: usize = 256;

/// How work is cut up for a kind of adapter. It never depends on a batch, so neither do a lane's bits.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Shape {
    pub tile: Tile,
    /// A product is cut into shorter bands while it has fewer tiles than this for each lane.
    pub wanted_tiles: usize,
    /// The most words of constants in one dispatch.
    pub piece_words: usize,
    /// The most lanes in a batch.
    pub lanes: usize,
}

impl Shape {
    /// Few registers for each invocation, and thousands of invocations to keep busy.
    pub const HARDWARE: Self = Self {
        tile: Tile { rows: 8, lanes: 8, workgroup: 64 },
        wanted_tiles: 512,
        piece_words: 1 << 24,
        lanes: 4096,
    };
    /// A load costs far more than arithmetic, and a few cores share out whole workgroups.
    pub const SOFTWARE: Self = Self {
        tile: Tile { rows: 32, lanes: 16, workgroup: 8 },
        wanted_tiles: 16,
        piece_words: 1 << 21,
        lanes: 256,
    };
}

#[derive(Clone)]
pub(super) struct Dispatch {
    pub shader: Arc<str>,
    /// The fields of the shader's `Job`, in order.
    pub job: Vec<usize>,
    pub constants: Option<Shared<Vec<u32>>>,
    pub load: Load,
}

impl Dispatch {
    /// A kernel in the frame of `rows.wgsl`, whose job starts with the number of items.
    pub fn of_lanes(kernel: &str, job: Vec<usize>, constants: Vec<u32>, values_moved: usize) -> Self {
        Self {
            shader: lane_kernel(kernel).into(),
            load: Load {
                items: job[0],
                lanes_each: 1,
                workgroup: WORKGROUP_SIZE,
                operations: values_moved,
                values_moved,
                constants: constants.len(),
            },
            job,
            constants: (!constants.is_empty()).then(|| Shared::new(constants)),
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

impl<D> Kernels<D> {
    /// The dispatches of a trajectory, in order. With no steps, those that evaluate points.
    pub fn of_move(&self, steps: usize) -> Vec<&D> {
        let mut dispatches = Vec::from_iter(if steps == 0 { &self.place_points } else { &self.launch });
        let mut remaining = steps.saturating_sub(1);
        while remaining > 0 {
            let power = (remaining.ilog2() as usize).min(self.inner_steps.len() - 1);
            dispatches.extend(&self.inner_steps[power]);
            remaining -= 1 << power;
        }
        dispatches.extend(&self.finish);
        dispatches
    }

    pub fn map<E>(self, mut convert: impl FnMut(D) -> E) -> Kernels<E> {
        let mut all = |dispatches: Vec<D>| dispatches.into_iter().map(&mut convert).collect();
        Kernels {
            place_points: all(self.place_points),
            launch: all(self.launch),
            finish: all(self.finish),
            inner_steps: self.inner_steps.into_iter().map(all).collect(),
        }
    }
}

/// The sizes that go with `Kernels`.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub layout: Layout,
    pub rows: usize,
    /// A report is the record, then this many terms of the log density, then of the kinetic energy.
    pub density_terms: usize,
    pub report_len: usize,
    /// Batches are padded to a multiple of this, and cut into passes of at most `max_width`.
    pub lane_tile: usize,
    pub max_width: usize,
    pub pairs_in_flight: usize,
    pub wide_batch: usize,
}

/// Each buffer stays within `bytes` if it can.
pub(super) fn plan(target: &Target, shape: Shape, bytes: usize) -> (Kernels<Dispatch>, Sizes) {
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
    let (rows, report_len, lane_tile) =
        (planner.rows.max(inner_rows), planner.report.len(), shape.tile.lanes);
    let kernels = Kernels { place_points, launch, inner_steps, finish: planner.dispatches };
    let loads = Vec::from_iter(kernels.of_move(2).iter().map(|dispatch| dispatch.load));
    let widths = loads.iter().map(|load| load.widest());
    let max_width =
        (widths.fold(shape.lanes.min(bytes / (4 * rows)), usize::min) / lane_tile).max(1) * lane_tile;
    let pairs_in_flight = max_width.min(bytes / (4 * 2 * SLOTS_PER_PAIR * layout.dimension)).max(1);
    let wide_batch = wide_batch(&loads).clamp(1, pairs_in_flight);
    (
        kernels,
        Sizes { layout, rows, density_terms, report_len, lane_tile, max_width, pairs_in_flight, wide_batch },
    )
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
        let reads =
            map.values.iter().filter(|value| matches!(value, Value::Rows(_) | Value::Gathered { .. }));
        let writes = map.sinks.iter().filter(|sink| matches!(sink.destination, Destination::Rows(_)));
        let moved = reads.count() + writes.count();
        for range in pieces(map.len, piece) {
            let job = vec![range.len().div_ceil(CHUNK), range.start, range.len(), CHUNK];
            let tables = shaders::map_tables(map, range.clone());
            let mut dispatch = Dispatch::of_lanes(&kernel, job, tables, range.len() * moved);
            dispatch.load.operations = range.len() * map.values.len() * ELEMENT_COST;
            self.dispatches.push(dispatch);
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
        let Shape { tile, wanted_tiles, piece_words, .. } = self.shape;
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let wanted_bands = (wanted_tiles / rows.div_ceil(tile.rows)).min(columns / SHORT_BAND_COLUMNS);
        let band_columns = columns.div_ceil(columns.div_ceil(BAND_COLUMNS).max(wanted_bands));
        let bands = columns.div_ceil(band_columns);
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
                let entries = self.packed.entry(key).or_insert_with(pack).clone();
                self.dispatches.push(Dispatch {
                    shader: shader.clone(),
                    job: vec![row_tiles, bands, rows, piece_rows.len(), input + piece_columns.start, output],
                    load: Load {
                        items: row_tiles * bands,
                        lanes_each: tile.lanes,
                        workgroup: tile.workgroup,
                        operations: 2 * (entries.len() - 4 * row_tiles * bands),
                        values_moved: piece_columns.len() + bands * piece_rows.len(),
                        constants: entries.len(),
                    },
                    constants: Some(entries),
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

/// A piece of a matrix in the order of `product.wgsl`, padded with zeros to whole tiles.
fn pack(
    matrix: &Matrix,
    rows: &Range<usize>,
    columns: &Range<usize>,
    band_columns: usize,
    tile: Tile,
) -> Vec<u32> {
    let view = matrix.view();
    let tiles = columns.len().div_ceil(band_columns) * rows.len().div_ceil(tile.rows);
    let (mut spans, mut entries) = (Vec::new(), vec![0; 4 * tiles]);
    for band in columns.clone().step_by(band_columns) {
        for first_row in rows.clone().step_by(tile.rows) {
            let tile_rows = first_row..rows.end.min(first_row + tile.rows);
            let occupied = matrix.occupied_columns(tile_rows, band..columns.end.min(band + band_columns));
            // As numbers, all below 2^24: a driver may flush an integer's bits to zero as subnormal.
            let span = [occupied.start - columns.start, occupied.len(), entries.len() / 4, 0];
            spans.extend(span.map(|count| word(count as f64)));
            for column in occupied {
                let entry = |row| view.get([row, column]).map_or(0, |&entry| word(entry));
                entries.extend((first_row..first_row + tile.rows).map(entry));
            }
        }
    }
    entries[..spans.len()].copy_from_slice(&spans);
    entries
}
