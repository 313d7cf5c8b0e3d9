//! H(k:m) of one pair, summed as its chains run, and the draws that it keeps.

use super::binning::Binner;
use super::bounds::Gaps;
use super::counts::Counts;
use super::draws::sampler_values;
use super::{ControlVariates, Guide, MomentumSums, Readout, State, Window};
use crate::backend::LANE_GROUP;
use crate::base::numeric::{distance, vectorized_if_long};
use crate::infer::sampler::{Chain, Meeting, Observer, Tally};

const REPORTED: usize = 0;
const DERIVED: usize = 1;

/// Everything that one pair contributes.
pub(crate) struct Replicate {
    pub meeting: Meeting,
    pub tally: Tally,
    /// For each window and each quantity, H of its offset from the guide's shift, and of the square.
    pub moments: Vec<[f64; 2]>,
    /// Of the first window, for each part of the guides.
    pub bins: [Counts; 2],
    pub gaps: Gaps,
    pub draws: Vec<f64>,
}

/// Every quantity's guide, laid out for vector instructions. All pairs share one.
pub(crate) struct Guides {
    /// The reported quantities, then the derived ones.
    parts: [(Vec<f64>, Binner); 2],
    /// The derived ones are slow, and count only at one in this many iterations.
    stride: usize,
}

impl Guides {
    pub fn new(guides: &[Guide], readout: &Readout, stride: usize) -> Self {
        let part = |guides: &[Guide]| {
            let (shifts, edges) = guides.iter().map(|guide| (guide.shift, guide.edges.clone())).unzip();
            (shifts, Binner::new(edges))
        };
        Self { parts: <[_; 2]>::from(guides.split_at(readout.reported.len())).map(part), stride }
    }

    fn len(&self) -> usize {
        self.parts[REPORTED].0.len() + self.parts[DERIVED].0.len()
    }
}

/// What is to be done with a state's derived quantities, once a group of states is ready.
struct Errand {
    /// For each window.
    weights: Vec<i64>,
    /// Where they go among the draws.
    place: Option<usize>,
}

pub(crate) struct Accumulator<'a> {
    windows: &'a [Window],
    readout: &'a Readout,
    guides: &'a Guides,
    /// For each window and each quantity, the weighted sum of its offsets. Then those of their squares.
    sums: Vec<f64>,
    controls: Option<&'a ControlVariates>,
    /// For each window, if there are controls.
    momenta: Vec<MomentumSums>,
    counts: [Counts; 2],
    gaps: Gaps,
    waiting: (Vec<State>, Vec<Errand>),
    /// Those still to come, the soonest last.
    draw_times: Vec<usize>,
    horizon: usize,
    with_sampler_values: bool,
    draws: Vec<f64>,
}

impl<'a> Accumulator<'a> {
    /// With no windows, it follows the pair only until it meets.
    pub fn new(lag: usize, windows: &'a [Window], readout: &'a Readout, guides: &'a Guides) -> Self {
        let counts = |part: usize, unit| Counts::new(windows.len().min(1) * guides.parts[part].0.len(), unit);
        Self {
            sums: vec![0.0; 2 * windows.len() * guides.len()],
            counts: [counts(REPORTED, 1), counts(DERIVED, guides.stride as i64)],
            controls: None,
            momenta: Vec::new(),
            gaps: Gaps::new(lag),
            waiting: Default::default(),
            draw_times: Vec::new(),
            horizon: windows.iter().map(|window| window.m).max().unwrap_or(0),
            with_sampler_values: false,
            draws: Vec::new(),
            windows,
            readout,
            guides,
        }
    }

    /// It also keeps X at `times`, which rise.
    pub fn keeping(self, mut times: Vec<usize>, with_sampler_values: bool) -> Self {
        times.reverse();
        let horizon = self.horizon.max(times.first().copied().unwrap_or(0));
        Self { draw_times: times, horizon, with_sampler_values, ..self }
    }

    pub fn controlled(self, controls: Option<&'a ControlVariates>, dimension: usize) -> Self {
        let momenta = controls.map_or(Vec::new(), |_| vec![MomentumSums::new(dimension); self.windows.len()]);
        Self { controls, momenta, ..self }
    }

    pub fn bytes(&self) -> usize {
        let waiting = LANE_GROUP * (self.readout.parameters.len() + self.readout.reported.len());
        size_of::<f64>() * (self.sums.len() + waiting + self.draw_times.len() * self.guides.len())
            + self.counts.iter().map(Counts::bytes).sum::<usize>()
    }

    pub fn finish(mut self, meeting: Meeting, tally: Tally) -> Replicate {
        self.run_errands();
        let (firsts, seconds) = self.sums.split_at(self.sums.len() / 2);
        let average = |index: usize| {
            let len = self.windows[index / self.guides.len()].len() as f64;
            [firsts[index] / len, seconds[index] / len]
        };
        let mut moments = Vec::from_iter((0..firsts.len()).map(average));
        if let Some(controls) = self.controls {
            for (index, (window, momenta)) in self.windows.iter().zip(&self.momenta).enumerate() {
                controls.apply(&mut moments[index * self.guides.len()..], momenta, window.len());
            }
        }
        let mut bins = self.counts;
        bins.iter_mut().for_each(Counts::finish);
        Replicate { meeting, tally, moments, bins, gaps: self.gaps, draws: self.draws }
    }

    /// Returns where the draw's derived quantities go.
    fn keep(&mut self, chain: &Chain) -> usize {
        if self.with_sampler_values {
            self.draws.extend(sampler_values(chain, self.readout));
        }
        self.draws.extend_from_slice(&chain.record[self.readout.reported.clone()]);
        let place = self.draws.len();
        self.draws.resize(place + self.guides.parts[DERIVED].0.len(), f64::NAN);
        place
    }

    fn derive_later(&mut self, chain: &Chain, errand: Errand) {
        if errand.place.is_some() || errand.weights.iter().any(|&weight| weight != 0) {
            self.waiting.0.push(self.readout.state(&chain.record, chain.noise));
            self.waiting.1.push(errand);
        }
        if self.waiting.0.len() == LANE_GROUP {
            self.run_errands();
        }
    }

    fn run_errands(&mut self) {
        let (states, errands) = std::mem::take(&mut self.waiting);
        for (row, errand) in self.readout.derived.complete(states).iter().zip(errands) {
            let derived = &row[self.readout.reported.len()..];
            for (window, weight) in errand.weights.into_iter().enumerate() {
                self.add(DERIVED, window, weight, derived, &[]);
            }
            if let Some(place) = errand.place {
                self.draws[place..][..derived.len()].copy_from_slice(derived);
            }
        }
    }

    #[inline]
    fn add_reported(&mut self, window: usize, weight: i64, chain: &Chain) {
        let Readout { reported, controls, .. } = self.readout;
        self.add(REPORTED, window, weight, &chain.record[reported.clone()], &chain.record[controls.clone()]);
    }

    #[inline]
    fn add(&mut self, part: usize, window: usize, weight: i64, quantities: &[f64], controls: &[f64]) {
        if weight == 0 {
            return;
        }
        let (shifts, binner) = &self.guides.parts[part];
        let start = window * self.guides.len() + part * self.guides.parts[REPORTED].0.len();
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
        for (index, window) in self.windows.iter().enumerate() {
            let (x_weight, y_weight) = window.weights(time, y.is_some());
            self.add_reported(index, x_weight, x);
            if let Some(y) = y {
                self.add_reported(index, y_weight, y);
            }
        }
        for (window, momenta) in self.windows.iter().zip(&mut self.momenta) {
            if (window.k..=window.m).contains(&time) {
                momenta.add(&x.momentum);
            }
        }
        let place = self.draw_times.pop_if(|next| *next == time).map(|_| self.keep(x));
        if !self.guides.parts[DERIVED].0.is_empty() {
            let weights = |window: &Window| window.thinned_weights(time, y.is_some(), self.guides.stride);
            let (x_weights, y_weights) = self.windows.iter().map(weights).unzip();
            self.derive_later(x, Errand { weights: x_weights, place });
            if let Some(y) = y {
                self.derive_later(y, Errand { weights: y_weights, place: None });
            }
        }
        if let Some(y) = y {
            let reported = &self.readout.reported;
            self.gaps.push(distance(&x.record[reported.clone()], &y.record[reported.clone()]));
        }
    }

    fn horizon(&self) -> usize {
        self.horizon
    }
}
