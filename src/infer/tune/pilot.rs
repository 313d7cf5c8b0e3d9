//! Pilot pairs: their meeting times, and some draws of their first chains.

use crate::base::error::Result;
use crate::base::numeric::{mean, quantile, sorted};
use crate::base::random::{Purpose, stream};
use crate::infer::job::{Compiled, Job};
use crate::infer::sampler::{Chain, Meeting, Modes, Observer, Pairing, Tally, Transition, Walker, run_pair};

pub(super) const SURVEY_PAIRS: usize = 64;
const SURVEY_DRAWS: usize = 64;
/// The most numbers that a pilot keeps of its draws.
const SURVEY_VALUES: usize = 1 << 24;
const STRUGGLES_PER_PAIR: usize = 4;

/// The iterations at which draws are kept. With none, a pair gives only its last state.
#[derive(Clone, Copy, Default)]
pub(super) struct Thinning {
    pub first: usize,
    pub stride: usize,
    pub draws: usize,
}

/// Draws from iteration `first` on, over some multiples of the meeting times' quantile `k`.
pub(super) fn thinning(compiled: &Compiled, pairs: usize, first: usize, k: usize) -> Thinning {
    let draws = (SURVEY_VALUES / (pairs * compiled.readout.len)).clamp(2, SURVEY_DRAWS);
    Thinning { first, stride: (2 * k).div_ceil(draws).max(1), draws }
}

pub(super) struct Pilot {
    pub meetings: Vec<Meeting>,
    /// For each pair, the states kept of X.
    pub draws: Vec<Vec<Chain>>,
    pub tally: Tally,
    pub stride: usize,
    lag: usize,
    /// Some positions from which a trajectory failed badly.
    pub struggles: Vec<Vec<f64>>,
    /// Where X and Y were when an unmet pair was given up.
    pub unmet_ends: Vec<[Vec<f64>; 2]>,
}

#[derive(Default)]
struct Collector {
    thinning: Thinning,
    max_iterations: usize,
    draws: Vec<Chain>,
    struggles: Vec<Vec<f64>>,
    unmet_end: Option<[Vec<f64>; 2]>,
}

impl Observer for Collector {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        let Thinning { first, stride, draws } = self.thinning;
        if x.struggled && self.struggles.len() < STRUGGLES_PER_PAIR {
            self.struggles.push(x.position().to_vec());
        }
        if let Some(y) = y.filter(|_| time + 1 == self.max_iterations) {
            self.unmet_end = Some([x, y].map(|chain| chain.position().to_vec()));
        }
        if draws == 0 && y.is_none() {
            self.draws = vec![x.clone()];
        } else if self.draws.len() < draws && time == first + stride * self.draws.len() {
            self.draws.push(x.clone());
        }
    }

    fn horizon(&self) -> usize {
        self.thinning.first + self.thinning.stride * self.thinning.draws.saturating_sub(1)
    }
}

/// What all the pilots of one stage share.
pub(super) struct Course<'a> {
    pub job: &'a Job<'a>,
    pub compiled: &'a Compiled,
    pub pairing: Pairing<'a>,
    pub modes: Option<&'a Modes>,
    pub stage: &'static str,
}

impl Course<'_> {
    pub fn run(
        &self,
        transition: Transition,
        purpose: Purpose,
        pairs: usize,
        thinning: Thinning,
    ) -> Result<Pilot> {
        let (seed, pairing, modes) = (self.job.seed(), &self.pairing, self.modes);
        let pair = |port, number| async move {
            let mut walker = Walker::new(port, transition, stream(seed, purpose, number)).among(modes);
            let mut collector =
                Collector { thinning, max_iterations: pairing.max_iterations, ..Collector::default() };
            let meeting = run_pair(&mut walker, pairing, &mut collector).await?;
            Ok((meeting, collector, walker.tally))
        };
        let mut pilot = Pilot {
            meetings: Vec::new(),
            draws: Vec::new(),
            tally: Tally::default(),
            stride: thinning.stride,
            lag: pairing.lag,
            struggles: Vec::new(),
            unmet_ends: Vec::new(),
        };
        for (meeting, collector, tally) in self.job.crew(self.compiled, self.stage).collect(pairs, pair)? {
            pilot.meetings.push(meeting);
            pilot.draws.push(collector.draws);
            pilot.struggles.extend(collector.struggles);
            pilot.unmet_ends.extend(collector.unmet_end);
            pilot.tally += tally;
        }
        Ok(pilot)
    }
}

impl Pilot {
    pub fn unmet(&self) -> usize {
        self.meetings.iter().filter(|meeting| !meeting.met).count()
    }

    /// Each pair's tau - lag, in order of size.
    pub fn coupled_iterations(&self) -> Vec<f64> {
        sorted(self.meetings.iter().map(|meeting| (meeting.time - self.lag) as f64))
    }

    pub fn mean_coupled_iterations(&self) -> f64 {
        mean(&self.coupled_iterations())
    }

    /// Of tau - lag, rounded up.
    pub fn quantile(&self, probability: f64) -> usize {
        quantile(&self.coupled_iterations(), probability).ceil() as usize
    }
}
