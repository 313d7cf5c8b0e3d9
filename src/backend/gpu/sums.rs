//! Regroups a script's sums, so that each has few terms and adds its latest ones last.
//!
//! A round lasts as long as its longest sum. In a sparse factor most terms of a sum are known many rounds before the
//! last one. Idle workers can add those up meanwhile.

use std::collections::VecDeque;

use super::rounds::{Node, Nodes, Source, Term};
use crate::backend::program::Finish;

/// The most terms of an instruction. `script.wgsl` loads them all at once.
pub(super) const MAX_TERMS: usize = 4;

/// New nodes, and for each the first round of its part that can read it.
#[derive(Default)]
struct Regrouped {
    nodes: Nodes,
    ready: Vec<u32>,
}

impl Nodes {
    pub(super) fn with_short_sums(self) -> Self {
        let is_merged = self.merged_sums();
        let (mut fresh, mut copies) = (Regrouped::default(), vec![Source::One; self.list.len()]);
        let (mut pending, mut terms) = (Vec::new(), Vec::new());
        for (node, own) in self.list.iter().enumerate().filter(|(node, _)| !is_merged[*node]) {
            pending.extend(self.terms(node).iter().rev());
            while let Some(term @ Term { sources, factor }) = pending.pop() {
                let copy =
                    |source| if let Source::Node(old) = source { copies[old as usize] } else { source };
                match term.nodes().next().filter(|&inner| is_merged[inner]) {
                    Some(inner) => pending.extend(
                        self.terms(inner)
                            .iter()
                            .rev()
                            .map(|&own| Term { factor: factor * own.factor, ..own }),
                    ),
                    None => terms.push(Term { sources: sources.map(copy), factor }),
                }
            }
            copies[node] = fresh.add(own, &mut terms);
        }
        fresh.nodes
    }

    /// The sums whose terms can join those of the one sum that adds or subtracts them.
    fn merged_sums(&self) -> Vec<bool> {
        let (mut uses, mut is_merged) = (vec![0u32; self.list.len()], vec![false; self.list.len()]);
        (0..self.list.len()).flat_map(|node| self.operands(node)).for_each(|operand| uses[operand] += 1);
        let starts_with_sum = |own: &Node| !matches!(own.finish, Finish::Binary(_) | Finish::Select);
        for (node, own) in self.list.iter().enumerate().filter(|(_, own)| starts_with_sum(own)) {
            for term in self.terms(node).iter().filter(|term| term.factor.abs() == 1.0) {
                let [Source::Node(inner), Source::One] = term.sources else { continue };
                let (inner, Node { finish, part, .. }) = (inner as usize, &self.list[inner as usize]);
                // The copy of a row must be made before anything writes that row.
                let is_copy = matches!(self.terms(inner)[0].sources[0], Source::Row(_));
                is_merged[inner] =
                    uses[inner] == 1 && *finish == Finish::Store && *part == own.part && !is_copy;
            }
        }
        is_merged
    }
}

impl Regrouped {
    /// A node that is `like` another but for its `terms`. Empties those.
    fn add(&mut self, like: &Node, terms: &mut Vec<Term>) -> Source {
        if terms.len() > MAX_TERMS {
            self.shorten(like.part, terms);
        }
        let node = self.push(like.finish, like.part, like.row, terms);
        terms.clear();
        node
    }

    /// Adds up the earliest terms again and again, as in Huffman's code, which makes the whole sum ready soonest.
    fn shorten(&mut self, part: u32, terms: &mut Vec<Term>) {
        let mut given = Vec::from_iter(terms.drain(..).map(|term| (self.ready(part, term), term)));
        given.sort_by_key(|(ready, _)| *ready);
        let (mut given, mut partial) = (VecDeque::from(given), VecDeque::<(u32, Term)>::new());
        // The first sum is the short one, so that all others are full.
        let mut len = (given.len() - 2) % (MAX_TERMS - 1) + 2;
        loop {
            for _ in 0..len {
                let is_given =
                    given.front().is_some_and(|own| partial.front().is_none_or(|sum| own.0 <= sum.0));
                terms.extend(
                    if is_given { &mut given } else { &mut partial }.pop_front().map(|(_, term)| term),
                );
            }
            if given.is_empty() && partial.is_empty() {
                return;
            }
            let sum = Term::of(self.push(Finish::Store, part, None, terms));
            partial.push_back((self.ready(part, sum), sum));
            terms.clear();
            len = MAX_TERMS;
        }
    }

    fn ready(&self, part: u32, term: Term) -> u32 {
        term.nodes()
            .filter(|&node| self.nodes.list[node].part == part)
            .map(|node| self.ready[node])
            .max()
            .unwrap_or(0)
    }

    fn push(&mut self, finish: Finish, part: u32, row: Option<u32>, terms: &[Term]) -> Source {
        self.ready.push(terms.iter().map(|&term| self.ready(part, term)).max().unwrap_or(0) + 1);
        self.nodes.push(finish, part, row, terms.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::Unary;

    /// The value of each node, if row `r` holds `r`, and the round after it.
    fn run(nodes: &Nodes) -> Vec<(f32, usize)> {
        let mut done: Vec<(f32, usize)> = Vec::new();
        for node in 0..nodes.list.len() {
            let value = |source| match source {
                Source::One => 1.0,
                Source::Row(row) => row as f32,
                Source::Node(node) => done[node as usize].0,
            };
            let sum = nodes
                .terms(node)
                .iter()
                .map(|term| term.factor * value(term.sources[0]) * value(term.sources[1]))
                .sum();
            done.push((sum, nodes.operands(node).map(|operand| done[operand].1).max().unwrap_or(0) + 1));
        }
        done
    }

    #[test]
    fn a_long_sum_waits_one_round_for_its_latest_term_and_keeps_its_value() {
        for len in 1..70 {
            let mut nodes = Nodes::default();
            let rows = Vec::from_iter(
                (1..=len).map(|row| nodes.push(Finish::Store, 0, None, [Term::of(Source::Row(row))])),
            );
            // These functions leave a positive number as it is, and take a round each.
            let late =
                (0..6).fold(rows[0], |x, _| nodes.push(Finish::Unary(Unary::Abs), 0, None, [Term::of(x)]));
            let subtract_from = |sum, &row| {
                nodes.push(Finish::Store, 0, None, [Term { factor: -1.0, ..Term::of(sum) }, Term::of(row)])
            };
            rows.iter().fold(late, subtract_from);
            let (before, short) = (run(&nodes).pop().unwrap(), nodes.with_short_sums());
            assert_eq!(run(&short).pop().unwrap(), (before.0, 8));
            assert!((0..short.list.len()).all(|node| short.terms(node).len() <= MAX_TERMS));
        }
    }
}
