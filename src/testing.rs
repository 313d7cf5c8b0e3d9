//! What the unit tests share.

use std::sync::{Arc, LazyLock};

use proptest::test_runner::{Config, RngSeed};
use rand::{RngExt, SeedableRng};

pub(crate) use crate::api::devices::cases::plain_target;
use crate::backend::Device;
use crate::backend::gpu::{Gpu, enumerate};
use crate::base::numeric::{mean, variance};
use crate::model::{Expr, Model, ModelBuilder};

pub type Rng = rand_pcg::Pcg64;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

pub fn uniforms(rng: &mut Rng, len: usize) -> Vec<f64> {
    (0..len).map(|_| rng.random_range(-1.0..1.0)).collect()
}

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// A device of the caller's own. A missing adapter fails the test.
pub fn open_gpu() -> Gpu {
    let adapters = enumerate();
    Gpu::open(adapters.first().expect("no GPU adapter; scripts/test installs a software one")).unwrap()
}

pub fn gpu() -> Device {
    static GPU: LazyLock<Arc<Gpu>> = LazyLock::new(|| Arc::new(open_gpu()));
    Device::Gpu(GPU.clone())
}

/// With work cut up as for hardware.
pub fn gpu_as_hardware() -> Device {
    static GPU: LazyLock<Arc<Gpu>> = LazyLock::new(|| Arc::new(open_gpu().with_hardware_kernels()));
    Device::Gpu(GPU.clone())
}

/// Passes if the mean of `values` is within 4.5 standard errors of `expected`.
#[track_caller]
pub fn assert_mean(values: &[f64], expected: f64, what: &str) {
    let (mean, se) = (mean(values), (variance(values) / values.len() as f64).sqrt());
    assert!((mean - expected).abs() <= 4.5 * se, "{what}: {mean} +- {se}, expected {expected}");
}

/// Passes if the arrays differ by at most `tolerance` times the size of the expected one.
#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert_eq!(found.len(), expected.len(), "{what}");
    let scale = expected.iter().fold(1.0f64, |scale, value| scale.max(value.abs()));
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= tolerance * scale,
            "{what}[{index}]: {found}, expected {expected}"
        );
    }
}

/// A regression whose design has this shape, with a scale parameter and group effects.
pub fn regression(rows: usize, columns: usize) -> Model {
    let mut rng = rng(rows as u64);
    let model = ModelBuilder::new();
    let (slopes, effects, log_scale) = (model.vector("b", columns), model.vector("u", 3), model.scalar("s"));
    let entries: Vec<f64> =
        uniforms(&mut rng, rows * columns).iter().map(|x| x / (columns as f64).sqrt()).collect();
    let groups: Vec<usize> = (0..rows).map(|_| rng.random_range(0..3)).collect();
    let outcomes: Vec<f64> = (0..rows).map(|_| f64::from(rng.random_bool(0.5))).collect();
    let predictor =
        &model.matrix(rows, columns, entries) * slopes + effects.gather(&groups) * log_scale.exp();
    model.add_log_density(model.data(outcomes) * predictor - predictor.softplus());
    model.add_log_density(-0.5 * model.concat(&[slopes, effects, log_scale]).square());
    model.build().unwrap()
}

/// A smooth model of `size` random operations of every kind, on arrays of up to `longest` elements.
pub fn random_model(seed: u64, size: usize, longest: usize) -> Model {
    let rng = &mut rng(seed);
    let model = ModelBuilder::new();
    let len = rng.random_range(2..=longest);
    let mut pool =
        vec![model.vector("a", len), model.scalar("b"), model.vector("c", rng.random_range(1..=longest))];
    for _ in 0..size {
        let x = pool[rng.random_range(0..pool.len())];
        let partners: Vec<Expr> =
            pool.iter().copied().filter(|other| [1, x.len()].contains(&other.len())).collect();
        let y = partners[rng.random_range(0..partners.len())];
        let (len, scalar) = (rng.random_range(1..=longest), y.at(0));
        let indices = |rng: &mut Rng, count, below| {
            (0..count).map(|_| rng.random_range(0..below)).collect::<Vec<usize>>()
        };
        pool.push(match rng.random_range(0..20) {
            0 => x + y,
            1 => y - x,
            2 => x * y.tanh(),
            3 => x / (1.0 + y.square()),
            4 => -x * model.data(uniforms(rng, x.len())),
            5 => x.sum() / x.len() as f64,
            6 => x.gather(&indices(rng, len, x.len())),
            7 => x.scatter(&indices(rng, x.len(), len), len).tanh(),
            8 => x.slice(rng.random_range(0..x.len())..x.len()),
            9 => model.concat(&[x.slice(0..x.len().div_ceil(2)), model.constant(0.5), scalar]),
            10 => (&model.matrix(len, x.len(), uniforms(rng, len * x.len())) * x) / x.len() as f64,
            11 => model.data(uniforms(rng, x.len())).less_than(model.constant(0.0)).select(x, y),
            12 => x.softplus() - y.logistic(),
            13 => (1.0 + x.square()).ln() + (0.5 + y.square()).sqrt(),
            14 => x.tanh().exp() - y.tanh().exp_m1(),
            15 => (x.square().ln_1p() + 0.5).ln_gamma(),
            16 => x.sin() * y.cos(),
            17 => 0.5 * (x * x.tanh() + 0.1).abs() - 2.0 * -y.tanh(),
            18 => (scalar * x).tanh().sum() * scalar.tanh() / x.len() as f64,
            _ => {
                let initial = [scalar, model.constant(0.1)];
                model.recurrence(x.len(), initial, |[a, b]| {
                    [(a * scalar * 0.3 + x - b * 0.2).tanh(), a * 0.5 + y.tanh()]
                })[rng.random_range(0..2)]
            }
        });
    }
    for (index, &term) in pool.iter().enumerate().filter(|(index, _)| index % 3 == pool.len() % 3) {
        model.add_log_density(if index % 2 == 0 {
            term.tanh()
        } else {
            -term.square().sum() * pool[1].logistic()
        });
    }
    model.add_log_density(-pool[pool.len() - 1].square());
    model.add_quantity("last", pool[pool.len() - 2]);
    model.build().unwrap()
}
