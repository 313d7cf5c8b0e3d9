//! The warm-up's change of coordinates: fitting it anew, and carrying the chains over to it.

use super::explore::Explorer;
use super::schedule::Round;
use super::trace::Trace;
use crate::base::error::Result;
use crate::base::numeric::all_finite;
use crate::base::parallel::{Meanwhile, in_parts, meanwhile};
use crate::base::profile::stage;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::graph::scalar_values::POINTS;
use crate::infer::exact::Reading;
use crate::infer::geometry::{Axes, Change, Structure, stretch};
use crate::infer::job::Job;

/// A chain carries over as many draws as take this work, and at least so many. They only give the next round its metric.
const ADOPTION_WORK: f64 = 4e6;
const LEAST_ADOPTED: usize = 2;

/// A job in the coordinates that the warm-up has learned so far.
pub(super) struct Shape<'a> {
    pub job: Job<'a>,
    pub change: Option<Change>,
}

/// Fits shapes for one job, whose model is as the user wrote it.
pub(super) struct Shaper<'a> {
    job: &'a Job<'a>,
    structure: Meanwhile<Option<Structure>>,
    /// Whether a limit of size has kept the model from a map.
    pub is_too_large: bool,
    /// Whether a fit has had chains that had arrived.
    has_seen_arrival: bool,
}

impl<'a> Shape<'a> {
    pub fn new(job: &Job<'a>, change: Option<Change>) -> Self {
        Self { job: job.mapped(change.as_ref().map(|change| &change.to_model)), change }
    }

    pub fn to_model(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.through(self.change.as_ref().map(|change| &change.to_model), points)
    }

    pub fn of_model(&self, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        self.through(self.change.as_ref().map(|change| &change.from_model), points)
    }

    fn through(&self, map: Option<&Map>, points: &[Vec<f64>]) -> Vec<Vec<f64>> {
        let Some(map) = map else { return points.to_vec() };
        in_parts(self.job.threads(), points, POINTS, |part| map.at(part)).into_iter().flatten().collect()
    }

    /// The chains of `before` as this shape sees them. One that is lost to overflow becomes a copy of
    /// another. `None` if all are.
    pub fn adopt(
        &self,
        before: &Self,
        explorers: &[Explorer],
        traces: &[Trace],
    ) -> Result<Option<(Vec<Explorer>, Vec<Trace>)>> {
        let _stage = stage("fitting the map");
        let len = traces[0].len();
        let draws = len.min(((ADOPTION_WORK / self.job.work()) as usize).max(LEAST_ADOPTED));
        let points = Vec::from_iter(
            traces.iter().flat_map(|trace| (1..=draws).map(|draw| trace.point(draw * len / draws - 1))),
        );
        let points = self.of_model(&before.to_model(&points));
        let readings = self.job.exact().gradients(&Coordinates::Identity, &points.concat())?;
        let mut chains = Vec::new();
        for ((explorer, points), readings) in
            explorers.iter().zip(points.chunks(draws)).zip(readings.chunks(draws))
        {
            let own = points
                .iter()
                .zip(readings)
                .map(|(point, Reading { log_density, values })| (&point[..], &values[..], *log_density));
            if own.clone().all(|(point, gradient, height)| {
                all_finite(point) && all_finite(gradient) && height.is_finite()
            }) {
                let trace = Trace::new(own);
                // A trace ends where its chain is.
                chains
                    .push((Explorer { point: trace.point(draws - 1), step_size: explorer.step_size }, trace));
            }
        }
        Ok((!chains.is_empty()).then(|| chains.into_iter().cycle().take(explorers.len()).unzip()))
    }
}

impl<'a> Shaper<'a> {
    pub fn new(job: &'a Job<'a>) -> Self {
        let (model, work) = (job.model().clone(), job.work());
        // No map is fitted until the second round has ended.
        let structure = meanwhile(job.threads(), move || Structure::read(&model, work));
        Self { job, structure, is_too_large: Structure::is_too_large(job.model()), has_seen_arrival: false }
    }

    /// Whether the model may need a map that only chains which have arrived can show, and no fit has had such chains yet.
    pub fn awaits_arrival(&self) -> bool {
        !self.has_seen_arrival && self.structure.as_ref().is_some_and(|structure| !structure.has_effects())
    }

    /// The shape that suits the `traces` of a `round`, which are in the coordinates of `now`.
    pub fn fit(
        &mut self,
        now: &Shape,
        traces: &[Trace],
        round: Round,
        have_mixed: bool,
    ) -> Result<Shape<'a>> {
        let _stage = stage("fitting the map");
        let early = !round.is_late() && !have_mixed;
        let has_map = now.change.as_ref().is_some_and(|change| !change.latents.is_empty());
        let (draws, threads) = (now.to_model(&typical_draws(traces)), self.job.threads());
        self.has_seen_arrival |= !early;
        let structure = self.structure.as_ref().filter(|_| !self.awaits_arrival());
        let depth = structure.and_then(|structure| structure.funnel_depth(&draws)).unwrap_or(0.0);
        let structure = structure.filter(|_| depth > round.shallowest_funnel(have_mixed, has_map));
        let change = structure.map(|structure| structure.fit(&draws, threads));
        if self.structure.is_some() {
            // A small model's funnel counts as infinitely deep, and its fit fails for reasons other than size.
            self.is_too_large = matches!(change, Some(None)) && depth.is_finite();
        }
        let mut change = change.flatten().filter(|change| !change.to_model.is_diagonal());
        if let Some(structure) = structure.filter(|_| !round.is_approach()) {
            change = change.map(|change| structure.straightened(change, &draws));
        }
        let shape = Shape::new(self.job, change);
        // Early draws lie so far apart that a solver can take minutes over the points beyond them.
        if early && self.job.model().calls_host() {
            return Ok(shape);
        }
        let draws = shape.of_model(&draws);
        let known = now.change.as_ref().map_or(&[][..], |change| &change.stretched);
        let tails = stretch(&Axes::new(&shape.job, &draws, known))?;
        Ok(match (tails, shape.change.clone()) {
            (Some(tails), Some(change)) => Shape::new(self.job, Some(change.then(tails))),
            (Some(tails), None) => Shape::new(self.job, Some(tails)),
            (None, _) => shape,
        })
    }
}

/// Two draws of each chain, less the quarter of lowest density, which may still be on their way.
fn typical_draws(traces: &[Trace]) -> Vec<Vec<f64>> {
    let mut ranked: Vec<(f64, usize)> = traces.iter().map(Trace::height).zip(0..).collect();
    ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
    ranked.truncate(traces.len() - traces.len() / 4);
    // Back in the chains' order, so that the first few are a fair sample.
    ranked.sort_by_key(|chain| chain.1);
    let draws = traces[0].len();
    let at = |row: usize| ranked.iter().map(move |chain| traces[chain.1].point(row));
    at(draws - 1).chain(at(draws / 2)).collect()
}
