//! A group of sums, which is a sparse matrix times a vector.

use super::dense::{self, Entry};
use super::groups::MAX_LAYERS;
use super::{Roller, partition};
use crate::graph::tape::trace::{ONE, Term};
use crate::graph::{Matrix, NodeId};

impl Roller<'_> {
    pub(super) fn sums(&mut self, members: &[u32]) -> NodeId {
        let (rows, mut entries) = (members.len(), Vec::new());
        let mut constants = vec![0.0; rows];
        for (row, &member) in members.iter().enumerate() {
            for &Term { scale, node } in self.recording.operands(member) {
                if node == ONE {
                    constants[row] += scale
                } else {
                    entries.push(Entry { scale, node, row: row as u32 })
                }
            }
        }
        let mut parts = vec![self.products(&mut entries, rows)];
        for entries in partition(entries, |entry| self.cell(entry.node).array) {
            parts.extend(if rows == 1 { vec![self.total(entries)] } else { self.layers(entries, rows) });
        }
        parts.push(self.graph.constant(&constants));
        parts.into_iter().reduce(|sum, part| self.graph.add(sum, part)).expect("the constants are one part")
    }

    /// Takes the dense blocks out of `entries`, and gives their share of each row.
    fn products(&mut self, entries: &mut Vec<Entry>, rows: usize) -> NodeId {
        let (mut products, mut targets) = (Vec::new(), Vec::new());
        let cells = &self.cells;
        let order = |node: u32| (cells[node as usize].array, cells[node as usize].index);
        for block in dense::take_blocks(entries, rows, &self.may_be_infinite, order) {
            let vector = self.collect(block.columns.into_iter());
            products.push(self.graph.product(&Matrix::new(block.entries), vector));
            targets.extend(block.rows);
        }
        if products.is_empty() {
            return self.graph.literal(0.0);
        }
        let joined = self.graph.concat(&products);
        self.spread(joined, targets, rows)
    }

    /// One row's terms from one array.
    fn total(&mut self, mut entries: Vec<Entry>) -> NodeId {
        entries.sort_by_key(|entry| self.cell(entry.node).index);
        let terms = self.column(&entries.iter().map(Entry::term).collect::<Vec<_>>());
        self.graph.sum(terms)
    }

    /// Each row's first term from one array, then each row's second, while every row has one; then the rest.
    fn layers(&mut self, entries: Vec<Entry>, rows: usize) -> Vec<NodeId> {
        let lines: Vec<&[Entry]> = entries.chunk_by(|a, b| a.row == b.row).collect();
        let (shortest, longest) = lines
            .iter()
            .fold((usize::MAX, 0), |(least, most), line| (least.min(line.len()), most.max(line.len())));
        let layers = if lines.len() == rows && longest <= MAX_LAYERS { shortest } else { 0 };
        let mut parts: Vec<NodeId> = (0..layers)
            .map(|layer| self.column(&lines.iter().map(|line| line[layer].term()).collect::<Vec<_>>()))
            .collect();
        let (terms, targets): (Vec<Term>, Vec<u32>) =
            lines.iter().flat_map(|line| &line[layers..]).map(|entry| (entry.term(), entry.row)).unzip();
        if !terms.is_empty() {
            let values = self.column(&terms);
            parts.push(self.spread(values, targets, rows));
        }
        parts
    }

    fn spread(&mut self, values: NodeId, targets: Vec<u32>, rows: usize) -> NodeId {
        if targets.iter().copied().eq(0..rows as u32) {
            values
        } else {
            self.graph.scatter(values, targets.into_iter().collect(), rows)
        }
    }
}
