//! A script's instructions in rounds. Those of one round do not wait for each other, so invocations can share them out.

use std::collections::HashSet;
use std::ops::Range;

use crate::backend::program::{Finish, Operand, Script};

/// What an operand reads.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    One,
    /// What this row of the work area held when the part began.
    Row(u32),
    Node(u32),
}

/// A multiple of a product.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub sources: [Source; 2],
    pub factor: f32,
}

/// An instruction whose result has a name of its own.
#[derive(Clone)]
pub(super) struct Node {
    pub finish: Finish,
    terms: Range<u32>,
    /// Another kernel runs between one part of a script and the next.
    pub part: u32,
    /// The row that it goes to, in place of a register. No node reads such a one.
    pub row: Option<u32>,
}

/// Nodes, operands first.
#[derive(Default)]
pub(super) struct Nodes {
    pub list: Vec<Node>,
    terms: Vec<Term>,
}

pub(super) struct Rounds {
    pub nodes: Nodes,
    /// For each part, the nodes of each of its rounds.
    pub parts: Vec<Vec<Vec<u32>>>,
}

impl Term {
    pub fn of(source: Source) -> Self {
        Self { sources: [source, Source::One], factor: 1.0 }
    }

    pub fn nodes(self) -> impl Iterator<Item = usize> {
        let node = |source| if let Source::Node(node) = source { Some(node as usize) } else { None };
        self.sources.into_iter().filter_map(node)
    }
}

impl Nodes {
    fn of(parts: &[Script<f32>]) -> Self {
        let registers = parts.iter().map(|part| part.registers).max().unwrap_or(0);
        let (mut nodes, mut held) = (Self::default(), vec![Source::One; registers]);
        let term = |held: &[Source], operand: &Operand<f32>| Term {
            sources: [operand.first, operand.second].map(|register| held[register as usize]),
            factor: operand.factor,
        };
        for (script, part) in parts.iter().zip(0..) {
            for &(row, register) in &script.inputs {
                held[register as usize] = nodes.push(Finish::Store, part, None, [Term::of(Source::Row(row))]);
            }
            let mut operands = script.operands.iter();
            for instruction in &script.instructions {
                let terms =
                    operands.by_ref().take(instruction.operands()).map(|operand| term(&held, operand));
                let node = nodes.push(instruction.finish, part, None, terms);
                if instruction.finish != Finish::Density {
                    held[instruction.result as usize] = node;
                }
            }
            for (row, operand) in &script.results {
                nodes.push(Finish::Store, part, Some(*row), [term(&held, operand)]);
            }
        }
        nodes
    }

    pub fn push(
        &mut self,
        finish: Finish,
        part: u32,
        row: Option<u32>,
        terms: impl IntoIterator<Item = Term>,
    ) -> Source {
        let first = self.terms.len() as u32;
        self.terms.extend(terms);
        self.list.push(Node { finish, terms: first..self.terms.len() as u32, part, row });
        Source::Node(self.list.len() as u32 - 1)
    }

    pub fn terms(&self, node: usize) -> &[Term] {
        let Range { start, end } = self.list[node].terms;
        &self.terms[start as usize..end as usize]
    }

    pub fn operands(&self, node: usize) -> impl Iterator<Item = usize> {
        self.terms(node).iter().flat_map(|term| term.nodes())
    }

    /// What the node is a plain copy of, if anything.
    fn copied(&self, node: usize) -> Option<Source> {
        match (self.list[node].finish, self.terms(node)) {
            (Finish::Store, &[Term { sources: [source, Source::One], factor: 1.0 }]) => Some(source),
            _ => None,
        }
    }

    /// Lets a row's only reader read the row itself, and a result's only source write its row. Returns the
    /// nodes that are still needed.
    fn skip_copies(&mut self) -> Vec<bool> {
        let count = self.list.len();
        let (mut uses, mut needed) = (vec![0u32; count], vec![false; count]);
        for node in (0..count).rev() {
            let Node { finish, row, .. } = self.list[node];
            needed[node] = uses[node] > 0 || row.is_some() || finish == Finish::Density;
            if needed[node] {
                self.operands(node).for_each(|operand| uses[operand] += 1);
            }
        }
        let written: HashSet<(u32, u32)> =
            self.list.iter().filter_map(|node| Some((node.part, node.row?))).collect();
        for node in 0..count {
            let Node { terms, part, row, .. } = self.list[node].clone();
            let private = |nodes: &Self, source| match source {
                Source::Node(other)
                    if uses[other as usize] == 1 && nodes.list[other as usize].part == part =>
                {
                    Some(other as usize)
                }
                _ => None,
            };
            if !needed[node] {
                continue;
            }
            for (term, side) in terms.flat_map(|term| [(term as usize, 0), (term as usize, 1)]) {
                if let Some(input) = private(self, self.terms[term].sources[side])
                    && let Some(Source::Row(read)) = self.copied(input)
                    && !written.contains(&(part, read))
                {
                    (self.terms[term].sources[side], needed[input]) = (Source::Row(read), false);
                }
            }
            if row.is_some()
                && let Some(source) = self.copied(node).and_then(|source| private(self, source))
                && self.copied(source).is_none()
            {
                (self.list[source].row, needed[node]) = (row, false);
            }
        }
        needed
    }
}

impl Rounds {
    pub fn new(parts: &[Script<f32>]) -> Self {
        let mut nodes = Nodes::of(parts).with_recursions_as_scans().with_short_sums();
        let needed = nodes.skip_copies();
        let (mut rounds, mut parts) = (vec![0; needed.len()], vec![Vec::<Vec<u32>>::new(); parts.len()]);
        for node in (0..needed.len()).filter(|&node| needed[node]) {
            let Node { part, row, .. } = nodes.list[node];
            let operands = nodes.operands(node).filter(|&operand| nodes.list[operand].part == part);
            // A row that the part writes is read only in its first round.
            let earliest = usize::from(row.is_some());
            rounds[node] = operands.map(|operand| rounds[operand] + 1).fold(earliest, usize::max);
            let own = &mut parts[part as usize];
            own.resize(own.len().max(rounds[node] + 1), Vec::new());
            own[rounds[node]].push(node as u32);
        }
        parts.iter_mut().for_each(|part| part.retain(|round| !round.is_empty()));
        Self { nodes, parts }
    }

    pub fn len(&self) -> usize {
        self.parts.iter().map(Vec::len).sum()
    }

    pub fn operand_count(&self) -> usize {
        self.parts.iter().flatten().flatten().map(|&node| self.nodes.terms(node as usize).len()).sum()
    }
}
