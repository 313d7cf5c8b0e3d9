//! From where the warm-up ended to the ground that the rest of tuning stands on.

use super::explore::median_step_size;
use super::findings::Obstacle;
use super::remote::{self, Region};
use super::{Progress, WarmUp, groups};
use crate::base::error::Result;
use crate::infer::plan::Fault;
use crate::infer::precision::{TUNING_TOLERANCE, TooRough, fails_in_the_tails, rounding};
use crate::infer::tune::Ground;
use crate::model::Law;

/// The iterations that a run must spend in a small mode to weigh it, and the least share for which it does.
const ITERATIONS_IN_A_MODE: f64 = 100.0;
const LEAST_SHARE: f64 = 1e-4;
/// The starts in such a mode. A wide plan has more starts and more pairs, so about as many of its pilot's begin there.
const LEAST_STARTS: usize = 2;

impl WarmUp<'_> {
    /// A run will record the model's first so many `quantities`.
    pub(super) fn conclude(
        &self,
        quantities: usize,
        progress: Progress,
        regions: Vec<Region>,
    ) -> Result<Result<Ground, TooRough>> {
        let (job, change) = (&self.shape.job, self.shape.change.as_ref());
        let names = &job.model().parameter_names;
        let halfway = self.traces.iter().map(|trace| trace.point(trace.len() / 2));
        let mut starts = Vec::from_iter(self.points().into_iter().chain(halfway));
        let (metric, coordinates) =
            self.given.clone().unwrap_or((self.fit.metric, self.fit.coordinates.clone()));
        let mut ground = Ground {
            step_size: median_step_size(&self.explorers),
            has_edge: self.obstacle != Obstacle::None,
            hubs: change.map_or(Vec::new(), |change| change.hubs.clone()),
            map: change.map(|change| change.to_model.clone()),
            notes: Vec::from_iter(change.map(|change| change.describe(names))),
            ..Ground::given(metric, coordinates, Law::DISPERSED)
        };
        match progress {
            Progress::TooRough(why) => return Ok(Err(why)),
            Progress::Drift(parameter) => {
                ground.faults.push(Fault::Drift { parameter: names[parameter].clone() })
            }
            Progress::Modes(groups) if groups.are_all_found() => {
                ground.modes = self.modes(Some(&groups))?.into_iter().map(|mode| mode.0).collect();
                ground.if_unmet = Some(groups.fault(names));
            }
            Progress::Modes(groups) => ground.faults.push(groups.fault(names)),
            // Chains that are merely slow are left for the pairs to judge.
            Progress::Settled | Progress::Unsettled => {}
        }
        // Chains in f32 shun what f32 cannot compute, so their own draws would never show it.
        // Chains in f64 show nothing of f32, in which their plan may yet be run.
        ground.doubts_tails =
            change.is_some() || self.tally.non_finite > 0 || !job.device().is_single_precision();
        if ground.doubts_tails && ground.faults.is_empty() && fails_in_the_tails(job, &starts, &ground.hubs)?
        {
            return Ok(Err(TooRough::in_the_tails()));
        }
        for region in regions {
            if !remote::changes_an_answer(job, quantities, &self.points(), &region)? {
                continue;
            }
            let rounding = rounding(job, &region.fit.coordinates, &region.points())?;
            if let Some(why) = rounding.judge_density(TUNING_TOLERANCE) {
                return Ok(Err(why));
            }
            // Some pairs start there, and fail to meet if chains cannot jump between it and the rest.
            let count = ((region.share * starts.len() as f64) as usize).max(LEAST_STARTS);
            starts.extend(region.points().into_iter().cycle().take(count));
            self.add_region(&mut ground, region);
        }
        if ground.modes.len() > groups::MAX_MODES {
            ground.faults.extend(ground.if_unmet.take());
        }
        let note = "the model is too large to be reparameterised, so it is sampled as written; if that is slow, write \
                    group effects non-centred where each group has little data, and centred where it has much";
        ground.notes.extend(self.shaper.as_ref().filter(|shaper| shaper.is_too_large).map(|_| note.into()));
        let note = "some pilot chains were stuck where the posterior has negligible mass, and were moved";
        ground.notes.extend(self.moved_late.then(|| note.into()));
        Ok(Ok(Ground { start: Law::Points(starts), ..ground }))
    }

    /// Makes `region` one more mode that the chains jump to.
    fn add_region(&self, ground: &mut Ground, region: Region) {
        let origin = vec![0.0; self.fit.scales.len()];
        let [here, there] = [&self.fit, &region.fit].map(|fit| fit.coordinates.to_model(&origin));
        let offset = |index: usize| (there[index] - here[index]) / self.fit.scales[index];
        let furthest =
            (0..origin.len()).max_by(|&a, &b| offset(a).abs().total_cmp(&offset(b).abs())).unwrap_or(0);
        let name = &self.shape.job.model().parameter_names[furthest];
        let place = format!("{name} is {}", if offset(furthest) < 0.0 { "low" } else { "high" });
        if ground.modes.is_empty() {
            ground.modes.push(self.fit.coordinates.clone());
        }
        ground.modes.push(region.fit.coordinates);
        ground.if_unmet =
            Some(Fault::Modes { count: ground.modes.len(), parameter: Some(name.clone()), mirrored: false });
        match region.share < LEAST_SHARE {
            true => ground.faults.push(Fault::Remote { share: region.share, place }),
            false => {
                ground.least_iterations = ground.least_iterations.max(ITERATIONS_IN_A_MODE / region.share)
            }
        }
    }
}
