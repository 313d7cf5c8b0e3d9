//! A job that is ready to run a plan: on the device that the plan needs, with the record of why.

use crate::backend::Device;
use crate::base::error::Result;
use crate::infer::estimate::Window;
use crate::infer::job::Job;
use crate::infer::precision::{TooRough, density_error};
use crate::infer::tune::{Contents, Tuning};
use crate::results::summary::Provenance;

pub(crate) struct Setup<'a> {
    pub job: Job<'a>,
    /// Why the job was moved to `f64`, if it was.
    pub too_rough: Option<TooRough>,
    tuning_gradients: u64,
}

impl<'a> Setup<'a> {
    /// For a plan from elsewhere. `windows` are those that the whole run sums, whichever of its
    /// blocks this process will compute.
    pub fn planned(job: Job<'a>, plan: &Contents, windows: &[Window]) -> Result<Self> {
        let error = density_error(&job.mapped(plan.map.as_ref()), &plan.coordinates, &plan.typical_points)?;
        Ok(Self::new(job, TooRough::judge(error, plan.density_tolerance(windows)), 0))
    }

    pub fn tuned(job: Job<'a>, tuning: &Tuning, windows: &[Window]) -> Self {
        let for_run = TooRough::judge(tuning.density_error, tuning.plan.density_tolerance(windows));
        Self::new(job, tuning.too_rough.or(for_run), tuning.gradients)
    }

    fn new(job: Job<'a>, too_rough: Option<TooRough>, tuning_gradients: u64) -> Self {
        let job = if too_rough.is_some() { job.on(Device::CpuDouble) } else { job };
        Self { job, too_rough, tuning_gradients }
    }

    pub fn provenance(&self) -> Provenance {
        Provenance {
            backend: self.job.device().backend(),
            device: self.job.device().describe(),
            tuning_gradients: self.tuning_gradients,
            notes: self.job.notes().into_iter().chain(self.too_rough.map(|why| why.to_string())).collect(),
            warnings: Vec::from_iter(self.job.warning()),
        }
    }
}
