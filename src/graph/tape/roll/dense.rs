//! Finds the blocks of a sparse matrix that are worth a dense product.

use ndarray::Array2;
use petgraph::unionfind::UnionFind;
use rustc_hash::FxHashMap;

use super::partition;
use crate::graph::SPARSITY;
use crate::graph::tape::trace::{Recording, Term};

/// Rows that share no column with the others get a product of their own if they have this many
/// entries, and if there are at most so many such blocks.
const OWN_BLOCK_ENTRIES: usize = 256;
const MAX_BLOCKS: usize = 128;

/// A term of the sum in `row`: an entry of the sparse matrix.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub scale: f64,
    pub node: u32,
    pub row: u32,
}

impl Entry {
    pub fn term(&self) -> Term {
        Term { scale: self.scale, node: self.node }
    }
}

pub(super) struct DenseBlock {
    pub rows: Vec<u32>,
    /// Nodes.
    pub columns: Vec<u32>,
    pub entries: Array2<f64>,
}

/// The nodes that an infinite constant reaches. A product's zeros would turn those into NaN.
pub(super) fn may_be_infinite(recording: &Recording) -> Vec<bool> {
    let mut flags = vec![false; recording.node_count()];
    for node in recording.computed() {
        flags[node as usize] =
            recording.operands(node).iter().any(|term| !term.scale.is_finite() || flags[term.node as usize]);
    }
    flags
}

/// Removes the blocks from `entries`, which are in order of rows. Columns follow `order`.
pub(super) fn take_blocks<K: Ord>(
    entries: &mut Vec<Entry>,
    rows: usize,
    excluded: &[bool],
    order: impl Fn(u32) -> K,
) -> Vec<DenseBlock> {
    if rows == 1 {
        return Vec::new();
    }
    let (mut first_rows, mut linked) = (FxHashMap::default(), UnionFind::<u32>::new(rows));
    for entry in entries.iter() {
        linked.union(*first_rows.entry(entry.node).or_insert(entry.row), entry.row);
    }
    let (labels, mut sizes) = (linked.into_labeling(), vec![0; rows]);
    entries.iter().for_each(|entry| sizes[labels[entry.row as usize] as usize] += 1);
    let separate = sizes.iter().filter(|&&size| size >= OWN_BLOCK_ENTRIES).count() <= MAX_BLOCKS;
    let part = |entry: &Entry| {
        Some(labels[entry.row as usize])
            .filter(|&label| separate && sizes[label as usize] >= OWN_BLOCK_ENTRIES)
    };
    let parts = partition(std::mem::take(entries), part);
    let blocks = parts.into_iter().filter_map(|part| split(part, entries, excluded, &order)).collect();
    entries.sort_by_key(|entry| entry.row);
    blocks
}

/// The block of the well-filled columns. The other entries go to `rest`.
fn split<K: Ord>(
    entries: Vec<Entry>,
    rest: &mut Vec<Entry>,
    excluded: &[bool],
    order: impl Fn(u32) -> K,
) -> Option<DenseBlock> {
    let mut rows: Vec<u32> = entries.iter().map(|entry| entry.row).collect();
    rows.dedup();
    let mut counts: FxHashMap<u32, usize> = FxHashMap::default();
    entries.iter().for_each(|entry| *counts.entry(entry.node).or_default() += 1);
    let shared = counts.values().any(|&count| count > 1);
    counts.retain(|&node, count| !excluded[node as usize] && *count * SPARSITY >= rows.len());
    // One number added to every row needs no product.
    if !shared || counts.is_empty() || (counts.len() == 1 && counts.values().sum::<usize>() == rows.len()) {
        rest.extend(entries);
        return None;
    }
    let mut columns: Vec<u32> = counts.into_keys().collect();
    columns.sort_by_key(|&node| order(node));
    let places: FxHashMap<u32, usize> = columns.iter().copied().zip(0..).collect();
    let mut block = Array2::zeros((rows.len(), columns.len()));
    for (row, line) in entries.chunk_by(|a, b| a.row == b.row).enumerate() {
        for entry in line {
            match places.get(&entry.node) {
                Some(&column) => block[[row, column]] += entry.scale,
                None => rest.push(*entry),
            }
        }
    }
    Some(DenseBlock { rows, columns, entries: block })
}
