//! The coupled kernels. Each takes one chain or two, and treats each exactly as it would alone.

use rand::RngExt;

use super::chain::{Chain, Flight, Move};
use super::coupling::{gaussian, maximal, shift_or_reflect};
use super::lockstep::{Arrival, Port};
use super::retry::is_too_coarse;
use super::{Kernel, Modes, RwmhSchedule, Tally, Transition};
use crate::backend::Errand;
use crate::base::error::{Error, Result};
use crate::base::normal::fill_normal;
use crate::base::numeric::{distance, dot};
use crate::base::random::{Stream, Uniform};
use crate::graph::coordinates::Coordinates;
use crate::model::Law;

/// Draws from the starting law before its density is declared nowhere finite.
const START_ATTEMPTS: usize = 100;

/// Moves the chains of one pair, with randomness that no other pair shares.
pub(crate) struct Walker<'a> {
    pub port: Port,
    pub settings: Transition,
    modes: Option<&'a Modes>,
    pub stream: Stream,
    pub tally: Tally,
    pub(super) guard: Option<&'a Guard<'a>>,
    /// What the guard has said, which must end the run.
    pub fatal: Option<Error>,
}

/// Judges the position and the constants at which a trajectory was rejected outright.
pub(crate) type Guard<'a> = dyn Fn(&[f64], &[f64]) -> Result<()> + Sync + 'a;

impl<'a> Walker<'a> {
    pub fn new(port: Port, settings: Transition, stream: Stream) -> Self {
        Self { port, settings, modes: None, stream, tally: Tally::default(), guard: None, fatal: None }
    }

    /// Begins each iteration with a jump, if there are `modes`.
    pub fn among(self, modes: Option<&'a Modes>) -> Self {
        Self { modes, ..self }
    }

    pub fn guarded_by(self, guard: Option<&'a Guard<'a>>) -> Self {
        Self { guard, ..self }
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
                struggled: false,
                last_move: Move::default(),
                momentum: Vec::new(),
            }
        });
        let attempts = if law.is_one_point() { 1 } else { START_ATTEMPTS };
        for _ in 0..attempts {
            let draw = |points: &mut [f64]| {
                for point in points.chunks_mut(dimension) {
                    point.copy_from_slice(&coordinates.to_whitened(&law.draw(dimension, &mut self.stream)));
                }
            };
            self.tally.depth += 1;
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
        chains.iter_mut().for_each(|chain| chain.last_move = Move::default());
        chains[0].momentum.clear();
        if let Some(modes) = self.modes {
            self.jump(modes, chains).await;
        }
        let maximal = self.apply_kernels(chains).await;
        self.share_noise(chains);
        maximal
    }

    /// The stream's next number is independent of the states so far. It is not used up, so a path
    /// is the same whatever is generated along it.
    pub(super) fn share_noise(&self, chains: &mut [Chain]) {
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
                match rwmh_schedule {
                    _ if !walk => _ = self.hamiltonian(chains).await,
                    RwmhSchedule::Instead => self.short_move(chains).await,
                    RwmhSchedule::After => {
                        self.hamiltonian(chains).await;
                        self.short_move(chains).await;
                    }
                    RwmhSchedule::Before if self.walk_ahead(chains).await => {}
                    RwmhSchedule::Before => {
                        self.short_move(chains).await;
                        self.hamiltonian(chains).await;
                    }
                }
                return walk || rwmh_probability == 0.0;
            }
        }
        true
    }

    /// Algorithm 1: a common momentum and a common uniform. Returns the log of the last chain's
    /// acceptance ratio.
    pub async fn hamiltonian(&mut self, chains: &mut [Chain]) -> f64 {
        let (flight, kappa, mut kinetic_energy) = (self.flight(), self.settings.kappa, [0.0; 2]);
        let port = self.port.clone();
        let (mut momentum, mut second_momentum) = (std::mem::take(&mut chains[0].momentum), None);
        let draw = |momenta: &mut [f64]| {
            kinetic_energy = draw_momenta(chains, kappa, momenta, &mut self.stream);
            let (first, second) = momenta.split_at(chains[0].dimension);
            first.clone_into(&mut momentum);
            second_momentum = (kappa > 0.0 && self.settings.retries > 0).then(|| second.to_vec());
            flight.scale(momenta);
        };
        self.tally.depth += flight.steps as u64;
        let ends = port.send(chains, flight.step_size, Errand::Integrate(flight.steps), draw).await;
        let (mut log_ratios, mut are_too_coarse) = ([0.0; 2], [false; 2]);
        for (index, chain) in chains.iter_mut().enumerate() {
            let end = ends.get(index);
            are_too_coarse[index] = self.settings.retries > 0
                && is_too_coarse(flight.log_ratio(chain.log_density, kinetic_energy[index], &end));
            if !are_too_coarse[index] {
                log_ratios[index] = self.land(chain, &end, flight, kinetic_energy[index]);
            }
        }
        drop(ends);
        for (index, chain) in chains.iter_mut().enumerate().filter(|(index, _)| are_too_coarse[*index]) {
            let own = second_momentum.as_ref().filter(|_| index == 1).unwrap_or(&momentum);
            // Boxed, so that every pair need not carry its state.
            log_ratios[index] = Box::pin(self.retry(chain, flight, own)).await;
        }
        chains[0].momentum = momentum;
        log_ratios[chains.len() - 1]
    }

    /// The Metropolis step at a trajectory's `end`. Returns the log of its acceptance ratio.
    #[inline(always)]
    pub(super) fn land(
        &mut self,
        chain: &mut Chain,
        end: &Arrival,
        flight: Flight,
        kinetic_energy: f64,
    ) -> f64 {
        let log_ratio = chain.land(end, flight, kinetic_energy, &mut self.tally);
        if let Some(guard) = self.guard.filter(|_| log_ratio == f64::NEG_INFINITY && self.fatal.is_none()) {
            self.fatal = guard(end.position, &self.port.constants).err();
        }
        log_ratio
    }

    /// For a lone chain that explores, and samples nothing: a trajectory whose momentum has the variance
    /// `temperature` in the `heated` coordinates. Returns the log of its chance of being accepted.
    ///
    /// A gain of energy counts against it as a loss does, since rounding can raise a density far from its mass.
    pub async fn hot_trajectory(
        &mut self,
        chain: &mut [Chain; 1],
        heated: &[usize],
        temperature: f64,
    ) -> f64 {
        let (flight, mut kinetic_energy) = (self.flight(), 0.0);
        let draw = |momentum: &mut [f64]| {
            fill_normal(momentum, &mut self.stream);
            heated.iter().for_each(|&coordinate| momentum[coordinate] *= temperature.sqrt());
            kinetic_energy = dot(momentum, momentum) / 2.0;
            flight.scale(momentum);
        };
        self.tally.depth += flight.steps as u64;
        self.tally.gradients += flight.steps as u64;
        let ends = self.port.send(chain, flight.step_size, Errand::Integrate(flight.steps), draw).await;
        let end = ends.get(0);
        let cooling = kinetic_energy - flight.kinetic_weight() * end.kinetic_energy;
        let log_chance = -self.tally.judge(&end, chain[0].log_density, cooling).abs() / temperature;
        if flight.uniform.is_below(log_chance) {
            chain[0].move_to(&end);
        }
        log_chance
    }

    /// The move of one gradient that can make two chains equal.
    async fn short_move(&mut self, chains: &mut [Chain]) {
        match self.leaps() {
            true => self.independent(chains).await,
            false => self.random_walk(chains).await,
        }
    }

    /// Whether that move is an independent proposal this time.
    pub(super) fn leaps(&mut self) -> bool {
        self.settings.independent_proposals && self.stream.random()
    }

    /// The coupled random walk: maximally coupled proposals and a common uniform.
    async fn random_walk(&mut self, chains: &mut [Chain]) {
        let uniform = Uniform::draw(&mut self.stream);
        let draw = |points: &mut [f64]| draw_walks(chains, &self.settings, points, &mut self.stream);
        self.tally.depth += 1;
        let proposals = self.port.evaluate(chains, draw).await;
        for (index, chain) in chains.iter_mut().enumerate() {
            chain.consider(&proposals.get(index), 0.0, uniform, &mut self.tally);
        }
    }

    /// The independence sampler (Tierney, 1994), with one proposal and one uniform for both chains, so
    /// they meet if both accept. The proposal is a spherical Cauchy about the metric's centre: its tails
    /// fetch a chain back from anywhere in reach.
    pub async fn independent(&mut self, chains: &mut [Chain]) {
        let (uniform, dimension) = (Uniform::draw(&mut self.stream), chains[0].dimension);
        let radius = self.settings.independent_reach.map(|reach| (dimension as f64).sqrt() + reach);
        let is_in_reach = |at: &[f64]| radius.is_none_or(|radius| dot(at, at) <= radius * radius);
        let draw = |points: &mut [f64]| {
            let (first, second) = points.split_at_mut(dimension);
            loop {
                let mut divisor = [0.0];
                fill_normal(&mut divisor, &mut self.stream);
                fill_normal(first, &mut self.stream);
                first.iter_mut().for_each(|value| *value /= divisor[0]);
                if is_in_reach(first) {
                    break;
                }
            }
            second.copy_from_slice(&first[..second.len()]);
        };
        self.tally.depth += 1;
        let proposals = self.port.evaluate(chains, draw).await;
        let log_proposal = |at: &[f64]| -((dimension + 1) as f64) / 2.0 * dot(at, at).ln_1p();
        for (index, chain) in chains.iter_mut().enumerate() {
            let proposal = proposals.get(index);
            let correction = match is_in_reach(chain.position()) {
                true => log_proposal(chain.position()) - log_proposal(proposal.position),
                false => f64::NEG_INFINITY,
            };
            chain.consider_wild(&proposal, correction, uniform, &mut self.tally);
        }
    }

    /// For a lone chain: a random walk in one coordinate, by a Cauchy step. Where the density jumps along
    /// some coordinates, that holds up no other.
    pub async fn sidestep(&mut self, chain: &mut [Chain; 1]) {
        let uniform = Uniform::draw(&mut self.stream);
        let draw = |point: &mut [f64]| {
            let mut normals = [0.0; 2];
            fill_normal(&mut normals, &mut self.stream);
            point.copy_from_slice(chain[0].position());
            point[self.stream.random_range(0..point.len())] += normals[0] / normals[1];
        };
        self.tally.depth += 1;
        let proposals = self.port.evaluate(chain, draw).await;
        chain[0].consider_wild(&proposals.get(0), 0.0, uniform, &mut self.tally);
    }

    /// A jump to a common mode, with a common uniform. Chains in different modes come together when
    /// one of them is there already.
    async fn jump(&mut self, modes: &Modes, chains: &mut [Chain]) {
        let (to, uniform) = (self.stream.random_range(0..modes.len()), Uniform::draw(&mut self.stream));
        let mut log_jacobians = [0.0; 2];
        let carry = |points: &mut [f64]| {
            for (index, twin) in points.chunks_mut(chains[0].dimension).enumerate() {
                log_jacobians[index] = modes.carry(chains[index].position(), to, twin);
            }
        };
        self.tally.depth += 1;
        let proposals = self.port.evaluate(chains, carry).await;
        for (index, chain) in chains.iter_mut().enumerate() {
            chain.consider(&proposals.get(index), log_jacobians[index], uniform, &mut self.tally);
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
        self.tally.depth += 1;
        let proposals = self.port.evaluate(chains, draw).await;
        for (index, chain) in chains.iter_mut().enumerate() {
            let proposal = proposals.get(index);
            let gradient = &proposal.record[proposal.record.len() - chain.dimension..];
            let back = log_proposal(chain.position(), &drifted(proposal.position, gradient));
            let forth = log_proposal(proposal.position, &centres[index]);
            let log_ratio = self.tally.judge(&proposal, chain.log_density, back - forth);
            let accepted = uniform.is_below(log_ratio);
            self.tally.count_trajectory(1, accepted);
            let diverged = self.tally.count_divergence(log_ratio);
            let kinetic_energy = -if accepted { back } else { forth };
            if accepted {
                chain.move_to(&proposal);
            }
            let energy = kinetic_energy - chain.log_density;
            chain.last_move = Move { log_ratio, step_size, steps: 1, diverged, energy };
        }
    }

    #[inline(always)]
    pub(super) fn flight(&mut self) -> Flight {
        let (level, Transition { integrator, leapfrog_steps, refinements, .. }) =
            (self.level(), self.settings);
        let (step_size, is_finest) = (self.step_size(), level == refinements);
        let uniform = Uniform::draw(&mut self.stream);
        Flight { step_size, steps: leapfrog_steps, momentum_sd: 1.0, is_finest, is_reversible: true, uniform }
            .refined(level, integrator)
    }

    /// How many times this trajectory's steps are refined. The choice does not depend on the chains,
    /// so the kernel is a fixed mixture of exact ones.
    fn level(&mut self) -> u32 {
        let finest = self.settings.refinements;
        let mut left: f64 = if finest == 0 { 0.0 } else { self.stream.random() };
        let is_drawn = |&level: &u32| {
            left -= self.settings.share_of_level(level);
            left < 0.0
        };
        (0..finest).find(is_drawn).unwrap_or(finest)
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

/// Standard normal momenta and their kinetic energies. With `kappa` above 0 the second is pulled
/// toward the first chain (Bou-Rabee, Eberle and Zimmer); with 0 they are equal.
#[inline(always)]
pub(super) fn draw_momenta(
    chains: &[Chain],
    kappa: f64,
    momenta: &mut [f64],
    stream: &mut Stream,
) -> [f64; 2] {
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

#[inline(always)]
pub(super) fn draw_walks(chains: &[Chain], settings: &Transition, points: &mut [f64], stream: &mut Stream) {
    let Transition { rwmh_scale: scale, rwmh_coupling, .. } = *settings;
    match chains {
        [x, y] => maximal(rwmh_coupling, [x.position(), y.position()], scale, halves(points), stream),
        alone => gaussian(alone[0].position(), scale, points, stream),
    }
}

fn halves(values: &mut [f64]) -> [&mut [f64]; 2] {
    let (first, second) = values.split_at_mut(values.len() / 2);
    [first, second]
}
