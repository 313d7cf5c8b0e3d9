//! Finding the bins of many quantities at once.

use super::Edges;
use super::histogram::{BINS, MIDDLE_EDGE};
use crate::base::numeric::vectorized;

/// Quantities whose bins are found together.
pub(super) const GROUP: usize = 32;
/// Fewer quantities are counted one by one.
pub(super) const FEWEST: usize = 12;
/// The middle edge has key 0, and evenly spaced edges have keys `2^STEP_BITS` apart.
const STEP_BITS: u32 = 11;
const EDGE_KEYS: f64 = (MIDDLE_EDGE << STEP_BITS) as f64;
const VALUE_KEYS: f32 = 32_000.0;

/// The edges of a group as 16-bit keys, which vector instructions compare all at once. A key never
/// falls as its value rises, so unequal keys settle a comparison exactly.
#[repr(align(64))]
struct Group {
    centres: [f64; GROUP],
    /// Below the centre, and above it.
    scales: [[f32; GROUP]; 2],
    keys: [[i16; GROUP]; BINS - 1],
    /// Whether each side of every quantity has evenly spaced edges, so that no search is needed.
    even: bool,
}

impl Group {
    /// A short group repeats its last quantity.
    fn new(edges: &[Edges]) -> Self {
        let edges: [&[f64]; GROUP] = std::array::from_fn(|at| &edges[at.min(edges.len() - 1)].0[..]);
        let scale = |reach: f64| Some((EDGE_KEYS / reach) as f32).filter(|scale| scale.is_normal());
        let side =
            |end: usize| edges.map(|edges| scale((edges[end] - edges[MIDDLE_EDGE]).abs()).unwrap_or(1.0));
        let mut group = Self {
            centres: edges.map(|edges| edges[MIDDLE_EDGE]),
            scales: [0, BINS - 2].map(side),
            keys: [[0; GROUP]; BINS - 1],
            even: false,
        };
        group.keys = std::array::from_fn(|edge| group.keys_of(&edges.map(|edges| edges[edge])));
        let even_keys = (-(MIDDLE_EDGE as i16)..).map(|step| [step << STEP_BITS; GROUP]);
        group.even = group.keys.iter().zip(even_keys).all(|(keys, even)| *keys == even);
        group
    }

    #[inline(always)]
    fn keys_of(&self, values: &[f64; GROUP]) -> [i16; GROUP] {
        let (mut offsets, mut keys) = ([0.0; GROUP], [0; GROUP]);
        for at in 0..GROUP {
            offsets[at] = (values[at] - self.centres[at]) as f32;
        }
        for at in 0..GROUP {
            let offset = offsets[at];
            let (below, above) = if offset > 0.0 { (0.0, offset) } else { (offset, 0.0) };
            let scaled = below * self.scales[0][at] + above * self.scales[1][at];
            // NaN takes the lowest key, as it does the lowest bin.
            let raised = if scaled > -VALUE_KEYS { scaled } else { -VALUE_KEYS };
            let bounded = if raised < VALUE_KEYS { raised } else { VALUE_KEYS };
            // Adding this rounds to an integer and leaves it in the low bits.
            keys[at] = (bounded + 1.5 / f32::EPSILON).to_bits() as i16;
        }
        keys
    }

    /// The number of edges with lower keys. Returns whether the next edge's key equals any.
    #[inline(always)]
    fn find(&self, keys: &[i16; GROUP], bins: &mut [u8; GROUP]) -> bool {
        let mut tied = false;
        if self.even {
            for at in 0..GROUP {
                bins[at] = (((keys[at] - 1) >> STEP_BITS) + BINS as i16 / 2) as u8;
                tied |= keys[at] % (1 << STEP_BITS) == 0;
            }
            return tied;
        }
        for at in 0..GROUP {
            let mut search = Search { key: keys[at], below: 0, tied: false };
            let mut edges_left = [0; BINS - 1];
            for (edge, keys) in edges_left.iter_mut().zip(&self.keys) {
                *edge = keys[at];
            }
            let edges_left = search.halve::<15>(&edges_left);
            let edges_left = search.halve::<7>(&edges_left);
            let edges_left = search.halve::<3>(&edges_left);
            let edges_left = search.halve::<1>(&edges_left);
            search.halve::<0>(&edges_left);
            bins[at] = search.below as u8;
            tied |= search.tied;
        }
        tied
    }

    #[cold]
    fn settle_ties(&self, edges: &[Edges], values: &[f64; GROUP], bins: &mut [u8; GROUP]) {
        let keys = self.keys_of(values);
        for (at, (edges, &value)) in edges.iter().zip(values).enumerate() {
            let bin = usize::from(bins[at]);
            let tied = match self.even {
                true => keys[at] % (1 << STEP_BITS) == 0,
                false => self.keys.get(bin).is_some_and(|edge| edge[at] == keys[at]),
            };
            if tied {
                bins[at] += edges.0[bin..].iter().take_while(|&&edge| edge < value).count() as u8;
            }
        }
    }
}

/// A binary search, which always visits the first edge not below the key.
struct Search {
    key: i16,
    below: i16,
    tied: bool,
}

impl Search {
    /// Of `2 HALF + 1` edges, keeps those on the key's side of the middle one.
    #[inline(always)]
    fn halve<const HALF: usize>(&mut self, edges: &[i16]) -> [i16; HALF] {
        let (upper, mut kept) = (-i16::from(edges[HALF] < self.key), [0; HALF]);
        self.tied |= edges[HALF] == self.key;
        self.below += upper & (HALF as i16 + 1);
        for (index, kept) in kept.iter_mut().enumerate() {
            *kept = (edges[HALF + 1 + index] & upper) | (edges[index] & !upper);
        }
        kept
    }
}

/// Every quantity's edges. All pairs share one.
pub(super) struct Binner {
    pub edges: Vec<Edges>,
    /// Empty if there are too few quantities to repay vectors.
    groups: Vec<Group>,
}

impl Binner {
    pub fn new(edges: Vec<Edges>) -> Self {
        let grouped = if edges.len() < FEWEST { &[] } else { &edges[..] };
        Self { groups: grouped.chunks(GROUP).map(Group::new).collect(), edges }
    }

    #[cfg(test)]
    pub fn even_groups(&self) -> usize {
        self.groups.iter().filter(|group| group.even).count()
    }

    /// Only for at least `FEWEST` quantities.
    pub fn find(&self, values: &[f64], bins: &mut [[u8; GROUP]]) {
        // NaN ties with no edge.
        let ((whole, rest), mut last) = (values.as_chunks(), [f64::NAN; GROUP]);
        last[..rest.len()].copy_from_slice(rest);
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (index, (group, edges)) in self.groups.iter().zip(self.edges.chunks(GROUP)).enumerate() {
                    let values = whole.get(index).unwrap_or(&last);
                    let keys = group.keys_of(values);
                    if group.find(&keys, &mut bins[index]) {
                        group.settle_ties(edges, values, &mut bins[index]);
                    }
                }
            },
        );
    }
}
