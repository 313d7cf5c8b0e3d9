//! The paper's settings for its examples.

use crate::base::error::{Error, Result};
use crate::infer::plan::{Metric, Settings};
use crate::infer::sampler::{Kernel, Transition};
use crate::model::Model;

/// Before the user's own choices are put in.
pub(super) fn paper_transition(model: &Model, settings: &Settings) -> Result<Transition> {
    let kernel = settings.kernel.unwrap_or(Kernel::Hmc);
    let mut base = Transition::paper(1.0, 1);
    if let Some(paper) = model.paper {
        base = Transition::paper(paper.step_size, paper.leapfrog_steps);
        match (kernel, paper.simpler_kernels, &model.metric) {
            (Kernel::Mala, Some((step_size, _)), _) => base.step_size = step_size,
            (Kernel::Rwmh, Some((_, scale)), _) => base.rwmh_scale = scale,
            (_, _, Some(metric)) if settings.metric == Some(Metric::Model) => {
                base.step_size = metric.step_size
            }
            _ => {}
        }
    } else {
        let complete = match kernel {
            Kernel::Hmc => settings.step_size.is_some() && settings.leapfrog_steps.is_some(),
            Kernel::Mala => settings.step_size.is_some(),
            Kernel::Rwmh => true,
        };
        if !complete {
            return Err(Error::input(
                "the paper has no settings for this model; give a step size and a number of leap-frog steps, or drop the preset",
            ));
        }
    }
    Ok(base)
}
