//! What the last pilot's draws tell: each quantity's place and spread, how well its mean is
//! estimated, and control variates for it.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, s};

use super::pilot::{MOST_DRAWS, Pilot};
use crate::backend::LANE_GROUP;
use crate::base::error::Result;
use crate::base::linalg::{column_means, gram, multiply, solve_positive};
use crate::base::numeric::{mean, sorted};
use crate::base::parallel::in_parts;
use crate::graph::Matrix;
use crate::infer::estimate::{ControlVariates, Edges, Guide, Readout, Weights};
use crate::infer::geometry::Lack;
use crate::infer::job::Job;
use crate::infer::sampler::Chain;

/// A regression on every gradient needs this many draws for each of them.
const DRAWS_PER_WEIGHT: usize = 6;
/// A share of each control variate is held back. On an exactly Gaussian target they would
/// otherwise leave only rounding error, which standard errors cannot see.
const MAX_FACTOR: f64 = 0.97;
/// A control variate is used if it leaves at most this share of the variance.
const USEFUL_SHARE: f64 = 0.8;
/// And only if its mean in the pilot is within this many standard errors of zero.
const MAX_MEAN_Z: f64 = 6.0;
/// The draws that guide the histograms of generated quantities.
const GENERATED_DRAWS: usize = 512;

pub(super) struct Survey {
    pub guides: Vec<Guide>,
    pub control_variates: Option<ControlVariates>,
    /// As in the plan.
    pub inefficiency: Option<[f64; 2]>,
}

pub(super) struct Wishes<'a> {
    /// What control variates may cost in an iteration.
    pub control_work: f64,
    /// Quantities generated on the host are slow, so they count toward the precision only with this.
    pub whole: bool,
    /// Quantities that lack a moment never do.
    pub missing: &'a [(usize, Lack)],
    /// A scale may have a shelf toward 0 that the pilot missed, where control variates do nothing. So the
    /// worst mean is then not counted on to beat independent draws.
    pub has_scales: bool,
}

/// The draws that a regression on every gradient wants, if a pilot may have so many.
pub(super) fn draws_for_controls(dimension: usize) -> Option<usize> {
    (DRAWS_PER_WEIGHT * dimension <= MOST_DRAWS).then_some((DRAWS_PER_WEIGHT + 1) * dimension)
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

/// For each column, the sum of `term` over the rows of two tables. It makes no third table, since fresh
/// memory costs more than this arithmetic.
fn column_sums(left: ArrayView2<f64>, right: ArrayView2<f64>, term: impl Fn(f64, f64) -> f64) -> Array1<f64> {
    let mut sums = Array1::zeros(left.ncols());
    for (left, right) in left.rows().into_iter().zip(right.rows()) {
        Zip::from(&mut sums).and(left).and(right).for_each(|sum, &left, &right| *sum += term(left, right));
    }
    sums
}

fn column_products(left: ArrayView2<f64>, right: ArrayView2<f64>) -> Array1<f64> {
    column_sums(left, right, |left, right| left * right)
}

/// Takes each column's mean away, and returns those.
fn centre(values: &mut Array2<f64>) -> Array1<f64> {
    let means = column_means(values.view());
    *values -= &means;
    means
}

/// The variance, over pairs, of each column's average within a pair.
fn between_pairs(values: &Array2<f64>, pairs: usize) -> Array1<f64> {
    let draws = values.nrows() / pairs;
    let mut averages = Array2::zeros((pairs, values.ncols()));
    for (mut average, draws) in averages.rows_mut().into_iter().zip(values.axis_chunks_iter(Axis(0), draws)) {
        average.assign(&column_means(draws));
    }
    averages.var_axis(Axis(0), 1.0)
}

fn guide(values: ArrayView1<f64>) -> Guide {
    let values = sorted(values.iter().copied().filter(|value| value.is_finite()));
    Guide {
        shift: Some(mean(&values)).filter(|mean| mean.is_finite()).unwrap_or(0.0),
        edges: Edges::new(&values),
    }
}

pub(super) fn survey(job: &Job, pilot: &Pilot, readout: &Readout, wishes: Wishes) -> Result<Survey> {
    let Wishes { control_work, whole, missing, has_scales } = wishes;
    let whole = whole || !readout.derived.needs_parameters() || readout.reported.is_empty();
    let all = || pilot.draws.iter().flatten();
    let mut offsets = match whole {
        true => stack_rows(readout.quantities(all())),
        false => table(pilot, |chain| &chain.record[readout.reported.clone()]),
    };
    let columns = Vec::from_iter(offsets.columns());
    let guides =
        in_parts(job.threads(), &columns, LANE_GROUP, |part| Vec::from_iter(part.iter().copied().map(guide)));
    let mut guides = guides.concat();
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

    let variances = column_products(offsets.view(), offsets.view()) / offsets.nrows() as f64;
    let reported = s![.., ..readout.reported.len()];
    let fitted = (control_work > 0.0 && !readout.reported.is_empty())
        .then(|| {
            fit_controls(pilot, readout, offsets.slice(reported).as_standard_layout().view(), control_work)
        })
        .flatten();
    let control_variates = fitted.map(|(controls, corrected)| {
        offsets.slice_mut(reported).assign(&corrected);
        controls
    });
    let mut shares = between_pairs(&offsets, pairs) / variances * (draws * pilot.stride) as f64;
    missing.iter().for_each(|&(quantity, _)| shares[quantity] = f64::NAN);
    let shares = sorted(shares.into_iter().filter(|share| share.is_finite() && *share > 0.0));
    let [best, worst] = shares.first().zip(shares.last()).map_or([1.0; 2], |(&best, &worst)| [best, worst]);
    let worst = if has_scales { worst.max(1.0) } else { worst };
    Ok(Survey { guides, control_variates, inefficiency: Some([best, worst]) })
}

/// The control variates, and the pilot's `offsets` from their means with those added.
fn fit_controls(
    pilot: &Pilot,
    readout: &Readout,
    offsets: ArrayView2<f64>,
    work: f64,
) -> Option<(ControlVariates, Array2<f64>)> {
    let mut gradients = table(pilot, |chain| &chain.record[readout.gradient.clone()]);
    let mut points = table(pilot, |chain| &chain.record[readout.point.clone()]);
    let (mean_gradient, point_centre) = (centre(&mut gradients), centre(&mut points));
    let (dimension, pairs) = (points.ncols(), pilot.draws.len());
    let are_parameters = readout.reported == readout.point;

    let by_own_gradient = are_parameters.then(|| {
        let cross = column_products(offsets, gradients.view());
        let weights = (-&cross / column_products(gradients.view(), gradients.view())).mapv(finite_or_zero);
        let explained = -cross * &weights / column_products(offsets, offsets);
        (weights, explained.iter().all(|&share| share > 0.99))
    });
    // Where each parameter's own gradient explains it, a regression on all would only cost time.
    let explained = by_own_gradient.as_ref().is_some_and(|own| own.1);
    // Two products, at each of an iteration's two proposals.
    let may_be_dense =
        offsets.nrows() >= DRAWS_PER_WEIGHT * dimension && (8 * offsets.ncols() * dimension) as f64 <= work;
    let (mut first, gradient_weights, overfit) = if !explained && may_be_dense {
        let weights = -regress(offsets, &gradients)?;
        let overfit = (offsets.nrows() + dimension) as f64 / (offsets.nrows() - dimension) as f64;
        let first = multiply(gradients.view(), weights.t()) + weights.dot(&mean_gradient);
        (first, Weights::Dense(Matrix::new(weights)), overfit)
    } else {
        let (weights, _) = by_own_gradient?;
        ((gradients + mean_gradient) * &weights, Weights::Diagonal(weights.to_vec()), 1.0)
    };
    let (linear, point_weights) = if are_parameters {
        (points, Weights::Diagonal(vec![1.0; dimension]))
    } else {
        let weights = regress(offsets, &points)?;
        (multiply(points.view(), weights.t()), Weights::Dense(Matrix::new(weights)))
    };
    let second = linear * &first + Array1::from(gradient_weights.row_products(&point_weights));

    let mean_factors = factors(offsets, |offset| offset, &first, pairs, overfit)?;
    let square_factors = factors(offsets, |offset| offset * offset, &second, pairs, overfit)?;
    if mean_factors.iter().chain(&square_factors).all(|&factor| factor == 0.0) {
        return None;
    }
    // Outside the pilot, the residuals are larger by what the regression fitted of its noise.
    let widening = overfit.sqrt();
    Zip::from(&mut first).and(offsets).and_broadcast(&mean_factors).for_each(|value, offset, factor| {
        *value = (offset + factor * *value) * widening;
    });
    let (centre, mean_factors, square_factors) =
        (point_centre.to_vec(), mean_factors.to_vec(), square_factors.to_vec());
    Some((ControlVariates { gradient_weights, point_weights, centre, mean_factors, square_factors }, first))
}

fn finite_or_zero(value: f64) -> f64 {
    if value.is_finite() { value } else { 0.0 }
}

/// Least squares on centred `predictors`: one row of weights for each response.
fn regress(responses: ArrayView2<f64>, predictors: &Array2<f64>) -> Option<Array2<f64>> {
    let mut gram = gram(predictors.view());
    gram.diag_mut().mapv_inplace(|entry| entry * (1.0 + 1e-10));
    let weights = solve_positive(&gram, &multiply(predictors.t(), responses))?;
    Some(weights.t().as_standard_layout().mapv(finite_or_zero))
}

/// How much of each control variate to add to the `value` of its column of `offsets`. `None` if one of them
/// does not have mean zero, which means that the density has an edge.
fn factors(
    offsets: ArrayView2<f64>,
    value: impl Fn(f64) -> f64,
    controls: &Array2<f64>,
    pairs: usize,
    overfit: f64,
) -> Option<Array1<f64>> {
    let (means, count) = (column_means(controls.view()), offsets.nrows() as f64);
    let errors = (between_pairs(controls, pairs) / pairs as f64).mapv(f64::sqrt);
    if means.iter().zip(&errors).any(|(mean, error)| mean.abs() > MAX_MEAN_Z * error) {
        return None;
    }
    // No mean here is far above its spread, so these differences keep their digits.
    let controls = controls.view();
    let sums = column_sums(offsets, controls, |offset, _| value(offset));
    let own = column_sums(offsets, controls, |offset, _| value(offset).powi(2)) - &sums * &sums / count;
    let cross = column_sums(offsets, controls, |offset, control| value(offset) * control) - &sums * &means;
    let control = column_products(controls, controls) - &means * &means * count;
    Some(Zip::from(&own).and(&cross).and(&control).map_collect(|&own, &cross, &control| {
        let left_over = overfit * (1.0 - cross * cross / (own * control));
        if own > 0.0 && left_over <= USEFUL_SHARE { -MAX_FACTOR * cross / control } else { 0.0 }
    }))
}
