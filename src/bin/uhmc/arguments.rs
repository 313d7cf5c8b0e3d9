//! The command line.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, Parser, Subcommand};
use unbiased_hmc::internal::devices;
use unbiased_hmc::{
    Backend, Integrator, Kernel, Metric, Model, Plan, Preset, RwmhCoupling, RwmhSchedule, Sampler,
};

use crate::check::Check;
use crate::draws::{GENERATE_EXAMPLE, Generate, Source};
use crate::model::ModelArguments;
use crate::status::Stop;

const EXAMPLES: &str = "Examples:
  uhmc run model.stan --data data.json
  uhmc evidence model.stan --data data.json
  uhmc run german-credit
  uhmc run logistic --data loans.csv --response default --json
  uhmc run pines --grid 32 --preset paper --metric model
  uhmc meet banana --preset paper --kappa 1
  uhmc tune german-credit --output plan.json
  uhmc run german-credit --plan plan.json --replicates 10000
  uhmc run german-credit --output results && uhmc report results

Exit status: 0 done, 1 a failure while running, 2 bad usage, data or model,
3 done, but the estimates are not to be trusted, 130 interrupted.";

const RESUME_EXAMPLES: &str = "Examples:
  uhmc resume results
  uhmc resume results --replicates 10000
  uhmc resume results -- logistic --data moved/loans.csv --response default";

const MERGE_EXAMPLE: &str = "Example:
  uhmc tune german-credit --output plan.json
  uhmc run german-credit --plan plan.json --shard 0/2 --output shard-0
  uhmc run german-credit --plan plan.json --shard 1/2 --output shard-1
  uhmc merge shard-0 shard-1 --output results";

/// Bayesian inference with no burn-in bias, by coupled Hamiltonian Monte Carlo
#[derive(Parser)]
#[command(name = "uhmc", version, after_help = EXAMPLES)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Unbiased estimates with standard errors
    #[command(after_help = EXAMPLES, allow_negative_numbers = true)]
    Run(SavedJob),
    /// The log marginal likelihood, with its standard error. --target-se is in log units
    #[command(after_help = EXAMPLES, allow_negative_numbers = true)]
    Evidence(SavedJob),
    /// Meeting times and distance bounds only
    #[command(after_help = EXAMPLES, allow_negative_numbers = true)]
    Meet(SavedJob),
    /// Choose the settings and save them, for `run --plan`
    #[command(after_help = EXAMPLES, allow_negative_numbers = true)]
    Tune {
        /// The file to write the plan to
        #[arg(long, value_name = "PLAN")]
        output: PathBuf,
        /// Print one JSON object, with the settings chosen
        #[arg(long)]
        json: bool,
        /// Make a plan for `evidence --plan`
        #[arg(long)]
        evidence: bool,
        #[command(flatten)]
        job: Job,
    },
    /// Check a Stan program's syntax, names and types, with no data
    Check(Check),
    /// Finish a stopped run, or give it more replicates or a higher iteration cap
    #[command(after_help = RESUME_EXAMPLES)]
    Resume(Resume),
    /// Join shards
    #[command(after_help = MERGE_EXAMPLE)]
    Merge {
        /// The directory of each shard
        #[arg(value_name = "DIR", required = true)]
        shards: Vec<PathBuf>,
        /// A new or empty directory for the whole run
        #[arg(long, value_name = "DIR")]
        output: PathBuf,
        #[command(flatten)]
        style: Style,
    },
    /// Write DIR/report.html: one page with the verdict, the estimates and their pictures
    Report {
        /// The directory that --output made
        #[arg(value_name = "DIR")]
        directory: PathBuf,
        /// Print one JSON object, with the report's path
        #[arg(long)]
        json: bool,
    },
    /// Write a saved run's posterior draws as DIR/draws-1.csv to draws-4.csv, in CmdStan's format
    Draws(Source),
    /// Compute a Stan program's quantities at a saved run's draws, as for predictions on new data
    #[command(after_help = GENERATE_EXAMPLE)]
    Generate(Generate),
    /// The log density and its gradient at unconstrained points, as JSON
    #[command(
        after_help = "Example:\n  echo '[[1, 2], [0, 0]]' > points.json\n  uhmc density banana --at points.json"
    )]
    Density {
        /// A JSON array of points, each an array of numbers
        #[arg(long, value_name = "FILE")]
        at: PathBuf,
        /// Accepted for uniformity; the output is always JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        model: ModelArguments,
        #[command(flatten)]
        place: Place,
    },
    /// List the GPU adapters, and say what `auto` picks
    Devices {
        /// Compare each adapter with the reference, and time it
        #[arg(long)]
        check: bool,
        /// Print one JSON object
        #[arg(long)]
        json: bool,
    },
}

/// Parses one of the library's enums, which stay free of clap.
fn choice<T: Copy + Send + Sync + 'static>(
    choices: &'static [(&'static str, T)],
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(choices.iter().map(|choice| choice.0))
        .map(|name| choices.iter().find(|choice| choice.0 == name).expect("clap checked the name").1)
}

const BACKENDS: &[(&str, Backend)] = &[
    ("auto", Backend::Auto),
    ("gpu", Backend::Gpu),
    ("cpu", Backend::Cpu),
    ("reference", Backend::Reference),
];
const KERNELS: &[(&str, Kernel)] = &[("hmc", Kernel::Hmc), ("mala", Kernel::Mala), ("rwmh", Kernel::Rwmh)];
const INTEGRATORS: &[(&str, Integrator)] =
    &[("leapfrog", Integrator::Leapfrog), ("turning", Integrator::Turning)];
const METRICS: &[(&str, Metric)] = &[
    ("identity", Metric::Identity),
    ("model", Metric::Model),
    ("diagonal", Metric::Diagonal),
    ("low-rank", Metric::LowRank),
    ("dense", Metric::Dense),
];
const SCHEDULES: &[(&str, RwmhSchedule)] =
    &[("instead", RwmhSchedule::Instead), ("after", RwmhSchedule::After), ("before", RwmhSchedule::Before)];
const COUPLINGS: &[(&str, RwmhCoupling)] =
    &[("reflection", RwmhCoupling::Reflection), ("rejection", RwmhCoupling::Rejection)];

/// Calls the sampler's method of the same name for each option that was given.
macro_rules! forward {
    ($options:expr => $sampler:ident: $($name:ident),*) => {
        $(if let Some(value) = $options.$name.clone() {
            $sampler = $sampler.$name(value);
        })*
    };
}

#[derive(Args)]
#[command(next_help_heading = "Where")]
pub struct Place {
    /// What computes the gradients. `auto` takes a hardware GPU where the job gains from one
    #[arg(long, value_parser = choice(BACKENDS))]
    backend: Option<Backend>,
    /// The GPU adapter whose name contains this
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// Host threads [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

impl Place {
    /// Part of the name of the adapter, if a GPU is asked for.
    fn adapter(&self) -> Option<&str> {
        self.device.as_deref().or((self.backend == Some(Backend::Gpu)).then_some(""))
    }

    pub fn apply<'a>(&self, mut sampler: Sampler<'a>) -> Sampler<'a> {
        forward!(self => sampler: backend, device, threads);
        sampler
    }
}

#[derive(Args)]
pub struct Style {
    /// Print one JSON object on standard output, and nothing else there
    #[arg(long)]
    pub json: bool,
    /// Print every row of a long table
    #[arg(long)]
    pub all: bool,
}

#[derive(Args)]
pub struct Resume {
    /// The directory that --output made
    #[arg(value_name = "DIR")]
    pub directory: PathBuf,
    /// MODEL and its options, if its files have moved or a program began the run
    #[arg(last = true, value_name = "MODEL")]
    pub model: Vec<String>,
    /// Raise the number of pairs to this
    #[arg(long, value_name = "R")]
    replicates: Option<usize>,
    /// Raise the iteration cap to this, and run the unmet pairs' blocks again
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,
    #[command(flatten)]
    pub style: Style,
    #[command(flatten)]
    place: Place,
}

impl Resume {
    pub fn sampler<'a>(&self, model: &'a Model) -> Sampler<'a> {
        let mut sampler = self.place.apply(Sampler::new(model));
        forward!(self => sampler: replicates, max_iterations);
        sampler
    }
}

#[derive(Args)]
pub struct SavedJob {
    /// Save the run as it goes, in this new or empty directory
    #[arg(long, value_name = "DIR")]
    pub output: Option<PathBuf>,
    /// Run only part I, from 0, of N; `uhmc merge` joins the parts
    #[arg(long, value_name = "I/N", value_parser = shard)]
    shard: Option<(usize, usize)>,
    /// Also say where the time went
    #[arg(long)]
    pub profile: bool,
    #[command(flatten)]
    pub style: Style,
    #[command(flatten)]
    pub job: Job,
}

fn shard(text: &str) -> Result<(usize, usize), &'static str> {
    let numbers = text.split_once('/').and_then(|(index, count)| index.parse().ok().zip(count.parse().ok()));
    numbers.ok_or("give two whole numbers, such as 0/4 for the first of four shards")
}

impl SavedJob {
    pub fn sampler<'a>(&self, model: &'a Model) -> Result<Sampler<'a>, Stop> {
        let mut sampler = self.job.sampler(model)?;
        forward!(self => sampler: output);
        Ok(self.shard.into_iter().fold(sampler, |sampler, (index, count)| sampler.shard(index, count)))
    }
}

#[derive(Args)]
pub struct Job {
    #[command(flatten)]
    pub model: ModelArguments,
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    amount: Amount,
    #[command(flatten)]
    method: Method,
}

#[derive(Args)]
#[command(next_help_heading = "How much")]
struct Amount {
    /// Independent pairs of chains
    #[arg(long, value_name = "R")]
    replicates: Option<usize>,
    /// Choose the replicates so that each mean's error is this share of its posterior sd [default: 0.01]
    #[arg(long, value_name = "SHARE")]
    target_se: Option<f64>,
    /// Posterior draws that --output keeps, for `uhmc draws` [default: 4000]
    #[arg(long, value_name = "N")]
    draws: Option<usize>,
    /// The seed of every random stream [default: 1]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,
    /// Give up on a pair that has not met by this iteration
    #[arg(long, value_name = "N")]
    max_iterations: Option<usize>,
}

#[derive(Args)]
#[command(next_help_heading = "Method (what is not given comes from the preset, the plan or tuning)")]
struct Method {
    /// The algorithm as published, in place of tuning
    #[arg(long, value_parser = choice(&[("paper", Preset::Paper)]))]
    preset: Option<Preset>,
    /// Settings saved by `uhmc tune`
    #[arg(long)]
    plan: Option<PathBuf>,
    /// The move that carries a chain
    #[arg(long, value_parser = choice(KERNELS))]
    kernel: Option<Kernel>,
    /// How a trajectory follows the flow; turning is exact on the fitted Gaussian
    #[arg(long, value_parser = choice(INTEGRATORS))]
    integrator: Option<Integrator>,
    /// The leap-frog step size, in the metric's coordinates
    #[arg(long, value_name = "SIZE")]
    step_size: Option<f64>,
    /// Leap-frog steps in a trajectory
    #[arg(long, value_name = "N")]
    leapfrog_steps: Option<usize>,
    /// Draw each trajectory's step size within this share of the step size
    #[arg(long, value_name = "SHARE")]
    jitter: Option<f64>,
    /// The strength of the contractive momentum coupling; 0 is a common momentum
    #[arg(long)]
    kappa: Option<f64>,
    /// The sd of a random-walk proposal
    #[arg(long, value_name = "SIGMA")]
    rwmh_scale: Option<f64>,
    /// The share of iterations with a random-walk step
    #[arg(long, value_name = "GAMMA")]
    rwmh_probability: Option<f64>,
    /// Whether that step comes instead of the trajectory, after it or before it
    #[arg(long, value_parser = choice(SCHEDULES), value_name = "WHEN")]
    rwmh_schedule: Option<RwmhSchedule>,
    /// How two chains' proposals are coupled
    #[arg(long, value_parser = choice(COUPLINGS), value_name = "HOW")]
    rwmh_coupling: Option<RwmhCoupling>,
    /// With mala: no random walk, and maximally coupled proposals within this distance
    #[arg(long, value_name = "DISTANCE")]
    mala_threshold: Option<f64>,
    /// The constant metric
    #[arg(long, value_parser = choice(METRICS))]
    metric: Option<Metric>,
    /// Iterations by which X runs ahead of Y
    #[arg(long, value_name = "L")]
    lag: Option<usize>,
    /// The first iteration of the average
    #[arg(short)]
    k: Option<usize>,
    /// The last iteration of the average
    #[arg(short)]
    m: Option<usize>,
    /// Tune and plan for a device on which N lanes cost no more than one [default: the adapter's]
    #[arg(long, value_name = "N")]
    width: Option<usize>,
    /// Do not use control variates
    #[arg(long)]
    no_control_variates: bool,
    /// Sample the model as it is written, with no learned map for funnels and heavy tails
    #[arg(long)]
    no_reparameterise: bool,
}

impl Job {
    /// Reads the model, and meanwhile opens the GPU that is asked for.
    pub fn load(&self) -> Result<Model, Stop> {
        std::thread::scope(|scope| {
            if let Some(name) = self.place.adapter() {
                // If no thread can start, the run opens it.
                drop(std::thread::Builder::new().spawn_scoped(scope, || devices::open_early(name)));
            }
            self.model.load()
        })
    }

    pub fn sampler<'a>(&self, model: &'a Model) -> Result<Sampler<'a>, Stop> {
        let mut sampler = self.place.apply(Sampler::new(model));
        forward!(self.amount => sampler: replicates, target_se, draws, seed, max_iterations);
        forward!(self.method => sampler: preset, kernel, step_size, leapfrog_steps, jitter, kappa, metric, lag, k, m, width);
        forward!(self.method => sampler: integrator, rwmh_scale, rwmh_probability, rwmh_schedule, rwmh_coupling, mala_threshold);
        if self.method.no_control_variates {
            sampler = sampler.control_variates(false);
        }
        if self.method.no_reparameterise {
            sampler = sampler.reparameterise(false);
        }
        if let Some(path) = &self.method.plan {
            sampler = sampler.plan(&Plan::load(path)?);
        }
        Ok(sampler)
    }
}
