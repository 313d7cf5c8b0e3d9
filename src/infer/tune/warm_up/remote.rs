//! Following up the scouts that did not come home: fitting the regions that they found, and weighing those.

use super::explore::{Explorer, Orders, explore, median_step_size};
use super::findings::{all_have_mixed, runaway};
use super::groups::{Groups, MAX_MODES, is_negligible};
use super::metric::{self, Fit};
use super::schedule::Round;
use super::scouts::{Scouts, Territory, muster};
use super::trace::Trace;
use super::{Progress, WarmUp};
use crate::backend::LANE_GROUP;
use crate::base::error::Result;
use crate::base::numeric::{mean, median, variance};
use crate::base::random::Purpose;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::sampler::{Integrator, Tally};

/// The most scouts that are followed up in vain.
const FOLLOW_UPS: usize = 3;
/// A region with this share of the mass takes the place of the warm-up's own.
const DOMINANT: f64 = 0.75;
/// A region is left out if it would move no mean by this many sds, nor any probability by this much. It is a
/// third of a default run's error.
const LEAST_PULL: f64 = 3e-3;

/// Ground that the warm-up's chains do not reach.
pub(super) struct Region {
    pub explorers: Vec<Explorer>,
    pub fit: Fit,
    /// Of the last round there.
    pub tally: Tally,
    /// Its share of the posterior, roughly.
    pub share: f64,
    territory: Territory,
}

impl Region {
    pub fn is_dominant(&self) -> bool {
        self.share > DOMINANT
    }

    pub fn points(&self) -> Vec<Vec<f64>> {
        self.explorers.iter().map(|explorer| explorer.point.clone()).collect()
    }
}

/// Up to a constant, as if the draws of these `traces` were standard normal in `frame`.
fn log_mass<'a>(traces: impl Iterator<Item = &'a Trace>, frame: &Coordinates) -> f64 {
    median(traces.map(Trace::height)) + frame.log_determinant()
}

impl WarmUp<'_> {
    /// Sends scouts. If they find most of the mass, the chains move there, settle again, and send scouts once more.
    pub(super) fn look_further(&mut self, mut progress: Progress) -> Result<(Progress, Vec<Region>)> {
        for is_last in [false, true] {
            let modes = match &progress {
                Progress::Settled | Progress::Unsettled => self.modes(None)?,
                Progress::Modes(groups) if groups.are_all_found() => self.modes(Some(groups))?,
                _ => break,
            };
            let mut regions = self.scout(&modes)?;
            let Some(region) = regions.pop_if(|region| region.is_dominant() && !is_last) else {
                for region in &regions {
                    if let Some(finding) = self.check_overflow(&region.points(), &region.tally)? {
                        return Ok((finding, Vec::new()));
                    }
                }
                return Ok((progress, regions));
            };
            let firsts = modes.iter().map(|(_, chains)| self.explorers[chains[0]].point.clone());
            self.leads = self.shape.to_model(&Vec::from_iter(firsts));
            self.explorers = region.explorers.into_iter().cycle().take(self.explorers.len()).collect();
            (self.fit, self.height) = (region.fit, f64::NEG_INFINITY);
            self.spreads.clear();
            progress = self.settle()?;
        }
        Ok((progress, Vec::new()))
    }

    /// For each mode, the coordinates in which it is about standard normal, and its chains.
    pub(super) fn modes(&self, groups: Option<&Groups>) -> Result<Vec<(Coordinates, Vec<usize>)>> {
        let Some(groups) = groups else {
            return Ok(vec![(self.fit.coordinates.clone(), Vec::from_iter(0..self.traces.len()))]);
        };
        let mode = |chains: &[usize]| {
            let traces = Vec::from_iter(chains.iter().map(|&chain| &self.traces[chain]));
            Ok((metric::fit(&traces, &self.fit.scales, self.guidance())?.coordinates, chains.to_vec()))
        };
        groups.modes().map(mode).collect()
    }

    /// The regions that scouts find beyond the `modes`, each of which is a frame and its chains. The warm-up's
    /// leads are tried too. A dominant region ends the search, and comes last.
    fn scout(&mut self, modes: &[(Coordinates, Vec<usize>)]) -> Result<Vec<Region>> {
        let leads =
            self.shape.of_model(&self.leads).into_iter().map(|point| Explorer { point, step_size: 0.25 });
        let leads = &Vec::from_iter(leads)[..];
        let job = self.shape.job.clone();
        let (heated, count) = muster(&job, &self.points())?;
        if count == 0 && leads.is_empty() {
            return Ok(Vec::new());
        }
        let (mut home, mut home_mass) = (Vec::new(), f64::NEG_INFINITY);
        for (frame, chains) in modes {
            let traces = || chains.iter().map(|&chain| &self.traces[chain]);
            home.push(Territory::new(frame.clone(), &heated, traces()));
            home_mass = home_mass.max(log_mass(traces(), frame));
        }
        let scouts = Scouts::new(&job, &home, self.integrator)?;
        let mut away = Vec::new();
        let [first, second] = [(); 2].map(|()| Purpose::Scouts(self.next_stream() as u32));
        for (found, tally) in [scouts.cool(leads, first)?, scouts.roam(&self.explorers, count, second)?] {
            self.spend(&tally);
            away.extend(found);
        }
        let mut away = self.without_artefacts(away)?;
        let mut regions: Vec<Region> = Vec::new();
        for number in 0.. {
            if away.is_empty() || number == FOLLOW_UPS + regions.len() || regions.len() == MAX_MODES {
                break;
            }
            let (region, matters) = match self.follow_up(away.remove(0), &scouts, home_mass) {
                // The scout was at the brink of overflow, and the rounding of other coordinates took it over.
                Err(error) if error.is_failed_start() => continue,
                followed => followed?,
            };
            let is_near = |point: &[f64], known: &Region| known.territory.distance(point) < 3.0;
            away.retain(|other| !is_near(&other.point, &region));
            if matters && !regions.iter().any(|known| is_near(&region.explorers[0].point, known)) {
                regions.push(region);
            }
            if regions.last().is_some_and(Region::is_dominant) {
                break;
            }
        }
        Ok(regions)
    }

    /// A short warm-up of its own for the region around `lead`, whose chains may not go home. Also says whether
    /// it matters: whether it has mass, and is no mere tail.
    fn follow_up(&mut self, lead: Explorer, scouts: &Scouts, home_mass: f64) -> Result<(Region, bool)> {
        let home = scouts.home;
        let (mut explorers, mut fit) = (vec![lead; 2 * LANE_GROUP], self.fit.clone());
        let mut log_ratio = f64::NEG_INFINITY;
        for round in Round::all() {
            // The rim of a territory can hold more mass than the region does, and would draw the chains away.
            let barred = &Vec::from_iter(home.iter().map(|territory| territory.halfway_to(&explorers)));
            let orders = Orders {
                stream: self.next_stream(),
                iterations: round.iterations(),
                integrator: Integrator::Leapfrog,
                steps: round.steps(median_step_size(&explorers), true),
                has_edge: false,
                sidesteps: 0,
                barred,
            };
            let compiled = self.shape.job.compile(&fit.coordinates)?;
            let (traces, tally) =
                explore(&self.shape.job, &compiled, &fit.coordinates, &mut explorers, orders)?;
            self.spend(&tally);
            let (scales, before) = (fit.scales, log_ratio);
            fit = metric::fit(&Vec::from_iter(&traces), &scales, self.guidance())?;
            log_ratio = log_mass(traces.iter(), &fit.coordinates) - home_mass;
            let has_run_off = runaway(explorers.iter().map(|explorer| &explorer.point[..])).is_some();
            let share = if has_run_off { 1.0 } else { (1.0 + (-log_ratio).exp()).recip() };
            let is_fitted = fit.is_final_after(&scales) && all_have_mixed(&traces);
            let is_known = !round.is_approach() && (is_fitted || share > DOMINANT);
            let is_last = has_run_off || is_known || round.is_late();
            let rise = if is_last { 0.0 } else { log_ratio - before };
            let has_just_arrived = !round.is_approach() && !round.follows_arrival();
            let matters = (has_run_off || !is_negligible(log_ratio, rise, scales.len()))
                && (!(is_last || has_just_arrived) || self.are_trapped(&explorers, scouts)?);
            if is_last || !matters {
                let territory = Territory::new(fit.coordinates.clone(), &home[0].heated, traces.iter());
                return Ok((Region { explorers, fit, tally, share, territory }, matters));
            }
        }
        unreachable!("the last round returns")
    }

    /// If most of these chains find their way home, they were in a tail, which a run visits as it does any other.
    fn are_trapped(&mut self, explorers: &[Explorer], scouts: &Scouts) -> Result<bool> {
        let (away, tally) = scouts.cool(explorers, Purpose::Scouts(self.next_stream() as u32))?;
        self.spend(&tally);
        Ok(2 * self.without_artefacts(away)?.len() > explorers.len())
    }

    /// Drops the scouts that rounding has misled. Far down a funnel's neck a centred effect equals its mean whatever
    /// its own coordinate is, so the density there shows mass that does not exist.
    fn without_artefacts(&self, mut scouts: Vec<Explorer>) -> Result<Vec<Explorer>> {
        if scouts.is_empty() {
            return Ok(scouts);
        }
        let (job, points) = (&self.shape.job, Vec::from_iter(scouts.iter().map(|scout| scout.point.clone())));
        let rough = job.log_densities(&Coordinates::Identity, &points.concat())?;
        let exact = job.exact().log_densities(&Coordinates::Identity, &points.concat())?;
        let returned = self.shape.of_model(&self.shape.to_model(&points));
        let mut is_real = (0..points.len()).map(|scout| {
            let is_kept = |(there, back): (&f64, &f64)| (there - back).abs() < 0.01 * (1.0 + there.abs());
            rough[scout] < exact[scout] + 1.0 && points[scout].iter().zip(&returned[scout]).all(is_kept)
        });
        scouts.retain(|_| is_real.next() == Some(true));
        Ok(scouts)
    }
}

/// Whether leaving `region` out would change any of the model's first `count` quantities. `home` are draws from the rest.
pub(super) fn changes_an_answer(job: &Job, count: usize, home: &[Vec<f64>], region: &Region) -> Result<bool> {
    let readings =
        job.exact().quantities(count, &Coordinates::Identity, &[home, &region.points()].concat().concat())?;
    let shift = |quantity: usize| {
        let values = Vec::from_iter(readings.iter().map(|reading| reading.values[quantity]));
        let (usual, remote) = values.split_at(home.len());
        (mean(remote) - mean(usual)).abs() / variance(usual).sqrt()
    };
    let largest = (0..count).map(shift).filter(|shift| shift.is_finite()).fold(1.0, f64::max);
    Ok(region.share * largest > LEAST_PULL)
}
