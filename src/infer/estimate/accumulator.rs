//! H(k:m) of one pair, summed as its chains run.

use super::binning::Binner;
use super::bounds::Gaps;
use super::counts::Counts;
use super::{Guide, Readout, Window};
use crate::base::numeric::{distance, vectorized_if_long};
use crate::infer::sampler::{Chain, Meeting, Observer, Tally};

/// Everything that one pair contributes.
pub(crate) struct Replicate {
    pub meeting: Meeting,
    pub tally: Tally,
    /// For each window and each quantity, H of its offset from the guide's shift, and of the square.
    pub moments: Vec<[f64; 2]>,
    /// Of the first window, for each part of the guides.
    pub bins: [Counts; 2],
    pub gaps: Gaps,
}

/// Every quantity's guide, laid out for vector instructions. All pairs share one.
pub(crate) struct Guides {
    /// The quantities that count at every iteration, then those that count at every `stride`th.
    parts: [(Vec<f64>, Binner); 2],
    stride: usize,
}

impl Guides {
    pub fn new(guides: &[Guide]) -> Self {
        Self::thinned(guides, guides.len(), 1)
    }

    /// The quantities from `first` on are slow, and are computed only at every `stride`th iteration.
    pub fn thinned(guides: &[Guide], first: usize, stride: usize) -> Self {
        let part = |guides: &[Guide]| {
            let (shifts, edges) = guides.iter().map(|guide| (guide.shift, guide.edges.clone())).unzip();
            (shifts, Binner::new(edges))
        };
        Self { parts: [&guides[..first], &guides[first..]].map(part), stride }
    }

    fn len(&self) -> usize {
        self.parts[0].0.len() + self.parts[1].0.len()
    }
}

pub(crate) struct Accumulator<'a> {
    windows: &'a [Window],
    readout: &'a Readout,
    guides: &'a Guides,
    /// For each window and each quantity, the weighted sum of its offsets. Then those of their squares.
    sums: Vec<f64>,
    counts: [Counts; 2],
    gaps: Gaps,
    /// Which iterations the thinned quantities count at. It is uniform, so with `stride` times the
    /// weight every iteration counts as much as ever in expectation.
    phase: usize,
}

impl<'a> Accumulator<'a> {
    /// With no windows, it follows the pair only until it meets.
    pub fn new(lag: usize, windows: &'a [Window], readout: &'a Readout, guides: &'a Guides) -> Self {
        let sums = vec![0.0; 2 * windows.len() * guides.len()];
        let counts =
            guides.parts.each_ref().map(|(shifts, _)| Counts::new(windows.len().min(1) * shifts.len()));
        Self { windows, readout, guides, sums, counts, gaps: Gaps::new(lag), phase: 0 }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + self.counts.iter().map(Counts::bytes).sum::<usize>()
    }

    pub fn finish(self, meeting: Meeting, tally: Tally) -> Replicate {
        let (firsts, seconds) = self.sums.split_at(self.sums.len() / 2);
        let average = |index: usize| {
            let len = self.windows[index / self.guides.len()].len() as f64;
            [firsts[index] / len, seconds[index] / len]
        };
        let moments = (0..firsts.len()).map(average).collect();
        let mut bins = self.counts;
        bins.iter_mut().for_each(Counts::finish);
        Replicate { meeting, tally, moments, bins, gaps: self.gaps }
    }

    #[inline]
    fn add(&mut self, window: usize, weight: i64, time: usize, chain: &Chain) {
        if weight == 0 {
            return;
        }
        let (Guides { parts, stride, .. }, readout) = (self.guides, self.readout);
        let controls = &chain.record[readout.controls.clone()];
        if readout.is_all_recorded() || (*stride > 1 && time % stride != self.phase) {
            return self.add_part(0, window, weight, &chain.record[readout.reported.clone()], controls);
        }
        let quantities = readout.quantities(chain);
        let (always, thinned) = quantities.split_at(parts[0].0.len());
        self.add_part(0, window, weight, always, controls);
        if !thinned.is_empty() {
            self.add_part(1, window, weight * *stride as i64, thinned, &[]);
        }
    }

    #[inline]
    fn add_part(&mut self, part: usize, window: usize, weight: i64, quantities: &[f64], controls: &[f64]) {
        let (shifts, binner) = &self.guides.parts[part];
        let start = window * self.guides.len() + part * self.guides.parts[0].0.len();
        let (firsts, seconds) = self.sums[start..].split_at_mut(self.windows.len() * self.guides.len());
        let (for_means, for_squares) = controls.split_at(controls.len() / 2);
        let factor = weight as f64;
        vectorized_if_long(
            quantities.len(),
            #[inline(always)]
            || {
                let sums = firsts.iter_mut().zip(seconds.iter_mut());
                for ((first, second), (value, shift)) in sums.zip(quantities.iter().zip(shifts)) {
                    let offset = value - shift;
                    *first += factor * offset;
                    *second += factor * offset * offset;
                }
                let sums = firsts.iter_mut().zip(seconds.iter_mut());
                for ((first, second), (for_mean, for_square)) in sums.zip(for_means.iter().zip(for_squares)) {
                    *first += factor * for_mean;
                    *second += factor * for_square;
                }
            },
        );
        if window == 0 {
            self.counts[part].add(binner, quantities, weight);
        }
    }
}

impl Observer for Accumulator<'_> {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        if time == 0 {
            self.phase = (x.noise % self.guides.stride as u64) as usize;
        }
        for (index, window) in self.windows.iter().enumerate() {
            let (x_weight, y_weight) = window.weights(time, y.is_some());
            self.add(index, x_weight, time, x);
            if let Some(y) = y {
                self.add(index, y_weight, time, y);
            }
        }
        if let Some(y) = y {
            let reported = &self.readout.reported;
            self.gaps.push(distance(&x.record[reported.clone()], &y.record[reported.clone()]));
        }
    }

    fn horizon(&self) -> usize {
        self.windows.iter().map(|window| window.m).max().unwrap_or(0)
    }
}
