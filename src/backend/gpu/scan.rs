//! Shortens a script's linear recursions, such as an autoregression and its adjoint.
//!
//! In x(t) = c(t) x(t - 1) + b(t), each step waits for the last. But two such steps make one of the same form. So x(t)
//! can follow from x(t - 2^j), with 2^j the largest power of 2 that divides t, by a step that is composed in pairs
//! (Brent and Kung's parallel prefix). That is three times the arithmetic, in a few dozen rounds.

use super::rounds::{Node, Nodes, Source, Term};
use crate::backend::program::Finish;

/// A shorter recursion takes no more rounds as it is.
const MIN_STEPS: usize = 48;

/// A node's place in a recursion.
#[derive(Clone, Copy)]
struct Link {
    /// The term that holds the step before, and its side of that term.
    term: usize,
    side: usize,
    recursion: usize,
}

/// A recursion so far, among the new nodes.
#[derive(Default)]
struct Scan {
    /// From x(0) on.
    values: Vec<Source>,
    /// The slope and the offset of composed steps that cover it, the longest first.
    steps: Vec<[Source; 2]>,
}

impl Nodes {
    pub(super) fn with_recursions_as_scans(self) -> Self {
        let (links, lens) = self.links();
        if lens.iter().all(|&len| len < MIN_STEPS) {
            return self;
        }
        let mut scans = Vec::from_iter(lens.iter().map(|_| Scan::default()));
        let (mut fresh, mut copies) = (Self::default(), Vec::with_capacity(self.list.len()));
        for (node, &Node { finish, part, row, .. }) in self.list.iter().enumerate() {
            let copy = |source| if let Source::Node(old) = source { copies[old as usize] } else { source };
            let mut terms = Vec::from_iter(
                self.terms(node).iter().map(|&term| Term { sources: term.sources.map(copy), ..term }),
            );
            copies.push(match links[node].filter(|link| lens[link.recursion] >= MIN_STEPS) {
                Some(Link { term, side, recursion }) => {
                    let Term { sources, factor } = terms.remove(term);
                    let slope = fresh.push(
                        Finish::Store,
                        part,
                        None,
                        [Term { factor, ..Term::of(sources[1 - side]) }],
                    );
                    terms.extend(terms.is_empty().then_some(Term { factor: 0.0, ..Term::of(Source::One) }));
                    let offset = fresh.push(Finish::Store, part, None, terms);
                    scans[recursion].extend(&mut fresh, part, sources[side], [slope, offset])
                }
                None => fresh.push(finish, part, row, terms),
            });
        }
        fresh
    }

    /// Also gives the length of each recursion. A sum is a step of one if it waits for one operand alone, so that
    /// its slope and offset do not depend on the step before.
    fn links(&self) -> (Vec<Option<Link>>, Vec<usize>) {
        let count = self.list.len();
        let (mut depths, mut links) = (vec![0; count], vec![None::<Link>; count]);
        // Each node's latest operand, and the longest line of steps that goes on from each node.
        let (mut latest, mut ahead) = (vec![None; count], vec![0usize; count]);
        for (node, &Node { finish, part, row, .. }) in self.list.iter().enumerate() {
            depths[node] = self.operands(node).map(|operand| depths[operand] + 1).max().unwrap_or(0);
            let mut late =
                self.operands(node).filter(|&operand| depths[operand] + MIN_STEPS / 4 >= depths[node]);
            if let (Some(operand), None, Finish::Store, None) = (late.next(), late.next(), finish, row) {
                latest[node] = Some(operand).filter(|&operand| self.list[operand].part == part);
            }
        }
        let mut heirs = vec![None; count];
        for node in (0..count).rev() {
            if let Some(before) = latest[node].filter(|&before| ahead[node] + 1 > ahead[before]) {
                (ahead[before], heirs[before]) = (ahead[node] + 1, Some(node));
            }
        }
        let mut lens = Vec::new();
        for (before, node) in heirs.iter().enumerate().filter_map(|(before, heir)| Some((before, (*heir)?))) {
            let recursion = links[before].map_or(lens.len(), |link| link.recursion);
            lens.resize(lens.len().max(recursion + 1), 0);
            lens[recursion] += 1;
            let sources = self.terms(node).iter().flat_map(|term| term.sources);
            let place = sources.take_while(|&source| source != Source::Node(before as u32)).count();
            links[node] = Some(Link { term: place / 2, side: place % 2, recursion });
        }
        (links, lens)
    }
}

impl Scan {
    /// Adds the `step` that follows the value `before`, and returns the value after it.
    fn extend(&mut self, nodes: &mut Nodes, part: u32, before: Source, mut step: [Source; 2]) -> Source {
        self.values.extend(self.values.is_empty().then_some(before));
        let time = self.values.len();
        let times = |first, second| Term { sources: [first, second], factor: 1.0 };
        for _ in 0..time.trailing_zeros() {
            let [slope, offset] = self.steps.pop().expect("the steps before cover as many");
            step = [
                nodes.push(Finish::Store, part, None, [times(step[0], slope)]),
                nodes.push(Finish::Store, part, None, [times(step[0], offset), Term::of(step[1])]),
            ];
        }
        self.steps.push(step);
        let start = self.values[time & (time - 1)];
        self.values.push(nodes.push(Finish::Store, part, None, [times(step[0], start), Term::of(step[1])]));
        self.values[time]
    }
}
