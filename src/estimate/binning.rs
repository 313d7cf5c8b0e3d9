//! Counting a pair's states into the bins of many quantities at once.

use super::Edges;
use super::histogram::BINS;
use crate::numeric::vectorized;

/// Quantities whose bins are found together.
const GROUP: usize = 32;
/// The keys of edges lie within this of 0, and those of values within a little more.
const EDGE_KEYS: f64 = 30_000.0;
const VALUE_KEYS: f64 = 32_000.0;
/// States whose bins are noted before they are counted. The counts of all pairs in flight are far
/// larger than the cache, so they are best visited seldom.
const BACKLOG: usize = 128;

/// The edges of a group as 16-bit keys, which vector instructions compare all at once. A key never
/// falls as its value rises, so unequal keys settle a comparison exactly.
struct Group {
    centres: [f64; GROUP],
    scales: [f64; GROUP],
    keys: [[i16; GROUP]; BINS - 1],
}

#[inline(always)]
fn key(value: f64, centre: f64, scale: f64) -> i16 {
    let scaled = (value - centre) * scale;
    // NaN takes the lowest key, as it does the lowest bin.
    let raised = if scaled > -VALUE_KEYS { scaled } else { -VALUE_KEYS };
    let bounded = if raised < VALUE_KEYS { raised } else { VALUE_KEYS };
    // Adding this rounds to an integer and leaves it in the low bits.
    (bounded + 1.5 / f64::EPSILON).to_bits() as i16
}

impl Group {
    fn new(edges: &[Edges; GROUP]) -> Self {
        let centres = edges.each_ref().map(|edges| edges.0[BINS / 2]);
        let scales = edges.each_ref().map(|edges| EDGE_KEYS / (edges.0[BINS - 2] - edges.0[0]));
        let scales = scales.map(|scale| if scale.is_normal() { scale } else { 1.0 });
        let keys = |edge| std::array::from_fn(|at| key(edges[at].0[edge], centres[at], scales[at]));
        Self { centres, scales, keys: std::array::from_fn(keys) }
    }

    #[inline(always)]
    fn find(&self, edges: &[Edges; GROUP], values: &[f64; GROUP], bins: &mut [u8; GROUP]) {
        let mut keys = [0; GROUP];
        for at in 0..GROUP {
            keys[at] = key(values[at], self.centres[at], self.scales[at]);
        }
        let mut search = Search { keys, below: [0; GROUP], ties: [0; GROUP] };
        let edges_left = search.halve::<15>(&self.keys);
        let edges_left = search.halve::<7>(&edges_left);
        let edges_left = search.halve::<3>(&edges_left);
        let edges_left = search.halve::<1>(&edges_left);
        search.halve::<0>(&edges_left);
        for (bin, below) in bins.iter_mut().zip(&search.below) {
            *bin = *below as u8;
        }
        if search.ties != [0; GROUP] {
            for at in (0..GROUP).filter(|&at| search.ties[at] != 0) {
                bins[at] = edges[at].bin(values[at]) as u8;
            }
        }
    }
}

/// A binary search for each key of a group. It always visits the first edge not below the key, so
/// it sees every tie.
struct Search {
    keys: [i16; GROUP],
    below: [i16; GROUP],
    ties: [i16; GROUP],
}

impl Search {
    /// Of `2 HALF + 1` edges, keeps those on each key's side of the middle one.
    #[inline(always)]
    fn halve<const HALF: usize>(&mut self, edges: &[[i16; GROUP]]) -> [[i16; GROUP]; HALF] {
        let (mut upper, mut kept) = ([0i16; GROUP], [[0; GROUP]; HALF]);
        for (at, &middle) in edges[HALF].iter().enumerate() {
            upper[at] = -i16::from(middle < self.keys[at]);
            self.ties[at] |= i16::from(middle == self.keys[at]);
            self.below[at] += upper[at] & (HALF as i16 + 1);
        }
        for (index, kept) in kept.iter_mut().enumerate() {
            for at in 0..GROUP {
                kept[at] = (edges[HALF + 1 + index][at] & upper[at]) | (edges[index][at] & !upper[at]);
            }
        }
        kept
    }
}

/// Every quantity's edges. All pairs share one.
pub(super) struct Binner {
    arch: pulp::Arch,
    edges: Vec<Edges>,
    groups: Vec<Group>,
}

impl Binner {
    pub fn new(edges: Vec<Edges>) -> Self {
        Self { arch: pulp::Arch::new(), groups: edges.as_chunks().0.iter().map(Group::new).collect(), edges }
    }

    fn find(&self, values: &[f64], bins: &mut [u8]) {
        let (edges, last_edges) = self.edges.as_chunks();
        let ((values, last_values), (bins, last_bins)) = (values.as_chunks(), bins.as_chunks_mut());
        if !self.groups.is_empty() {
            vectorized(
                self.arch,
                #[inline(always)]
                || {
                    for (index, group) in self.groups.iter().enumerate() {
                        group.find(&edges[index], &values[index], &mut bins[index]);
                    }
                },
            );
        }
        for ((bin, edges), &value) in last_bins.iter_mut().zip(last_edges).zip(last_values) {
            *bin = edges.bin(value) as u8;
        }
    }
}

/// One pair's summed weights in each bin of each quantity.
pub(super) struct Counts {
    sums: Vec<[i64; BINS]>,
    /// The states not yet in `sums`: the weight of each, and its bins.
    weights: Vec<i64>,
    bins: Vec<u8>,
}

impl Counts {
    pub fn new(quantities: usize) -> Self {
        Self {
            sums: vec![[0; BINS]; quantities],
            weights: Vec::new(),
            bins: Vec::with_capacity(BACKLOG * quantities),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + self.bins.capacity()
    }

    pub fn add(&mut self, binner: &Binner, values: &[f64], weight: i64) {
        let start = self.bins.len();
        self.bins.resize(start + self.sums.len(), 0);
        binner.find(values, &mut self.bins[start..]);
        self.weights.push(weight);
        if self.weights.len() == BACKLOG {
            self.catch_up();
        }
    }

    pub fn finish(mut self) -> Vec<[i64; BINS]> {
        self.catch_up();
        self.sums
    }

    fn catch_up(&mut self) {
        let quantities = self.sums.len();
        for (group, sums) in self.sums.chunks_mut(GROUP).enumerate() {
            // Scattered additions go to a copy in the cache; memory is read and written in order.
            // Any byte is an index within the copy, which spares a check.
            let (mut near, sums) = ([0; GROUP * BINS + 256], sums.as_flattened_mut());
            near[..sums.len()].copy_from_slice(sums);
            for (state, &weight) in self.weights.iter().enumerate() {
                let bins = &self.bins[state * quantities + group * GROUP..][..sums.len() / BINS];
                let mut count = |(at, &bin): (usize, &u8)| near[at * BINS + usize::from(bin)] += weight;
                match bins.first_chunk::<GROUP>() {
                    Some(whole) => whole.iter().enumerate().for_each(&mut count),
                    None => bins.iter().enumerate().for_each(&mut count),
                }
            }
            sums.copy_from_slice(&near[..sums.len()]);
        }
        self.weights.clear();
        self.bins.clear();
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numeric::sorted;
    use crate::testing::{rng, uniforms};

    #[test]
    fn counts_are_those_of_a_search_through_each_quantitys_edges() {
        let rng = &mut rng(1);
        let shapes: [fn(f64) -> f64; 6] =
            [|x| x, |x| 1e9 + 1e-5 * x, |x| (40.0 * x).exp(), |x| (3.0 * x).floor(), |_| 2.5, |x| 1e-310 * x];
        let shape = |quantity: usize| shapes[quantity % shapes.len()];
        let pilot = |quantity| Edges::new(&sorted(uniforms(rng, 600).into_iter().map(shape(quantity))));
        let edges: Vec<Edges> = (0..2 * GROUP + 7).map(pilot).collect();
        let (binner, mut counts) = (Binner::new(edges.clone()), Counts::new(edges.len()));
        let mut expected = vec![[0; BINS]; edges.len()];
        for _ in 0..10 * BACKLOG + 3 {
            let weight = rng.random_range(-9..9);
            let mut values = Vec::new();
            for (quantity, edges) in edges.iter().enumerate() {
                let edge = edges.0[rng.random_range(0..BINS - 1)];
                let awkward = [edge, edge.next_up(), edge.next_down(), f64::NAN, f64::INFINITY, f64::MIN];
                let plain = shape(quantity)(rng.random_range(-1.5..1.5));
                let value = awkward.get(rng.random_range(0..12)).copied().unwrap_or(plain);
                expected[quantity][edges.0.iter().filter(|&&edge| edge < value).count()] += weight;
                values.push(value);
            }
            counts.add(&binner, &values, weight);
        }
        assert_eq!(counts.finish(), expected);
    }
}
