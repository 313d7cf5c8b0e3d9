//! The dispatches that multiply all lanes by a constant matrix.

use std::ops::Range;
use std::sync::Arc;

use super::kernels::{Dispatch, Planner};
use super::library::{Constants, Key, Library};
use super::load::{Grid, Load};
use super::shaders::{self, word};
use super::shape::{Shape, Tile};
use crate::backend::program::Product;
use crate::graph::Matrix;

/// The most columns in a band of a product, and the fewest that repay its partial result.
const BAND_COLUMNS: usize = 1024;
const SHORT_BAND_COLUMNS: usize = 128;
/// A matrix whose rows alone fill a device is one band up to so many columns.
const WHOLE_COLUMNS: usize = 4096;

/// What becomes of each result. Only a product in one band can do more than store it.
#[derive(Clone, Copy)]
pub(super) enum Ending<'a> {
    Store,
    /// These offsets are added first.
    Shift(&'a [f64]),
    /// It is a gradient, which moves the momentum in these rows. That moves the position, which is the product's output.
    Leap {
        momentum: usize,
        step_size: usize,
    },
}

/// How a matrix is cut up.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Cut {
    tile: Tile,
    band_columns: usize,
}

fn pieces(len: usize, piece: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len.div_ceil(piece)).map(move |index| index * piece..len.min((index + 1) * piece))
}

impl Planner<'_> {
    pub(super) fn product(&mut self, &Product { ref matrix, input, output }: &Product) {
        let (rows, columns, shape) = (matrix.rows(), matrix.columns(), self.shape);
        let tile = shape.tile(rows, columns);
        let wanted_bands = (shape.wanted_rows / rows.max(tile.block()[0])).min(columns / SHORT_BAND_COLUMNS);
        let longest = if rows >= shape.wanted_rows { WHOLE_COLUMNS } else { BAND_COLUMNS };
        let band_columns = columns.div_ceil(columns.div_ceil(longest).max(wanted_bands));
        let bands = columns.div_ceil(band_columns);
        let partials = if bands == 1 { output } else { self.scratch(bands * rows) };

        let banded = Product { matrix: matrix.clone(), input, output: partials };
        let dispatches = dispatches(&banded, Cut { tile, band_columns }, Ending::Store, shape, self.library);
        let (reads, writes) = (input..input + columns, partials..partials + bands * rows);
        self.apart(dispatches, vec![reads], vec![writes]);
        if bands > 1 {
            self.add_up(partials, bands, output..output + rows);
        }
    }
}

/// In one band, and so in the smaller tiles, of which there are enough to fill a device.
pub(super) fn whole_product(
    product: &Product,
    ending: Ending,
    shape: Shape,
    library: &Library,
) -> Vec<Dispatch> {
    dispatches(
        product,
        Cut { tile: shape.tiles[0], band_columns: product.matrix.columns() },
        ending,
        shape,
        library,
    )
}

/// Each band's result follows that of the band before.
fn dispatches(product: &Product, cut: Cut, ending: Ending, shape: Shape, library: &Library) -> Vec<Dispatch> {
    let (&Product { ref matrix, input, output }, Cut { tile, band_columns }) = (product, cut);
    let (rows, columns, [block_rows, block_lanes, invocations]) =
        (matrix.rows(), matrix.columns(), tile.block());
    let piece_rows = (shape.piece_words / band_columns).clamp(1, rows).next_multiple_of(block_rows);
    let piece_columns = (shape.piece_words / (piece_rows * band_columns)).max(1) * band_columns;
    let blocks = || {
        pieces(columns, piece_columns)
            .flat_map(|columns| pieces(rows, piece_rows).map(move |rows| (rows, columns.clone())))
    };
    let pack_all =
        || blocks().map(|(rows, columns)| pack(matrix, &rows, &columns, band_columns, block_rows)).collect();
    let packed = library.get(Key::Product(matrix.clone(), cut), pack_all);

    let shader: Arc<str> = shaders::product(tile).into();
    let dispatch = |((own_rows, own_columns), constants): ((Range<usize>, Range<usize>), Arc<Constants>)| {
        let (row_tiles, own_bands) =
            (own_rows.len().div_ceil(block_rows), own_columns.len().div_ceil(band_columns));
        let corner = output + own_columns.start / band_columns * rows + own_rows.start;
        let place = [row_tiles, own_bands, rows, own_rows.len(), input + own_columns.start, corner];
        // A shader's array has at least one element.
        let (fields, offsets) = match ending {
            Ending::Store => ([0; 3], &[0.0][..]),
            Ending::Shift(offsets) => ([1, 0, 0], &offsets[own_rows.clone()]),
            Ending::Leap { momentum, step_size } => ([2, momentum + own_rows.start, step_size], &[0.0][..]),
        };
        let fields = place.into_iter().chain(fields).map(|field| field as u32);
        Dispatch {
            shader: shader.clone(),
            job: fields.chain(offsets.iter().map(|&offset| word(offset))).collect(),
            grid: Grid {
                items: constants.items * invocations,
                lanes_each: block_lanes,
                workgroup: tile.workgroup(),
            },
            load: Load {
                operations: 2 * (constants.words.len() - 4 * constants.items),
                own_words: own_columns.len() + own_bands * own_rows.len(),
                shared_words: constants.words.len(),
                ..Load::default()
            },
            constants,
        }
    };
    blocks().zip(packed).map(dispatch).collect()
}

/// A piece of a matrix in the order of `product_frame.wgsl`, padded with zeros to whole tiles of this `height`.
fn pack(
    matrix: &Matrix,
    rows: &Range<usize>,
    columns: &Range<usize>,
    band_columns: usize,
    height: usize,
) -> Arc<Constants> {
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
    Constants::new(entries, tiles)
}
