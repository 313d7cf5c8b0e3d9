//! One pair's summed weights in each bin of each quantity.
//!
//! The counts of all pairs in flight are far larger than the cache, so they are kept small and
//! visited seldom.

use super::binning::{Binner, FEWEST, GROUP};
use super::histogram::BINS;
use crate::numeric::{keep_groups_apart, vectorized};

/// States whose bins are noted before they are counted. A byte must hold this number.
const BACKLOG: usize = 120;

pub(crate) struct Counts {
    pub quantities: usize,
    /// The states of weight 1, which are nearly all, as `[group][bin][quantity of the group]`.
    units: Vec<[[u32; GROUP]; BINS]>,
    /// Those not yet in `units`: the bins of each one's groups.
    backlog: Vec<[u8; GROUP]>,
    /// The other states, or all if there are no groups. Empty until there is one.
    weighted: Vec<[i64; BINS]>,
}

impl Counts {
    pub(super) fn new(quantities: usize) -> Self {
        let groups = if quantities < FEWEST { 0 } else { quantities.div_ceil(GROUP) };
        Self {
            quantities,
            units: vec![[[0; GROUP]; BINS]; groups],
            backlog: Vec::with_capacity(BACKLOG * groups),
            weighted: vec![[0; BINS]; if groups == 0 { quantities } else { 0 }],
        }
    }

    /// At most.
    pub(super) fn bytes(&self) -> usize {
        size_of_val(&self.units[..])
            + self.backlog.capacity() * GROUP
            + self.quantities * size_of::<[i64; BINS]>()
    }

    #[inline]
    pub(super) fn add(&mut self, binner: &Binner, values: &[f64], weight: i64) {
        if !self.units.is_empty() {
            return self.add_groups(binner, values, weight);
        }
        for ((sums, edges), &value) in self.weighted.iter_mut().zip(&binner.edges).zip(values) {
            sums[edges.bin(value)] += weight;
        }
    }

    fn add_groups(&mut self, binner: &Binner, values: &[f64], weight: i64) {
        let (start, groups) = (self.backlog.len(), self.units.len());
        self.backlog.resize(start + groups, [0; GROUP]);
        binner.find(values, &mut self.backlog[start..]);
        if weight != 1 {
            self.weighted.resize(self.quantities, [0; BINS]);
            for (sums, bin) in self.weighted.iter_mut().zip(self.backlog.drain(start..).flatten()) {
                sums[usize::from(bin)] += weight;
            }
        } else if self.backlog.len() == BACKLOG * groups {
            self.catch_up();
        }
    }

    pub(super) fn finish(&mut self) {
        self.catch_up();
        self.backlog = Vec::new();
    }

    /// Once it is finished.
    pub fn each_quantity(&self) -> impl Iterator<Item = [i64; BINS]> {
        (0..self.quantities).map(|quantity| {
            let mut sums = self.weighted.get(quantity).copied().unwrap_or_default();
            for (sum, units) in sums.iter_mut().zip(self.units.get(quantity / GROUP).into_iter().flatten()) {
                *sum += i64::from(units[quantity % GROUP]);
            }
            sums
        })
    }

    fn catch_up(&mut self) {
        let (groups, backlog) = (&mut self.units, &self.backlog);
        let stride = groups.len();
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (group, sums) in groups.iter_mut().enumerate() {
                    count_group(backlog.get(group..).unwrap_or_default(), stride, sums);
                }
            },
        );
        self.backlog.clear();
    }
}

/// Counts every `stride`th of `states`. Scattering additions would be slow, so each state is added
/// to 32 counters of four bits at once, eight to a word, which are emptied before they overflow.
#[inline(always)]
fn count_group(states: &[[u8; GROUP]], stride: usize, sums: &mut [[u32; GROUP]; BINS]) {
    const LOW_NIBBLES: u32 = 0x0f0f_0f0f;
    let mut bytes = [[[0u32; GROUP]; 2]; 4];
    for states in states.chunks(15 * stride) {
        let (mut nibbles, mut state) = ([[0u32; GROUP]; 4], 0);
        while let Some(bins) = states.get(state) {
            for at in 0..GROUP {
                let place = 4 * u32::from(bins[at]);
                for (word, nibbles) in nibbles.iter_mut().enumerate() {
                    nibbles[at] += 1u32.unbounded_shl(place.wrapping_sub(32 * word as u32));
                }
            }
            state += stride;
            keep_groups_apart();
        }
        for ([even, odd], nibbles) in bytes.iter_mut().zip(&nibbles) {
            for at in 0..GROUP {
                even[at] += nibbles[at] & LOW_NIBBLES;
                odd[at] += nibbles[at] >> 4 & LOW_NIBBLES;
            }
        }
    }
    for (bin, sums) in sums.iter_mut().enumerate() {
        let (words, shift) = (&bytes[bin / 8][bin % 2], bin % 8 / 2 * 8);
        for at in 0..GROUP {
            sums[at] += words[at] >> shift & 0xff;
        }
        keep_groups_apart();
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::estimate::Edges;
    use crate::numeric::{normal_quantile, sorted};
    use crate::testing::{rng, uniforms};

    #[test]
    fn counts_are_those_of_a_search_through_each_quantitys_edges() {
        let shapes: [fn(f64) -> f64; 6] =
            [|x| x, |x| 1e9 + 1e-5 * x, |x| (40.0 * x).exp(), |x| (3.0 * x).floor(), |_| 2.5, |x| 1e-310 * x];
        for quantities in [FEWEST - 1, FEWEST, GROUP, 2 * GROUP + 7] {
            assert_eq!(assert_counts_are_right(quantities, &shapes).even_groups(), 0);
        }
    }

    #[test]
    fn bell_shaped_quantities_are_counted_without_a_search() {
        fn score(x: f64) -> f64 {
            normal_quantile((0.5 + x / 2.0).clamp(1e-6, 1.0 - 1e-6))
        }
        let shapes: [fn(f64) -> f64; 3] = [score, |x| 7.0 - 1e-6 * score(x), |x| (0.15 * score(x)).exp()];
        assert_eq!(assert_counts_are_right(GROUP + 7, &shapes).even_groups(), 2);
    }

    fn assert_counts_are_right(quantities: usize, shapes: &[fn(f64) -> f64]) -> Binner {
        let rng = &mut rng(1);
        let shape = |quantity: usize| shapes[quantity % shapes.len()];
        let pilot = |quantity| Edges::new(&sorted(uniforms(rng, 2000).into_iter().map(shape(quantity))));
        let edges: Vec<Edges> = (0..quantities).map(pilot).collect();
        let (binner, mut counts) = (Binner::new(edges.clone()), Counts::new(edges.len()));
        let mut expected = vec![[0; BINS]; edges.len()];
        for _ in 0..10 * BACKLOG + 3 {
            let weight = if rng.random_bool(0.8) { 1 } else { rng.random_range(-9..9) };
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
        counts.finish();
        assert_eq!(Vec::from_iter(counts.each_quantity()), expected);
        binner
    }
}
