//! The settings of one transition of a chain.

use std::f64::consts::FRAC_PI_2;

use serde::{Deserialize, Serialize};

use crate::base::error::{Error, Result, check_range};

/// The most leap-frog steps in a trajectory.
const MAX_LEAPFROG_STEPS: usize = 100_000;
/// The factor between the step sizes of a mixture, and the most levels below the first.
pub(super) const REFINEMENT: usize = 3;
const MAX_REFINEMENTS: usize = 4;

/// The move that carries a chain.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kernel {
    /// Hamiltonian Monte Carlo, with random-walk steps to make chains meet.
    Hmc,
    /// The same with one leap-frog step: the Metropolis-adjusted Langevin algorithm.
    Mala,
    /// Random-walk Metropolis-Hastings alone.
    Rwmh,
}

/// How a trajectory follows the Hamiltonian flow.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Integrator {
    /// The usual steps, whose energy error grows with the dimension even on a Gaussian.
    #[default]
    Leapfrog,
    /// Steps that turn a standard Gaussian with no energy error. They cost the same, and need a metric under
    /// which the posterior is close to that.
    Turning,
}

impl Integrator {
    /// The sd of each coordinate of the momentum.
    ///
    /// On a standard Gaussian, leap-frog steps of size e keep `p² + (1 - e² / 4) z²` exactly. So with a momentum of
    /// variance `1 - e² / 4`, they keep the energy too, and each is a turn by `2 asin(e / 2)`. The steps themselves do
    /// not change, so they are reversible and keep volume on every density.
    pub(super) fn momentum_sd(self, step_size: f64) -> f64 {
        match self {
            Self::Leapfrog => 1.0,
            // No step should pass a quarter turn, and the variance would soon reach 0.
            Self::Turning => (1.0 - step_size * step_size / 4.0).max(0.5).sqrt(),
        }
    }

    /// The step size at which so many `steps` make a quarter turn of a standard Gaussian.
    pub(crate) fn quarter_turn(self, steps: usize) -> f64 {
        let angle = FRAC_PI_2 / steps as f64;
        match self {
            Self::Leapfrog => angle,
            Self::Turning => 2.0 * (angle / 2.0).sin(),
        }
    }
}

/// How two chains' Gaussian proposals are made equal as often as possible.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RwmhCoupling {
    /// Unequal proposals are mirror images.
    Reflection,
    /// The paper's rejection sampler: unequal proposals are independent.
    Rejection,
}

/// Where a random-walk step stands in an iteration that has one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RwmhSchedule {
    /// In place of the trajectory: the paper's mixture.
    Instead,
    /// After the trajectory.
    After,
    /// Before the trajectory, which lets a GPU do both in one round trip.
    Before,
}

/// Lengths are in the coordinates of the metric. Both chains of a pair use these same values.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Transition {
    pub kernel: Kernel,
    #[serde(default)]
    pub integrator: Integrator,
    pub step_size: f64,
    pub leapfrog_steps: usize,
    /// Each trajectory's step size is drawn uniformly within this share of `step_size`.
    pub jitter: f64,
    pub kappa: f64,
    pub rwmh_scale: f64,
    pub rwmh_probability: f64,
    pub rwmh_schedule: RwmhSchedule,
    pub rwmh_coupling: RwmhCoupling,
    /// MALA's proposals are coupled maximally within this distance, and there is no random walk.
    pub mala_threshold: Option<f64>,
    /// How often a trajectory's steps may be cut by [`REFINEMENT`], keeping its length. Each level is
    /// that much rarer than the last, so all cost the same.
    #[serde(default)]
    pub refinements: u32,
    /// How often a trajectory whose energy error is too large is taken again, each time with its steps cut so.
    #[serde(default)]
    pub retries: u32,
    /// Whether half of the random-walk steps give way to an independent proposal, which no edge, jump or
    /// long tail can hold up.
    #[serde(default)]
    pub independent_proposals: bool,
    /// How far those go beyond a standard normal's usual radius, if they are cut off.
    #[serde(default)]
    pub independent_reach: Option<f64>,
}

impl Transition {
    /// The paper's mixture.
    pub fn paper(step_size: f64, leapfrog_steps: usize) -> Self {
        Self {
            kernel: Kernel::Hmc,
            integrator: Integrator::Leapfrog,
            step_size,
            leapfrog_steps,
            jitter: 0.0,
            kappa: 0.0,
            rwmh_scale: 1e-3,
            rwmh_probability: 1.0 / 20.0,
            rwmh_schedule: RwmhSchedule::Instead,
            rwmh_coupling: RwmhCoupling::Reflection,
            mala_threshold: None,
            refinements: 0,
            retries: 0,
            independent_proposals: false,
            independent_reach: None,
        }
    }

    /// Whether the host needs the gradient at each state, as MALA's maximal coupling does.
    pub fn reads_gradient(&self) -> bool {
        self.mala_threshold.is_some()
    }

    /// Of either kind.
    pub fn finer_levels(&self) -> u32 {
        self.refinements.saturating_add(self.retries)
    }

    /// The share of trajectories whose steps are refined `level` times.
    pub fn share_of_level(&self, level: u32) -> f64 {
        let weight = |level: u32| (REFINEMENT as f64).powi(-(level as i32));
        weight(level) / (0..=self.refinements).map(weight).sum::<f64>()
    }

    /// The mean number of gradients in one chain's transition, if it needs no retry.
    pub fn gradients(&self) -> f64 {
        let steps = self.leapfrog_steps as f64 * f64::from(self.refinements + 1) * self.share_of_level(0);
        let walks = self.rwmh_probability;
        match self.rwmh_schedule {
            _ if self.kernel == Kernel::Rwmh || self.mala_threshold.is_some() => 1.0,
            RwmhSchedule::Instead => (1.0 - walks) * steps + walks,
            RwmhSchedule::After | RwmhSchedule::Before => steps + walks,
        }
    }

    pub fn validate(&self) -> Result<()> {
        let check = |name: &str, value: f64, valid: bool, remedy: &str| match valid && value.is_finite() {
            true => Ok(()),
            false => Err(Error::input(format!("{name} is {value}; give {remedy}"))),
        };
        let positive = |name, value| check(name, value, value > 0.0, "a finite number above 0");
        positive("the step size", self.step_size)?;
        positive("the random-walk scale", self.rwmh_scale)?;
        positive("the MALA threshold", self.mala_threshold.unwrap_or(1.0))?;
        positive("the reach of independent proposals", self.independent_reach.unwrap_or(1.0))?;
        let (steps, probability) = (self.leapfrog_steps, self.rwmh_probability);
        check_range("the number of leap-frog steps", Some(steps), 1..=MAX_LEAPFROG_STEPS)?;
        check_range("the number of refinements", Some(self.finer_levels() as usize), 0..=MAX_REFINEMENTS)?;
        check("the jitter", self.jitter, (0.0..1.0).contains(&self.jitter), "a number from 0 to below 1")?;
        check("kappa", self.kappa, self.kappa >= 0.0, "a finite number, 0 or above")?;
        check(
            "the random-walk probability",
            probability,
            (0.0..=1.0).contains(&probability),
            "a number from 0 to 1",
        )?;
        match self.kernel {
            Kernel::Mala if steps != 1 => Err(Error::input(format!(
                "MALA takes one leap-frog step, not {steps}; use the hmc kernel for more"
            ))),
            Kernel::Hmc | Kernel::Rwmh if self.mala_threshold.is_some() => {
                Err(Error::input("the MALA threshold needs the mala kernel; drop it, or use `kernel` mala"))
            }
            Kernel::Mala | Kernel::Rwmh if self.integrator == Integrator::Turning => {
                Err(Error::input("the turning integrator needs the hmc kernel; drop it, or use `kernel` hmc"))
            }
            _ => Ok(()),
        }
    }
}
