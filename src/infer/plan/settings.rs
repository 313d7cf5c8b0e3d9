//! What the user fixed. Whatever is left open comes from a preset or from tuning.

use serde::{Deserialize, Serialize};

use super::{MAX_REPLICATES, WindowChoice};
use crate::base::error::{Error, Result, check_range};
use crate::infer::sampler::{Integrator, Kernel, RwmhCoupling, RwmhSchedule, Transition};

const MAX_ITERATIONS: usize = 100_000_000;

/// A fixed recipe in place of tuning.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Preset {
    /// Algorithm 2 as published: the example's starting law, step size and steps, the mixture with
    /// gamma 1/20 and sigma 0.001, lag 1, no control variates, k the 90% quantile of 100 pilot
    /// meeting times, and m = 10k.
    Paper,
}

/// The constant metric of the chains. Step sizes and random-walk scales are in its coordinates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Metric {
    /// None: the model's own scale.
    Identity,
    /// The one that comes with the model. For the Cox process it is the paper's Riemann-manifold variant.
    Model,
    /// A fitted scale for each parameter.
    Diagonal,
    /// Those, and a few fitted directions.
    LowRank,
    /// A fitted covariance.
    Dense,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub preset: Option<Preset>,
    pub replicates: Option<usize>,
    pub target_se: Option<f64>,
    pub max_iterations: Option<usize>,
    pub kernel: Option<Kernel>,
    pub step_size: Option<f64>,
    pub leapfrog_steps: Option<usize>,
    pub jitter: Option<f64>,
    pub kappa: Option<f64>,
    pub rwmh_scale: Option<f64>,
    pub rwmh_probability: Option<f64>,
    pub rwmh_schedule: Option<RwmhSchedule>,
    pub rwmh_coupling: Option<RwmhCoupling>,
    pub mala_threshold: Option<f64>,
    pub metric: Option<Metric>,
    pub lag: Option<usize>,
    pub k: Option<usize>,
    pub m: Option<usize>,
    pub control_variates: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reparameterise: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub draws: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub width: Option<usize>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub integrator: Option<Integrator>,
    /// Whether the run estimates the log marginal likelihood, in place of the model's quantities.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub evidence: bool,
}

impl Settings {
    /// Refuses what can be refused before any chain runs.
    pub fn validate(&self) -> Result<()> {
        check_range("the number of replicates", self.replicates, 2..=MAX_REPLICATES)?;
        check_range("the number of draws", self.draws, 0..=MAX_ITERATIONS)?;
        check_range("the width", self.width, 1..=MAX_REPLICATES)?;
        check_range("the lag", self.lag, 1..=MAX_ITERATIONS)?;
        check_range("k", self.k, 0..=MAX_ITERATIONS)?;
        check_range("m", self.m, 0..=MAX_ITERATIONS)?;
        check_range("the iteration cap", self.max_iterations, self.lag.unwrap_or(1) + 1..=MAX_ITERATIONS)?;
        if let (Some(k), Some(m)) = (self.k, self.m)
            && k > m
        {
            return Err(Error::input(format!(
                "k is {k} and m is {m}; the average runs from k to m, so give k <= m"
            )));
        }
        match (self.target_se, self.replicates) {
            (Some(_), Some(_)) => {
                Err(Error::input("the target error chooses the number of replicates; give only one of them"))
            }
            (Some(share), _) if !(share > 0.0 && share.is_finite()) => Err(Error::input(format!(
                "the target error is {share}; give a share of the posterior sd above 0, such as 0.01"
            ))),
            _ => self.override_transition(Transition::paper(1.0, 1)).validate(),
        }
    }

    /// `base`, with the user's choices in place of its own.
    pub fn override_transition(&self, base: Transition) -> Transition {
        let kernel = self.kernel.unwrap_or(base.kernel);
        // Whoever gives a step size, a number of steps or another kernel gets just that.
        let may_refine = kernel == Kernel::Hmc && self.step_size.is_none() && self.leapfrog_steps.is_none();
        Transition {
            kernel,
            // A step size that the user gives means what it always has.
            integrator: self.integrator.unwrap_or(match (kernel, self.step_size) {
                (Kernel::Hmc, None) => base.integrator,
                _ => Integrator::Leapfrog,
            }),
            step_size: self.step_size.unwrap_or(base.step_size),
            leapfrog_steps: self.leapfrog_steps.unwrap_or(if kernel == Kernel::Mala {
                1
            } else {
                base.leapfrog_steps
            }),
            jitter: self.jitter.unwrap_or(base.jitter),
            kappa: self.kappa.unwrap_or(base.kappa),
            rwmh_scale: self.rwmh_scale.unwrap_or(base.rwmh_scale),
            rwmh_probability: self.rwmh_probability.unwrap_or(base.rwmh_probability),
            rwmh_schedule: self.rwmh_schedule.unwrap_or(base.rwmh_schedule),
            rwmh_coupling: self.rwmh_coupling.unwrap_or(base.rwmh_coupling),
            mala_threshold: self.mala_threshold.or(base.mala_threshold),
            independent_reach: base.independent_reach,
            refinements: if may_refine { base.refinements } else { 0 },
            retries: if may_refine { base.retries } else { 0 },
            independent_proposals: base.independent_proposals
                && kernel == Kernel::Hmc
                && self.rwmh_probability.is_none()
                && self.rwmh_scale.is_none(),
        }
    }

    pub fn refuse_for_exact_flow(&self) -> Result<()> {
        if self.kernel == Some(Kernel::Mala)
            || self.integrator == Some(Integrator::Turning)
            || self.metric.is_some_and(|metric| metric != Metric::Model)
        {
            return Err(Error::input(
                "a truncated Gaussian follows its exact flow in its own metric; drop the metric, the integrator and the mala kernel",
            ));
        }
        Ok(())
    }

    pub fn window(&self) -> WindowChoice {
        WindowChoice { lag: self.lag, k: self.k, m: self.m, max_iterations: self.max_iterations }
    }
}
