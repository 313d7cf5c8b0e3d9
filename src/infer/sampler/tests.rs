use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use proptest::prelude::*;
use rand::RngExt;

use super::coupling::{maximal, shift_or_reflect};
use super::*;
use crate::backend::{Arrivals, Backend, Device, Engine, Lanes, Launch, Placement, Slot, Workload};
use crate::base::error::Result;
use crate::base::key::Key;
use crate::base::normal::fill_normal;
use crate::base::numeric::{distance, mean, normal_cdf, variance};
use crate::base::random::{Purpose, Streams, stream};
use crate::graph::Target;
use crate::graph::coordinates::Coordinates;
use crate::infer::estimate::{Accumulator, Edges, Guide, Guides, Window};
use crate::infer::job::{Job, Watcher};
use crate::model::{Law, Model, ModelBuilder};
use crate::models;
use crate::testing::{assert_close, assert_mean, gpu, regression, rng, seeded, uniforms};

/// Checks the mean, variance, covariance and a tail of draws that should be N(`centre`, `scale`^2 I).
fn assert_gaussian(draws: &[Vec<f64>], centre: &[f64], scale: f64) {
    let of = |function: &dyn Fn(f64, f64) -> f64, i: usize| -> Vec<f64> {
        let j = (i + 1) % centre.len();
        draws
            .iter()
            .map(|draw| function((draw[i] - centre[i]) / scale, (draw[j] - centre[j]) / scale))
            .collect()
    };
    for i in 0..centre.len() {
        assert_mean(&of(&|z, _| z, i), 0.0, "mean");
        assert_mean(&of(&|z, _| z * z, i), 1.0, "variance");
        assert_mean(&of(&|z, other| z * other, i), f64::from(centre.len() == 1), "covariance");
        assert_mean(&of(&|z, _| f64::from(z > 1.0), i), normal_cdf(-1.0), "tail");
    }
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn maximal_couplings_keep_both_marginals_and_meet_as_often_as_possible(seed: u64, dimension in 1..5usize, scale in 0.4..3.0f64) {
        let (x, y) = (uniforms(&mut rng(seed), dimension), uniforms(&mut rng(!seed), dimension));
        for method in [RwmhCoupling::Reflection, RwmhCoupling::Rejection] {
            let mut stream = stream(seed, Purpose::Study, 0);
            let mut draw = |_| {
                let (mut first, mut second) = (vec![0.0; dimension], vec![0.0; dimension]);
                maximal(method, [&x, &y], scale, [&mut first, &mut second], &mut stream);
                (first, second)
            };
            let (first, second): (Vec<_>, Vec<_>) = (0..20_000).map(&mut draw).unzip();
            assert_gaussian(&first, &x, scale);
            assert_gaussian(&second, &y, scale);
            let equal: Vec<f64> = first.iter().zip(&second).map(|(first, second)| f64::from(first == second)).collect();
            assert_mean(&equal, 2.0 * normal_cdf(-distance(&x, &y) / (2.0 * scale)), "meeting probability");
        }
    }

    #[test]
    fn the_contractive_coupling_keeps_the_second_momentum_standard(seed: u64, kappa in 0.3..3.0f64) {
        let shift: Vec<f64> = uniforms(&mut rng(seed), 3).iter().map(|gap| kappa * gap).collect();
        let mut stream = stream(seed, Purpose::Study, 0);
        let mut draw = |_| {
            let (mut first, mut second) = (vec![0.0; 3], shift.clone());
            fill_normal(&mut first, &mut stream);
            (f64::from(shift_or_reflect(&first, &mut second, &mut stream)), second)
        };
        let (shifted, second): (Vec<_>, Vec<_>) = (0..20_000).map(&mut draw).unzip();
        assert_gaussian(&second, &[0.0; 3], 1.0);
        assert_mean(&shifted, 2.0 * normal_cdf(-distance(&shift, &[0.0; 3]) / 2.0), "shift probability");
    }
}

#[test]
fn rule_2_streams_share_nothing_across_seeds_models_purposes_and_numbers() {
    let purposes =
        [Purpose::Estimate, Purpose::Pilot(0), Purpose::Pilot(1), Purpose::WarmUp(0), Purpose::WarmUp(1)];
    let mut seen = std::collections::HashSet::new();
    for purpose in purposes.into_iter().chain([Purpose::Search, Purpose::PrecisionCheck, Purpose::Study]) {
        for (seed, number) in (0..20).flat_map(|seed| (0..20).map(move |number| (seed, number))) {
            for key in [None, Some(Key(0)), Some(Key(1))] {
                let mut stream = Streams { seed, key }.get(purpose, number);
                assert!((0..20).all(|_| seen.insert(stream.random::<u64>())));
            }
        }
    }
}

const STREAMS: Streams = Streams { seed: 1, key: None };

/// A pair's whole path: X(t), and Y(t - lag) while they are apart.
#[derive(Default)]
struct Path {
    x: Vec<Vec<f64>>,
    y: Vec<Vec<f64>>,
}

/// Stores the path that an accumulator sees.
struct Recorder<'a>(Path, Accumulator<'a>);

impl Observer for Recorder<'_> {
    fn observe(&mut self, time: usize, x: &Chain, y: Option<&Chain>) {
        assert_eq!(time, self.0.x.len());
        self.0.x.push(x.position().to_vec());
        self.0.y.extend(y.map(|y| y.position().to_vec()));
        self.1.observe(time, x, y);
    }

    fn horizon(&self) -> usize {
        self.1.horizon()
    }
}

struct Outcome {
    path: Path,
    meeting: Meeting,
    tally: Tally,
    estimates: Vec<[f64; 2]>,
}

fn run(
    model: &Model,
    device: Device,
    transition: Transition,
    window: Window,
    pairs: usize,
    cap: usize,
) -> Vec<Outcome> {
    run_among(None, model, device, transition, window, pairs, cap)
}

fn run_among(
    modes: Option<&Modes>,
    model: &Model,
    device: Device,
    transition: Transition,
    window: Window,
    pairs: usize,
    cap: usize,
) -> Vec<Outcome> {
    let placement = Placement { backend: Backend::Cpu, ..Placement::default() };
    let job = Job::open(model, &[], &placement, Watcher::default(), STREAMS, Workload { gradients: 0.0 })
        .unwrap()
        .on(device);
    run_job(&job, modes, transition, window, pairs, cap)
}

fn run_job(
    job: &Job,
    modes: Option<&Modes>,
    transition: Transition,
    window: Window,
    pairs: usize,
    cap: usize,
) -> Vec<Outcome> {
    let (model, compiled) = (job.model(), job.compile_with_gradient(&Coordinates::Identity).unwrap());
    let (start, readout, windows) = (Law::Normal { mean: 0.5, sd: 0.7 }, &compiled.readout, &[window]);
    let pairing = &job.pairing(&start, &Coordinates::Identity, window.lag, cap);
    let guides = &Guides::new(&vec![Guide { shift: 0.0, edges: Edges::new(&[]) }; model.dim()], readout, 1);
    let pair = |port, number| async move {
        let mut walker = Walker::new(port, transition, stream(1, Purpose::Estimate, number)).among(modes);
        let mut recorder = Recorder(Path::default(), Accumulator::new(window.lag, windows, readout, guides));
        let meeting = run_pair(&mut walker, pairing, &mut recorder).await?;
        let estimates = recorder.1.finish(meeting, walker.tally).moments;
        Ok(Outcome { path: recorder.0, meeting, tally: walker.tally, estimates })
    };
    job.crew(&compiled, "testing").collect(pairs, pair).unwrap()
}

fn quick(step_size: f64, steps: usize) -> Transition {
    Transition { rwmh_scale: 0.3, rwmh_probability: 0.3, ..Transition::paper(step_size, steps) }
}

proptest! {
    #![proptest_config(seeded(40))]

    /// The expected value is the plain average of the unbiased H(k), ..., H(m), each telescoping.
    #[test]
    fn streaming_h_equals_the_formula_on_stored_paths(lag in 1..6usize, k in 0..8usize, extra in 0..12usize) {
        let window = Window { lag, k, m: k + extra };
        for Outcome { path, meeting, estimates, .. } in run(&models::gaussian(2).unwrap(), Device::Cpu, quick(0.3, 2), window, 16, 1000) {
            prop_assert_eq!(path.x.len(), meeting.time.max(window.m) + 1);
            for (coordinate, power) in [(0, 1), (0, 2), (1, 1), (1, 2)] {
                let h = |state: &Vec<f64>| state[coordinate].powi(power);
                let from = |t: usize| h(&path.x[t]) + (t + lag..meeting.time).step_by(lag).map(|s| h(&path.x[s]) - h(&path.y[s - lag])).sum::<f64>();
                let expected = mean(&(k..=window.m).map(from).collect::<Vec<_>>());
                assert_close(&[estimates[coordinate][power as usize - 1]], &[expected], 1e-12, "H");
            }
        }
    }
}

#[test]
fn a_coupled_path_from_one_seed_is_the_same_on_every_back_end() {
    let (model, window) = (regression(37, 6), Window { lag: 2, k: 0, m: 12 });
    let transition = Transition { kappa: 0.5, jitter: 0.2, ..quick(0.15, 4) };
    let expected = run(&model, Device::Reference, transition, window, 21, 12);
    for device in [Device::Cpu, gpu()] {
        for (found, expected) in run(&model, device, transition, window, 21, 12).iter().zip(&expected) {
            assert_eq!((found.meeting, found.tally), (expected.meeting, expected.tally));
            assert_close(&found.path.x.concat(), &expected.path.x.concat(), 1e-4, "X");
            assert_close(&found.path.y.concat(), &expected.path.y.concat(), 1e-4, "Y");
        }
    }
}

#[test]
fn rule_1_each_pair_chooses_its_own_kernel() {
    let transition = Transition { rwmh_probability: 0.5, ..quick(0.3, 2) };
    let outcomes =
        run(&models::gaussian(1).unwrap(), Device::Cpu, transition, Window { lag: 1, k: 0, m: 0 }, 4000, 1);
    let chose_hmc: Vec<f64> = outcomes.iter().map(|outcome| outcome.tally.trajectories as f64).collect();
    assert_mean(&chose_hmc, 0.5, "share of HMC");
    assert_mean(
        &chose_hmc.chunks(2).map(|two| f64::from(two[0] == two[1])).collect::<Vec<_>>(),
        0.5,
        "neighbours agreeing",
    );
}

#[test]
fn rule_3_y_has_the_law_of_a_lone_chain_under_every_coupling() {
    let mala = Transition { kernel: Kernel::Mala, ..quick(0.25, 1) };
    for transition in [
        quick(0.1, 4),
        Transition { kappa: 1.5, jitter: 0.5, rwmh_schedule: RwmhSchedule::After, ..quick(0.1, 4) },
        Transition { rwmh_schedule: RwmhSchedule::Before, ..quick(0.1, 4) },
        Transition { kernel: Kernel::Rwmh, ..quick(1.0, 1) },
        Transition { kernel: Kernel::Rwmh, rwmh_coupling: RwmhCoupling::Rejection, ..quick(1.0, 1) },
        Transition { integrator: Integrator::Turning, kappa: 1.5, jitter: 0.5, ..quick(0.1, 4) },
        mala,
        Transition { mala_threshold: Some(1.5), ..mala },
        Transition { refinements: 2, ..quick(0.3, 2) },
        Transition { retries: 2, kappa: 1.5, ..quick(0.3, 2) },
        Transition { independent_proposals: true, ..quick(0.1, 1) },
        Transition { independent_proposals: true, independent_reach: Some(0.1), ..quick(0.1, 1) },
    ] {
        assert_y_is_a_lone_chain(None, &models::banana(), transition);
    }
    assert_y_is_a_lone_chain(Some(&rough_modes()), &two_modes(), quick(0.1, 2));
}

fn assert_y_is_a_lone_chain(modes: Option<&Modes>, model: &Model, transition: Transition) {
    // X is alone for its first 4 steps; Y's first 4 are all coupled, and it is X once they have met.
    let window = Window { lag: 4, k: 8, m: 8 };
    let outcomes = run_among(modes, model, Device::CpuDouble, transition, window, 40_000, 9);
    for (coordinate, power) in [(0, 1), (0, 2), (1, 1), (1, 2)] {
        let gap = |Outcome { path, .. }: &Outcome| {
            path.y.get(4).unwrap_or(&path.x[8])[coordinate].powi(power) - path.x[4][coordinate].powi(power)
        };
        let gaps: Vec<f64> = outcomes.iter().map(gap).collect();
        assert!(variance(&gaps) > 0.0);
        assert_mean(&gaps, 0.0, &format!("{transition:?}"));
    }
}

/// A quarter of the mass at (-3, -3) with sd 0.3, and the rest at (3, 3) with sd 0.6.
fn two_modes() -> Model {
    let model = ModelBuilder::new();
    let x = model.vector("x", 2);
    let [left, right] = [(0.25f64, -3.0, 0.3), (0.75, 3.0, 0.6)]
        .map(|(mass, centre, sd)| (mass / (sd * sd)).ln() - 0.5 * ((x - centre) / sd).square().sum());
    model.add_log_density(left + (right - left).softplus());
    model.build().unwrap()
}

/// Wrong on purpose, since a jump must be exact whatever its frames.
fn rough_modes() -> Modes {
    let frame = |centre, sd| Coordinates::Diagonal { centre: vec![centre; 2], scales: vec![sd; 2] };
    Modes::new(&[frame(-2.9, 0.25), frame(3.2, 0.7)], &Coordinates::Identity).unwrap()
}

#[test]
fn each_further_move_keeps_the_target_and_lets_pairs_meet() {
    let (gaussian, mixture, modes) = (models::gaussian(2).unwrap(), two_modes(), rough_modes());
    let alone = Transition { rwmh_scale: 1e-3, ..quick(1e-3, 1) };
    let cut_off = Transition { independent_proposals: true, independent_reach: Some(0.1), ..alone };
    for (modes, model, transition, moments) in [
        // The coarsest steps are unstable, and the other moves beside the independent proposals go nowhere.
        (None, &gaussian, Transition { refinements: 2, ..quick(2.1, 1) }, [0.0, 1.0]),
        (None, &gaussian, Transition { independent_proposals: true, ..alone }, [0.0, 1.0]),
        // The random walk takes chains in and out of reach.
        (None, &gaussian, Transition { rwmh_scale: 1.0, ..cut_off }, [0.0, 1.0]),
        (Some(&modes), &mixture, quick(0.15, 4), [1.5, 9.0 + 0.25 * 0.09 + 0.75 * 0.36]),
    ] {
        let window = Window { lag: 20, k: 20, m: 60 };
        let outcomes = run_among(modes, model, Device::CpuDouble, transition, window, 2000, 2000);
        assert!(outcomes.iter().all(|outcome| outcome.meeting.met), "{transition:?}");
        for (power, expected) in moments.into_iter().enumerate() {
            let estimates = Vec::from_iter(outcomes.iter().map(|outcome| outcome.estimates[0][power]));
            assert_mean(&estimates, expected, &format!("{transition:?}"));
        }
    }
}

/// The log of an exponential variable, whose curvature grows without bound to the right.
fn walled() -> Model {
    let model = ModelBuilder::new();
    let x = model.vector("x", 2);
    model.add_log_density(x - x.exp());
    model.build().unwrap()
}

#[test]
fn retries_keep_the_target_where_the_first_steps_are_often_unstable() {
    let window = Window { lag: 20, k: 20, m: 120 };
    for (integrator, step_size, steps) in [(Integrator::Leapfrog, 2.2, 2), (Integrator::Turning, 1.4, 1)] {
        let transition =
            Transition { integrator, retries: 2, jitter: 0.1, rwmh_scale: 0.02, ..quick(step_size, steps) };
        let outcomes = run(&walled(), Device::CpuDouble, transition, window, 4000, 100_000);
        let tally: Tally = outcomes.iter().map(|outcome| outcome.tally).sum();
        assert!(
            tally.gradients > (steps as u64 + 1) * tally.trajectories && tally.divergences < 20,
            "{tally:?}"
        );
        for (power, expected) in [-0.577_215_665, 1.978_111_991].into_iter().enumerate() {
            let estimates = Vec::from_iter(outcomes.iter().map(|outcome| outcome.estimates[0][power]));
            assert_mean(&estimates, expected, &format!("{transition:?}"));
        }
    }
}

#[test]
fn retries_take_the_same_path_on_every_back_end() {
    let transition = Transition { retries: 2, rwmh_schedule: RwmhSchedule::Before, ..quick(1.6, 1) };
    let path = |device| run(&walled(), device, transition, Window { lag: 2, k: 0, m: 5 }, 40, 5);
    let expected = path(Device::Reference);
    assert!(expected.iter().any(|own| own.tally.gradients > 4 * own.tally.trajectories));
    for device in [Device::Cpu, Device::Split(Box::new(Device::Cpu)), gpu()] {
        for (found, expected) in path(device).iter().zip(&expected) {
            assert_eq!(found.tally, expected.tally);
            assert_close(&found.path.x.concat(), &expected.path.x.concat(), 1e-3, "X");
        }
    }
}

#[test]
fn turning_steps_are_never_rejected_on_a_standard_gaussian_of_any_dimension() {
    let (model, window) = (models::gaussian(2000).unwrap(), Window { lag: 1, k: 0, m: 10 });
    for device in [Device::Cpu, gpu()] {
        let [turning, leapfrog] = [Integrator::Turning, Integrator::Leapfrog].map(|integrator| {
            let transition = Transition { integrator, jitter: 0.2, ..quick(0.77, 2) };
            let mut tally = Tally::default();
            run(&model, device.clone(), transition, window, 8, 10).iter().for_each(|own| tally += own.tally);
            tally.share(tally.accepted_trajectories)
        });
        assert!(turning > 0.99 && leapfrog < 0.1, "{turning} and {leapfrog}");
    }
}

#[test]
fn turning_steps_keep_a_target_that_is_neither_standard_nor_gaussian() {
    // Each coordinate is the log of a gamma variable of shape 2.
    let model = ModelBuilder::new();
    let x = model.vector("x", 2);
    model.add_log_density(2.0 * x - x.exp());
    let (model, window) = (model.build().unwrap(), Window { lag: 20, k: 20, m: 60 });
    for (step_size, steps) in [(0.7, 2), (1.3, 1)] {
        let transition =
            Transition { integrator: Integrator::Turning, jitter: 0.3, ..quick(step_size, steps) };
        let outcomes = run(&model, Device::CpuDouble, transition, window, 4000, 5000);
        for (power, expected) in [0.422_784_335, 0.823_680_661].into_iter().enumerate() {
            let estimates = Vec::from_iter(outcomes.iter().map(|outcome| outcome.estimates[0][power]));
            assert_mean(&estimates, expected, &format!("{transition:?}"));
        }
    }
}

/// An engine, or its lanes, that counts plain trajectories.
struct Watched<T> {
    inner: T,
    guessing: Guessing,
    plain_trajectories: Arc<AtomicUsize>,
}

#[derive(Clone, Copy, PartialEq)]
enum Guessing {
    Never,
    Honestly,
    /// As if no walk had a bar.
    Badly,
}

impl Engine for Watched<Box<dyn Engine>> {
    fn open(&self, slots: usize) -> Result<Box<dyn Lanes + '_>> {
        let (inner, plain_trajectories) = (self.inner.open(slots)?, self.plain_trajectories.clone());
        Ok(Box::new(Watched { inner, guessing: self.guessing, plain_trajectories }))
    }

    fn pairs_in_flight(&self) -> usize {
        self.inner.pairs_in_flight()
    }

    fn walks_ahead(&self) -> bool {
        self.guessing != Guessing::Never
    }
}

impl Lanes for Watched<Box<dyn Lanes + '_>> {
    fn evaluate(&mut self, slots: &[Slot], points: &[f64], arrivals: &mut Arrivals) -> Result<()> {
        self.inner.evaluate(slots, points, arrivals)
    }

    fn integrate(
        &mut self,
        launches: &[Launch],
        momenta: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        self.plain_trajectories.fetch_add(launches.len(), Relaxed);
        self.inner.integrate(launches, momenta, steps, arrivals)
    }

    fn walk_and_integrate(
        &mut self,
        launches: &[Launch],
        vectors: &[f64],
        steps: usize,
        arrivals: &mut Arrivals,
    ) -> Result<()> {
        let (mut vectors, len) = (vectors.to_vec(), vectors.len() / launches.len());
        if self.guessing == Guessing::Badly {
            vectors.chunks_mut(len).for_each(|vector| vector[len - 3] = -1e4);
        }
        self.inner.walk_and_integrate(launches, &vectors, steps, arrivals)
    }
}

#[test]
fn one_round_trip_moves_chains_as_two_do_whatever_is_guessed() {
    let transition = Transition {
        rwmh_schedule: RwmhSchedule::Before,
        rwmh_probability: 1.0,
        rwmh_scale: 0.1,
        integrator: Integrator::Turning,
        ..quick(0.2, 3)
    };
    let (model, placement) =
        (regression(600, 20), Placement { backend: Backend::Cpu, ..Placement::default() });
    for device in [Device::Cpu, gpu()] {
        let [two, one, corrected] = [Guessing::Never, Guessing::Honestly, Guessing::Badly].map(|guessing| {
            let counter = Arc::new(AtomicUsize::new(0));
            let engines = |target: &Target| -> Result<Box<dyn Engine>> {
                let inner = device.compile(&Arc::new(target.clone()))?;
                Ok(Box::new(Watched { inner, guessing, plain_trajectories: counter.clone() }))
            };
            let job =
                Job::open(&model, &[], &placement, Watcher::default(), STREAMS, Workload { gradients: 0.0 })
                    .unwrap()
                    .with_engines(&engines);
            let outcomes = run_job(&job, None, transition, Window { lag: 2, k: 0, m: 25 }, 20, 25);
            (
                Vec::from_iter(outcomes.into_iter().map(|own| (own.path.x, own.path.y, own.tally))),
                counter.load(Relaxed),
            )
        });
        let accepted =
            mean(&Vec::from_iter(two.0.iter().map(|own| own.2.share(own.2.accepted_trajectories))));
        assert!((0.3..0.95).contains(&accepted), "{accepted}");
        assert!(one.0 == two.0 && corrected.0 == two.0);
        assert!(one.1 == 0 && corrected.1 > two.1 / 10, "{} and {} of {}", one.1, corrected.1, two.1);
    }
}

#[test]
fn rule_5_chains_that_are_only_close_have_not_met() {
    let transition = Transition { rwmh_probability: 0.0, ..quick(0.05, 21) };
    for Outcome { path, meeting, .. } in run(
        &models::gaussian(3).unwrap(),
        Device::CpuDouble,
        transition,
        Window { lag: 1, k: 0, m: 0 },
        16,
        42,
    ) {
        assert!(distance(&path.x[41], &path.y[40]) < 1e-10);
        assert!(!meeting.met);
    }
}
