//! The warm-up's change of coordinates: fitting it anew, and carrying the chains over to it.

use std::sync::Arc;

use ndarray::{Array2, aview1};

use super::explore::{Explorer, Trace};
use crate::backend::Device;
use crate::base::error::Result;
use crate::base::numeric::all_finite;
use crate::base::parallel::in_parts;
use crate::base::profile::stage;
use crate::graph::coordinates::Coordinates;
use crate::graph::map::Map;
use crate::graph::scalar_values::POINTS;
use crate::infer::geometry::{Axes, Change, Structure, stretch};
use crate::infer::job::Job;
use crate::infer::target::{Extras, target};

/// A job in the coordinates that the warm-up has learned so far.
pub(super) struct Shape<'a> {
    pub job: Job<'a>,
    pub change: Option<Change>,
}

/// Fits shapes for one job, whose model is as the user wrote it.
pub(super) struct Shaper<'a> {
    job: &'a Job<'a>,
    structure: Option<Structure>,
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
        let (target, readout) = target(self.job.model(), &Coordinates::Identity, Extras::MODEL_SCALE);
        let points =
            Vec::from_iter(traces.iter().flat_map(|trace| trace.points.rows()).map(|row| row.to_vec()));
        let positions = self.of_model(&before.to_model(&points)).concat();
        let arrivals = Device::CpuDouble.evaluate_among(self.job.threads(), &Arc::new(target), &positions)?;
        let (draws, dimension) = traces[0].points.dim();
        let mut chains = Vec::new();
        for (number, explorer) in explorers.iter().enumerate() {
            let lanes = number * draws..(number + 1) * draws;
            let table = |place: &std::ops::Range<usize>| {
                let mut table = Array2::zeros((draws, dimension));
                for (mut row, lane) in table.rows_mut().into_iter().zip(lanes.clone()) {
                    row.assign(&aview1(&arrivals.record(lane)[place.clone()]));
                }
                table
            };
            let log_densities = arrivals.log_density[lanes.clone()].to_vec();
            let trace =
                Trace { points: table(&readout.point), gradients: table(&readout.gradient), log_densities };
            if lanes.clone().all(|lane| all_finite(arrivals.record(lane))) && all_finite(&trace.log_densities)
            {
                // A trace ends where its chain is.
                let point = trace.points.row(draws - 1).to_vec();
                chains.push((Explorer { point, step_size: explorer.step_size }, trace));
            }
        }
        Ok((!chains.is_empty()).then(|| chains.into_iter().cycle().take(explorers.len()).unzip()))
    }
}

impl<'a> Shaper<'a> {
    pub fn new(job: &'a Job<'a>) -> Self {
        Self { job, structure: Structure::read(job.model(), job.work()) }
    }

    /// The shape that suits `traces`, which are in the coordinates of `now`, and may be `early` ones.
    pub fn fit(&self, now: &Shape, traces: &[Trace], early: bool) -> Result<Shape<'a>> {
        let _stage = stage("fitting the map");
        let (draws, threads) = (now.to_model(&typical_draws(traces)), self.job.threads());
        let structure = self.structure.as_ref().filter(|structure| !early || structure.has_effects());
        let shape = Shape::new(self.job, structure.and_then(|structure| structure.fit(&draws, threads)));
        // Early draws lie so far apart that a solver can take minutes over the points beyond them.
        if early && self.job.model().calls_host() {
            return Ok(shape);
        }
        let draws = shape.of_model(&draws);
        let known = now.change.as_ref().map_or(&[][..], |change| &change.stretched);
        Ok(match (stretch(shape.job.model(), &Axes::new(&draws, known, threads))?, shape.change.clone()) {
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
    let draws = traces[0].points.nrows();
    let at = |row: usize| ranked.iter().map(move |chain| traces[chain.1].points.row(row).to_vec());
    at(draws - 1).chain(at(draws / 2)).collect()
}
