//! Shortens sums of squares of linear forms: `|A x|^2 = |R x|^2` where `A = Q R`.
//!
//! A normal likelihood of N rows and K coefficients then costs K^2 in place of N K. Rotations keep
//! it accurate where forming `A'A` would not, as for data near a million with a spread of 1.

use rustc_hash::FxHashMap;

use super::partition;
use super::rewrite::Rewrite;
use crate::graph::Unary;
use crate::graph::tape::trace::{Column, LongSum, ONE, Operation, Recording, Term};

const MIN_ROWS: usize = 16;
const MAX_COLUMNS: usize = 2048;
/// How many levels of shared sums a linear form is followed through.
const MAX_DEPTH: usize = 3;
/// The most multiplications to spend on one sum.
const MAX_WORK: usize = 4_000_000_000;

/// Whether the squares of these rows have few enough columns to be shortened. Each row is rotated into a dense triangle
/// of all but the largest group's effects.
pub(crate) fn may_compress_squares(sum: &LongSum) -> bool {
    let all: usize = sum.columns.iter().map(|column| column.terms().len()).sum();
    let effects = sum.columns.iter().filter(|column| matches!(column, Column::Picked(..)));
    let dense = all - effects.map(|column| column.terms().len()).max().unwrap_or(0);
    all <= MAX_COLUMNS && 2 * dense * dense * sum.len <= MAX_WORK
}

/// `None` if no sum is long enough.
pub(super) fn compress(old: &Recording, roots: &mut [Term]) -> Option<Recording> {
    let uses = old.uses(roots);
    let is_square = |term: &Term| {
        old.operation(term.node) == Operation::Unary(Unary::Square) && uses[term.node as usize] == 1
    };
    let is_long = |node: u32| old.operands(node).iter().filter(|term| is_square(term)).count() >= MIN_ROWS;
    old.computed().find(|&node| is_long(node))?;
    Some(Rewrite::run(old, &uses, roots, |rewrite, node, terms| {
        if !is_long(node) {
            return terms.extend(old.operands(node).iter().map(|&term| rewrite.copy(term)));
        }
        let kind = |term: &Term| is_square(term).then(|| (old.site(term.node), term.scale > 0.0));
        for part in partition(old.operands(node).iter().copied(), kind) {
            let Some(rows) = is_square(&part[0]).then(|| triangle(old, &part)).flatten() else {
                terms.extend(part.iter().map(|&term| rewrite.copy(term)));
                continue;
            };
            let (site, sign) = (old.site(part[0].node), part[0].scale.signum());
            for row in rows {
                let form = rewrite.add(
                    (site, 0),
                    Operation::Sum,
                    &row.iter().map(|&term| rewrite.copy(term)).collect::<Vec<_>>(),
                );
                terms.push(rewrite.add((site, 1), Operation::Unary(Unary::Square), &[form]).times(sign));
            }
        }
    }))
}

fn expand(recording: &Recording, term: Term, depth: usize, visit: &mut impl FnMut(Term)) {
    // A long sum inside another is cheaper as one column.
    let operands = recording.operands(term.node);
    if recording.operation(term.node) != Operation::Sum
        || depth == MAX_DEPTH
        || (depth > 1 && operands.len() > MIN_ROWS)
    {
        return visit(term);
    }
    operands.iter().for_each(|inner| expand(recording, inner.times(term.scale), depth + 1, visit));
}

/// Fewer linear forms whose squares have the same sum, if that saves work.
fn triangle(recording: &Recording, squares: &[Term]) -> Option<Vec<Vec<Term>>> {
    let form = |square: &Term| recording.operands(square.node)[0].times(square.scale.abs().sqrt());
    let (mut counts, mut entries) = (FxHashMap::default(), 0);
    for square in squares {
        expand(recording, form(square), 0, &mut |term| {
            *counts.entry(term.node).or_insert(0usize) += 1;
            entries += 1;
        });
        if squares.len() < MIN_ROWS || counts.len() > MAX_COLUMNS.min(squares.len() / 2) {
            return None;
        }
    }
    // With the rarest columns first, group effects leave most of the triangle empty.
    let mut columns: Vec<u32> = counts.keys().copied().collect();
    columns.sort_unstable_by_key(|node| (*node == ONE, counts[node], *node));
    let places: FxHashMap<u32, usize> = columns.iter().copied().zip(0..).collect();
    let len = columns.len();
    let (mut upper, mut row, mut work) = (vec![0.0; len * len], vec![0.0; len], 0);
    for square in squares {
        expand(recording, form(square), 0, &mut |term| row[places[&term.node]] += term.scale);
        for pivot in 0..len {
            if row[pivot] != 0.0 {
                rotate(&mut upper[pivot * (len + 1)..(pivot + 1) * len], &mut row[pivot..]);
                work += 4 * (len - pivot);
            }
        }
        if work > MAX_WORK {
            return None;
        }
    }
    let sparse = |row: &[f64]| -> Vec<Term> {
        row.iter()
            .zip(&columns)
            .filter(|entry| *entry.0 != 0.0)
            .map(|(&scale, &node)| Term { scale, node })
            .collect()
    };
    let rows: Vec<Vec<Term>> = upper.chunks(len).map(sparse).filter(|row| !row.is_empty()).collect();
    // An entry of a dense triangle costs a fraction of one that is gathered.
    let cheaper = rows.iter().map(Vec::len).sum::<usize>() < 4 * entries;
    (cheaper && upper.iter().all(|entry| entry.is_finite())).then_some(rows)
}

/// Givens' rotation, which leaves `row[0]` zero.
fn rotate(upper: &mut [f64], row: &mut [f64]) {
    let length = (upper[0] * upper[0] + row[0] * row[0]).sqrt();
    if length > 0.0 {
        let (cosine, sine) = (upper[0] / length, row[0] / length);
        for (upper, row) in upper.iter_mut().zip(row.iter_mut()) {
            (*upper, *row) = (cosine * *upper + sine * *row, cosine * *row - sine * *upper);
        }
    }
    row[0] = 0.0;
}
