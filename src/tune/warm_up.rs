//! Many single chains, from dispersed starts, that find the posterior and a metric for it.
//!
//! They run in rounds of growing length. Each chain adapts its own step size, and the metric is
//! fitted anew after every round. None of their draws reaches an estimate except as a start.

use ndarray::{Array1, Array2, Axis, s};

use super::groups::{self, Groups};
use super::{Ground, Metric, Settings, TYPICAL_POINTS, metric};
use crate::coordinates::Coordinates;
use crate::error::Result;
use crate::linalg::stack;
use crate::numeric::{mean, quantile, sorted, variance};
use crate::sampler::{Chain, Law, Purpose, Transition, Walker, stream};
use crate::session::{DENSITY_TOLERANCE, Extras, Session, target};

const CHAINS: usize = 64;
/// Each round's iterations, and the most leap-frog steps in them. The list bounds the warm-up.
const ROUNDS: [(usize, usize); 15] = [
    (8, 4),
    (8, 8),
    (8, 8),
    (12, 12),
    (12, 16),
    (16, 16),
    (24, 32),
    (24, 32),
    (32, 32),
    (48, 64),
    (64, 64),
    (96, 64),
    (128, 128),
    (192, 128),
    (256, 128),
];
/// The first round that may end the warm-up, and the first that may give up a chain.
const FIRST_FINAL_ROUND: usize = 3;
/// From this round on, groups of chains that stay apart are taken for modes.
const FIRST_MODES_ROUND: usize = 12;
const TARGET_ACCEPTANCE: f64 = 0.8;
/// Beyond this size, a parameter is taken to be on its way to infinity.
const RUNAWAY: f64 = 1e15;
/// The most draws kept of a chain in a round, and the most numbers of all of them.
const MAX_DRAWS: usize = 64;
const MAX_VALUES: usize = 1 << 23;

/// A chain between rounds.
#[derive(Clone)]
struct Explorer {
    point: Vec<f64>,
    step_size: f64,
}

/// One chain's draws in a round, on the model's scale, one to a row.
pub(super) struct Trace {
    pub points: Array2<f64>,
    pub gradients: Array2<f64>,
    pub log_densities: Vec<f64>,
}

pub(super) fn warm_up(
    session: &mut Session,
    settings: &Settings,
    given: Option<(Metric, Coordinates)>,
) -> Result<Ground> {
    loop {
        if let Some(ground) = attempt(session, settings, given.clone())? {
            return Ok(ground);
        }
    }
}

/// `None` if the session had to move to `f64`.
fn attempt(
    session: &mut Session,
    settings: &Settings,
    given: Option<(Metric, Coordinates)>,
) -> Result<Option<Ground>> {
    let model = session.model;
    let work = target(model, &Coordinates::Identity, Extras::default()).0.work();
    let (mut explorers, starts) = disperse(session)?;
    let mut fit = metric::first_guess(&starts);
    let (mut notes, mut faults, mut spreads) = (Vec::new(), Vec::new(), Vec::new());
    let mut traces = Vec::new();
    for (round, &(iterations, max_steps)) in ROUNDS.iter().enumerate() {
        let coordinates = given.as_ref().map_or(&fit.coordinates, |given| &given.1);
        // A quarter turn suits a Gaussian; chains that are slow to agree try longer ones.
        let duration = std::f64::consts::FRAC_PI_2 * 1.25f64.powi(round.saturating_sub(6) as i32);
        let steps = ((duration / median_step_size(&explorers)).ceil() as usize).clamp(2, max_steps);
        traces = explore(session, coordinates, &mut explorers, round, iterations, steps)?;
        if let Some(parameter) = runaway(&explorers) {
            faults.push(drift_fault(session, parameter));
            break;
        }

        let groups = groups::find(&traces, &fit.scales);
        let refit =
            metric::fit(&traces, &fit, settings.metric.filter(|_| given.is_none()), given.is_some(), work)?;
        let stable = refit.scales.iter().zip(&fit.scales).all(|(new, old)| (new / old).ln().abs() < 0.5);
        fit = refit;
        spreads.push(spread(&traces));
        let last = round + 1 == ROUNDS.len();
        let settled = round >= FIRST_FINAL_ROUND
            && groups.len() == 1
            && stable
            && fit.enough_draws
            && have_mixed(&traces);
        // Rounding can freeze chains, and must not be mistaken for a hard model.
        if settled || round >= 7 {
            let points: Vec<Vec<f64>> = best_points(&explorers, &traces);
            let tolerance = if settled || last { DENSITY_TOLERANCE } else { 10.0 * DENSITY_TOLERANCE };
            if session.raise_precision(
                given.as_ref().map_or(&fit.coordinates, |given| &given.1),
                &points,
                tolerance,
            )? {
                return Ok(None);
            }
        }
        if settled {
            break;
        }
        let moved = round >= FIRST_FINAL_ROUND && move_stragglers(&groups, &mut explorers, &mut traces);
        if moved && round >= 6 && notes.is_empty() {
            notes.push(
                "some pilot chains were stuck where the posterior has negligible mass, and were moved"
                    .to_owned(),
            );
        }
        let growing = growing(&spreads);
        if (last || round >= FIRST_MODES_ROUND && !moved && growing.is_none()) && groups.are_modes() {
            faults.push(groups.fault(|parameter| session.model.parameter_name(parameter)));
            break;
        }
        if last {
            faults.extend(growing.map(|parameter| drift_fault(session, parameter)));
        }
    }
    let halfway = traces.iter().map(|trace| trace.points.row(trace.points.nrows() / 2).to_vec());
    let points = explorers.iter().map(|explorer| explorer.point.clone()).chain(halfway).collect();
    let (metric, coordinates) = given.unwrap_or((fit.metric, fit.coordinates));
    Ok(Some(Ground {
        metric,
        coordinates,
        start: Law::Points(points),
        step_size: median_step_size(&explorers),
        faults,
        notes,
    }))
}

/// Chains at their starts, and those starts as if they were one chain's draws.
fn disperse(session: &Session) -> Result<(Vec<Explorer>, Trace)> {
    let compiled =
        session.compile(&Coordinates::Identity, Extras { model_scale: true, ..Extras::default() })?;
    let (law, seed) =
        (&session.model.start.clone().unwrap_or(Law::Uniform { low: -2.0, high: 2.0 }), session.seed);
    let start = |port, number| async move {
        let mut walker =
            Walker::new(port, Transition::paper(1.0, 1), stream(seed, Purpose::WarmUp(0), number));
        let [chain] = walker.start(law, &Coordinates::Identity).await?;
        Ok((chain, walker.tally))
    };
    let chains = session.crew(&compiled, "warming up").collect(CHAINS, start)?;
    let mut trace = Trace::empty(CHAINS, session.model.dimension());
    for (chain, tally) in &chains {
        session.count_tuning(tally);
        trace.push(chain, &compiled.readout);
    }
    Ok((
        chains
            .iter()
            .map(|(chain, _)| Explorer { point: chain.position().to_vec(), step_size: 0.25 })
            .collect(),
        trace,
    ))
}

fn explore(
    session: &Session,
    coordinates: &Coordinates,
    explorers: &mut [Explorer],
    round: usize,
    iterations: usize,
    steps: usize,
) -> Result<Vec<Trace>> {
    let compiled = session.compile(coordinates, Extras { model_scale: true, ..Extras::default() })?;
    let (seed, dimension, readout, before) =
        (session.seed, session.model.dimension(), &compiled.readout, &*explorers);
    let draws = iterations.min((MAX_VALUES / (CHAINS * dimension)).clamp(4, MAX_DRAWS));
    let stride = iterations / draws;
    let chain = |port, number: usize| async move {
        let settings = Transition { jitter: 0.3, ..Transition::paper(before[number].step_size, steps) };
        let mut walker = Walker::new(port, settings, stream(seed, Purpose::WarmUp(round as u32 + 1), number));
        let mut chain: [Chain; 1] =
            match walker.start(&Law::Points(vec![before[number].point.clone()]), coordinates).await {
                Ok(chain) => chain,
                // Rounding in the new coordinates put it over an edge.
                Err(_) => {
                    walker
                        .start(
                            &Law::Points(before.iter().map(|other| other.point.clone()).collect()),
                            coordinates,
                        )
                        .await?
                }
            };
        let mut trace = Trace::empty(draws, dimension);
        for left in (0..iterations).rev() {
            let log_ratio = walker.hamiltonian(&mut chain).await;
            walker.settings.step_size *= step_size_factor(log_ratio, iterations - left);
            if left % stride == 0 && left / stride < draws {
                trace.push(&chain[0], readout);
            }
        }
        let point = coordinates.to_model(chain[0].position());
        Ok((Explorer { point, step_size: walker.settings.step_size.clamp(1e-12, 1e6) }, trace, walker.tally))
    };
    let results = session.crew(&compiled, "warming up").collect(CHAINS, chain)?;
    let keep = |(explorer, (moved, trace, tally)): (&mut Explorer, (Explorer, Trace, _))| {
        session.count_tuning(&tally);
        *explorer = moved;
        trace
    };
    Ok(explorers.iter_mut().zip(results).map(keep).collect())
}

/// Large corrections just after the metric changes, and smaller ones later.
fn step_size_factor(log_ratio: f64, iteration: usize) -> f64 {
    let gain = (2.0 / iteration as f64).sqrt().max(0.25);
    let shortfall = if log_ratio < -1000.0 { 1.5 } else { TARGET_ACCEPTANCE - log_ratio.min(0.0).exp() };
    (-gain * shortfall).exp()
}

impl Trace {
    fn empty(draws: usize, dimension: usize) -> Self {
        Self {
            points: Array2::zeros((draws, dimension)),
            gradients: Array2::zeros((draws, dimension)),
            log_densities: Vec::new(),
        }
    }

    fn push(&mut self, chain: &Chain, readout: &crate::estimate::Readout) {
        let row = self.log_densities.len();
        self.points.row_mut(row).assign(&ndarray::aview1(&chain.record[readout.point.clone()]));
        self.gradients.row_mut(row).assign(&ndarray::aview1(&chain.record[readout.gradient.clone()]));
        self.log_densities.push(chain.log_density);
    }

    pub fn centre(&self) -> Array1<f64> {
        self.points.sum_axis(Axis(0)) / self.points.nrows() as f64
    }

    /// How much higher the log density was in the second half than in the first.
    pub fn rise(&self) -> f64 {
        let (early, late) = self.log_densities.split_at(self.log_densities.len() / 2);
        mean(late) - mean(early)
    }

    pub fn late_points(&self) -> ndarray::ArrayView2<'_, f64> {
        self.points.slice(s![self.points.nrows() / 2.., ..])
    }
}

fn median_step_size(explorers: &[Explorer]) -> f64 {
    quantile(&sorted(explorers.iter().map(|explorer| explorer.step_size)), 0.5)
}

/// The chains' means differ less than their draws do, and the log density has stopped moving.
fn have_mixed(traces: &[Trace]) -> bool {
    let centres: Vec<Array1<f64>> = traces.iter().map(Trace::centre).collect();
    let centres = stack(&centres);
    let within = traces
        .iter()
        .fold(Array1::<f64>::zeros(centres.ncols()), |sum, trace| sum + trace.points.var_axis(Axis(0), 1.0));
    let agree = centres
        .var_axis(Axis(0), 1.0)
        .iter()
        .zip(&within)
        .all(|(between, within)| *between < 0.6 * within / traces.len() as f64);
    let rises: Vec<f64> = traces.iter().map(Trace::rise).collect();
    agree && mean(&rises).abs() <= 3.0 * (variance(&rises) / rises.len() as f64).sqrt()
}

/// Where the chains of highest density are.
fn best_points(explorers: &[Explorer], traces: &[Trace]) -> Vec<Vec<f64>> {
    let mut order: Vec<usize> = (0..explorers.len()).collect();
    order.sort_by(|&a, &b| mean(&traces[b].log_densities).total_cmp(&mean(&traces[a].log_densities)));
    order.iter().take(TYPICAL_POINTS).map(|&chain| explorers[chain].point.clone()).collect()
}

/// Replaces the chains of groups with negligible mass by copies of the others.
fn move_stragglers(groups: &Groups, explorers: &mut [Explorer], traces: &mut [Trace]) -> bool {
    let (stuck, kept) = groups.negligible_and_other_chains();
    for (&chain, &source) in stuck.iter().zip(kept.iter().cycle()) {
        explorers[chain] = explorers[source].clone();
        traces[chain].points = traces[source].points.clone();
    }
    !stuck.is_empty()
}

fn runaway(explorers: &[Explorer]) -> Option<usize> {
    explorers.iter().find_map(|explorer| explorer.point.iter().position(|value| value.abs() > RUNAWAY))
}

/// Each parameter's interquartile range over the chains.
fn spread(traces: &[Trace]) -> Vec<f64> {
    let range = |parameter: usize| {
        let ends = sorted(traces.iter().map(|trace| trace.points[[trace.points.nrows() - 1, parameter]]));
        quantile(&ends, 0.75) - quantile(&ends, 0.25)
    };
    (0..traces[0].points.ncols()).map(range).collect()
}

/// A parameter whose chains have kept spreading out over the last rounds.
fn growing(spreads: &[Vec<f64>]) -> Option<usize> {
    let [early, _, middle, _, late] = spreads.last_chunk()?;
    (0..late.len()).find(|&parameter| {
        middle[parameter] > 1.5 * early[parameter] && late[parameter] > 1.5 * middle[parameter]
    })
}

fn drift_fault(session: &Session, parameter: usize) -> String {
    format!(
        "the pilot chains drift without end in {}, so the posterior is probably improper; give that parameter a proper prior",
        session.model.parameter_name(parameter)
    )
}
