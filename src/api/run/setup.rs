//! A job that is ready to run a plan: on the device that the plan needs, with the record of why.

use crate::base::error::Result;
use crate::infer::estimate::Window;
use crate::infer::job::Job;
use crate::infer::plan::{Contents, Spent};
use crate::infer::precision::{Rounding, TooRough, final_rounding};
use crate::infer::tune::Tuning;
use crate::results::summary::Provenance;

pub(crate) struct Setup<'a> {
    pub job: Job<'a>,
    /// The same as the plan shapes it.
    pub shaped: Job<'a>,
    /// Why the job was moved to `f64`, if it was.
    too_rough: Option<TooRough>,
    /// Whether that is more than the plan asks for.
    pub exceeds_plan: bool,
    tuning: Spent,
}

impl<'a> Setup<'a> {
    /// For a plan that other processes share, and so cannot change. `windows` are those that the whole run
    /// sums, whichever of its blocks this process will compute.
    pub fn planned(job: Job<'a>, plan: &Contents, windows: &[Window]) -> Result<Self> {
        Self::new([plan.shape(&job), job], plan.too_rough.clone()).checked(plan, windows)
    }

    fn checked(self, plan: &Contents, windows: &[Window]) -> Result<Self> {
        let rounded = self.rounding(plan)?.judge(plan.density_tolerance(windows));
        let Some(mut why) = rounded.map_or_else(|| plan.loss_in_the_tails(&self.job), |why| Ok(Some(why)))?
        else {
            return Ok(self);
        };
        // A saved block says only whether it is wholly in `f64`. Any other precision is the plan's.
        why.keeps_gradients = false;
        Ok(Self { exceeds_plan: true, ..Self::new([self.shaped, self.job], Some(why)) })
    }

    /// For a plan from elsewhere that this run has to itself. It may have been tuned on another device.
    pub fn adopting(job: Job<'a>, mut plan: Contents, windows: &[Window]) -> Result<(Self, Contents)> {
        let shaped = plan.shape(&job);
        let setup = Self::new([shaped.clone(), job.clone()], plan.too_rough.clone());
        let rounding = setup.rounding(&plan)?;
        // If rounding calls for more precision, `checked` checks the tails once the job has it.
        if rounding.judge(plan.density_tolerance(windows)).is_none() {
            plan.too_rough = plan.loss_in_the_tails(&setup.job)?.or(plan.too_rough);
        }
        Self::tuned(job, Tuning { plan, shaped, spent: Spent::default(), rounding }, windows)
    }

    /// The plan records the precision that the run needs, which may be more than tuning did.
    pub fn tuned(job: Job<'a>, tuning: Tuning<'a>, windows: &[Window]) -> Result<(Self, Contents)> {
        let Tuning { mut plan, shaped, spent, rounding } = tuning;
        let found = rounding.judge(plan.density_tolerance(windows));
        let needs_more = found.is_some();
        plan.too_rough = found.or(plan.too_rough);
        let setup = Self::new([shaped, job], plan.too_rough.clone());
        let setup = if needs_more { setup.checked(&plan, windows)? } else { setup };
        Ok((Self { tuning: spent, ..setup }, plan))
    }

    /// The device is chosen for `job`, and `shaped` follows it there.
    fn new([shaped, job]: [Job<'a>; 2], too_rough: Option<TooRough>) -> Self {
        let too_rough = too_rough.filter(|_| job.device().is_single_precision());
        let job = too_rough.as_ref().map(|why| why.mend(&job)).unwrap_or(job);
        Self {
            shaped: shaped.on(job.device().clone()),
            job,
            too_rough,
            exceeds_plan: false,
            tuning: Spent::default(),
        }
    }

    fn rounding(&self, plan: &Contents) -> Result<Rounding> {
        final_rounding(&self.shaped, &plan.coordinates, &plan.typical_points)
    }

    pub fn precision_note(&self) -> Option<String> {
        self.too_rough.as_ref().and_then(|why| why.note(self.job.device()))
    }

    pub fn provenance(&self) -> Provenance {
        Provenance {
            backend: self.job.device().backend(),
            device: self.job.device().describe(),
            tuning_gradients: self.tuning.gradients,
            tuning_depth: Some(self.tuning.depth),
            notes: self.job.notes().into_iter().chain(self.precision_note()).collect(),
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
