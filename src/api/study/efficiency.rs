//! What removing the bias costs, beside a plain chain.

use super::{Bench, asymptotic_variance};
use crate::api::run::{Sampler, run_replicates};
use crate::base::error::{Error, Result, check_range, zeroed};
use crate::base::numeric::{mean, variance};
use crate::base::random::Purpose;
use crate::infer::estimate::Window;
use crate::infer::sampler::{Chain, Walker};

/// The most numbers kept of all plain chains together.
const MAX_CHAIN_VALUES: usize = 1 << 28;

/// The efficiency of H(k:m) for one k and m.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct WindowEfficiency {
    /// The first iteration of the average.
    pub k: usize,
    /// The last.
    pub m: usize,
    /// The paper's cost: the mean transitions of a pair, a coupled one counting twice.
    pub transitions_per_replicate: f64,
    /// One replicate's variance, summed over the first and second moments of every quantity.
    pub variance: f64,
    /// The standard error of `variance`, from its spread over blocks of 64 replicates. NaN with
    /// fewer than two.
    pub variance_se: f64,
}

impl WindowEfficiency {
    /// Cost times variance.
    pub fn inefficiency(&self) -> f64 {
        self.transitions_per_replicate * self.variance
    }

    /// The inefficiency as a multiple of a plain chain's asymptotic variance.
    pub fn relative_inefficiency(&self, plain: &PlainChain) -> f64 {
        self.inefficiency() / plain.asymptotic_variance
    }
}

/// The efficiency of several `(k, m)` from one set of pairs. It is an error if any pair is unmet.
pub fn window_efficiencies(sampler: &Sampler, windows: &[(usize, usize)]) -> Result<Vec<WindowEfficiency>> {
    let with = |&(k, m): &(usize, usize)| sampler.clone().k(k).m(m);
    windows.iter().try_for_each(|window| with(window).settings.validate())?;
    let Some(longest) = windows.iter().max_by_key(|window| window.1).map(with) else { return Ok(Vec::new()) };
    let (setup, plan) = longest.prepare(longest.open_for_pairs()?, true)?;
    let windows: Vec<Window> = windows.iter().map(|&(k, m)| Window { lag: plan.lag, k, m }).collect();
    let totals = run_replicates(&setup.shaped, &plan, &windows)?;
    if totals.replicates() < plan.replicates {
        return Err(Error::interrupted());
    }
    if totals.unmet() > 0 {
        return Err(Error::input(format!(
            "some pairs had not met after {} iterations; raise the iteration cap",
            plan.max_iterations
        )));
    }
    let efficiency = |(index, window): (usize, &Window)| {
        let (variance, variance_se) = totals.summed_variance(index, &plan.guides);
        WindowEfficiency {
            k: window.k,
            m: window.m,
            transitions_per_replicate: totals.mean_cost(*window),
            variance,
            variance_se,
        }
    };
    Ok(windows.iter().enumerate().map(efficiency).collect())
}

/// The efficiency of ordinary chains, summed over the first and second moments of every quantity.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PlainChain {
    /// The variance of a long average times its length, averaged over the chains.
    pub asymptotic_variance: f64,
    /// The standard error of that average. NaN with one chain.
    pub asymptotic_variance_se: f64,
    /// `asymptotic_variance` over the summed posterior variances.
    pub autocorrelation_time: f64,
    /// The lowest share of trajectories that any chain accepted. A stuck chain seems to have no variance.
    pub least_acceptance_rate: f64,
}

/// Runs `chains` ordinary chains, with no random walk, for `iterations` after `burn_in`. The paper
/// has one chain of 10,000 after 1,000.
pub fn plain_chain(
    sampler: &Sampler,
    chains: usize,
    burn_in: usize,
    iterations: usize,
) -> Result<PlainChain> {
    check_range("the number of chains", Some(chains), 1..=1024)?;
    let bench = Bench::new(sampler, chains)?;
    let (streams, ground, readout, transition) =
        (bench.job.streams(), &bench.ground, &bench.compiled.readout, bench.transition);
    let quantities = bench.job.names().len();
    check_range("the number of iterations", Some(iterations), 10..=MAX_CHAIN_VALUES / (chains * quantities))?;
    let chain = |port, number| async move {
        let mut walker = Walker::new(port, transition, streams.get(Purpose::Study, number));
        let mut chain: [Chain; 1] = walker.start(&ground.start, &ground.coordinates).await?;
        let mut series = zeroed(quantities * iterations, "a chain's draws")?;
        for _ in 0..burn_in {
            walker.transition(&mut chain).await;
        }
        for time in 0..iterations {
            walker.transition(&mut chain).await;
            for (quantity, &value) in readout.quantities(&chain)[0].iter().enumerate() {
                series[quantity * iterations + time] = value;
            }
        }
        readout.derived.check()?;
        let (mut asymptotic, mut marginal) = (0.0, 0.0);
        for values in series.chunks(iterations) {
            for values in [values, &values.iter().map(|value| value * value).collect::<Vec<_>>()] {
                asymptotic += asymptotic_variance(values);
                marginal += variance(values);
            }
        }
        Ok([
            asymptotic,
            marginal,
            walker.tally.accepted_trajectories as f64 / walker.tally.trajectories as f64,
        ])
    };
    let results = bench.job.crew(&bench.compiled, "running plain chains").collect(chains, chain)?;
    let [asymptotic, marginal, accepted] =
        [0, 1, 2].map(|part| results.iter().map(|result| result[part]).collect::<Vec<_>>());
    Ok(PlainChain {
        asymptotic_variance: mean(&asymptotic),
        asymptotic_variance_se: (variance(&asymptotic) / chains as f64).sqrt(),
        autocorrelation_time: mean(&asymptotic) / mean(&marginal),
        least_acceptance_rate: accepted.into_iter().fold(f64::NAN, f64::min),
    })
}

/// The paper's upper bound on the inefficiency of the mixture, as a multiple of plain HMC's.
pub fn mixture_loss_bound(rwmh_probability: f64, leapfrog_steps: usize, autocorrelation_time: f64) -> f64 {
    let wasted = rwmh_probability / ((1.0 - rwmh_probability) * (leapfrog_steps + 2) as f64);
    (1.0 + wasted) * (1.0 + rwmh_probability / (1.0 + autocorrelation_time))
}
