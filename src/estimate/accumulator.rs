//! H(k:m) of one pair, summed as its chains run.

use super::binning::{Binner, Counts};
use super::bounds::Gaps;
use super::histogram::BINS;
use super::{Guide, Readout, Window};
use crate::numeric::{distance, vectorized};
use crate::sampler::{Chain, Meeting, Observer, Tally};

/// Everything that one pair contributes.
pub(crate) struct Replicate {
    pub meeting: Meeting,
    pub tally: Tally,
    /// For each window and each quantity, H of its offset from the guide's shift, and of the square.
    pub moments: Vec<[f64; 2]>,
    /// For each quantity, the first window's summed weights in each bin.
    pub bins: Vec<[i64; BINS]>,
    pub gaps: Gaps,
}

/// Every quantity's guide, laid out for vector instructions. All pairs share one.
pub(crate) struct Guides {
    arch: pulp::Arch,
    shifts: Vec<f64>,
    binner: Binner,
}

impl Guides {
    pub fn new(guides: &[Guide]) -> Self {
        let (shifts, edges) = guides.iter().map(|guide| (guide.shift, guide.edges.clone())).unzip();
        Self { arch: pulp::Arch::new(), shifts, binner: Binner::new(edges) }
    }
}

pub(crate) struct Accumulator<'a> {
    windows: &'a [Window],
    readout: &'a Readout,
    guides: &'a Guides,
    /// For each window and each quantity, the weighted sum of its offsets, and of their squares.
    sums: [Vec<f64>; 2],
    counts: Counts,
    gaps: Gaps,
}

impl<'a> Accumulator<'a> {
    /// With no windows, it follows the pair only until it meets.
    pub fn new(lag: usize, windows: &'a [Window], readout: &'a Readout, guides: &'a Guides) -> Self {
        let sums = [(); 2].map(|()| vec![0.0; windows.len() * guides.shifts.len()]);
        let counts = Counts::new(windows.len().min(1) * guides.shifts.len());
        Self { windows, readout, guides, sums, counts, gaps: Gaps::new(lag) }
    }

    pub fn bytes(&self) -> usize {
        2 * size_of_val(&self.sums[0][..]) + self.counts.bytes()
    }

    pub fn finish(self, meeting: Meeting, tally: Tally) -> Replicate {
        let average = |index: usize| {
            let len = self.windows[index / self.guides.shifts.len()].len() as f64;
            [self.sums[0][index] / len, self.sums[1][index] / len]
        };
        let moments = (0..self.sums[0].len()).map(average).collect();
        Replicate { meeting, tally, moments, bins: self.counts.finish(), gaps: self.gaps }
    }

    fn add(&mut self, window: usize, weight: i64, chain: &Chain) {
        if weight == 0 {
            return;
        }
        let (quantities, Guides { arch, shifts, binner }) = (&*self.readout.quantities(chain), self.guides);
        let [firsts, seconds] = self.sums.each_mut().map(|sums| &mut sums[window * shifts.len()..]);
        let controls = &chain.record[self.readout.controls.clone()];
        let (for_means, for_squares) = controls.split_at(controls.len() / 2);
        let factor = weight as f64;
        vectorized(
            *arch,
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
            self.counts.add(binner, quantities, weight);
        }
    }
}

impl Observer for Accumulator<'_> {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        for (index, window) in self.windows.iter().enumerate() {
            let (x_weight, y_weight) = window.weights(time, y.is_some());
            self.add(index, x_weight, x);
            if let Some(y) = y {
                self.add(index, y_weight, y);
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
