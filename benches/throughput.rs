//! Replicates and gradients per second on each back end, beside a large `f32` matrix product.
//!
//! Machines drift, so the table at the end gives each rate as a share of the product's, timed just
//! before and after it on the same cores.

use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};
use faer::{Accum, Mat, Par};
use unbiased_hmc::{Backend, Metric, Model, Preset, Sampler, models};

const SIDE: usize = 2048;

/// One product on each core.
struct Product(Vec<[Mat<f32>; 3]>);

impl Product {
    fn new() -> Self {
        let matrix = Mat::from_fn(SIDE, SIDE, |row, column| ((row * 7 + column * 3) % 11) as f32 - 5.0);
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self(vec![[matrix.clone(), matrix.clone(), matrix]; cores])
    }

    fn operations(&self) -> u64 {
        (2 * SIDE.pow(3) * self.0.len()) as u64
    }

    fn run(&mut self) {
        std::thread::scope(|scope| {
            for [left, right, result] in &mut self.0 {
                scope.spawn(|| {
                    faer::linalg::matmul::matmul(result, Accum::Replace, &*left, &*right, 1.0, Par::Seq)
                });
            }
        });
    }

    fn rate(&mut self) -> f64 {
        let started = Instant::now();
        (0..3).for_each(|_| self.run());
        3.0 * self.operations() as f64 / started.elapsed().as_secs_f64()
    }
}

/// Pairs at the paper's settings, cut off early so that a sample takes seconds.
struct Case {
    name: &'static str,
    model: fn() -> Model,
    metric: Metric,
    backend: Backend,
    replicates: usize,
    iterations: usize,
    /// The operations in the products of one gradient.
    operations: f64,
}

fn cases() -> [Case; 4] {
    let german = |name, backend, replicates, iterations| Case {
        name,
        model: models::german_credit,
        metric: Metric::Identity,
        backend,
        replicates,
        iterations,
        operations: 1.204e6,
    };
    [
        german("german-credit/cpu", Backend::Cpu, 256, 40),
        german("german-credit/gpu", Backend::Gpu, 256, 6),
        german("german-credit/reference", Backend::Reference, 32, 8),
        Case {
            name: "pines-64-metric/cpu",
            model: || models::pines(64).expect("the grid is within the limit"),
            metric: Metric::Model,
            // One dense product and two triangular ones.
            operations: 4.0 * 4096.0 * 4096.0,
            ..german("", Backend::Cpu, 64, 8)
        },
    ]
}

impl Case {
    fn sampler<'a>(&self, model: &'a Model) -> Sampler<'a> {
        let sampler = Sampler::new(model).backend(self.backend);
        let tuning = sampler.clone().preset(Preset::Paper).metric(self.metric).replicates(self.replicates);
        let plan = tuning.k(self.iterations / 10).m(self.iterations).max_iterations(self.iterations).tune();
        sampler.plan(&plan.expect("the back end is present"))
    }
}

/// The gradients of a run, and the time from its first pair's start to its end.
fn timed(sampler: &Sampler) -> (u64, Duration, String) {
    let started = std::cell::OnceCell::new();
    let summary =
        sampler.clone().on_progress(|_| _ = started.set(Instant::now())).run().expect("the run succeeds");
    (summary.cost.gradients, started.get().map_or(Duration::ZERO, Instant::elapsed), summary.device)
}

fn main() {
    let mut criterion =
        Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(1)).configure_from_args();
    let mut product = Product::new();
    let mut group = criterion.benchmark_group("throughput");
    group.sampling_mode(SamplingMode::Flat).measurement_time(Duration::from_secs(4));
    group.throughput(Throughput::Elements(product.operations()));
    group.bench_function("f32-product", |bencher| bencher.iter(|| product.run()));

    let mut lines = Vec::new();
    for case in cases() {
        // Nothing is set up for a case that the command line filters out.
        let model = std::cell::LazyCell::new(case.model);
        let sampler = std::cell::LazyCell::new(|| case.sampler(&model));
        let (mut samples, mut device) = (Vec::new(), String::new());
        group.throughput(Throughput::Elements(case.replicates as u64));
        group.bench_function(case.name, |bencher| {
            bencher.iter_custom(|runs| {
                let sample = |_| {
                    let (sampler, before) = (&*sampler, product.rate());
                    let (gradients, time, name) = timed(sampler);
                    let (rate, limit) =
                        (gradients as f64 / time.as_secs_f64(), (before + product.rate()) / 2.0);
                    samples.push([
                        rate * case.operations / limit,
                        rate,
                        case.replicates as f64 / time.as_secs_f64(),
                        limit,
                    ]);
                    device = name;
                    time
                };
                (0..runs).map(sample).sum()
            });
        });
        samples.sort_by(|a, b| a[0].total_cmp(&b[0]));
        if let Some([share, gradients, replicates, limit]) = samples.get(samples.len() / 2) {
            lines.push(format!(
                "{} ({device}): {replicates:.1} replicates/s of {} iterations, {gradients:.0} gradients/s, {:.1}% of the product's {:.0} GFLOP/s",
                case.name,
                case.iterations,
                100.0 * share,
                limit / 1e9
            ));
        }
    }
    group.finish();
    criterion.final_summary();
    println!("The median sample of each case:\n{}", lines.join("\n"));
}
