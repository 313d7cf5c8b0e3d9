//! Pilot pairs: their meeting times, and some draws of their first chains.

use crate::base::error::Result;
use crate::base::numeric::{mean, quantile, sorted};
use crate::base::random::{Purpose, stream};
use crate::infer::job::{Compiled, Job};
use crate::infer::sampler::{Chain, Meeting, Observer, Pairing, Tally, Transition, Walker, run_pair};

/// The iterations at which draws are kept. With none, a pair gives only its last state.
#[derive(Clone, Copy, Default)]
pub(super) struct Thinning {
    pub first: usize,
    pub stride: usize,
    pub draws: usize,
}

pub(super) struct Pilot {
    pub meetings: Vec<Meeting>,
    /// For each pair, the states kept of X.
    pub draws: Vec<Vec<Chain>>,
    pub tally: Tally,
    pub stride: usize,
    lag: usize,
}

struct Collector {
    thinning: Thinning,
    draws: Vec<Chain>,
}

impl Observer for Collector {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        let Thinning { first, stride, draws } = self.thinning;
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
        let (seed, pairing) = (self.job.seed(), &self.pairing);
        let pair = |port, number| async move {
            let mut walker = Walker::new(port, transition, stream(seed, purpose, number));
            let mut collector = Collector { thinning, draws: Vec::new() };
            let meeting = run_pair(&mut walker, pairing, &mut collector).await?;
            Ok((meeting, collector.draws, walker.tally))
        };
        let mut pilot = Pilot {
            meetings: Vec::new(),
            draws: Vec::new(),
            tally: Tally::default(),
            stride: thinning.stride,
            lag: pairing.lag,
        };
        for (meeting, draws, tally) in self.job.crew(self.compiled, self.stage).collect(pairs, pair)? {
            pilot.meetings.push(meeting);
            pilot.draws.push(draws);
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
