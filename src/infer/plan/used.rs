//! A plan's settings, as users see them.

use serde::Serialize;

use super::{Contents, Metric};
use crate::infer::sampler::{Integrator, Kernel, RwmhCoupling, RwmhSchedule};

/// The settings of a run. Each is described at the [`Sampler`](crate::Sampler) method of its name.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct UsedSettings {
    pub kernel: Kernel,
    pub integrator: Integrator,
    pub step_size: f64,
    pub leapfrog_steps: usize,
    pub jitter: f64,
    pub kappa: f64,
    pub rwmh_scale: f64,
    pub rwmh_probability: f64,
    pub rwmh_schedule: RwmhSchedule,
    pub rwmh_coupling: RwmhCoupling,
    pub mala_threshold: Option<f64>,
    pub metric: Metric,
    pub lag: usize,
    pub k: usize,
    pub m: usize,
    pub max_iterations: usize,
    pub control_variates: bool,
    pub width: usize,
    /// Whether the chains ran in learned coordinates.
    pub reparameterise: bool,
    /// How many levels of finer steps a trajectory could take, each a third of the last in size.
    pub step_refinements: u32,
    /// Whether half of the random-walk steps gave way to an independent proposal.
    pub independent_proposals: bool,
}

impl UsedSettings {
    pub(crate) fn new(plan: &Contents) -> Self {
        let Contents { transition, metric, lag, k, m, max_iterations, .. } = *plan;
        Self {
            kernel: transition.kernel,
            integrator: transition.integrator,
            step_size: transition.step_size,
            leapfrog_steps: transition.leapfrog_steps,
            jitter: transition.jitter,
            kappa: transition.kappa,
            rwmh_scale: transition.rwmh_scale,
            rwmh_probability: transition.rwmh_probability,
            rwmh_schedule: transition.rwmh_schedule,
            rwmh_coupling: transition.rwmh_coupling,
            mala_threshold: transition.mala_threshold,
            metric,
            lag,
            k,
            m,
            max_iterations,
            control_variates: plan.has_controls(),
            width: plan.width.0,
            reparameterise: plan.map.is_some(),
            step_refinements: transition.finer_levels(),
            independent_proposals: transition.independent_proposals,
        }
    }
}
