//! A program that uses each public item of each release. It must go on compiling, so add to it at a
//! release and never change it.
//!
//! A generic function is called from one with its released bounds, so that no bound can tighten.

#![allow(dead_code, reason = "compiling is the test")]
#![allow(clippy::type_complexity, reason = "signatures are spelled out")]

use std::cell::Cell;
use std::fmt::{Debug, Display};
use std::ops::{Add, Div, Mul, Neg, Range, Sub};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::atomic::AtomicBool;

use serde::Serialize;
use serde::de::DeserializeOwned;
use unbiased_hmc::models::{self, Cox, Logistic, Stan, TruncatedGaussian};
use unbiased_hmc::study::{self, Contraction, PlainChain, WindowEfficiency};
use unbiased_hmc::{
    Backend, Cost, DataMatrix, Density, DistanceBounds, Error, ErrorKind, Estimate, Expr, Histogram, Kernel,
    MeetingTime, Metric, Model, ModelBuilder, Plan, Preset, Progress, Quantile, Result, RwmhCoupling,
    RwmhSchedule, Sampler, Start, Summary, UsedSettings, merge, report,
};

/// Each of the types meets the bounds.
macro_rules! implement {
    ($($kind:ty),+: $($bounds:tt)+) => {{
        fn meets<T: $($bounds)+>() {}
        $(meets::<$kind>();)+
    }};
}

/// The type has public fields of exactly these types.
macro_rules! fields {
    ($kind:ty { $($name:ident: $field:ty),+ $(,)? }) => {
        $(let _: fn(&mut $kind) -> *mut $field = |value| &raw mut value.$name;)+
    };
}

/// The methods take the value and one argument, and give the value back.
macro_rules! setters {
    ($kind:ty { $($name:ident: $argument:ty),+ $(,)? }) => {
        $(let _: fn($kind, $argument) -> $kind = <$kind>::$name;)+
    };
}

trait Plain: Debug + Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static {}
impl<T: Debug + Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static> Plain for T {}

fn traits() {
    implement!(Backend, Kernel, Metric, Preset, RwmhCoupling, RwmhSchedule:
        Plain + Copy + Eq + Serialize + DeserializeOwned);
    implement!(Backend, DistanceBounds, ModelBuilder: Default);
    implement!(Cost, Density, DistanceBounds, Estimate, Histogram, MeetingTime, Quantile, Summary:
        Plain + Serialize);
    implement!(UsedSettings: Plain + PartialEq + Serialize);
    implement!(Error: Plain + Display + std::error::Error);
    implement!(ErrorKind: Plain + Copy + Eq);
    implement!(Plan, Progress, Cox, Logistic, Stan, TruncatedGaussian: Plain);
    implement!(Contraction, PlainChain, WindowEfficiency: Plain);
    implement!(DataMatrix, Start: Clone + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static);
    implement!(Model: Debug + Clone + Send + Sync + Unpin + 'static);
    implement!(ModelBuilder: Send + Unpin + 'static);
    implement!(Expr<'_>: Copy + Unpin);
    implement!(Sampler<'_>: Clone + Unpin);
}

/// The variants can be cast, so their numbers are public too.
#[test]
fn variants_keep_their_numbers() {
    let backends = [Backend::Auto, Backend::Gpu, Backend::Cpu, Backend::Reference];
    let kinds = [ErrorKind::Input, ErrorKind::Failure, ErrorKind::Interrupted];
    let metrics = [Metric::Identity, Metric::Model, Metric::Diagonal, Metric::LowRank, Metric::Dense];
    assert_eq!(backends.map(|variant| variant as u8), [0, 1, 2, 3]);
    assert_eq!(kinds.map(|variant| variant as u8), [0, 1, 2]);
    assert_eq!(metrics.map(|variant| variant as u8), [0, 1, 2, 3, 4]);
    assert_eq!([Kernel::Hmc, Kernel::Mala, Kernel::Rwmh].map(|variant| variant as u8), [0, 1, 2]);
    assert_eq!([RwmhCoupling::Reflection, RwmhCoupling::Rejection].map(|variant| variant as u8), [0, 1]);
    assert_eq!([RwmhSchedule::Instead, RwmhSchedule::After].map(|variant| variant as u8), [0, 1]);
    assert_eq!(Preset::Paper as u8, 0);
}

fn errors<T, E>() {
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn(Result<T>) -> std::result::Result<T, Error> = |result| result;
    let _: fn(Result<T, E>) -> std::result::Result<T, E> = |result| result;
}

fn results() {
    fields!(Summary {
        backend: Backend,
        device: String,
        seed: u64,
        replicates: usize,
        partial: bool,
        unmet: usize,
        unbiased: bool,
        warnings: Vec<String>,
        notes: Vec<String>,
        settings: UsedSettings,
        meeting_time: MeetingTime,
        distance: DistanceBounds,
        cost: Cost,
        acceptance_rate: f64,
        divergences: u64,
        non_finite_proposals: u64,
        seconds: f64,
        estimates: Vec<Estimate>,
        repairs: Vec<String>,
    });
    let _: for<'a> fn(&'a Summary, &str) -> Option<&'a Estimate> = Summary::estimate;
    let _: fn(&Summary, &str) -> String = Summary::to_html;
    fields!(UsedSettings {
        kernel: Kernel,
        step_size: f64,
        leapfrog_steps: usize,
        jitter: f64,
        kappa: f64,
        rwmh_scale: f64,
        rwmh_probability: f64,
        rwmh_schedule: RwmhSchedule,
        rwmh_coupling: RwmhCoupling,
        mala_threshold: Option<f64>,
        metric: Metric,
        lag: usize,
        k: usize,
        m: usize,
        max_iterations: usize,
        control_variates: bool,
    });
    fields!(Estimate {
        name: String,
        mean: f64,
        mean_se: f64,
        mean_interval: [f64; 2],
        second_moment: f64,
        second_moment_se: f64,
        sd: f64,
        sd_se: f64,
        effective_sample_size: f64,
        quantiles: Vec<Quantile>,
        histogram: Histogram,
    });
    fields!(Quantile { probability: f64, value: f64, se: f64 });
    fields!(Histogram { edges: Vec<f64>, probability: Vec<f64>, probability_se: Vec<f64> });
    fields!(MeetingTime { mean: f64, mean_se: f64, median: usize, q90: usize, max: usize, each: Vec<usize> });
    fields!(DistanceBounds {
        burn_in: Option<usize>,
        iterations: Vec<usize>,
        total_variation: Vec<f64>,
        total_variation_se: Vec<f64>,
        wasserstein: Vec<f64>,
        wasserstein_se: Vec<f64>,
    });
    fields!(Cost { transitions_per_replicate: f64, gradients: u64, tuning_gradients: u64 });
    fields!(Density { log_density: Vec<f64>, gradient: Vec<Vec<f64>> });
    fields!(Progress { stage: &'static str, done: Option<f64> });
    let _: fn(&Plan) -> UsedSettings = Plan::settings;
    let _: fn(&Plan) -> usize = Plan::replicates;
    let _: fn(&Plan) -> bool = Plan::unbiased;
    let _: fn(&Plan) -> Vec<String> = Plan::warnings;
}

fn files<P: AsRef<Path>, Q: AsRef<Path>, Shards: IntoIterator<Item = Q>>() {
    let _: fn(&Plan, P) -> Result<()> = Plan::save;
    let _: fn(P) -> Result<Plan> = Plan::load;
    let _: fn(P) -> Result<Summary> = Summary::load;
    let _: fn(Shards, P) -> Result<Summary> = merge;
    let _: fn(P) -> Result<PathBuf> = report;
}

fn sampler<'a, Text: Into<String>, Folder: Into<PathBuf>, P: AsRef<Path>, Quantity, Handler>(_: Sampler<'a>)
where
    Quantity: Fn(&[f64]) -> f64 + Send + Sync + 'static,
    Handler: Fn(Progress) + 'a,
{
    let _: fn(&'a Model) -> Sampler<'a> = Sampler::new;
    setters!(Sampler<'a> {
        preset: Preset,
        replicates: usize,
        target_se: f64,
        max_iterations: usize,
        kernel: Kernel,
        step_size: f64,
        leapfrog_steps: usize,
        jitter: f64,
        kappa: f64,
        rwmh_scale: f64,
        rwmh_probability: f64,
        rwmh_schedule: RwmhSchedule,
        rwmh_coupling: RwmhCoupling,
        mala_threshold: f64,
        metric: Metric,
        lag: usize,
        k: usize,
        m: usize,
        control_variates: bool,
        backend: Backend,
        device: Text,
        threads: usize,
        seed: u64,
        plan: &Plan,
        on_progress: Handler,
        stop_on: &'a AtomicBool,
        output: Folder,
    });
    let _: fn(Sampler<'a>, Text, Quantity) -> Sampler<'a> = Sampler::add_quantity;
    let _: fn(Sampler<'a>, usize, usize) -> Sampler<'a> = Sampler::shard;
    let _: [fn(&Sampler<'a>) -> Result<Summary>; 2] = [Sampler::run, Sampler::meet];
    let _: fn(&Sampler<'a>, P) -> Result<Summary> = Sampler::resume;
    let _: fn(&Sampler<'a>) -> Result<Plan> = Sampler::tune;
    let _: fn(&Sampler<'a>, &[Vec<f64>]) -> Result<Density> = Sampler::density;
}

/// This use is why `Sampler` is not `Send`.
fn a_handler_may_belong_to_one_thread(model: &Model, calls: Rc<Cell<usize>>) -> Sampler<'_> {
    Sampler::new(model).on_progress(move |_| calls.set(calls.get() + 1))
}

fn lifetimes_may_shorten<'long: 'short, 'short>(expr: Expr<'long>) -> Expr<'short> {
    expr
}

fn model<Text: Into<String>, Names: IntoIterator<Item = Text>, Numbers: Into<Vec<f64>>, Callback>()
where
    Callback: Fn(&[f64], &mut [f64], &mut [f64]) -> Result<(), Box<dyn std::error::Error + Send + Sync>>
        + Send
        + Sync
        + 'static,
{
    let _: fn(Names, Callback) -> Result<Model> = Model::from_callback::<Callback>;
    setters!(Model { with_start: Start });
    let _: fn(&Model) -> usize = Model::dim;
    let _: [fn(&Model) -> &[String]; 2] = [Model::names, Model::notes];
    let _: [fn(f64, f64) -> Start; 2] = [Start::normal, Start::uniform];
    let _: fn(Numbers) -> Start = Start::point;
}

fn builder<'a, Text, Names, Data, Numbers, Step, const N: usize>(_: Expr<'a>)
where
    Text: Into<String>,
    Names: IntoIterator<Item = Text>,
    Data: AsRef<[f64]>,
    Numbers: Into<Vec<f64>>,
    Step: FnOnce([Expr<'a>; N]) -> [Expr<'a>; N],
{
    let _: fn() -> ModelBuilder = ModelBuilder::new;
    let _: fn(&'a ModelBuilder, &str) -> Expr<'a> = ModelBuilder::scalar;
    let _: fn(&'a ModelBuilder, &str, usize) -> Expr<'a> = ModelBuilder::vector;
    let _: fn(&'a ModelBuilder, Names) -> Expr<'a> = ModelBuilder::parameters;
    let _: fn(&'a ModelBuilder, f64) -> Expr<'a> = ModelBuilder::constant;
    let _: fn(&'a ModelBuilder, Data) -> Expr<'a> = ModelBuilder::data;
    let _: fn(&ModelBuilder, usize, usize, Numbers) -> DataMatrix = ModelBuilder::matrix;
    let _: fn(&'a ModelBuilder, &[Expr<'a>]) -> Expr<'a> = ModelBuilder::concat;
    let _: fn(&'a ModelBuilder, usize, [Expr<'a>; N], Step) -> [Expr<'a>; N] = ModelBuilder::recurrence::<N>;
    let _: fn(&ModelBuilder, Expr<'_>) = ModelBuilder::add_log_density;
    let _: fn(&ModelBuilder, &str, Expr<'_>) = ModelBuilder::add_quantity;
    let _: fn(ModelBuilder) -> Result<Model> = ModelBuilder::build;
}

fn expressions<'a>(_: Expr<'a>) {
    let _: [fn(Expr<'a>) -> Expr<'a>; _] = [
        Expr::abs,
        Expr::square,
        Expr::sqrt,
        Expr::exp,
        Expr::exp_m1,
        Expr::ln,
        Expr::ln_1p,
        Expr::logistic,
        Expr::softplus,
        Expr::tanh,
        Expr::sin,
        Expr::cos,
        Expr::ln_gamma,
        Expr::sum,
        Neg::neg,
    ];
    let _: fn(Expr<'a>) -> usize = Expr::len;
    setters!(Expr<'a> { at: usize, slice: Range<usize>, gather: &[usize], less_than: Expr<'a> });
    let _: fn(Expr<'a>, &[usize], usize) -> Expr<'a> = Expr::scatter;
    let _: fn(Expr<'a>, Expr<'a>, Expr<'a>) -> Expr<'a> = Expr::select;
    let _: [fn(Expr<'a>, Expr<'a>) -> Expr<'a>; _] = [Add::add, Sub::sub, Mul::mul, Div::div];
    let _: [fn(Expr<'a>, f64) -> Expr<'a>; _] = [Add::add, Sub::sub, Mul::mul, Div::div];
    let _: [fn(f64, Expr<'a>) -> Expr<'a>; _] = [Add::add, Sub::sub, Mul::mul, Div::div];
    let _: fn(&DataMatrix, Expr<'a>) -> Expr<'a> = |matrix, vector| matrix * vector;
}

fn ready_made_models<Text: Into<String>, Names: IntoIterator<Item = Text>, P: AsRef<Path>, A, B>()
where
    A: Into<Vec<f64>>,
    B: Into<Vec<f64>>,
{
    let _: [fn() -> Model; _] = [models::banana, models::german_credit, models::truncated_gaussian];
    let _: [fn(usize) -> Result<Model>; _] = [models::gaussian, models::pines];

    let _: fn([f64; 4]) -> Cox = Cox::new;
    setters!(Cox { grid: usize, prior_variance: f64, length_scale: f64, prior_mean: f64 });
    let _: fn(&Cox, P) -> Result<Model> = Cox::read;

    let _: fn(Text) -> Logistic = Logistic::new;
    setters!(Logistic { interactions: bool, standardize: bool });
    let _: fn(&Logistic, P) -> Result<Model> = Logistic::read;

    let _: fn(A, B) -> TruncatedGaussian = TruncatedGaussian::new;
    let _: fn(TruncatedGaussian, A, f64) -> TruncatedGaussian = TruncatedGaussian::linear;
    let _: fn(TruncatedGaussian, A, B, f64) -> TruncatedGaussian = TruncatedGaussian::quadratic;
    let _: fn(TruncatedGaussian, A) -> Result<Model> = TruncatedGaussian::build;

    let _: fn(P) -> Stan = Stan::file;
    let _: fn(Text) -> Stan = Stan::text;
    setters!(Stan {
        data_file: P,
        data_json: Text,
        init_file: P,
        init_json: Text,
        include_path: P,
        variables: Names
    });
    let _: fn(&Stan) -> Result<Model> = Stan::compile;
}

fn studies() {
    let _: fn(&Sampler, &[(f64, usize)], usize, f64) -> Result<Vec<Contraction>> = study::contraction_scan;
    let _: fn(&[Contraction]) -> Option<&Contraction> = study::cheapest;
    let _: fn(&Sampler, f64) -> Result<MeetingTime> = study::relaxed_meeting_times;
    let _: fn(&Sampler, &[(usize, usize)]) -> Result<Vec<WindowEfficiency>> = study::window_efficiencies;
    let _: fn(&Sampler, usize, usize, usize) -> Result<PlainChain> = study::plain_chain;
    let _: fn(f64, usize, f64) -> f64 = study::mixture_loss_bound;
    let _: fn(&[f64]) -> f64 = study::asymptotic_variance;
    fields!(Contraction {
        step_size: f64,
        leapfrog_steps: usize,
        distance: f64,
        meeting_time: Option<MeetingTime>,
        cost: Option<f64>,
    });
    fields!(WindowEfficiency {
        k: usize,
        m: usize,
        transitions_per_replicate: f64,
        variance: f64,
        variance_se: f64
    });
    let _: fn(&WindowEfficiency) -> f64 = WindowEfficiency::inefficiency;
    let _: fn(&WindowEfficiency, &PlainChain) -> f64 = WindowEfficiency::relative_inefficiency;
    fields!(PlainChain {
        asymptotic_variance: f64,
        asymptotic_variance_se: f64,
        autocorrelation_time: f64,
        least_acceptance_rate: f64,
    });
}

fn added_in_0_1_1<'a, P: AsRef<Path>, Q: AsRef<Path>>(_: Sampler<'a>) {
    use unbiased_hmc::{DrawFiles, Draws, draws, generate};

    implement!(Draws: Plain + Serialize);
    implement!(DrawFiles: Plain);
    fields!(Draws { count: usize, total_variation: f64 });
    fields!(DrawFiles { files: Vec<PathBuf>, count: usize, summary: Summary });
    fields!(Summary { draws: Draws });
    fields!(Cost { depth: Option<u64> });
    fields!(UsedSettings {
        width: usize,
        reparameterise: bool,
        step_refinements: u32,
        independent_proposals: bool
    });
    let _: fn(P) -> Result<DrawFiles> = draws;
    let _: fn(P, &Model, u64, Q) -> Result<DrawFiles> = generate;
    setters!(Sampler<'a> { reparameterise: bool, draws: usize, width: usize });
    const _: () = assert!(RwmhSchedule::Before as u8 == 2);
}
