//! Sums over replicates, taken in an order that depends only on their numbers.

use std::collections::BTreeMap;

use super::moments::Moments;
use super::sample::Sample;
use super::{
    BLOCK_LEN, BinSums, Block, BoundSums, DistanceBounds, Estimate, Guide, Quantities, Window, quantity,
};
use crate::base::numeric::variance;
use crate::infer::sampler::Tally;

impl Guide {
    /// The mean and the second moment, from those of the offset from `shift`.
    pub fn unshifted(&self, [offset, square]: [f64; 2]) -> [f64; 2] {
        [self.shift + offset, square + self.shift * (self.shift + 2.0 * offset)]
    }
}

/// Sums over some replicates.
#[derive(Default)]
pub(crate) struct Totals {
    pub tally: Tally,
    /// The one thing kept of each replicate, so it is kept small.
    meeting_times: Vec<u32>,
    unmet: usize,
    moments: Vec<Moments>,
    bounds: BoundSums,
    bins: Vec<BinSums>,
    sample: Sample,
    /// The summed variances of each full block.
    block_variances: Vec<Vec<f64>>,
}

/// Takes blocks in any order, and sums the unbroken prefix of them in order.
pub(crate) struct Ledger<'a> {
    guides: &'a [Guide],
    draw_len: usize,
    next: usize,
    /// Blocks that wait for an earlier one.
    waiting: BTreeMap<usize, Totals>,
    totals: Totals,
}

impl<'a> Ledger<'a> {
    pub fn new(guides: &'a [Guide], draw_len: usize) -> Self {
        Self { guides, draw_len, next: 0, waiting: BTreeMap::new(), totals: Totals::default() }
    }

    pub fn enter(&mut self, block: Block) {
        let number = block.number;
        let mut sums = Totals::of(block, self.guides, self.draw_len);
        // Bins are large and their order does not matter. Neighbours that wait will be summed
        // together or not at all, so the last of them holds the bins of all.
        let mut bins = std::mem::take(&mut sums.bins);
        if let Some(before) = number.checked_sub(1).and_then(|before| self.waiting.get_mut(&before)) {
            BinSums::merge_all(&mut bins, std::mem::take(&mut before.bins));
        }
        self.waiting.insert(number, sums);
        let neighbours = self.waiting.range_mut(number..).zip(number..);
        if let Some(((_, last), _)) = neighbours.take_while(|((found, _), next)| *found == next).last() {
            BinSums::merge_all(&mut last.bins, bins);
        }
        while let Some(sums) = self.waiting.remove(&self.next) {
            self.totals.append(sums);
            self.next += 1;
        }
    }

    pub fn prefix(&mut self) -> Totals {
        std::mem::take(&mut self.totals)
    }
}

impl Totals {
    /// `draw_len` is the numbers in one of its draws.
    pub fn of(block: Block, guides: &[Guide], draw_len: usize) -> Self {
        let Block { pairs, tally, bins, bounds, .. } = block;
        let mut totals = Self { tally, bins, bounds, sample: Sample::new(draw_len), ..Self::default() };
        for pair in pairs {
            totals.meeting_times.push(pair.meeting.time as u32);
            totals.unmet += usize::from(!pair.meeting.met);
            totals.sample.push(pair.draws);
            totals.merge_moments(pair.moments.into_iter().map(Moments::of));
        }
        if totals.replicates() == BLOCK_LEN {
            totals.block_variances.push(totals.summed_variances(guides));
        }
        totals
    }

    pub fn append(&mut self, later: Self) {
        self.tally += later.tally;
        self.meeting_times.extend(later.meeting_times);
        self.unmet += later.unmet;
        self.merge_moments(later.moments.into_iter());
        self.bounds.merge(&later.bounds);
        self.sample.append(later.sample);
        BinSums::merge_all(&mut self.bins, later.bins);
        self.block_variances.extend(later.block_variances);
    }

    fn merge_moments(&mut self, later: impl Iterator<Item = Moments>) {
        if self.moments.is_empty() {
            self.moments.extend(later);
        } else {
            self.moments.iter_mut().zip(later).for_each(|(moments, later)| moments.merge(&later));
        }
    }

    pub fn replicates(&self) -> usize {
        self.meeting_times.len()
    }

    pub fn unmet(&self) -> usize {
        self.unmet
    }

    pub fn meeting_times(&self) -> impl Iterator<Item = usize> {
        self.meeting_times.iter().map(|&time| time as usize)
    }

    pub fn bounds(&self, all_met: bool) -> DistanceBounds {
        self.bounds.summarise(self.replicates(), all_met)
    }

    pub fn mean_cost(&self, window: Window) -> f64 {
        self.meeting_times().map(|time| window.cost(time) as f64).sum::<f64>() / self.replicates() as f64
    }

    /// For each window, one replicate's variance summed over every first and second moment.
    fn summed_variances(&self, guides: &[Guide]) -> Vec<f64> {
        let variance = |(guide, moments): (&Guide, &Moments)| {
            (moments.se(1.0, 0.0).powi(2) + moments.se(2.0 * guide.shift, 1.0).powi(2)) * moments.count
        };
        self.moments
            .chunks(guides.len())
            .map(|window| guides.iter().zip(window).map(variance).sum())
            .collect()
    }

    /// The estimates of the first window.
    pub fn estimates(&self, quantities: Quantities, window: Window) -> Vec<Estimate> {
        quantity::estimates(quantities, window, &self.moments, &self.bins, &self.sample)
    }

    /// The number of draws that those read.
    pub fn draws_read(&self) -> usize {
        self.sample.len()
    }

    /// The summed variance of window `index`, and its standard error.
    pub fn summed_variance(&self, index: usize, guides: &[Guide]) -> (f64, f64) {
        let blocks: Vec<f64> = self.block_variances.iter().map(|windows| windows[index]).collect();
        let se = (variance(&blocks) * BLOCK_LEN as f64 / self.replicates() as f64).sqrt();
        (self.summed_variances(guides)[index], se)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::infer::estimate::{Edges, Pair};
    use crate::infer::sampler::Meeting;

    /// Two pairs that met at `number + 1`, with all their weight in bin `number`.
    fn block(number: usize) -> Block {
        let mut bins = BinSums::default();
        (0..2).for_each(|_| bins.add(&std::array::from_fn(|bin| i64::from(bin == number))));
        let meeting = Meeting { time: number + 1, met: true };
        let pair = || Pair { meeting, moments: vec![[number as f64, 0.0]], draws: Vec::new() };
        Block { number, pairs: vec![pair(), pair()], bins: vec![bins], ..Block::default() }
    }

    #[test]
    fn only_the_unbroken_prefix_is_summed_whatever_the_order() {
        let guides = [Guide { shift: 0.0, edges: Edges::new(&[]) }];
        for order in [[0, 1, 2, 3, 5, 6], [6, 5, 3, 2, 1, 0], [1, 3, 5, 2, 6, 0], [2, 6, 0, 3, 5, 1]] {
            let mut ledger = Ledger::new(&guides, 1);
            order.into_iter().for_each(|number| ledger.enter(block(number)));
            let totals = ledger.prefix();
            assert_eq!(totals.meeting_times().collect::<Vec<_>>(), [1, 1, 2, 2, 3, 3, 4, 4]);
            let estimate = &totals.estimates(
                Quantities { names: &["x".into()], guides: &guides, spans: &[], stride: 1, threads: 1 },
                Window { lag: 1, k: 0, m: 0 },
            )[0];
            assert_eq!(estimate.mean, 1.5);
            assert_eq!(estimate.histogram.probability[..7], [0.25, 0.25, 0.25, 0.25, 0.0, 0.0, 0.0]);
        }
    }
}
