//! What a sampler can be asked to do.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::{Sampler, run_replicates, saved};
use crate::base::error::{Error, Result};
use crate::infer::plan::Plan;
use crate::infer::target::{Extras, target};
use crate::results::summary::{Density, Provenance, Scope, Summary};

impl Sampler<'_> {
    /// Unbiased estimates with standard errors. Check [`Summary::unbiased`] before using them.
    pub fn run(&self) -> Result<Summary> {
        self.sample(true)
    }

    /// The log marginal likelihood, as [`Summary::log_evidence`], with its standard error.
    ///
    /// A Stan program keeps every constant for it, also those that `~` drops. Any other model's log density is taken
    /// as it is written. [`target_se`](Self::target_se) is in log units.
    pub fn evidence(&self) -> Result<Summary> {
        self.clone().for_evidence().sample(true)
    }

    pub(crate) fn for_evidence(mut self) -> Self {
        self.settings.evidence = true;
        self
    }

    /// Meeting times and distance bounds only, by default from 512 pairs.
    pub fn meet(&self) -> Result<Summary> {
        self.sample(false)
    }

    /// Finishes the run saved in `directory`, with the bits that it would have had unbroken.
    ///
    /// The model, data and added quantities must be the same. [`replicates`](Self::replicates) and
    /// [`max_iterations`](Self::max_iterations) may be raised, and the back end, device and threads
    /// chosen; every other setting comes from the directory.
    ///
    /// ```
    /// use unbiased_hmc::{Sampler, models};
    ///
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let directory = folder.path().join("run");
    /// let model = models::gaussian(2)?;
    /// Sampler::new(&model).replicates(100).output(&directory).run()?;
    /// let longer = Sampler::new(&model).replicates(300).resume(&directory)?;
    /// assert_eq!(longer.replicates, 300);
    /// # Ok::<(), unbiased_hmc::Error>(())
    /// ```
    pub fn resume(&self, directory: impl AsRef<Path>) -> Result<Summary> {
        saved::resume(self, directory.as_ref(), &saved::compute_here)
    }

    fn sample(&self, estimates: bool) -> Result<Summary> {
        if let Some(directory) = &self.output {
            return saved::start(self, directory, estimates, &saved::compute_here);
        }
        if self.shard.is_some() {
            return Err(Error::input("a shard must be saved to be merged; give `output` a directory"));
        }
        let started = Instant::now();
        let (setup, plan) = &self.prepare(self.open_for_pairs()?, estimates)?;
        let totals = run_replicates(&setup.shaped, plan, estimates.then(|| plan.window()).as_slice())?;
        let remedy = "a run with `output` can be resumed";
        let kept = (0..totals.replicates()).map(|number| plan.draw_times(number).len());
        let (seed, draws) =
            (setup.job.streams().seed, if estimates { kept.take_while(|&count| count > 0).sum() } else { 0 });
        let scope = Scope {
            plan,
            seed,
            estimates,
            replicates: plan.replicates,
            draws,
            remedy,
            threads: setup.job.threads(),
        };
        let summarise =
            |provenance| Summary::new(&scope, provenance, &totals, started.elapsed().as_secs_f64());
        let summary = summarise(setup.provenance());
        let losses = setup.explain(plan, &summary.losses(plan));
        Ok(if losses.is_empty() { summary } else { summarise(Provenance { losses, ..setup.provenance() }) })
    }

    /// Chooses the settings, for later runs with [`plan`](Self::plan). Nothing is written until
    /// [`Plan::save`].
    pub fn tune(&self) -> Result<Plan> {
        Ok(Plan(Arc::new(self.prepare(self.open_for_pairs()?, true)?.1)))
    }

    /// The log density, up to a constant, and its gradient at unconstrained points.
    pub fn density(&self, points: &[Vec<f64>]) -> Result<Density> {
        let dimension = self.model.dim();
        if let Some(index) = points.iter().position(|point| point.len() != dimension) {
            let len = points[index].len();
            return Err(Error::input(format!(
                "point {} has {len} numbers; give {dimension}, one for each parameter",
                index + 1
            )));
        }
        let (target, readout) = target(self.model, Extras::MODEL_SCALE);
        let arrivals =
            self.open_with(None, points.len())?.device().evaluate(&Arc::new(target), &points.concat())?;
        let gradient =
            (0..points.len()).map(|lane| arrivals.record(lane)[readout.gradient.clone()].to_vec()).collect();
        Ok(Density { log_density: arrivals.log_density, gradient })
    }
}
