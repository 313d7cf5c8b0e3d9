//! Finding groups of warm-up chains that never visit each other's ground, and weighing them.

use ndarray::{Array1, Axis};
use std::collections::BTreeMap;

use super::findings::RUNAWAY;
use super::trace::{Part, Trace};
use crate::base::error::Result;
use crate::base::linalg::{column_means, stack};
use crate::base::numeric::{mean, median};
use crate::base::parallel::map_among;
use crate::base::profile::stage;
use crate::graph::coordinates::Coordinates;
use crate::infer::job::Job;
use crate::infer::plan::Fault;

/// A group whose mass is below the best one's by this much in the logarithm does not matter.
const NEGLIGIBLE_LOG_MASS: f64 = 11.0;
/// As many as the labellings of three components. The chains would miss some of the next 24.
pub(super) const MAX_MODES: usize = 6;
/// So small a share of the chains, apart from the rest, may only be stuck: if some are higher, and so may be in the lead, and
/// if all are lower.
const STRAY_SHARES: [f64; 2] = [1.0 / 20.0, 1.0 / 8.0];
/// A chain is far out if its mean is this many of a usual chain's sds from the middle.
const FAR_OUT: f64 = 4.0;
/// A chain is on its way to others if half a round brings it this many scales closer, and this share of the way.
const APPROACH: (f64, f64) = (3.0, 0.05);
/// Chains cross a dip in the log density that is shallower than this.
const VALLEY: f64 = 2.0;
/// On the line between two groups, their centres included.
const LINE_POINTS: usize = 17;

struct Group {
    chains: Vec<usize>,
    /// The mean log density, and its standard error.
    height: f64,
    height_error: f64,
    /// The height plus the entropy of a Gaussian of the group's spread.
    log_mass: f64,
    rise: f64,
}

pub(super) struct Groups {
    groups: Vec<Group>,
    /// A parameter whose values tell the groups apart.
    parameter: Option<usize>,
    dimension: usize,
}

/// Two chains are in one group if, along every axis, a string of chains with overlapping ranges
/// joins them. The axes are the parameters, the log density, and the line along which the chains'
/// means differ most.
pub(super) fn find(traces: &[Trace], scales: &[f64], threads: usize) -> Groups {
    let _stage = stage("looking for modes");
    let split = |values: &dyn Fn(&Trace) -> (f64, f64)| {
        Some(components(traces.iter().map(values).collect())).filter(|runs| runs.iter().any(|&run| run > 0))
    };
    let along = |&index: &usize| Some((index, split(&|trace| trace.points.ranges[index])?));
    let splits = map_among(threads, &Vec::from_iter(0..scales.len()), 256, along);
    let (parameters, mut splits): (Vec<usize>, Vec<Vec<usize>>) = splits.into_iter().flatten().unzip();
    let line = widest_line(traces, scales);
    splits.extend(split(&|trace| range(&trace.log_densities)));
    splits.extend(split(&|trace| range(&trace.halves().1.dot(&line))));

    let mut members: BTreeMap<Vec<usize>, Vec<usize>> = BTreeMap::new();
    for chain in 0..traces.len() {
        members.entry(splits.iter().map(|runs| runs[chain]).collect()).or_default().push(chain);
    }
    Groups {
        groups: members.into_values().map(|chains| weigh(chains, traces)).collect(),
        parameter: parameters.first().copied(),
        dimension: scales.len(),
    }
}

fn centre(chains: &[usize], traces: &[Trace]) -> Array1<f64> {
    column_means(
        stack(&Vec::from_iter(chains.iter().map(|&chain| traces[chain].points.means.clone()))).view(),
    )
}

/// Those of the `chains` that are not far from the middle one in any parameter.
fn near_the_middle(chains: &[usize], traces: &[Trace]) -> Vec<usize> {
    let mut near = chains.to_vec();
    for parameter in 0..traces[0].points.means.len() {
        let all = || chains.iter().map(|&chain| &traces[chain].points);
        let middle = median(all().map(|points| points.means[parameter]));
        let reach = FAR_OUT * median(all().map(|points| points.variances[parameter])).sqrt();
        near.retain(|&chain| (traces[chain].points.means[parameter] - middle).abs() <= reach);
    }
    near
}

fn range<'a>(values: impl IntoIterator<Item = &'a f64>) -> (f64, f64) {
    values
        .into_iter()
        .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| (low.min(value), high.max(value)))
}

/// For each range, the number of its run of overlapping ranges.
fn components(ranges: Vec<(f64, f64)>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..ranges.len()).collect();
    order.sort_unstable_by(|&a, &b| ranges[a].0.total_cmp(&ranges[b].0));
    let (mut components, mut component, mut reach) = (vec![0; ranges.len()], 0, ranges[order[0]].1);
    for chain in order {
        component += usize::from(ranges[chain].0 > reach);
        reach = reach.max(ranges[chain].1);
        components[chain] = component;
    }
    components
}

/// From the first half of each trace, so that the second half is a fair test of it.
fn widest_line(traces: &[Trace], scales: &[f64]) -> Array1<f64> {
    let scales = ndarray::aview1(scales);
    let early_sum = |trace: &Trace| trace.halves().0.sum_axis(Axis(0)) / scales;
    let sums: Vec<Array1<f64>> = traces.iter().map(early_sum).collect();
    let mut offsets = stack(&sums);
    offsets -= &column_means(offsets.view());
    let mut line = offsets.row(0).to_owned();
    for _ in 0..12 {
        line = offsets.t().dot(&offsets.dot(&line));
        line /= line.dot(&line).sqrt().max(f64::MIN_POSITIVE);
    }
    line / scales
}

fn weigh(chains: Vec<usize>, traces: &[Trace]) -> Group {
    let average = |value: &dyn Fn(&Trace) -> f64| {
        mean(&chains.iter().map(|&chain| value(&traces[chain])).collect::<Vec<_>>())
    };
    let pooled = |part: Part| {
        let zeros = Array1::<f64>::zeros(traces[0].points.means.len());
        chains.iter().fold(zeros, |sum, &chain| sum + &part(&traces[chain]).variances)
    };
    // This ratio gives a Gaussian's scale however little the chains have moved.
    let ratios = pooled(|trace| &trace.points) / pooled(|trace| &trace.gradients);
    // On a plateau the gradient does not vary, and the ratio would give any depth an infinite mass.
    let entropy =
        ratios.iter().map(|ratio| (ratio.ln() / 4.0).clamp(f64::NEG_INFINITY, RUNAWAY.ln())).sum::<f64>();
    let height = average(&Trace::height);
    // A draw's log density has a variance of half the dimension, and every other draw is about independent.
    let height_error = (ratios.len() as f64 / (chains.len() * traces[0].log_densities.len()) as f64).sqrt();
    Group { height, height_error, log_mass: height + entropy, rise: average(&Trace::rise), chains }
}

/// Whether a mass matters whose log is `log_ratio` above the largest, and has just gained `rise`. Chains that are
/// still climbing may yet reach real mass. Those that have not moved at all have no spread to weigh, and give NaN.
pub(super) fn is_negligible(log_ratio: f64, rise: f64, dimension: usize) -> bool {
    log_ratio.is_nan() || -log_ratio > NEGLIGIBLE_LOG_MASS + (dimension as f64).sqrt() + 10.0 * rise.max(0.0)
}

impl Groups {
    pub fn len(&self) -> usize {
        self.groups.len()
    }

    fn is_negligible(&self, group: &Group) -> bool {
        let best = self
            .groups
            .iter()
            .map(|group| group.log_mass)
            .filter(|mass| mass.is_finite())
            .fold(f64::NEG_INFINITY, f64::max);
        best.is_finite() && is_negligible(group.log_mass - best, group.rise, self.dimension)
    }

    /// The chains that are still on their way to a group that has most of them, and that group.
    pub fn late_and_other_chains(&self, traces: &[Trace], scales: &[f64]) -> (Vec<usize>, Vec<usize>) {
        let Some(main) = self.weighty().find(|group| 2 * group.chains.len() > traces.len() && self.len() > 1)
        else {
            return Default::default();
        };
        let centre = centre(&main.chains, traces);
        let is_late = |&chain: &usize| {
            let offsets = |half| (column_means(half) - &centre) / ndarray::aview1(scales);
            let (early, late) = traces[chain].halves();
            let furthest =
                offsets(early).into_iter().zip(offsets(late)).max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
            furthest.is_some_and(|(early, late)| {
                early.abs() - late.abs() > APPROACH.0.max(APPROACH.1 * early.abs())
            })
        };
        let lower = self.groups.iter().filter(|group| group.height < main.height);
        (lower.flat_map(|group| group.chains.iter().copied()).filter(is_late).collect(), main.chains.clone())
    }

    pub fn negligible_and_other_chains(&self) -> (Vec<usize>, Vec<usize>) {
        let chains = |negligible: bool| {
            let groups = self.groups.iter().filter(|group| self.is_negligible(group) == negligible);
            groups.flat_map(|group| group.chains.iter().copied()).collect()
        };
        (chains(true), chains(false))
    }

    /// The few chains that keep apart from one large group, or lag far out at its edge, and the others. `None` if no group
    /// is so large.
    pub fn stray_and_other_chains(&self, traces: &[Trace]) -> Option<(Vec<usize>, Vec<usize>)> {
        let large = self.weighty().max_by_key(|group| group.chains.len())?;
        let is_lower = |chain: &usize| traces[*chain].height() < large.height;
        let near = near_the_middle(&large.chains, traces);
        let split = |is_kept: &dyn Fn(&usize) -> bool| -> Option<(Vec<usize>, Vec<usize>)> {
            let (kept, strays): (Vec<usize>, Vec<usize>) =
                (0..traces.len()).partition(|chain| large.chains.contains(chain) && is_kept(chain));
            let share = STRAY_SHARES[usize::from(strays.iter().all(is_lower))];
            (strays.len() as f64 <= share * traces.len() as f64).then_some((strays, kept))
        };
        split(&|chain| near.contains(chain) || !is_lower(chain)).or_else(|| split(&|_| true))
    }

    fn weighty(&self) -> impl Iterator<Item = &Group> {
        self.groups.iter().filter(|group| !self.is_negligible(group))
    }

    /// The chains of each group of real mass.
    pub fn modes(&self) -> impl Iterator<Item = &[usize]> {
        self.weighty().map(|group| &group.chains[..])
    }

    /// Whether the density dips on the way from the largest mode to any other. If not, the others are
    /// only slow chains out in a tail.
    pub fn have_a_valley(&self, traces: &[Trace], job: &Job) -> Result<bool> {
        let centre = |chains| centre(chains, traces);
        let largest = centre(self.modes().max_by_key(|chains| chains.len()).unwrap_or(&[0]));
        let mut points = Vec::new();
        for way in self.modes().map(|chains| centre(chains) - &largest) {
            for step in 0..LINE_POINTS {
                points.extend(&largest + &way * (step as f64 / (LINE_POINTS - 1) as f64));
            }
        }
        let heights = job.exact().log_densities(&Coordinates::Identity, &points)?;
        let is_level = |line: &[f64]| {
            let floor = line[0].min(line[LINE_POINTS - 1]) - VALLEY;
            line.iter().all(|&height| height > floor)
        };
        Ok(!heights.chunks(LINE_POINTS).all(is_level))
    }

    /// Where a mode drew only one chain, others may well have drawn none (Good and Turing).
    pub fn are_all_found(&self) -> bool {
        self.modes().count() <= MAX_MODES && self.modes().all(|chains| chains.len() > 1)
    }

    pub fn fault(&self, parameter_names: &[String]) -> Fault {
        let is_as_high = |one: &Group, other: &Group| {
            (one.height - other.height).abs() < 4.0 * one.height_error.hypot(other.height_error)
        };
        Fault::Modes {
            count: self.weighty().count(),
            parameter: self.parameter.map(|parameter| parameter_names[parameter].clone()),
            mirrored: self.weighty().all(|one| self.weighty().all(|other| is_as_high(one, other))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// So many chains for each mode, which is given by its centre in the second parameter, its scale and its peak.
    fn traces(modes: &[(usize, [f64; 3])]) -> Vec<Trace> {
        let chains = modes.iter().flat_map(|&(count, mode)| std::iter::repeat_n(mode, count)).zip(0..);
        let trace = |([centre, scale, peak], seed): ([f64; 3], u64)| {
            Trace::of_gaussian(&[0.0, centre], &[1.0, scale], peak, seed)
        };
        chains.map(trace).collect()
    }

    fn groups(modes: &[(usize, [f64; 3])]) -> Groups {
        find(&traces(modes), &[1.0; 2], 1)
    }

    fn fault(groups: &Groups) -> (usize, Option<String>, bool) {
        let Fault::Modes { count, parameter, mirrored } = groups.fault(&["a".into(), "b".into()]) else {
            panic!("groups are modes")
        };
        (count, parameter, mirrored)
    }

    #[test]
    fn chains_that_overlap_are_one_group() {
        assert_eq!(groups(&[(16, [0.0, 1.0, 0.0]), (16, [3.0, 1.0, 0.0])]).len(), 1);
    }

    #[test]
    fn only_modes_of_equal_height_are_mirror_images() {
        let with_peak = |peak| fault(&groups(&[(16, [-20.0, 1.0, 0.0]), (16, [20.0, 1.0, peak])]));
        assert_eq!(with_peak(0.0), (2, Some("b".into()), true));
        assert_eq!(with_peak(-1.0), (2, Some("b".into()), false));
    }

    #[test]
    fn a_low_mode_is_negligible_unless_it_is_wide_or_its_chains_still_climb() {
        let lost = |scale| {
            groups(&[(16, [0.0, 1.0, 0.0]), (4, [1e7, scale, -15.0])]).negligible_and_other_chains().0
        };
        assert_eq!(lost(1.0), [16, 17, 18, 19]);
        assert!(lost(1e5).is_empty());
        assert_eq!([0.0, 1.0].map(|rise| is_negligible(-15.0, rise, 2)), [true, false]);
    }

    #[test]
    fn a_chain_that_is_closing_in_is_late_and_one_that_stays_apart_is_not() {
        let late = |speed: f64| {
            let mut traces =
                Vec::from_iter((0..16).map(|seed| Trace::of_gaussian(&[0.0], &[1.0], 0.0, seed)));
            let points = Vec::from_iter((0..32).map(|draw| [60.0 - speed * f64::from(draw)]));
            traces.push(Trace::new(points.iter().map(|point| (&point[..], &point[..], -6.0))));
            find(&traces, &[1.0], 1).late_and_other_chains(&traces, &[1.0]).0
        };
        assert_eq!([0.5, 0.0, -0.5].map(late), [vec![16], vec![], vec![]]);
    }

    #[test]
    fn a_few_chains_apart_or_far_out_are_strays() {
        let strays = |count, mode| {
            let traces = traces(&[(62, [0.0, 1.0, 0.0]), (count, mode)]);
            find(&traces, &[1.0; 2], 1).stray_and_other_chains(&traces).map(|chains| chains.0.len())
        };
        let [apart, apart_above] = [-2.0, 2.0].map(|peak| [30.0, 1.0, peak]);
        assert_eq!([6, 12].map(|count| strays(count, apart)), [Some(6), None]);
        assert_eq!([2, 6].map(|count| strays(count, apart_above)), [Some(2), None]);
        // These overlap the others.
        let [far, far_above, near] = [[6.0, 3.0, -2.0], [6.0, 3.0, 2.0], [2.0, 1.0, -2.0]];
        assert_eq!([far, far_above, near].map(|mode| strays(2, mode)), [Some(2), Some(0), Some(0)]);
    }

    #[test]
    fn a_mode_with_a_lone_chain_hints_at_modes_unseen() {
        let with = |count| groups(&[(16, [0.0, 1.0, 0.0]), (count, [30.0, 1.0, 0.0])]);
        assert_eq!([1, 2].map(|count| with(count).are_all_found()), [false, true]);
    }
}
