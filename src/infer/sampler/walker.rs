//! The coupled kernels. Each takes one chain or two, and treats each exactly as it would alone.

use rand::RngExt;

use super::coupling::{gaussian, maximal, shift_or_reflect};
use super::lockstep::{Arrival, Port};
use super::{Kernel, RwmhSchedule, Transition};
use crate::backend::Slot;
use crate::base::error::{Error, Result};
use crate::base::normal::fill_normal;
use crate::base::numeric::{distance, dot};
use crate::base::random::{Stream, Uniform};
use crate::graph::coordinates::Coordinates;
use crate::model::Law;

/// An energy error beyond this is a divergence, as in Stan.
const DIVERGENT_ENERGY: f64 = 1000.0;
/// Draws from the starting law before its density is declared nowhere finite.
const START_ATTEMPTS: usize = 100;

/// The host's view of a chain whose state is on the back end.
#[derive(Clone)]
pub(crate) struct Chain {
    pub(super) current: Slot,
    pub(super) spare: Slot,
    dimension: usize,
    pub log_density: f64,
    /// The position, then the target's outputs.
    pub record: Vec<f64>,
    /// Seeds the draws of generated quantities at this iteration. Both chains have the same one.
    pub noise: u64,
}

impl Chain {
    pub fn position(&self) -> &[f64] {
        &self.record[..self.dimension]
    }

    /// Only for targets whose outputs end with the gradient.
    fn gradient(&self) -> &[f64] {
        &self.record[self.record.len() - self.dimension..]
    }

    fn move_to(&mut self, arrival: &Arrival) {
        std::mem::swap(&mut self.current, &mut self.spare);
        self.log_density = arrival.log_density;
        self.record.clear();
        self.record.extend_from_slice(arrival.record);
    }
}

/// Counts of what chains did.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Tally {
    pub gradients: u64,
    pub proposals: u64,
    pub trajectories: u64,
    pub accepted_trajectories: u64,
    pub divergences: u64,
    /// The divergences that ended where the density is not finite.
    pub strayed: u64,
    pub non_finite: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.gradients += other.gradients;
        self.proposals += other.proposals;
        self.trajectories += other.trajectories;
        self.accepted_trajectories += other.accepted_trajectories;
        self.divergences += other.divergences;
        self.strayed += other.strayed;
        self.non_finite += other.non_finite;
    }
}

/// Moves the chains of one pair, with randomness that no other pair shares.
pub(crate) struct Walker {
    pub port: Port,
    pub settings: Transition,
    pub stream: Stream,
    pub tally: Tally,
}

impl Walker {
    pub fn new(port: Port, settings: Transition, stream: Stream) -> Self {
        Self { port, settings, stream, tally: Tally::default() }
    }

    /// Draws chains from `law`, given that the density is finite.
    pub async fn start<const N: usize>(
        &mut self,
        law: &Law,
        coordinates: &Coordinates,
    ) -> Result<[Chain; N]> {
        let dimension = self.port.dimension();
        let mut chains: [Chain; N] = std::array::from_fn(|index| {
            let current = self.port.first_slot() + 2 * index;
            Chain {
                current,
                spare: current + 1,
                dimension,
                log_density: f64::NAN,
                record: Vec::new(),
                noise: 0,
            }
        });
        let attempts = if law.is_one_point() { 1 } else { START_ATTEMPTS };
        for _ in 0..attempts {
            let draw = |points: &mut [f64]| {
                for point in points.chunks_mut(dimension) {
                    point.copy_from_slice(&coordinates.to_whitened(&law.draw(dimension, &mut self.stream)));
                }
            };
            let arrivals = self.port.evaluate(&chains, draw).await;
            for (index, chain) in chains.iter_mut().enumerate().filter(|(_, chain)| chain.record.is_empty()) {
                self.tally.gradients += 1;
                if arrivals.get(index).is_finite() {
                    chain.move_to(&arrivals.get(index));
                }
            }
            if chains.iter().all(|chain| !chain.record.is_empty()) {
                self.share_noise(&mut chains);
                return Ok(chains);
            }
        }
        let place = if attempts == 1 {
            "the starting point".into()
        } else {
            format!("any of {attempts} starting points")
        };
        Err(Error::failed_start(place))
    }

    /// One iteration: the paper's mixture of kernels, or a variant of it.
    ///
    /// Returns false if the kernel has a maximally coupled step and this iteration did not take it.
    pub async fn transition(&mut self, chains: &mut [Chain]) -> bool {
        let maximal = self.apply_kernels(chains).await;
        self.share_noise(chains);
        maximal
    }

    /// The stream's next number is independent of the states so far. It is not used up, so a path
    /// is the same whatever is generated along it.
    fn share_noise(&self, chains: &mut [Chain]) {
        let noise = self.stream.clone().random();
        chains.iter_mut().for_each(|chain| chain.noise = noise);
    }

    async fn apply_kernels(&mut self, chains: &mut [Chain]) -> bool {
        let Transition { kernel, mala_threshold, rwmh_probability, rwmh_schedule, .. } = self.settings;
        match (kernel, mala_threshold, &*chains) {
            (Kernel::Rwmh, ..) => self.random_walk(chains).await,
            (_, Some(threshold), [x, y]) if distance(x.position(), y.position()) <= threshold => {
                self.maximal_mala(chains).await
            }
            (_, Some(_), _) => _ = self.hamiltonian(chains).await,
            (_, None, _) => {
                let walk = self.stream.random::<f64>() < rwmh_probability;
                if !walk || rwmh_schedule == RwmhSchedule::After {
                    self.hamiltonian(chains).await;
                }
                if walk {
                    self.random_walk(chains).await;
                }
                return walk || rwmh_probability == 0.0;
            }
        }
        true
    }

    /// Algorithm 1: a common momentum and a common uniform. Returns the log of the last chain's
    /// acceptance ratio.
    pub async fn hamiltonian(&mut self, chains: &mut [Chain]) -> f64 {
        let (step_size, Transition { leapfrog_steps, kappa, .. }) = (self.step_size(), self.settings);
        let uniform = Uniform::draw(&mut self.stream);
        let mut kinetic_energy = [0.0; 2];
        let draw =
            |momenta: &mut [f64]| kinetic_energy = draw_momenta(chains, kappa, momenta, &mut self.stream);
        let ends = self.port.integrate(chains, step_size, leapfrog_steps, draw).await;
        let mut log_ratio = 0.0;
        for (index, chain) in chains.iter_mut().enumerate() {
            let end = ends.get(index);
            log_ratio = self.tally.judge(&end, chain, kinetic_energy[index] - end.kinetic_energy);
            let accepted = uniform.is_below(log_ratio);
            self.tally.count_trajectory(leapfrog_steps, log_ratio, accepted);
            if accepted {
                chain.move_to(&end);
            }
        }
        log_ratio
    }

    /// The coupled random walk: maximally coupled proposals and a common uniform.
    async fn random_walk(&mut self, chains: &mut [Chain]) {
        let Transition { rwmh_scale, rwmh_coupling, .. } = self.settings;
        let uniform = Uniform::draw(&mut self.stream);
        let draw = |points: &mut [f64]| match &*chains {
            [x, y] => maximal(
                rwmh_coupling,
                [x.position(), y.position()],
                rwmh_scale,
                halves(points),
                &mut self.stream,
            ),
            alone => gaussian(alone[0].position(), rwmh_scale, points, &mut self.stream),
        };
        let proposals = self.port.evaluate(chains, draw).await;
        for (index, chain) in chains.iter_mut().enumerate() {
            let proposal = proposals.get(index);
            self.tally.gradients += 1;
            if uniform.is_below(self.tally.judge(&proposal, chain, 0.0)) {
                chain.move_to(&proposal);
            }
        }
    }

    /// The paper's appendix: the same kernel as one leap-frog step, with proposals that can be equal.
    async fn maximal_mala(&mut self, chains: &mut [Chain]) {
        let step_size = self.step_size();
        let drifted = |position: &[f64], gradient: &[f64]| -> Vec<f64> {
            position.iter().zip(gradient).map(|(x, slope)| x + step_size * step_size / 2.0 * slope).collect()
        };
        let log_proposal = |to: &[f64], centre: &[f64]| -(distance(to, centre) / step_size).powi(2) / 2.0;
        let centres = [0, 1].map(|index| drifted(chains[index].position(), chains[index].gradient()));
        let uniform = Uniform::draw(&mut self.stream);
        let method = self.settings.rwmh_coupling;
        let draw = |points: &mut [f64]| {
            maximal(method, [&centres[0], &centres[1]], step_size, halves(points), &mut self.stream)
        };
        let proposals = self.port.evaluate(chains, draw).await;
        for (index, chain) in chains.iter_mut().enumerate() {
            let proposal = proposals.get(index);
            let gradient = &proposal.record[proposal.record.len() - chain.dimension..];
            let back = log_proposal(chain.position(), &drifted(proposal.position, gradient));
            let log_ratio =
                self.tally.judge(&proposal, chain, back - log_proposal(proposal.position, &centres[index]));
            let accepted = uniform.is_below(log_ratio);
            self.tally.count_trajectory(1, log_ratio, accepted);
            if accepted {
                chain.move_to(&proposal);
            }
        }
    }

    fn step_size(&mut self) -> f64 {
        let Transition { step_size, jitter, .. } = self.settings;
        if jitter == 0.0 {
            step_size
        } else {
            step_size * (1.0 + jitter * self.stream.random_range(-1.0..1.0))
        }
    }
}

impl Tally {
    /// Whether trajectories ran off the support. Unstable ones overflow too, but only some of them.
    pub fn shows_edge(&self) -> bool {
        self.strayed > 10 * (self.divergences - self.strayed)
    }

    /// The trajectories that a smaller step size might have saved.
    pub fn unstable(&self) -> u64 {
        self.divergences - if self.shows_edge() { self.strayed } else { 0 }
    }

    pub fn share(&self, trajectories: u64) -> f64 {
        trajectories as f64 / self.trajectories.max(1) as f64
    }

    /// The log acceptance ratio. A proposal that is not finite is counted, and rejected.
    #[inline(always)]
    fn judge(&mut self, proposal: &Arrival, chain: &Chain, correction: f64) -> f64 {
        self.proposals += 1;
        if !proposal.is_finite() {
            self.non_finite += 1;
            return f64::NEG_INFINITY;
        }
        proposal.log_density - chain.log_density + correction
    }

    fn count_trajectory(&mut self, steps: usize, log_ratio: f64, accepted: bool) {
        self.gradients += steps as u64;
        self.trajectories += 1;
        self.accepted_trajectories += u64::from(accepted);
        self.divergences += u64::from(log_ratio < -DIVERGENT_ENERGY);
        self.strayed += u64::from(log_ratio == f64::NEG_INFINITY);
    }
}

/// Standard normal momenta and their kinetic energies. With `kappa` above 0 the second is pulled
/// toward the first chain (Bou-Rabee, Eberle and Zimmer); with 0 they are equal.
#[inline(always)]
fn draw_momenta(chains: &[Chain], kappa: f64, momenta: &mut [f64], stream: &mut Stream) -> [f64; 2] {
    let (first, second) = momenta.split_at_mut(chains[0].dimension);
    fill_normal(first, stream);
    let energy = dot(first, first) / 2.0;
    match chains {
        [x, y] if kappa > 0.0 => {
            for ((shift, x), y) in second.iter_mut().zip(x.position()).zip(y.position()) {
                *shift = kappa * (x - y);
            }
            shift_or_reflect(first, second, stream);
            return [energy, dot(second, second) / 2.0];
        }
        [_, _] => second.copy_from_slice(first),
        _ => {}
    }
    [energy; 2]
}

fn halves(values: &mut [f64]) -> [&mut [f64]; 2] {
    let (first, second) = values.split_at_mut(values.len() / 2);
    [first, second]
}
