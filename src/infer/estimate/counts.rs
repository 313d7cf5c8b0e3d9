//! One pair's summed weights in each bin of each quantity.
//!
//! Scattering additions over the counts of all pairs in flight would be slow, since they are far larger
//! than the cache. So a state of the usual weight, as nearly all are, is one bit of a word for each quantity,
//! and a quantity's 32 counts are added as binary numbers, with a word for each digit.

use super::binning::{Binner, FEWEST, GROUP};
use super::histogram::BINS;
use crate::base::numeric::{keep_groups_apart, vectorized};

/// States whose bins are noted before they are counted, and the binary digits of that number.
const BACKLOG: usize = 56;
const BACKLOG_DIGITS: usize = BACKLOG.ilog2() as usize + 1;
/// In the backlog, a state that counts for nothing.
const NO_BIN: u8 = BINS as u8;

/// One word for each quantity of a group.
type Words = [u32; GROUP];

#[derive(Default)]
pub(crate) struct Counts {
    pub quantities: usize,
    /// The usual weight.
    unit: i64,
    /// 0 if there are too few quantities, which are then all `weighted`.
    groups: usize,
    /// The bins of each state of that weight that is not yet counted, padded to whole groups.
    backlog: Vec<u8>,
    /// The counts of such states as `[digit][group]`, and how many there were.
    digits: Vec<Words>,
    counted: usize,
    /// The same once the pair is finished, as `[group][bin]`.
    units: Vec<[Words; BINS]>,
    /// The bins and weights of the other states that are not yet counted.
    weighted_backlog: Vec<u8>,
    weights: Vec<i64>,
    /// Their counts. Empty until there is one.
    weighted: Vec<[i64; BINS]>,
}

impl Counts {
    pub(super) fn new(quantities: usize, unit: i64) -> Self {
        let groups = if quantities < FEWEST { 0 } else { quantities.div_ceil(GROUP) };
        let backlog = Vec::with_capacity(BACKLOG * groups * GROUP);
        Self { quantities, unit, groups, backlog, ..Self::default() }
    }

    /// The bytes of one state in a backlog.
    fn state_len(&self) -> usize {
        self.quantities.max(self.groups * GROUP)
    }

    /// About the most that it comes to hold.
    pub(super) fn bytes(&self) -> usize {
        2 * BACKLOG * self.state_len()
            + self.quantities * (size_of::<[i64; BINS]>() + size_of::<[u32; BINS]>())
    }

    #[inline]
    pub(super) fn add(&mut self, binner: &Binner, values: &[f64], weight: i64) {
        let is_unit = weight == self.unit && self.groups > 0;
        let backlog = if is_unit { &mut self.backlog } else { &mut self.weighted_backlog };
        let start = backlog.len();
        if self.groups == 0 {
            backlog.extend(binner.edges.iter().zip(values).map(|(edges, &value)| edges.bin(value) as u8));
        } else {
            backlog.resize(start + self.groups * GROUP, 0);
            binner.find(values, backlog[start..].as_chunks_mut().0);
        }
        if !is_unit {
            self.weights.push(weight);
            if self.weights.len() == BACKLOG {
                self.count_weighted();
            }
        } else if self.backlog.len() == BACKLOG * self.state_len() {
            self.count_units();
        }
    }

    pub(super) fn finish(&mut self) {
        self.count_weighted();
        self.count_units();
        (self.weighted_backlog, self.weights) = Default::default();
        let (digits, groups) = (std::mem::take(&mut self.digits), self.groups);
        (self.units, self.backlog) = (vec![[[0; GROUP]; BINS]; groups], Vec::new());
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for (group, units) in self.units.iter_mut().enumerate() {
                    for (bin, units) in units.iter_mut().enumerate() {
                        let mut counts = [0; GROUP];
                        for digit in (0..digits.len() / groups).rev() {
                            let words = digits[digit * groups + group];
                            for at in 0..GROUP {
                                counts[at] = 2 * counts[at] + (words[at] >> bin & 1);
                            }
                            keep_groups_apart();
                        }
                        *units = counts;
                    }
                }
            },
        );
    }

    /// Once it is finished.
    pub fn each_quantity(&self) -> impl Iterator<Item = [i64; BINS]> {
        (0..self.quantities).map(|quantity| {
            let mut sums = self.weighted.get(quantity).copied().unwrap_or_default();
            if let Some(units) = self.units.get(quantity / GROUP) {
                sums.iter_mut()
                    .zip(units)
                    .for_each(|(sum, units)| *sum += self.unit * i64::from(units[quantity % GROUP]));
            }
            sums
        })
    }

    /// A group at a time, so that its counts are fetched once for the whole backlog.
    fn count_weighted(&mut self) {
        if self.weighted_backlog.is_empty() {
            return self.weights.clear();
        }
        self.weighted.resize(self.quantities, [0; BINS]);
        let state_len = self.state_len();
        for (group, counts) in self.weighted.chunks_mut(GROUP).enumerate() {
            for (bins, weight) in self.weighted_backlog.chunks(state_len).zip(&self.weights) {
                for (counts, &bin) in counts.iter_mut().zip(&bins[group * GROUP..]) {
                    counts[usize::from(bin) % BINS] += weight;
                }
            }
        }
        self.weighted_backlog.clear();
        self.weights.clear();
    }

    fn count_units(&mut self) {
        let groups = self.groups;
        if groups == 0 {
            return;
        }
        self.counted += self.backlog.len() / (groups * GROUP);
        self.digits.resize((self.counted.max(1).ilog2() as usize + 1) * groups, [0; GROUP]);
        self.backlog.resize(self.backlog.len().next_multiple_of(8 * groups * GROUP), NO_BIN);
        let (digits, states) = (&mut self.digits, self.backlog.as_chunks().0);
        vectorized(
            pulp::Arch::new(),
            #[inline(always)]
            || {
                for group in 0..groups {
                    let (counts, mut carries) = (count(states, group, groups), [0; GROUP]);
                    for digit in 0..digits.len() / groups {
                        let (mut sums, more) =
                            (digits[digit * groups + group], *counts.get(digit).unwrap_or(&[0; GROUP]));
                        for at in 0..GROUP {
                            carries[at] = add_to(&mut sums[at], more[at], carries[at]);
                        }
                        digits[digit * groups + group] = sums;
                        keep_groups_apart();
                    }
                }
            },
        );
        self.backlog.clear();
    }
}

/// The digits of one group's counts. The states come in eights.
#[inline(always)]
fn count(states: &[[u8; GROUP]], group: usize, groups: usize) -> [Words; BACKLOG_DIGITS] {
    let mut digits = [[0; GROUP]; BACKLOG_DIGITS];
    for states in states.chunks(8 * groups) {
        let mut bins = [&states[group]; 8];
        for (state, bins) in bins.iter_mut().enumerate() {
            *bins = &states[state * groups + group];
        }
        for at in 0..GROUP {
            let bit = |state: usize| 1u32.unbounded_shl(bins[state][at].into());
            let mut twos = [0; 4];
            for (pair, twos) in twos.iter_mut().enumerate() {
                *twos = add_to(&mut digits[0][at], bit(2 * pair), bit(2 * pair + 1));
            }
            let fours =
                [add_to(&mut digits[1][at], twos[0], twos[1]), add_to(&mut digits[1][at], twos[2], twos[3])];
            let mut carry = add_to(&mut digits[2][at], fours[0], fours[1]);
            for digits in &mut digits[3..] {
                carry = add_to(&mut digits[at], carry, 0);
            }
        }
        keep_groups_apart();
    }
    digits
}

/// A full adder for each bit. Returns the carries.
#[inline(always)]
fn add_to(sum: &mut u32, first: u32, second: u32) -> u32 {
    let carries = (first & second) | (*sum & (first ^ second));
    *sum ^= first ^ second;
    carries
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::base::numeric::{normal_quantile, sorted};
    use crate::infer::estimate::Edges;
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
        let (binner, mut counts) = (Binner::new(edges.clone()), Counts::new(edges.len(), 2));
        let mut expected = vec![[0; BINS]; edges.len()];
        for _ in 0..10 * BACKLOG + 3 {
            let weight = if rng.random_bool(0.8) { 2 } else { rng.random_range(-9..9) };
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
