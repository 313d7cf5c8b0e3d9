//! Copies a recording node by node, with some sums changed on the way.

use rustc_hash::FxHashMap;

use crate::graph::tape::trace::{ONE, Operation, Recording, Term};

pub(super) struct Rewrite {
    new: Recording,
    /// What each old node has become.
    copies: Vec<Term>,
    sites: FxHashMap<(u32, u32), u32>,
}

impl Rewrite {
    /// `change` gives the operands of each sum, in the new recording. Nodes with no `uses` are left out.
    pub fn run(
        old: &Recording,
        uses: &[u32],
        roots: &mut [Term],
        mut change: impl FnMut(&mut Self, u32, &mut Vec<Term>),
    ) -> Recording {
        let mut rewrite = Self {
            new: old.blank(),
            copies: (0..old.node_count() as u32).map(Term::of).collect(),
            sites: FxHashMap::default(),
        };
        let mut operands = Vec::new();
        for node in old.computed().filter(|&node| uses[node as usize] > 0) {
            operands.clear();
            match old.operation(node) {
                Operation::Sum => change(&mut rewrite, node, &mut operands),
                _ => operands.extend(old.operands(node).iter().map(|&term| rewrite.copy(term))),
            }
            if operands.is_empty() {
                operands.push(Term::of(ONE).times(0.0));
            }
            rewrite.copies[node as usize].node =
                rewrite.new.push(old.operation(node), old.site(node), &operands);
        }
        roots.iter_mut().for_each(|root| *root = rewrite.copy(*root));
        rewrite.new
    }

    pub fn copy(&self, term: Term) -> Term {
        self.copies[term.node as usize].times(term.scale)
    }

    /// Says that the copy of `node` will hold its value times `sign`.
    pub fn set_sign(&mut self, node: u32, sign: f64) {
        self.copies[node as usize].scale = sign;
    }

    /// Adds a node. Those with the same `origin`, an old site and a step that replaces it, share a site.
    pub fn add(&mut self, origin: (u32, u32), operation: Operation, operands: &[Term]) -> Term {
        let site = *self.sites.entry(origin).or_insert_with(|| self.new.new_site());
        Term::of(self.new.push(operation, site, operands))
    }
}
