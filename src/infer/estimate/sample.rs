//! The states that a summary reads: for the place of a quantile within its bin, and for the weight of each tail.
//!
//! In a default run they are its draws. They have a plan of their own so that no estimate depends on the number of
//! draws that was asked for, and so that a run which is given more pairs equals one that had them from the start.

use serde::{Deserialize, Serialize};

use super::draws::DEFAULT_VALUES;
use super::{DrawPlan, SAMPLER_COLUMNS, Window};
use crate::base::parallel::in_parts;

/// More states than this would sharpen little, and a summary holds them all in memory.
const MAX_STATES: usize = 1 << 15;
/// What each later pair adds to those of the first.
const LATER_STATES: usize = 4;
/// Quantities that are fetched together, since they share lines of the cache.
const COLUMNS_AT_ONCE: usize = 16;

/// The states of the first pairs. Later ones add a few each, until there are enough.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SamplePlan(pub DrawPlan);

impl SamplePlan {
    /// As for [`DrawPlan::times`].
    pub fn times(&self, number: usize, window: Window, stride: usize, quantities: usize) -> Vec<usize> {
        let Self(first) = self;
        let room = most_states(SAMPLER_COLUMNS.len() + quantities).saturating_sub(first.count);
        match number.checked_sub(first.pairs) {
            None => first.times(number, window, stride),
            Some(later) if later >= room / LATER_STATES => Vec::new(),
            Some(_) => DrawPlan { count: LATER_STATES.min(window.len().div_ceil(stride)), pairs: 1 }
                .times(0, window, stride),
        }
    }
}

fn most_states(draw_len: usize) -> usize {
    MAX_STATES.min(DEFAULT_VALUES / draw_len)
}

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

impl Column<'_> {
    pub fn width(self) -> f64 {
        let values = || self.values.iter().copied();
        values().fold(f64::NEG_INFINITY, f64::max) - values().fold(f64::INFINITY, f64::min)
    }
}

impl Sample {
    pub fn new(draw_len: usize) -> Self {
        Self { draw_len, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Takes one pair's states, as far as there is room. The draws of an old run may be too many.
    pub fn push(&mut self, mut draws: Vec<f64>) {
        if draws.is_empty() {
            return;
        }
        let count = (draws.len() / self.draw_len).min(most_states(self.draw_len) - self.len);
        draws.truncate(count * self.draw_len);
        self.len += count;
        self.pairs.extend((count > 0).then_some(draws));
    }

    pub fn append(&mut self, later: Self) {
        self.draw_len = later.draw_len;
        later.pairs.into_iter().for_each(|draws| self.push(draws));
    }

    /// `work` on each of the `quantities`, in order.
    pub fn map_columns<T: Send>(
        &self,
        quantities: usize,
        threads: usize,
        work: impl Fn(usize, Column) -> T + Sync,
    ) -> Vec<T> {
        let rows = || {
            self.pairs
                .iter()
                .zip(0..)
                .flat_map(|(draws, pair)| draws.chunks(self.draw_len).map(move |draw| (draw, pair)))
        };
        let pairs = &Vec::from_iter(rows().map(|(_, pair)| pair));
        let part = |numbers: &[usize]| {
            let (mut columns, mut results) = (vec![vec![0.0; self.len]; COLUMNS_AT_ONCE], Vec::new());
            for numbers in numbers.chunks(COLUMNS_AT_ONCE) {
                for (row, (draw, _)) in rows().enumerate() {
                    let own = &draw[self.draw_len - quantities + numbers[0]..];
                    columns.iter_mut().zip(own).for_each(|(column, &value)| column[row] = value);
                }
                let each = numbers.iter().zip(&columns);
                results.extend(each.map(|(&quantity, values)| work(quantity, Column { values, pairs })));
            }
            results
        };
        in_parts(threads, &Vec::from_iter(0..quantities), COLUMNS_AT_ONCE, part)
            .into_iter()
            .flatten()
            .collect()
    }
}
