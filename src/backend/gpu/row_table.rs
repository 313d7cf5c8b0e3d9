//! The constants of a loop over rows, sorted into runs as `rows.wgsl` reads them.

use std::sync::Arc;

use super::library::Constants;
use super::shaders::word;
use crate::graph::{Matrix, Shared};

/// What a table holds for each row.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Column {
    Data(Shared<[f64]>),
    Index(Shared<[u32]>),
    /// A column of a tall matrix.
    Design(Matrix, usize),
    RowNumber,
}

/// All that a pass's table depends on.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct PassKey {
    /// Each row's run. Without it, runs are consecutive rows.
    index: Option<Shared<[u32]>>,
    pub runs: usize,
    /// Those that are the same in all rows of a run, which has them once.
    pub heads: Vec<Column>,
    pub columns: Vec<Column>,
}

impl PassKey {
    pub fn new(index: Option<Shared<[u32]>>, runs: usize) -> Self {
        Self { index, runs, heads: Vec::new(), columns: Vec::new() }
    }

    /// Whether all the rows of any run gather the same element by this `column`.
    pub fn is_head(&self, column: &Column) -> bool {
        let (Some(runs), Column::Index(index)) = (&self.index, column) else { return false };
        let mut firsts = vec![None; self.runs];
        runs.iter()
            .zip(index.iter())
            .all(|(&run, &element)| *firsts[run as usize].get_or_insert(element) == element)
    }
}

/// The tables of `rows.wgsl`, each within `most_words` unless one run is longer.
pub(super) fn tables(passes: &[PassKey], len: usize, most_words: usize) -> Vec<Arc<Constants>> {
    let (mut pieces, mut runs, mut entries) = (Vec::new(), Vec::new(), Vec::new());
    for (number, pass) in passes.iter().enumerate() {
        let (order, starts) = sorted_rows(pass, len);
        for (run, bounds) in starts.windows(2).enumerate() {
            let (rows, width) = (&order[bounds[0]..bounds[1]], pass.columns.len());
            let words = pass.heads.len() + rows.len() * width;
            if !runs.is_empty() && 4 * (runs.len() + 1) + entries.len() + words > most_words {
                pieces.push(finish_table(&mut runs, &mut entries));
            }
            let start = entries.len();
            entries.resize(start + words, 0);
            let (heads, lines) = entries[start..].split_at_mut(pass.heads.len());
            pass.heads.iter().zip(heads).for_each(|(column, word)| column.fill(rows, std::iter::once(word)));
            for (place, column) in pass.columns.iter().enumerate() {
                column.fill(rows, lines.iter_mut().skip(place).step_by(width));
            }
            runs.push([number, run, start, entries.len()]);
        }
    }
    pieces.push(finish_table(&mut runs, &mut entries));
    pieces
}

/// Empties both lists.
fn finish_table(runs: &mut Vec<[usize; 4]>, entries: &mut Vec<u32>) -> Arc<Constants> {
    let (count, head) = (runs.len(), 4 * runs.len());
    let headings = runs.drain(..).flat_map(|[pass, run, start, end]| [pass, run, head + start, head + end]);
    Constants::new(headings.map(|word| word as u32).chain(entries.drain(..)).collect(), count)
}

/// The rows in the order of their runs, and where each run starts among them.
fn sorted_rows(pass: &PassKey, len: usize) -> (Vec<usize>, Vec<usize>) {
    let Some(index) = &pass.index else {
        return ((0..len).collect(), (0..=pass.runs).map(|run| run * len / pass.runs).collect());
    };
    let mut starts = vec![0; pass.runs + 1];
    index.iter().for_each(|&run| starts[run as usize + 1] += 1);
    (0..pass.runs).for_each(|run| starts[run + 1] += starts[run]);
    let (mut order, mut next) = (vec![0; len], starts.clone());
    for (row, &run) in index.iter().enumerate() {
        order[next[run as usize]] = row;
        next[run as usize] += 1;
    }
    (order, starts)
}

impl Column {
    fn fill<'a>(&self, rows: &[usize], words: impl Iterator<Item = &'a mut u32>) {
        let places = words.zip(rows);
        match self {
            Self::Data(data) => places.for_each(|(place, &row)| *place = word(data[row])),
            Self::Index(index) => places.for_each(|(place, &row)| *place = index[row]),
            Self::Design(matrix, column) => {
                let view = matrix.view();
                places.for_each(|(place, &row)| *place = word(view[[row, *column]]))
            }
            Self::RowNumber => places.for_each(|(place, &row)| *place = row as u32),
        }
    }
}
