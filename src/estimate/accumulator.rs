//! H(k:m) of one pair, summed as its chains run.

use super::bounds::Gaps;
use super::histogram::BINS;
use super::{Guide, Readout, Window};
use crate::numeric::distance;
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

pub(crate) struct Accumulator<'a> {
    windows: &'a [Window],
    readout: &'a Readout,
    guides: &'a [Guide],
    sums: Vec<[f64; 2]>,
    bins: Vec<[i64; BINS]>,
    gaps: Gaps,
}

impl<'a> Accumulator<'a> {
    /// With no windows, it follows the pair only until it meets.
    pub fn new(lag: usize, windows: &'a [Window], readout: &'a Readout, guides: &'a [Guide]) -> Self {
        let sums = vec![[0.0; 2]; windows.len() * guides.len()];
        let bins = vec![[0; BINS]; windows.len().min(1) * guides.len()];
        Self { windows, readout, guides, sums, bins, gaps: Gaps::new(lag) }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.sums[..]) + size_of_val(&self.bins[..])
    }

    pub fn finish(mut self, meeting: Meeting, tally: Tally) -> Replicate {
        for (window, sums) in self.windows.iter().zip(self.sums.chunks_mut(self.guides.len())) {
            sums.as_flattened_mut().iter_mut().for_each(|sum| *sum /= window.len() as f64);
        }
        Replicate { meeting, tally, moments: self.sums, bins: self.bins, gaps: self.gaps }
    }

    fn add(&mut self, window: usize, weight: i64, chain: &Chain) {
        if weight == 0 {
            return;
        }
        let (quantities, record) = (self.readout.quantities(chain), &chain.record);
        let sums = &mut self.sums[window * quantities.len()..][..quantities.len()];
        let factor = weight as f64;
        for ((sum, value), guide) in sums.iter_mut().zip(&*quantities).zip(self.guides) {
            let offset = value - guide.shift;
            *sum = [sum[0] + factor * offset, sum[1] + factor * offset * offset];
        }
        let (for_means, for_squares) =
            record[self.readout.controls.clone()].split_at(self.readout.controls.len() / 2);
        for ((sum, for_mean), for_square) in sums.iter_mut().zip(for_means).zip(for_squares) {
            *sum = [sum[0] + factor * for_mean, sum[1] + factor * for_square];
        }
        if window == 0 {
            for ((bins, &value), guide) in self.bins.iter_mut().zip(&*quantities).zip(self.guides) {
                bins[guide.edges.bin(value)] += weight;
            }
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
