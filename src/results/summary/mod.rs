//! What a run returns. Serialised, it is the command's JSON.

mod doubts;
mod verdict;

use serde::{Deserialize, Serialize};

use self::doubts::Doubts;
use crate::backend::Backend;
use crate::base::numeric::{mean, sorted, variance};
use crate::infer::estimate::{DistanceBounds, Draws, Estimate, GradientControls, Totals, Window};
use crate::infer::plan::{Contents, UsedSettings};

/// A variable with more elements than this would crowd the others out of a table's first rows.
const SHORT_VARIABLE: usize = 12;

/// The result of [`Sampler::run`](crate::Sampler::run) or [`Sampler::meet`](crate::Sampler::meet).
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Summary {
    format: u32,
    /// The back end that ran the pairs; never `Auto`.
    pub backend: Backend,
    /// The adapter, or the processor and precision.
    pub device: String,
    /// The seed of every random stream.
    pub seed: u64,
    /// The number of pairs summed up.
    pub replicates: usize,
    /// Whether the run stopped before all its pairs were done. `warnings` then says so too.
    pub partial: bool,
    /// The pairs that reached the iteration cap.
    pub unmet: usize,
    /// If false, do not trust the estimates; `warnings` starts with the reasons.
    pub unbiased: bool,
    /// What may be wrong, and what to do about it.
    pub warnings: Vec<String>,
    /// What was interpreted or decided along the way.
    pub notes: Vec<String>,
    /// The settings used, whoever chose them.
    pub settings: UsedSettings,
    /// The first t with X(t) = Y(t - lag).
    pub meeting_time: MeetingTime,
    /// How far one chain is from the target after each number of iterations.
    pub distance: DistanceBounds,
    /// The posterior draws that the run keeps if it is saved.
    pub draws: Draws,
    /// The work done.
    pub cost: Cost,
    /// The share of trajectories accepted. NaN if there were none.
    pub acceptance_rate: f64,
    /// Trajectories whose energy error passed 1000 or was not finite. With a mixture of step sizes,
    /// only those with the finest count.
    pub divergences: u64,
    /// Proposals rejected because a position, density or gradient was not finite.
    pub non_finite_proposals: u64,
    /// Wall time, tuning included.
    pub seconds: f64,
    /// After [`Sampler::evidence`](crate::Sampler::evidence), the log marginal likelihood. NaN if the model has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_evidence: Option<f64>,
    /// Its standard error.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log_evidence_se: Option<f64>,
    /// One for each quantity. Empty after `meet`, and with fewer than two pairs.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub estimates: Vec<Estimate>,
    /// What [`Sampler::resume`](crate::Sampler::resume) found amiss and dealt with. Not in the JSON.
    #[serde(skip)]
    pub repairs: Vec<String>,
}

/// What a summary tells of the job behind it. A saved run keeps this in place of the job.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Provenance {
    pub backend: Backend,
    pub device: String,
    pub tuning_gradients: u64,
    /// A run of format 1 did not count it.
    #[serde(default)]
    pub tuning_depth: Option<u64>,
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// For some quantities with no finite mean, the model's account of why.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub losses: Vec<(usize, String)>,
}

/// The work that a summary is of.
pub(crate) struct Scope<'a> {
    pub plan: &'a Contents,
    pub seed: u64,
    /// False if pairs only met.
    pub estimates: bool,
    /// The pairs that a finished run would have.
    pub replicates: usize,
    /// Of the pairs that it has.
    pub draws: usize,
    /// What to do if it has fewer.
    pub remedy: &'a str,
    pub threads: usize,
}

/// Meeting times. An unmet pair counts as the iteration cap.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct MeetingTime {
    /// Their mean.
    pub mean: f64,
    /// The standard error of `mean`.
    pub mean_se: f64,
    /// The least time by which half of the pairs had met.
    pub median: usize,
    /// The least time by which 90% had.
    pub q90: usize,
    /// The latest.
    pub max: usize,
    /// Each pair's, by replicate number. Not in the JSON.
    #[serde(skip)]
    pub each: Vec<usize>,
}

/// The work of a run.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Cost {
    /// The mean transitions of a pair, a coupled one counting twice.
    pub transitions_per_replicate: f64,
    /// Every chain's gradient evaluations, tuning included.
    pub gradients: u64,
    /// Those spent before estimation.
    pub tuning_gradients: u64,
    /// The longest chain of gradients that wait for each other on a device of the plan's
    /// [`width`](crate::Sampler::width), tuning included. `None` for a run of format 1.
    pub depth: Option<u64>,
}

/// The result of [`Sampler::density`](crate::Sampler::density): one entry for each point.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Density {
    /// Up to a constant, Jacobian included.
    pub log_density: Vec<f64>,
    /// With respect to the unconstrained parameters.
    pub gradient: Vec<Vec<f64>>,
}

impl Summary {
    pub(crate) fn new(scope: &Scope, provenance: Provenance, totals: &Totals, seconds: f64) -> Self {
        let Provenance { backend, device, tuning_gradients, tuning_depth, notes, warnings, losses } =
            provenance;
        let (replicates, unmet, tally) = (totals.replicates(), totals.unmet(), totals.tally);
        let plan = &Contents { replicates, ..scope.plan.clone() };
        let window = if scope.estimates { plan.window() } else { Window { m: 0, ..plan.window() } };
        // A stopped run or a small shard may have too few pairs for any error to be known.
        let (enough, partial) = (replicates >= 2, replicates < scope.replicates);
        let mut estimates =
            if enough { totals.estimates(plan.quantities(scope.threads), window) } else { Vec::new() };
        verdict::drop_missing_moments(plan, &mut estimates);
        let meeting_time = MeetingTime::new(totals.meeting_times().collect());
        let faults = verdict::faults(plan, totals, unmet);
        let lost = verdict::lost_means(plan, &estimates, &losses);
        let cautions = if enough { verdict::cautions(plan, totals, &meeting_time) } else { Vec::new() };
        // The states along a path to the evidence are no sample of any quantity.
        let doubts = Doubts::new(&estimates, totals, faults.is_empty() && plan.path.is_none());
        let evidence =
            plan.path.as_ref().map(|path| verdict::complete_evidence(plan, path, estimates.first_mut()));
        let warnings = [warnings, plan.path.iter().flat_map(|path| path.warnings.clone()).collect()].concat();
        let stopped = partial.then(|| {
            let Scope { replicates: all, remedy, .. } = scope;
            format!("this result is partial: it has {replicates} of the run's {all} pairs; {remedy}")
        });
        let risk =
            (scope.estimates && plan.gradient_controls.is_some()).then(|| GradientControls::RISK.into());
        Self {
            format: 1,
            backend,
            device,
            seed: scope.seed,
            replicates,
            partial,
            unmet,
            unbiased: faults.is_empty() && (enough || !partial),
            notes: [notes, plan.notes.clone(), doubts.notes, Vec::from_iter(risk)].concat(),
            settings: UsedSettings {
                control_variates: scope.estimates && plan.has_controls(),
                ..UsedSettings::new(plan)
            },
            draws: Draws::new(
                scope.draws,
                plan.draw_window(),
                &meeting_time.each,
                faults.is_empty() && enough,
            ),
            distance: totals.bounds(faults.is_empty() && enough),
            warnings: match verdict::drift(plan) {
                Some(cause) => [vec![cause], Vec::from_iter(stopped), warnings].concat(),
                None => [faults, Vec::from_iter(stopped), lost, cautions, doubts.warnings, warnings].concat(),
            },
            cost: Cost {
                transitions_per_replicate: totals.mean_cost(window),
                gradients: tally.gradients + tuning_gradients,
                tuning_gradients,
                depth: tuning_depth.map(|depth| depth + plan.width.depth(&tally)),
            },
            meeting_time,
            acceptance_rate: tally.accepted_trajectories as f64 / tally.trajectories as f64,
            divergences: tally.divergences,
            non_finite_proposals: tally.non_finite,
            seconds,
            log_evidence: evidence.map(|[value, _]| value),
            log_evidence_se: evidence.map(|[_, error]| error),
            estimates,
            repairs: Vec::new(),
        }
    }

    /// The quantities that its warnings say have no finite mean.
    pub(crate) fn losses(&self, plan: &Contents) -> Vec<usize> {
        verdict::losses(plan, &self.estimates)
            .iter()
            .take(verdict::NAMED_LOSSES)
            .map(|lost| lost[0])
            .collect()
    }

    /// The places of the estimates as people should see them: long variables last, and otherwise as they are.
    pub(crate) fn reading_order(&self) -> Vec<usize> {
        let (places, variable) = (Vec::from_iter(0..self.estimates.len()), |place: usize| {
            self.estimates[place].name.split('[').next()
        });
        let mut variables = Vec::from_iter(places.chunk_by(|&one, &other| variable(one) == variable(other)));
        variables.sort_by_key(|elements| elements.len().max(SHORT_VARIABLE));
        variables.concat()
    }

    /// The estimate of the quantity called `name`.
    pub fn estimate(&self, name: &str) -> Option<&Estimate> {
        self.estimates.iter().find(|estimate| estimate.name == name)
    }
}

impl MeetingTime {
    pub(crate) fn new(each: Vec<usize>) -> Self {
        let times = sorted(each.iter().map(|&time| time as f64));
        let rank = |tenths: usize| (tenths * times.len()).div_ceil(10).checked_sub(1);
        let reached = |tenths| rank(tenths).map_or(0, |index| times[index] as usize);
        let mean_se = (variance(&times) / times.len() as f64).sqrt();
        Self { mean: mean(&times), mean_se, median: reached(5), q90: reached(9), max: reached(10), each }
    }
}
