//! Puts the rows of a long sum in the order of their groups, and counts equal rows once.

use std::hash::BuildHasher;

use ndarray::Array2;
use rustc_hash::FxBuildHasher;

use crate::graph::tape::trace::{Column, LongSum};

/// Weights cost a multiplication in every row, which this share of repeated rows repays.
const REPEATED: f64 = 0.1;

/// Returns how often each row that is left occurs, if any were merged.
pub(super) fn arrange(sum: &mut LongSum) -> Option<Vec<f64>> {
    let picks = sum.columns.iter().filter_map(|column| match column {
        Column::Picked(terms, places) => Some((terms.len(), places)),
        _ => None,
    });
    // A group's effect and the sum of its gradient then stay in the nearest cache.
    let groups = picks.max_by_key(|(levels, _)| *levels).map(|(_, places)| places);
    let key = |row: usize| {
        let mut hash = 0u64;
        sum.columns
            .iter()
            .for_each(|column| each_number(column, row, |bits| hash = FxBuildHasher.hash_one((hash, bits))));
        (u64::from(groups.map_or(0, |groups| groups[row])) << 32 | u64::from(hash as u32), row as u32)
    };
    let mut keys = Vec::from_iter((0..sum.len).map(key));
    keys.sort_unstable();
    let are_equal = |one: &(u64, u32), other: &(u64, u32)| {
        one.0 == other.0
            && sum.columns.iter().all(|column| is_equal(column, [one.1 as usize, other.1 as usize]))
    };
    let (firsts, counts): (Vec<u32>, Vec<f64>) =
        keys.chunk_by(are_equal).map(|equal| (equal[0].1, equal.len() as f64)).unzip();
    let merges = (firsts.len() as f64) < (1.0 - REPEATED) * sum.len as f64;
    let rows = match groups {
        _ if merges => firsts,
        Some(groups) if !groups.is_sorted() => keys.into_iter().map(|(_, row)| row).collect(),
        _ => return None,
    };
    sum.columns.iter_mut().for_each(|column| select(column, &rows));
    sum.len = rows.len();
    merges.then_some(counts)
}

fn each_number(column: &Column, row: usize, mut visit: impl FnMut(u64)) {
    match column {
        Column::Data(values) => visit(values[row].to_bits()),
        Column::Shared(_) => {}
        Column::Picked(_, places) => visit(places[row].into()),
        Column::Product(matrix, _) => matrix.row(row).iter().for_each(|entry| visit(entry.to_bits())),
    }
}

fn is_equal(column: &Column, [one, other]: [usize; 2]) -> bool {
    match column {
        Column::Data(values) => values[one] == values[other],
        Column::Shared(_) => true,
        Column::Picked(_, places) => places[one] == places[other],
        Column::Product(matrix, _) => matrix.row(one) == matrix.row(other),
    }
}

fn select(column: &mut Column, rows: &[u32]) {
    match column {
        Column::Data(values) => *values = rows.iter().map(|&row| values[row as usize]).collect(),
        Column::Shared(_) => {}
        Column::Picked(_, places) => *places = rows.iter().map(|&row| places[row as usize]).collect(),
        Column::Product(matrix, _) => {
            *matrix = Array2::from_shape_fn((rows.len(), matrix.ncols()), |(row, at)| {
                matrix[[rows[row] as usize, at]]
            })
        }
    }
}
