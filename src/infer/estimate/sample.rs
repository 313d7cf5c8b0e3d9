//! The draws that a summary reads: for the place of a quantile within its bin, and for the weight of each tail.

use super::draws::DEFAULT_VALUES;

/// More draws than this would sharpen little, and slow every summary.
const MAX_DRAWS: usize = 1 << 18;
/// Quantities that are fetched together, since they share lines of the cache.
const COLUMNS_AT_ONCE: usize = 16;

/// The draws of a run's first pairs.
#[derive(Default)]
pub(super) struct Sample {
    /// The numbers in one draw. Its quantities come last.
    draw_len: usize,
    pairs: Vec<Vec<f64>>,
    len: usize,
}

/// One quantity's draws.
#[derive(Clone, Copy)]
pub(super) struct Column<'a> {
    pub values: &'a [f64],
    /// Each draw's pair. Draws of different pairs are independent.
    pub pairs: &'a [u32],
}

impl Sample {
    pub fn new(draw_len: usize) -> Self {
        Self { draw_len, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn push(&mut self, mut draws: Vec<f64>) {
        if draws.is_empty() {
            return;
        }
        let count =
            (draws.len() / self.draw_len).min(MAX_DRAWS.min(DEFAULT_VALUES / self.draw_len) - self.len);
        draws.truncate(count * self.draw_len);
        self.len += count;
        self.pairs.extend((count > 0).then_some(draws));
    }

    pub fn append(&mut self, later: Self) {
        self.draw_len = later.draw_len;
        later.pairs.into_iter().for_each(|draws| self.push(draws));
    }

    /// `work` on each of the `quantities` in turn.
    pub fn map_columns<T>(&self, quantities: usize, mut work: impl FnMut(usize, Column) -> T) -> Vec<T> {
        let rows = || {
            self.pairs
                .iter()
                .zip(0..)
                .flat_map(|(draws, pair)| draws.chunks(self.draw_len).map(move |draw| (draw, pair)))
        };
        let pairs = &Vec::from_iter(rows().map(|(_, pair)| pair));
        let (mut columns, mut results) = (vec![vec![0.0; self.len]; COLUMNS_AT_ONCE], Vec::new());
        for first in (0..quantities).step_by(COLUMNS_AT_ONCE) {
            for (row, (draw, _)) in rows().enumerate() {
                let own = &draw[self.draw_len - quantities + first..];
                columns.iter_mut().zip(own).for_each(|(column, &value)| column[row] = value);
            }
            let each = (first..quantities).zip(&columns);
            results.extend(each.map(|(quantity, values)| work(quantity, Column { values, pairs })));
        }
        results
    }
}
