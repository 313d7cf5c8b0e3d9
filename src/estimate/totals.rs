//! Sums over replicates, taken in an order that depends only on their numbers.

use std::collections::BTreeMap;

use serde::Serialize;

use super::bounds::BoundSums;
use super::histogram::BinSums;
use super::{DistanceBounds, Guide, Histogram, Quantile, Replicate, Window};
use crate::numeric::{student_975, variance};
use crate::sampler::{Meeting, Tally};

/// Replicates are summed within blocks of this many, and the blocks in order.
const BLOCK_LEN: usize = 64;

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

/// The sums whose order matters, over consecutive replicates.
#[derive(Default)]
struct Block {
    meetings: Vec<Meeting>,
    moments: Vec<Moments>,
    bounds: BoundSums,
}

impl Block {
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

    fn merge(mut self, later: Self) -> Self {
        if self.meetings.is_empty() {
            return later;
        }
        self.meetings.extend(later.meetings);
        self.moments.iter_mut().zip(&later.moments).for_each(|(moments, later)| moments.merge(later));
        self.bounds.merge(&later.bounds);
        self
    }
}

/// Takes replicates as they finish. It holds one only until its block is whole.
pub(crate) struct Ledger<'a> {
    guides: &'a [Guide],
    replicates: usize,
    open: BTreeMap<usize, BTreeMap<usize, Block>>,
    /// Whole blocks that wait for an earlier one.
    whole: BTreeMap<usize, Block>,
    totals: Totals,
}

/// Sums over all replicates.
#[derive(Default)]
pub(crate) struct Totals {
    pub tally: Tally,
    ordered: Block,
    bins: Vec<BinSums>,
    block_variances: Vec<Vec<f64>>,
}

impl<'a> Ledger<'a> {
    pub fn new(guides: &'a [Guide], replicates: usize) -> Self {
        Self { guides, replicates, open: BTreeMap::new(), whole: BTreeMap::new(), totals: Totals::default() }
    }

    pub fn enter(&mut self, number: usize, replicate: Replicate) {
        let totals = &mut self.totals;
        totals.tally += replicate.tally;
        totals.bins.resize_with(replicate.bins.len(), BinSums::default);
        totals.bins.iter_mut().zip(&replicate.bins).for_each(|(sums, bins)| sums.add(bins));

        let first = number - number % BLOCK_LEN;
        let members = self.open.entry(first).or_default();
        let moments = replicate.moments.into_iter().map(Moments::of).collect();
        members.insert(
            number,
            Block { meetings: vec![replicate.meeting], moments, bounds: BoundSums::of_pair(&replicate.gaps) },
        );
        if members.len() == BLOCK_LEN.min(self.replicates - first) {
            let members = self.open.remove(&first).unwrap_or_default();
            self.whole.insert(first, members.into_values().fold(Block::default(), Block::merge));
        }
        while let Some(block) = self.whole.remove(&totals.ordered.meetings.len()) {
            if block.meetings.len() == BLOCK_LEN {
                totals.block_variances.push(block.summed_variances(self.guides));
            }
            totals.ordered = std::mem::take(&mut totals.ordered).merge(block);
        }
    }

    /// The sums, once every replicate is in.
    pub fn close(self) -> Totals {
        self.totals
    }
}

impl Totals {
    pub fn meetings(&self) -> &[Meeting] {
        &self.ordered.meetings
    }

    pub fn bounds(&self, all_met: bool) -> DistanceBounds {
        self.ordered.bounds.summarise(self.meetings().len(), all_met)
    }

    pub fn mean_cost(&self, window: Window) -> f64 {
        self.meetings().iter().map(|meeting| window.cost(meeting.time) as f64).sum::<f64>()
            / self.meetings().len() as f64
    }

    /// The estimates of the first window.
    pub fn estimates(&self, names: &[String], guides: &[Guide], window: Window) -> Vec<Estimate> {
        let replicates = self.meetings().len();
        let estimate = |(((name, guide), moments), bins): (((&String, &Guide), &Moments), &BinSums)| {
            let ([offset, square], shift) = (moments.mean, guide.shift);
            let (mean, mean_se, variance) = (shift + offset, moments.se(1.0, 0.0), square - offset * offset);
            let margin = student_975(replicates - 1) * mean_se;
            let (histogram, quantiles) = bins.summarise(&guide.edges, replicates, window.len());
            Estimate {
                name: name.clone(),
                mean,
                mean_se,
                mean_interval: [mean - margin, mean + margin],
                second_moment: square + shift * (shift + 2.0 * offset),
                second_moment_se: moments.se(2.0 * shift, 1.0),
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
        names.iter().zip(guides).zip(&self.ordered.moments).zip(&self.bins).map(estimate).collect()
    }

    /// The summed variance of window `index`, and its standard error.
    pub fn summed_variance(&self, index: usize, guides: &[Guide]) -> (f64, f64) {
        let blocks: Vec<f64> = self.block_variances.iter().map(|windows| windows[index]).collect();
        let se = (variance(&blocks) * BLOCK_LEN as f64 / self.meetings().len() as f64).sqrt();
        (self.ordered.summed_variances(guides)[index], se)
    }

    /// For each quantity, the share of its mean's variance that one replicate carries.
    pub fn largest_shares(&self) -> impl Iterator<Item = f64> {
        let share = |moments: &Moments| {
            let farthest = (moments.mean[0] - moments.range[0]).max(moments.range[1] - moments.mean[0]);
            farthest * farthest / moments.squares[0]
        };
        self.ordered.moments.iter().map(share)
    }
}
