//! What the last pilot's draws tell: each quantity's place and spread, how well its mean is
//! estimated, and control variates for it.

use std::collections::HashMap;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis};

use super::pilot::Pilot;
use crate::backend::LANE_GROUP;
use crate::base::error::Result;
use crate::base::linalg::{column_means, gram, multiply, solve_positive};
use crate::base::numeric::{all_finite, dot, mean, sorted, variance};
use crate::base::parallel::map_among;
use crate::base::profile::stage;
use crate::graph::Matrix;
use crate::infer::estimate::{ControlVariates, Directions, Edges, Guide, Readout};
use crate::infer::geometry::Lack;
use crate::infer::job::Job;
use crate::infer::sampler::Chain;

/// A regression on every coordinate needs this many draws for each of them.
const DRAWS_PER_WEIGHT: usize = 3;
/// The most weights of such regressions that a plan holds.
const MAX_WEIGHTS: usize = 1 << 19;
/// A control variate is used if it explains this share of the variance between pairs, which chance rarely gives.
const USEFUL_SHARE: f64 = 0.2;
/// The draws that guide the histograms of generated quantities.
const GENERATED_DRAWS: usize = 512;

pub(super) struct Survey {
    pub guides: Vec<Guide>,
    pub control_variates: Option<ControlVariates>,
    /// As in the plan.
    pub inefficiency: Option<[f64; 2]>,
}

pub(super) struct Wishes<'a> {
    pub with_controls: bool,
    /// Quantities generated on the host are slow, so they count toward the precision only with this.
    pub whole: bool,
    /// Quantities that lack a moment never do.
    pub missing: &'a [(usize, Lack)],
    /// A scale may have a shelf toward 0 that the pilot missed, where control variates do nothing. So the
    /// worst mean is then not counted on to beat independent draws.
    pub has_scales: bool,
}

/// One row for each draw, pair after pair.
fn table<'a, R: AsRef<[f64]>>(pilot: &'a Pilot, row: impl Fn(&'a Chain) -> R) -> Array2<f64> {
    stack_rows(pilot.draws.iter().flatten().map(row))
}

fn stack_rows<R: AsRef<[f64]>>(rows: impl IntoIterator<Item = R>) -> Array2<f64> {
    let rows = Vec::from_iter(rows);
    let shape = (rows.len(), rows[0].as_ref().len());
    let entries = Vec::from_iter(rows.iter().map(AsRef::as_ref)).concat();
    Array2::from_shape_vec(shape, entries).expect("records have one length")
}

/// For each column of `offsets`, each pair's averages of it and of its square.
fn pair_averages(offsets: ArrayView2<f64>, pairs: usize) -> Vec<[Vec<f64>; 2]> {
    let mut averages = vec![[vec![0.0; pairs], vec![0.0; pairs]]; offsets.ncols()];
    for (pair, draws) in offsets.axis_chunks_iter(Axis(0), offsets.nrows() / pairs).enumerate() {
        let (means, squares) = (column_means(draws), column_means(draws.pow2().view()));
        for (column, averages) in averages.iter_mut().enumerate() {
            (averages[0][pair], averages[1][pair]) = (means[column], squares[column]);
        }
    }
    averages
}

fn guide(values: ArrayView1<f64>) -> Guide {
    let values = sorted(values.iter().copied().filter(|value| value.is_finite()));
    let edges = Edges::new(&values);
    // From its usual value, a quantity that never leaves it has offsets of exactly 0.
    let shift = edges.usual_value().unwrap_or_else(|| mean(&values));
    Guide { shift: if shift.is_finite() { shift } else { 0.0 }, edges }
}

pub(super) fn survey(job: &Job, pilot: &Pilot, readout: &Readout, wishes: Wishes) -> Result<Survey> {
    let _stage = stage("reading the pilot");
    let Wishes { with_controls, whole, missing, has_scales } = wishes;
    let whole = whole || !readout.derived.needs_parameters() || readout.reported.is_empty();
    let all = || pilot.draws.iter().flatten();
    let mut offsets = match whole {
        true => stack_rows(readout.quantities(all())),
        false => table(pilot, |chain| &chain.record[readout.reported.clone()]),
    };
    let columns = Vec::from_iter(offsets.columns());
    let mut guides = map_among(job.threads(), &columns, LANE_GROUP, |&column| guide(column));
    offsets -= &guides.iter().map(|guide| guide.shift).collect::<Array1<f64>>();
    if !whole {
        let some = stack_rows(readout.quantities(all().step_by((offsets.nrows() / GENERATED_DRAWS).max(1))));
        guides.extend(some.columns().into_iter().skip(offsets.ncols()).map(guide));
    }
    readout.derived.check()?;
    let (pairs, draws) = (pilot.draws.len(), pilot.draws[0].len());
    if draws == 1 {
        return Ok(Survey { guides, control_variates: None, inefficiency: None });
    }

    let mut averages = pair_averages(offsets.view(), pairs);
    let variances =
        Vec::from_iter(averages.iter().map(|[means, squares]| mean(squares) - mean(means).powi(2)));
    let control_variates =
        with_controls.then(|| fit_controls(job, pilot, offsets.view(), &mut averages)).flatten();
    let share = |(([means, _], posterior), quantity): ((&[Vec<f64>; 2], f64), usize)| {
        let has_moments = missing.binary_search_by_key(&quantity, |lack| lack.0).is_err();
        Some(variance(means) / posterior * (draws * pilot.stride) as f64)
            .filter(|share| has_moments && share.is_finite() && *share > 0.0)
    };
    let shares = sorted(averages.iter().zip(variances).zip(0..).filter_map(share));
    let [best, worst] = shares.first().zip(shares.last()).map_or([1.0; 2], |(&best, &worst)| [best, worst]);
    // The pilot has seen too little of a rare event to say that anything helps it.
    let has_rare =
        guides.iter().zip(job.spans()).any(|(guide, span)| span > 0.0 && guide.edges.usual_value().is_some());
    let worst = if has_scales || has_rare { worst.max(1.0) } else { worst };
    Ok(Survey { guides, control_variates, inefficiency: Some([best, worst]) })
}

/// Also takes the control variates from the pairs' `averages`.
fn fit_controls(
    job: &Job,
    pilot: &Pilot,
    offsets: ArrayView2<f64>,
    averages: &mut [[Vec<f64>; 2]],
) -> Option<ControlVariates> {
    let directions = regress_on_positions(pilot, offsets).unwrap_or_else(|| {
        let coordinates: HashMap<&String, usize> =
            job.model().parameter_names.iter().zip(0..job.model().dim()).collect();
        Directions::Own(
            job.names()[..offsets.ncols()].iter().map(|name| coordinates.get(name).copied()).collect(),
        )
    });
    let iterations = (pilot.draws[0].len() - 1) * pilot.stride + 1;
    let controls =
        Vec::from_iter(pilot.momenta.iter().map(|momenta| directions.controls(momenta, iterations)));
    let fit = |(quantity, averages): (usize, &mut [Vec<f64>; 2])| {
        [0, 1].map(|power| {
            remove(&mut averages[power], &Vec::from_iter(controls.iter().map(|pair| pair[quantity][power])))
        })
    };
    let factors = Vec::from_iter(averages.iter_mut().enumerate().map(fit));
    factors.iter().any(|factors| *factors != [0.0; 2]).then_some(ControlVariates { directions, factors })
}

/// `None` if the pilot has too few draws for that, or the weights would be too many.
fn regress_on_positions(pilot: &Pilot, offsets: ArrayView2<f64>) -> Option<Directions> {
    let dimension = pilot.draws[0][0].position().len();
    if offsets.nrows() < DRAWS_PER_WEIGHT * dimension || offsets.ncols() * dimension > MAX_WEIGHTS {
        return None;
    }
    let mut positions = table(pilot, Chain::position);
    positions -= &column_means(positions.view());
    let weights = solve_positive(&gram(positions.view()), &multiply(positions.t(), offsets))?;
    let finite_or_zero = |weight: f64| if weight.is_finite() { weight } else { 0.0 };
    Some(Directions::Dense(Matrix::new(weights.t().as_standard_layout().mapv(finite_or_zero))))
}

/// Takes from `values` the multiple of `controls` that leaves them the least variance, and returns that multiple.
/// It is 0 where little would be gained.
fn remove(values: &mut [f64], controls: &[f64]) -> f64 {
    let (count, centre) = (values.len() as f64, mean(controls));
    let covariance =
        dot(values, &Vec::from_iter(controls.iter().map(|control| control - centre))) / (count - 1.0);
    let factor = covariance / variance(controls);
    let explained = factor * covariance / variance(values);
    if !all_finite(&[factor, explained]) || explained < USEFUL_SHARE {
        return 0.0;
    }
    values.iter_mut().zip(controls).for_each(|(value, control)| *value -= factor * control);
    factor
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_control_is_removed_only_if_it_explains_much() {
        let (controls, rest) = ([1.0, -1.0, 1.0, -1.0], [1.0, 1.0, -1.0, -1.0]);
        let removed = |factor: f64| {
            let mut values: [f64; 4] = std::array::from_fn(|pair| factor * controls[pair] + rest[pair]);
            (remove(&mut values, &controls), values)
        };
        assert_eq!(removed(3.0), (3.0, rest));
        assert_eq!(removed(0.25), (0.0, [1.25, 0.75, -0.75, -1.25]));
        assert_eq!(remove(&mut [1.0, 2.0], &[0.0, 0.0]), 0.0);
    }
}
