//! A constant matrix times a block of lanes.
//!
//! A general BLAS call packs the matrix anew each time, and picks its order of summation by the
//! number of lanes. Here the matrix is packed once, and every lane is summed in the same order.

use std::ops::Range;

use pulp::Simd;

use crate::base::error::{Result, zeroed};
use crate::base::real::Real;
use crate::graph::Matrix;

/// Rows in a panel: with two vectors of lanes, their sums fill 24 of 32 vector registers.
const PANEL_ROWS: usize = 12;
const HALF_PANEL: usize = PANEL_ROWS / 2;
const THIRD_PANEL: usize = PANEL_ROWS / 3;
/// Columns in a panel, which then stays in the first-level cache while the lanes pass.
const PANEL_COLUMNS: usize = 384;

struct Panel {
    rows: Range<usize>,
    columns: Range<usize>,
    /// Where its columns start in the packed entries.
    start: usize,
    /// Whether it is the first to write its rows.
    first: bool,
}

impl Panel {
    /// The entries packed for each column. A flat matrix would otherwise be mostly padding.
    #[inline(always)]
    fn height(&self) -> usize {
        match self.rows.len() {
            ..=THIRD_PANEL => THIRD_PANEL,
            rows if rows <= HALF_PANEL => HALF_PANEL,
            _ => PANEL_ROWS,
        }
    }

    #[inline(always)]
    fn entries(&self) -> Range<usize> {
        self.start..self.start + self.height() * self.columns.len()
    }
}

/// Some of a matrix. Its product adds to that of the columns before it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Part {
    pub matrix: Matrix,
    pub rows: Range<usize>,
    pub columns: Range<usize>,
}

pub(super) struct PackedMatrix<T> {
    pub rows: usize,
    pub columns: usize,
    panels: Vec<Panel>,
    entries: Vec<T>,
}

impl<T: Real> PackedMatrix<T> {
    pub fn new(Part { matrix, rows, columns }: &Part) -> Result<Self> {
        let band = columns.len().div_ceil(columns.len().div_ceil(PANEL_COLUMNS));
        let mut panels = Vec::new();
        let mut packed = 0;
        for column in columns.clone().step_by(band) {
            for row in rows.clone().step_by(PANEL_ROWS) {
                let end = rows.end.min(row + PANEL_ROWS);
                let occupied = matrix.occupied_columns(row..end, column..columns.end.min(column + band));
                if column == 0 || !occupied.is_empty() {
                    let panel = Panel {
                        rows: row - rows.start..end - rows.start,
                        columns: occupied.start - columns.start..occupied.end - columns.start,
                        start: packed,
                        first: column == 0,
                    };
                    packed = panel.entries().end;
                    panels.push(panel);
                }
            }
        }
        let mut entries = zeroed(packed, "a data matrix")?;
        let view = matrix.view();
        for panel in &panels {
            for (column, packed) in
                panel.columns.clone().zip(entries[panel.entries()].chunks_mut(panel.height()))
            {
                for (row, entry) in panel.rows.clone().zip(packed) {
                    *entry = T::narrow(view[[rows.start + row, columns.start + column]]);
                }
            }
        }
        Ok(Self { rows: rows.len(), columns: columns.len(), panels, entries })
    }

    /// `input` and `output` are `[row][lane]`, `width` lanes wide.
    #[inline(always)]
    pub fn multiply<S: Simd>(&self, simd: S, input: &[T], output: &mut [T], width: usize) {
        let input: &[T::Vector<S>] = bytemuck::cast_slice(input);
        let output: &mut [T::Vector<S>] = bytemuck::cast_slice_mut(output);
        let vectors = width * size_of::<T>() / size_of::<T::Vector<S>>();
        for panel in &self.panels {
            let mut tile = Tile::<T, S> {
                simd,
                entries: &self.entries[panel.entries()],
                input: &input[panel.columns.start * vectors..panel.columns.end * vectors],
                output: &mut output[panel.rows.start * vectors..panel.rows.end * vectors],
                vectors,
                first: panel.first,
            };
            for vector in (0..vectors - 1).step_by(2) {
                tile.all_rows::<2>(vector, panel.height());
            }
            if vectors % 2 == 1 {
                tile.all_rows::<1>(vectors - 1, panel.height());
            }
        }
    }
}

struct Tile<'a, T: Real, S: Simd> {
    simd: S,
    entries: &'a [T],
    input: &'a [T::Vector<S>],
    output: &'a mut [T::Vector<S>],
    vectors: usize,
    first: bool,
}

impl<T: Real, S: Simd> Tile<'_, T, S> {
    #[inline(always)]
    fn all_rows<const VECTORS: usize>(&mut self, vector: usize, height: usize) {
        match height {
            THIRD_PANEL => self.sum::<THIRD_PANEL, THIRD_PANEL, VECTORS>(0, vector),
            HALF_PANEL => self.sum::<HALF_PANEL, HALF_PANEL, VECTORS>(0, vector),
            _ if S::REGISTER_COUNT >= 32 || VECTORS == 1 => {
                self.sum::<PANEL_ROWS, PANEL_ROWS, VECTORS>(0, vector)
            }
            _ => {
                self.sum::<PANEL_ROWS, HALF_PANEL, VECTORS>(0, vector);
                self.sum::<PANEL_ROWS, HALF_PANEL, VECTORS>(HALF_PANEL, vector);
            }
        }
    }

    // Indices, so that the unrolled sums stay in registers.
    #[allow(clippy::needless_range_loop)]
    #[inline(always)]
    fn sum<const HEIGHT: usize, const ROWS: usize, const VECTORS: usize>(
        &mut self,
        first_row: usize,
        vector: usize,
    ) {
        let simd = self.simd;
        let mut sums = [[T::ZERO.splat(simd); VECTORS]; ROWS];
        let mut offset = vector;
        for column in self.entries.as_chunks::<HEIGHT>().0 {
            let lanes = &self.input[offset..offset + VECTORS];
            offset += self.vectors;
            for row in 0..ROWS {
                let entry = column[first_row + row].splat(simd);
                for part in 0..VECTORS {
                    sums[row][part] = T::multiply_add(simd, entry, lanes[part], sums[row][part]);
                }
            }
        }
        for row in 0..ROWS {
            let start = (first_row + row) * self.vectors + vector;
            if let Some(output) = self.output.get_mut(start..start + VECTORS) {
                for part in 0..VECTORS {
                    let sum = sums[row][part];
                    output[part] = if self.first {
                        sum
                    } else {
                        T::multiply_add(simd, T::ONE.splat(simd), output[part], sum)
                    };
                }
            }
        }
    }
}
