//! A saved plan, with the user's settings in place of its own.

use super::{Contents, MIN_REPLICATES, Settings, replicates_for};
use crate::base::error::{Error, Result};
use crate::infer::estimate::{DrawPlan, SamplePlan, Window};
use crate::infer::job::Job;

impl Contents {
    /// For a run of `job`.
    pub fn adapted(&self, job: &Job, settings: &Settings) -> Result<Self> {
        let (model, names) = (job.model(), &job.names());
        if settings.preset.is_some() || settings.metric.is_some() || settings.reparameterise.is_some() {
            return Err(Error::input(
                "a plan fixes the metric and the reparameterisation, and takes the place of a preset; give those when you tune",
            ));
        }
        if settings.evidence != self.path.is_some() {
            return Err(Error::input(
                "a plan is either for the evidence or for a model's quantities; tune again, with or without `evidence`",
            ));
        }
        if settings.width.is_some_and(|width| width != self.width.0) {
            return Err(Error::input(format!(
                "the plan is for a width of {}; drop `width`, or give it when you tune",
                self.width.0
            )));
        }
        if !model.dynamics.uses_gradient() {
            settings.refuse_for_exact_flow()?;
        }
        self.validate(model, names)?;
        let k = settings.window().start(self.k, self.draw_window().k);
        let Window { lag, k, m } = settings.window().or(self.lag, k, |k| k + (self.m - self.k));
        let mut plan =
            Self { transition: settings.override_transition(self.transition), lag, k, m, ..self.clone() };
        plan.transition.validate()?;
        (plan.key, plan.spans) = (job.streams().key, job.spans());
        plan.burn_in = settings.k.unwrap_or(self.burn_in);
        plan.generation_stride.take_if(|_| settings.target_se.is_some() || m - k != self.m - self.k);
        plan.divergence_tolerance.take_if(|_| {
            settings.step_size.is_some() || plan.transition.finer_levels() != self.transition.finer_levels()
        });
        plan.max_iterations = self.max_iterations - self.lag + lag;
        plan.set_iteration_cap(settings.max_iterations.unwrap_or(plan.max_iterations));
        plan.validate_counts()?;
        if settings.control_variates == Some(false) {
            (plan.momentum_controls, plan.gradient_controls) = (None, None);
        }
        plan.replicates = match (settings.target_se, self.inefficiency) {
            (Some(target), Some([_, worst])) => {
                replicates_for(worst / (target * target) / plan.window().len() as f64)?
            }
            (Some(_), None) => {
                return Err(Error::input(
                    "this plan has no estimate of the variance; tune again with a target error",
                ));
            }
            (None, _) => settings.replicates.unwrap_or(self.replicates),
        };
        // With more pairs, the first ones keep what they would in a resumed run.
        let stands = |draws: &DrawPlan| {
            settings.draws.is_none()
                && plan.draw_window().len() == self.draw_window().len()
                && draws.fits(plan.replicates, names.len())
        };
        let wanted = if settings.evidence { Some(0) } else { settings.draws };
        let fresh = || DrawPlan::new(wanted, plan.replicates, plan.draw_window(), names.len());
        plan.draws = Some(self.draws.filter(stands).map_or_else(fresh, Ok)?);
        if self.sample.is_none() || plan.draw_window().len() != self.draw_window().len() {
            plan.sample = Some(SamplePlan(DrawPlan::from_first_pairs(
                MIN_REPLICATES,
                plan.draw_window(),
                names.len(),
            )?));
        }
        Ok(plan)
    }
}
