//! Sorts a recording's nodes into groups that can each be one operation of the graph.

use rustc_hash::FxHashSet;

use super::partition;
use crate::graph::tape::trace::{Operation, Recording, Term};

/// A recursion this shallow, such as a loop over a mixture's components, is done level by level.
const SHALLOW_LEVELS: usize = 6;
/// So is a deeper one with few levels of many members, such as a short series for many subjects.
const WIDE_MEMBERS: usize = 256;
const WIDE_GROUPS: usize = 128;
/// Sums of up to this many terms are added array by array.
pub(super) const MAX_LAYERS: usize = 8;

pub(super) enum Group {
    /// Nodes of one operation, none of which needs another.
    Parallel(Vec<u32>),
    /// In the order of the recording.
    Sequential(Vec<u32>),
}

/// Each group comes after those that it needs.
pub(super) fn find(recording: &Recording, roots: &[Term]) -> Vec<Group> {
    let cycles = cycles(recording);
    let cycle = |node: u32| cycles[recording.site(node) as usize];
    let mut levels = vec![0u32; recording.node_count()];
    for node in recording.computed() {
        let within = recording.operands(node).iter().filter(|operand| cycle(operand.node) == cycle(node));
        levels[node as usize] = within.map(|operand| levels[operand.node as usize] + 1).max().unwrap_or(0);
    }
    let mut parts = partition(recording.computed(), |&node| cycle(node));
    parts.sort_by_key(|members| cycle(members[0]));
    let mut groups = Vec::new();
    for members in parts {
        let mut layers =
            partition(members.iter().copied(), |&node| (recording.site(node), levels[node as usize]));
        let sites = layers.iter().map(|layer| recording.site(layer[0])).collect::<FxHashSet<u32>>().len();
        let wide = layers.len() <= WIDE_GROUPS && members.len() >= WIDE_MEMBERS * layers.len();
        let calls = layers.iter().any(|layer| {
            matches!(recording.operation(layer[0]), Operation::Call | Operation::Result | Operation::Draw)
        });
        if wide || calls || layers.len() <= SHALLOW_LEVELS * sites {
            layers.sort_by_key(|layer| levels[layer[0] as usize]);
            groups.extend(layers.into_iter().map(Group::Parallel));
        } else {
            groups.push(Group::Sequential(members));
        }
    }
    arrange(recording, roots, &mut groups);
    groups
}

/// For each site, the number of its strongly connected component. Operands have the lower numbers.
fn cycles(recording: &Recording) -> Vec<usize> {
    let mut edges = FxHashSet::default();
    let mut last = vec![u32::MAX; recording.site_count()];
    for node in recording.computed() {
        let user = recording.site(node);
        for operand in recording.operands(node) {
            let site = recording.site(operand.node);
            if std::mem::replace(&mut last[site as usize], user) != user {
                edges.insert((user, site));
            }
        }
    }
    let mut edges: Vec<(u32, u32)> = edges.into_iter().collect();
    edges.sort_unstable();
    let mut sites = petgraph::graph::DiGraph::<(), ()>::new();
    (0..recording.site_count()).for_each(|_| _ = sites.add_node(()));
    sites.extend_with_edges(edges);
    let mut numbers = vec![0; recording.site_count()];
    for (number, component) in petgraph::algo::kosaraju_scc(&sites).into_iter().enumerate() {
        component.into_iter().for_each(|site| numbers[site.index()] = number);
    }
    numbers
}

/// Orders each group as its last user reads it, which then needs no gather.
fn arrange(recording: &Recording, roots: &[Term], groups: &mut [Group]) {
    let (mut ranks, mut next) = (vec![u32::MAX; recording.node_count()], 0);
    let mut rank = |ranks: &mut [u32], term: &Term| {
        if ranks[term.node as usize] == u32::MAX {
            ranks[term.node as usize] = next;
            next += 1;
        }
    };
    roots.iter().for_each(|root| rank(&mut ranks, root));
    for group in groups.iter_mut().rev() {
        let members = match group {
            Group::Parallel(members) => {
                members.sort_by_key(|&node| ranks[node as usize]);
                members
            }
            Group::Sequential(members) => members,
        };
        let longest = members.iter().map(|&node| recording.operands(node).len()).max().unwrap_or(0);
        if longest <= MAX_LAYERS {
            for slot in 0..longest {
                members
                    .iter()
                    .filter_map(|&node| recording.operands(node).get(slot))
                    .for_each(|term| rank(&mut ranks, term));
            }
        } else {
            members.iter().flat_map(|&node| recording.operands(node)).for_each(|term| rank(&mut ranks, term));
        }
    }
}
