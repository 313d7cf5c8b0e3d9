//! Rewrites that gather a recording's sums into few long ones.

use super::partition;
use super::rewrite::Rewrite;
use crate::graph::Binary;
use crate::graph::tape::trace::{ONE, Operation, Recording, Term};

/// The fewest terms of a sum that a common factor is taken out of.
const MIN_COMMON: usize = 8;

/// The sums to move into their users: those that only sums use, and no more often than the
/// program computed them, so that the result is no longer than the program's own work.
fn absorbed(old: &Recording, roots: &[Term], uses: &[u32]) -> Vec<bool> {
    let live = || old.computed().filter(|&node| uses[node as usize] > 0);
    // A site whose sums are mostly shared stays whole, so that it remains one array.
    let mut balance = vec![0i64; old.site_count()];
    for node in live() {
        balance[old.site(node) as usize] += if uses[node as usize] <= old.times_made(node) { 1 } else { -1 };
    }
    let (mut absorbed, mut copies) = (vec![false; old.node_count()], vec![0u32; old.node_count()]);
    roots.iter().for_each(|root| copies[root.node as usize] = u32::MAX);
    for node in live().rev() {
        let is_sum = old.operation(node) == Operation::Sum;
        absorbed[node as usize] = is_sum && copies[node as usize] <= old.times_made(node);
        let own = if absorbed[node as usize] { copies[node as usize] } else { 1 };
        for &Term { node: inner, .. } in old.operands(node) {
            let takes =
                is_sum && (old.site(inner) == old.site(node) || balance[old.site(inner) as usize] >= 0);
            copies[inner as usize] =
                copies[inner as usize].saturating_add(if takes { own } else { u32::MAX });
        }
    }
    absorbed
}

/// Drops what `roots` do not need, and moves sums into the sums that use them.
pub(super) fn flatten(old: &Recording, roots: &mut [Term]) -> Recording {
    let mut uses = old.uses(roots);
    let absorbed = absorbed(old, roots, &uses);
    // A sum takes in its one user's sign, which then costs nothing inside a product with data.
    let mut negated = vec![false; old.node_count()];
    for node in
        old.computed().filter(|&node| uses[node as usize] > 0 && old.operation(node) != Operation::Sum)
    {
        for term in old.operands(node).iter().filter(|term| term.scale == -1.0) {
            negated[term.node as usize] = uses[term.node as usize] == 1;
        }
    }
    uses.iter_mut().zip(&absorbed).filter(|(_, absorbed)| **absorbed).for_each(|(uses, _)| *uses = 0);

    // For each node, the last sum that had it as a term, and where.
    let (mut seen, mut pending) = (vec![(ONE, 0u32); old.node_count()], Vec::new());
    Rewrite::run(old, &uses, roots, |rewrite, node, terms| {
        let sign = if negated[node as usize] { -1.0 } else { 1.0 };
        rewrite.set_sign(node, sign);
        pending.extend(old.operands(node).iter().rev().map(|term| term.times(sign)));
        while let Some(term @ Term { scale, node: inner }) = pending.pop() {
            match seen[inner as usize] {
                _ if absorbed[inner as usize] => {
                    pending.extend(old.operands(inner).iter().rev().map(|term| term.times(scale)))
                }
                (sum, place) if sum == node => terms[place as usize].scale += scale,
                _ => {
                    seen[inner as usize] = (node, terms.len() as u32);
                    terms.push(rewrite.copy(term));
                }
            }
        }
        terms.retain(|term| term.scale != 0.0);
    })
}

/// Turns `a s + b s + ...` into `(a + b + ...) s`. `None` if no sum is long enough.
pub(super) fn factor(old: &Recording, roots: &mut [Term]) -> Option<Recording> {
    let uses = old.uses(roots);
    let is_product = |term: &Term| {
        old.operation(term.node) == Operation::Binary(Binary::Mul) && uses[term.node as usize] == 1
    };
    let products = |node: u32| old.operands(node).iter().filter(|term| is_product(term));
    let is_long = |node: u32| old.operation(node) == Operation::Sum && products(node).count() >= MIN_COMMON;
    old.computed().find(|&node| is_long(node))?;
    let mut counts = vec![0; old.node_count()];
    Some(Rewrite::run(old, &uses, roots, |rewrite, node, terms| {
        let factors = || products(node).flat_map(|term| old.operands(term.node));
        factors().for_each(|factor| counts[factor.node as usize] += 1);
        let mut split = Vec::new();
        for term in old.operands(node) {
            match *old.operands(term.node) {
                [a, b]
                    if is_product(term)
                        && counts[a.node as usize].max(counts[b.node as usize]) >= MIN_COMMON =>
                {
                    let (common, own) =
                        if counts[a.node as usize] > counts[b.node as usize] { (a, b) } else { (b, a) };
                    split.push((
                        old.site(term.node),
                        common.node,
                        rewrite.copy(own.times(term.scale * common.scale)),
                    ));
                }
                _ => terms.push(rewrite.copy(*term)),
            }
        }
        factors().for_each(|factor| counts[factor.node as usize] = 0);
        for part in partition(split, |&(site, common, _)| (site, common)) {
            let (site, common, _) = part[0];
            let sum =
                rewrite.add((site, 0), Operation::Sum, &part.iter().map(|item| item.2).collect::<Vec<_>>());
            terms.push(rewrite.add(
                (site, 1),
                Operation::Binary(Binary::Mul),
                &[sum, rewrite.copy(Term::of(common))],
            ));
        }
    }))
}
