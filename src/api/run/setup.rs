//! A job that is ready to run a plan: on the device that the plan needs, with the record of why.

use crate::backend::Device;
use crate::base::error::Result;
use crate::infer::estimate::Window;
use crate::infer::job::Job;
use crate::infer::precision::{TooRough, rounding};
use crate::infer::tune::{Contents, Spent, Tuning};
use crate::results::summary::Provenance;

pub(crate) struct Setup<'a> {
    pub job: Job<'a>,
    /// Why the job was moved to `f64`, if it was.
    pub too_rough: Option<TooRough>,
    tuning: Spent,
}

impl<'a> Setup<'a> {
    /// For a plan from elsewhere. `windows` are those that the whole run sums, whichever of its
    /// blocks this process will compute.
    pub fn planned(job: Job<'a>, plan: &Contents, windows: &[Window]) -> Result<Self> {
        let rounding = rounding(&plan.shape(&job), &plan.coordinates, &plan.typical_points)?;
        Ok(Self::new(job, rounding.judge(plan.density_tolerance(windows)), Spent::default()))
    }

    pub fn tuned(job: Job<'a>, tuning: &Tuning, windows: &[Window]) -> Self {
        let for_run = tuning.rounding.judge(tuning.plan.density_tolerance(windows));
        Self::new(job, tuning.too_rough.clone().or(for_run), tuning.spent)
    }

    fn new(job: Job<'a>, too_rough: Option<TooRough>, tuning: Spent) -> Self {
        let job = if too_rough.is_some() { job.on(Device::CpuDouble) } else { job };
        Self { job, too_rough, tuning }
    }

    pub fn provenance(&self) -> Provenance {
        Provenance {
            backend: self.job.device().backend(),
            device: self.job.device().describe(),
            tuning_gradients: self.tuning.gradients,
            tuning_depth: Some(self.tuning.depth),
            notes: self
                .job
                .notes()
                .into_iter()
                .chain(self.too_rough.iter().map(TooRough::to_string))
                .collect(),
            warnings: Vec::from_iter(self.job.warning()),
            losses: Vec::new(),
        }
    }

    /// What the model says of why each of these quantities has no finite mean.
    pub fn explain(&self, plan: &Contents, quantities: &[usize]) -> Vec<(usize, String)> {
        let Some(explain) = &self.job.model().explain_quantity else { return Vec::new() };
        let reason = |&quantity: &usize| Some((quantity, explain(quantity, &plan.typical_parameters())?));
        quantities.iter().filter_map(reason).collect()
    }
}
