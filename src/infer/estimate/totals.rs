//! Sums over replicates, taken in an order that depends only on their numbers.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{BLOCK_LEN, BinSums, Block, BoundSums, DistanceBounds, Guide, Histogram, Quantile, Window};
use crate::base::numeric::{student_975, variance};
use crate::infer::sampler::Tally;

/// What a run found for one quantity. Each `_se` is a Monte Carlo standard error.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The quantity's name in the model.
    pub name: String,
    /// The posterior mean: unbiased.
    pub mean: f64,
    /// The standard error of `mean`.
    pub mean_se: f64,
    /// A 95% confidence interval for the posterior mean. It is not a credible interval.
    pub mean_interval: [f64; 2],
    /// The posterior mean of the square: unbiased.
    pub second_moment: f64,
    /// The standard error of `second_moment`.
    pub second_moment_se: f64,
    /// The posterior standard deviation: consistent. NaN if noise made the variance negative.
    pub sd: f64,
    /// The standard error of `sd`.
    pub sd_se: f64,
    /// The number of independent draws that would give `mean` its precision.
    pub effective_sample_size: f64,
    /// At 5%, 50% and 95%.
    pub quantiles: Vec<Quantile>,
    /// The marginal posterior.
    pub histogram: Histogram,
}

/// The means and co-moments, over replicates, of a quantity's two estimates.
#[derive(Clone, Copy)]
struct Moments {
    count: f64,
    mean: [f64; 2],
    squares: [f64; 2],
    cross: f64,
    /// The least and greatest estimate of the mean.
    range: [f64; 2],
}

impl Moments {
    fn of(estimates: [f64; 2]) -> Self {
        Self { count: 1.0, mean: estimates, squares: [0.0; 2], cross: 0.0, range: [estimates[0]; 2] }
    }

    /// Chan's update, which never subtracts two large sums.
    fn merge(&mut self, other: &Self) {
        let count = self.count + other.count;
        let (gap, weight) = ([0, 1].map(|i| other.mean[i] - self.mean[i]), self.count * other.count / count);
        *self = Self {
            count,
            mean: [0, 1].map(|i| self.mean[i] + gap[i] * other.count / count),
            squares: [0, 1].map(|i| self.squares[i] + other.squares[i] + gap[i] * gap[i] * weight),
            cross: self.cross + other.cross + gap[0] * gap[1] * weight,
            range: [self.range[0].min(other.range[0]), self.range[1].max(other.range[1])],
        };
    }

    /// The standard error of `a` times the first mean plus `b` times the second.
    fn se(&self, a: f64, b: f64) -> f64 {
        let squares = a * a * self.squares[0] + 2.0 * a * b * self.cross + b * b * self.squares[1];
        (squares.abs() / (self.count * (self.count - 1.0))).sqrt()
    }
}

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
    /// The summed variances of each full block.
    block_variances: Vec<Vec<f64>>,
}

/// Takes blocks in any order, and sums the unbroken prefix of them in order.
pub(crate) struct Ledger<'a> {
    guides: &'a [Guide],
    next: usize,
    /// Blocks that wait for an earlier one.
    waiting: BTreeMap<usize, Totals>,
    totals: Totals,
}

impl<'a> Ledger<'a> {
    pub fn new(guides: &'a [Guide]) -> Self {
        Self { guides, next: 0, waiting: BTreeMap::new(), totals: Totals::default() }
    }

    pub fn enter(&mut self, block: Block) {
        let number = block.number;
        let mut sums = Totals::of(block, self.guides);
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
    pub fn of(block: Block, guides: &[Guide]) -> Self {
        let Block { pairs, tally, bins, bounds, .. } = block;
        let mut totals = Self { tally, bins, bounds, ..Self::default() };
        for pair in pairs {
            totals.meeting_times.push(pair.meeting.time as u32);
            totals.unmet += usize::from(!pair.meeting.met);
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
    pub fn estimates(&self, names: &[String], guides: &[Guide], window: Window) -> Vec<Estimate> {
        let replicates = self.replicates();
        let estimate = |(((name, guide), moments), bins): (((&String, &Guide), &Moments), &BinSums)| {
            let ([offset, square], [mean, second_moment]) = (moments.mean, guide.unshifted(moments.mean));
            let (mean_se, variance) = (moments.se(1.0, 0.0), square - offset * offset);
            let margin = student_975(replicates - 1) * mean_se;
            let (histogram, quantiles) = bins.summarise(&guide.edges, replicates, window.len());
            Estimate {
                name: name.clone(),
                mean,
                mean_se,
                mean_interval: [mean - margin, mean + margin],
                second_moment,
                second_moment_se: moments.se(2.0 * guide.shift, 1.0),
                sd: variance.sqrt(),
                sd_se: if variance == 0.0 {
                    0.0
                } else {
                    moments.se(-2.0 * offset, 1.0) / (2.0 * variance.sqrt())
                },
                effective_sample_size: variance / (mean_se * mean_se),
                quantiles,
                histogram,
            }
        };
        names.iter().zip(guides).zip(&self.moments).zip(&self.bins).map(estimate).collect()
    }

    /// The summed variance of window `index`, and its standard error.
    pub fn summed_variance(&self, index: usize, guides: &[Guide]) -> (f64, f64) {
        let blocks: Vec<f64> = self.block_variances.iter().map(|windows| windows[index]).collect();
        let se = (variance(&blocks) * BLOCK_LEN as f64 / self.replicates() as f64).sqrt();
        (self.summed_variances(guides)[index], se)
    }

    /// For each quantity, the share of its mean's variance that one replicate carries.
    pub fn largest_shares(&self) -> impl Iterator<Item = f64> {
        let share = |moments: &Moments| {
            let farthest = (moments.mean[0] - moments.range[0]).max(moments.range[1] - moments.mean[0]);
            farthest * farthest / moments.squares[0]
        };
        self.moments.iter().map(share)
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
            let mut ledger = Ledger::new(&guides);
            order.into_iter().for_each(|number| ledger.enter(block(number)));
            let totals = ledger.prefix();
            assert_eq!(totals.meeting_times().collect::<Vec<_>>(), [1, 1, 2, 2, 3, 3, 4, 4]);
            let estimate = &totals.estimates(&["x".into()], &guides, Window { lag: 1, k: 0, m: 0 })[0];
            assert_eq!(estimate.mean, 1.5);
            assert_eq!(estimate.histogram.probability[..7], [0.25, 0.25, 0.25, 0.25, 0.0, 0.0, 0.0]);
        }
    }
}
