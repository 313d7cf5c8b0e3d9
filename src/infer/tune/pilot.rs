//! Pilot pairs: their meeting times, and some draws of their first chains.

use crate::base::error::Result;
use crate::base::numeric::{mean, quantile, sorted};
use crate::base::random::Purpose;
use crate::infer::estimate::MomentumSums;
use crate::infer::job::{Compiled, Job};
use crate::infer::sampler::{Chain, Meeting, Modes, Observer, Pairing, Tally, Transition, Walker, run_pair};

pub(super) const SURVEY_PAIRS: usize = 64;
/// The fewest and the most draws of all pairs together.
const LEAST_DRAWS: usize = 1024;
pub(super) const MOST_DRAWS: usize = 4096;
const MAX_PAIR_DRAWS: usize = 64;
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

/// About `wanted` draws in all, from iteration `first` on, over about `span` iterations.
pub(super) fn thinning(
    compiled: &Compiled,
    pairs: usize,
    wanted: usize,
    first: usize,
    span: usize,
) -> Thinning {
    let wanted = wanted.clamp(LEAST_DRAWS, MOST_DRAWS).min(SURVEY_VALUES / compiled.readout.len);
    let draws = (wanted / pairs).clamp(2, MAX_PAIR_DRAWS);
    Thinning { first, stride: ((span + draws / 2) / draws).max(1), draws }
}

#[derive(Default)]
pub(super) struct Pilot {
    pub meetings: Vec<Meeting>,
    /// For each pair, the states kept of X.
    pub draws: Vec<Vec<Chain>>,
    /// For each pair, those of X from its first draw to its last.
    pub momenta: Vec<MomentumSums>,
    pub tally: Tally,
    pub stride: usize,
    /// Of all its chains.
    pub iterations: usize,
    pub lag: usize,
    /// Some positions from which a trajectory failed badly.
    pub struggles: Vec<Vec<f64>>,
    /// How many did so without leaving the support.
    pub finite_struggles: u64,
    /// Where X and Y were when an unmet pair was given up.
    pub unmet_ends: Vec<[Vec<f64>; 2]>,
}

#[derive(Default)]
struct Collector {
    thinning: Thinning,
    max_iterations: usize,
    draws: Vec<Chain>,
    momenta: MomentumSums,
    struggles: Vec<Vec<f64>>,
    finite_struggles: u64,
    unmet_end: Option<[Vec<f64>; 2]>,
}

impl Observer for Collector {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        let Thinning { first, stride, draws } = self.thinning;
        self.finite_struggles += u64::from(x.struggled && x.last_move.log_ratio.is_finite());
        if x.struggled && self.struggles.len() < STRUGGLES_PER_PAIR {
            self.struggles.push(x.position().to_vec());
        }
        if let Some(y) = y.filter(|_| time + 1 == self.max_iterations) {
            self.unmet_end = Some([x, y].map(|chain| chain.position().to_vec()));
        }
        if (first..=self.horizon()).contains(&time) {
            self.momenta.add(&x.momentum);
        }
        if draws == 0 && y.is_none() {
            self.draws = vec![x.snapshot()];
        } else if self.draws.len() < draws && time == first + stride * self.draws.len() {
            self.draws.push(x.snapshot());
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
        Ok(self.run_together(&[transition], purpose, pairs, thinning)?.remove(0))
    }

    /// A pilot of each transition, all with the same streams.
    pub fn run_together(
        &self,
        transitions: &[Transition],
        purpose: Purpose,
        pairs: usize,
        thinning: Thinning,
    ) -> Result<Vec<Pilot>> {
        let (streams, pairing, modes) = (self.job.streams(), &self.pairing, self.modes);
        let dimension = self.job.model().dim();
        // The run's own pairs have the first deal.
        let deal =
            self.job.model().given.as_ref().map(|given| given.deal(&mut streams.get(Purpose::Deal, 1)));
        let deal = deal.as_ref();
        let pair = |port, task: usize| async move {
            let stream = streams.get(purpose, task % pairs);
            let mut walker =
                Walker::new(port, transitions[task / pairs], stream).among(modes).dealt(deal, task % pairs);
            let mut collector = Collector {
                thinning,
                momenta: MomentumSums::new(dimension),
                max_iterations: pairing.max_iterations,
                ..Collector::default()
            };
            let meeting = run_pair(&mut walker, pairing, &mut collector).await?;
            Ok((meeting, collector, walker.tally))
        };
        let blank = |_| Pilot { stride: thinning.stride, lag: pairing.lag, ..Pilot::default() };
        let mut pilots = Vec::from_iter(transitions.iter().map(blank));
        let results = self.job.crew(self.compiled, self.stage).collect(transitions.len() * pairs, pair)?;
        for (task, (meeting, collector, tally)) in results.into_iter().enumerate() {
            let pilot = &mut pilots[task / pairs];
            pilot.iterations += meeting.time.max(collector.horizon()) + meeting.time - pairing.lag;
            pilot.meetings.push(meeting);
            pilot.draws.push(collector.draws);
            pilot.momenta.push(collector.momenta);
            pilot.struggles.extend(collector.struggles);
            pilot.finite_struggles += collector.finite_struggles;
            pilot.unmet_ends.extend(collector.unmet_end);
            pilot.tally += tally;
        }
        Ok(pilots)
    }
}

impl Pilot {
    #[cfg(test)]
    pub fn of(tally: Tally) -> Self {
        Self { tally, ..Self::default() }
    }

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
