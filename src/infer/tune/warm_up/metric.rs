//! Fitting a metric to draws and their gradients.
//!
//! The fit is the geometric mean of the draws' covariance and the inverse of the gradients'. For a
//! Gaussian that is exact from any draws at all, so it works long before the chains have mixed.

use ndarray::{Array1, Array2, ArrayView1, Axis, concatenate, s};

use super::explore::Trace;
use crate::base::error::{Error, Result};
use crate::base::linalg::{
    cholesky, column_means, eigen, eigenvalues, factor_of_inverse, gram, multiply, stack,
};
use crate::base::numeric::{median, sorted};
use crate::base::profile::stage;
use crate::graph::Matrix;
use crate::graph::coordinates::Coordinates;
use crate::infer::tune::Metric;

/// Above this dimension a dense metric is fitted only on request, and above the next not at all.
const DENSE_DIMENSION: usize = 768;
const MAX_DENSE_DIMENSION: usize = 2048;
/// Draws for each dimension that a dense fit needs, and that a final one does.
const DENSE_DRAWS: f64 = 1.3;
const FINAL_DRAWS: f64 = 3.0;
/// The draws whose span a low-rank fit looks in, and the most directions that it keeps.
const SPAN_DRAWS: usize = 128;
const MAX_RANK: usize = 48;
/// A direction is kept if its variance is this many times too large or too small.
const STRETCH_CUTOFF: f64 = 2.5;
/// The most that one round may change a scale.
const MAX_SCALE_CHANGE: f64 = 1e4;
/// The most that the log of any scale may change in the last round.
const STABLE_SCALE: f64 = 0.5;

#[derive(Clone)]
pub(super) struct Fit {
    pub metric: Metric,
    pub coordinates: Coordinates,
    /// Each parameter's scale on its own.
    pub scales: Vec<f64>,
    pub enough_draws: bool,
}

impl Fit {
    /// Whether it is good enough to be the last, after the fit with these `scales`.
    pub fn is_final_after(&self, scales: &[f64]) -> bool {
        let is_stable = |(new, old): (&f64, &f64)| (new / old).ln().abs() < STABLE_SCALE;
        self.enough_draws && self.scales.iter().zip(scales).all(is_stable)
    }
}

fn diagonal(centre: Vec<f64>, scales: Vec<f64>) -> Fit {
    Fit {
        metric: Metric::Diagonal,
        coordinates: Coordinates::Diagonal { centre, scales: scales.clone() },
        scales,
        enough_draws: true,
    }
}

/// From the starts alone, by medians, since gradients far from the posterior can be enormous.
pub(super) fn first_guess(starts: &Trace) -> Fit {
    let spread = |values: ArrayView1<f64>| {
        let centre = median(values.iter().copied());
        median(values.iter().map(|value| (value - centre).abs()))
    };
    let scale = |(points, gradients)| {
        Some((spread(points) / spread(gradients)).sqrt()).filter(|scale| scale.is_normal()).unwrap_or(1.0)
    };
    let scales = starts
        .points
        .columns()
        .into_iter()
        .zip(starts.gradients.columns())
        .map(scale)
        .map(|scale| scale.min(1e9));
    diagonal(starts.centre().to_vec(), scales.collect())
}

/// What a fit should know besides the draws.
#[derive(Clone, Copy)]
pub(super) struct Guidance {
    /// The user's choice.
    pub wanted: Option<Metric>,
    pub has_edge: bool,
    /// The cost of the model's gradient.
    pub work: f64,
}

/// `previous` are the last fit's scales.
pub(super) fn fit(traces: &[&Trace], previous: &[f64], guidance: Guidance) -> Result<Fit> {
    let _stage = stage("fitting the metric");
    let (Guidance { wanted, has_edge, work }, dimension) = (guidance, previous.len());
    if wanted == Some(Metric::Dense) && dimension > MAX_DENSE_DIMENSION {
        return Err(Error::input(format!(
            "a dense metric is fitted for at most {MAX_DENSE_DIMENSION} parameters, not {dimension}; use low-rank"
        )));
    }
    let (mut points, mut gradients) = deviations(traces, previous);
    let squares = |values: &Array2<f64>| values.fold_axis(Axis(0), 0.0, |sum, value| sum + value * value);
    let mut changes = (squares(&points) / squares(&gradients)).mapv(|ratio| {
        if ratio.is_nan() { 1.0 } else { ratio.powf(0.25).clamp(MAX_SCALE_CHANGE.recip(), MAX_SCALE_CHANGE) }
    });
    // Gradients know nothing of an edge or a jump, and a constant one nothing at all. The draws' spread must do.
    let firsts = stack(&traces.iter().map(|trace| trace.points.row(0).to_owned()).collect::<Vec<_>>());
    let spreads = firsts.std_axis(Axis(0), 1.0) / ndarray::aview1(previous);
    let blind = has_edge || squares(&gradients).iter().any(|&variation| variation == 0.0);
    if blind && traces.len() > 1 {
        changes.zip_mut_with(&spreads, |change, spread| *change = change.min(spread.max(0.01)));
    }
    points /= &changes;
    gradients *= &changes;
    let scales = (changes * ndarray::aview1(previous)).to_vec();
    let centres: Vec<Array1<f64>> = traces.iter().map(|trace| trace.centre()).collect();
    let centre = (0..dimension)
        .map(|parameter| median(centres.iter().map(|centre| centre[parameter])))
        .collect::<Vec<_>>();
    let simple = diagonal(centre.clone(), scales.clone());

    // With the right scales, a Gaussian of independent parameters has gradient -x.
    let total = squares(&points).sum();
    let misfit = squares(&(&points + &gradients)).sum() / total * dimension as f64;
    if wanted == Some(Metric::Diagonal)
        || (wanted.is_none() && (blind || misfit < 0.5))
        || !misfit.is_finite()
    {
        return Ok(simple);
    }
    let norm = (total / dimension as f64).sqrt();
    let (points, gradients) = (points / norm, gradients / norm);
    let draws = (points.nrows() - traces.len()) as f64 / dimension as f64;
    let may_be_dense = wanted == Some(Metric::Dense) || (wanted.is_none() && dimension <= DENSE_DIMENSION);
    let is_whole = draws >= DENSE_DRAWS && (may_be_dense || dimension <= 2 * SPAN_DRAWS);
    let shape = match is_whole {
        true => geometric_mean(&points, &gradients, 1e-9).map(|covariance| (covariance, None)),
        false => within_span(&points, &gradients).map(|(covariance, basis)| (covariance, Some(basis))),
    };
    let Some((covariance, basis)) = shape else { return Ok(simple) };
    let Some(variances) = eigenvalues(&covariance).filter(|values| values[0] > 0.0) else {
        return Ok(simple);
    };
    let enough_draws = !may_be_dense || draws >= FINAL_DRAWS;

    let mut order: Vec<usize> = (0..variances.len()).collect();
    order.sort_by(|&a, &b| variances[b].ln().abs().total_cmp(&variances[a].ln().abs()));
    let rank = order
        .iter()
        .take(MAX_RANK)
        .take_while(|&&index| variances[index].ln().abs() > STRETCH_CUTOFF.ln())
        .count();
    // Steps in a trajectory grow with the ratio of the largest scale left to the smallest.
    let cost = |corrected: usize, products: usize| {
        let left = sorted(order[corrected..].iter().map(|&index| variances[index]).chain([1.0]));
        (work + products as f64) * (left[left.len() - 1] / left[0]).sqrt()
    };
    let whole = may_be_dense && variances.len() == dimension;
    let costs = [
        (Metric::Diagonal, cost(0, 0)),
        (Metric::LowRank, cost(rank, (8 * rank + 32) * dimension)),
        (Metric::Dense, if whole { 1.2 * cost(dimension, 2 * dimension * dimension) } else { f64::INFINITY }),
    ];
    let cheapest = costs.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map(|choice| choice.0);
    let fitted = match wanted.or(cheapest) {
        Some(Metric::Dense) if whole => {
            let covariance = match basis {
                Some(basis) => multiply(multiply(basis.view(), covariance.view()).view(), basis.t()),
                None => covariance,
            };
            cholesky(&covariance).map(|factor| {
                let factor = Matrix::new(factor * ndarray::aview1(&scales).insert_axis(Axis(1)));
                (Metric::Dense, Coordinates::Triangular { centre, factor, lower: true })
            })
        }
        Some(Metric::Dense | Metric::LowRank) if rank > 0 => eigen(&covariance).map(|(_, vectors)| {
            let mut kept = vectors.select(Axis(1), &order[..rank]).as_standard_layout().into_owned();
            if let Some(basis) = basis {
                kept = multiply(basis.view(), kept.view());
            }
            let directions = Matrix::new(kept.t().as_standard_layout().into_owned());
            let stretches = order[..rank].iter().map(|&index| variances[index].sqrt()).collect();
            (Metric::LowRank, Coordinates::LowRank { centre, scales: scales.clone(), directions, stretches })
        }),
        _ => None,
    };
    let (metric, coordinates) = fitted.unwrap_or((simple.metric, simple.coordinates));
    Ok(Fit { metric, coordinates, scales, enough_draws })
}

/// Draws and gradients about each chain's own mean, so that separate modes do not stretch the
/// metric, in units of `scales`. A chain with wild values counts no more than a few others.
fn deviations(traces: &[&Trace], scales: &[f64]) -> (Array2<f64>, Array2<f64>) {
    let scales = ndarray::aview1(scales);
    let centred = |values: &Array2<f64>| {
        // From the first row, so that a constant column becomes exactly zero.
        let offsets = values - &values.row(0);
        &offsets - &column_means(offsets.view())
    };
    let mut chains: Vec<[Array2<f64>; 2]> = traces
        .iter()
        .map(|trace| [centred(&trace.points) / scales, centred(&trace.gradients) * scales])
        .collect();
    let size = |values: &Array2<f64>| values.iter().map(|value| value * value).sum::<f64>();
    let usual = [0, 1].map(|part| median(chains.iter().map(|chain| size(&chain[part]))));
    for chain in &mut chains {
        let excess = (size(&chain[0]) / usual[0]).max(size(&chain[1]) / usual[1]) / 4.0;
        if excess > 1.0 {
            chain.iter_mut().for_each(|values| *values /= excess.sqrt());
        }
    }
    let join = |part: usize| {
        concatenate(Axis(0), &chains.iter().map(|chain| chain[part].view()).collect::<Vec<_>>())
            .expect("one width")
    };
    (join(0), join(1))
}

/// The S with `S (G'G) S = X'X`.
fn geometric_mean(points: &Array2<f64>, gradients: &Array2<f64>, ridge: f64) -> Option<Array2<f64>> {
    let ridged = |values: &Array2<f64>| gram(values.view()) + Array2::<f64>::eye(values.ncols()) * ridge;
    let precision = ridged(gradients);
    // With G'G = L L', S is L^-T (L' X'X L)^(1/2) L^-1.
    let (lower, inverse_transposed) = (cholesky(&precision)?, factor_of_inverse(&precision)?);
    let (values, vectors) =
        eigen(&multiply(lower.t(), multiply(ridged(points).view(), lower.view()).view()))?;
    let floor = values[values.len() - 1] * 1e-14;
    let root = multiply(inverse_transposed.view(), vectors.view())
        * Array1::from(values).mapv(|value| value.max(floor).powf(0.25));
    Some(gram(root.t()))
}

/// The same, within the span of some of the draws and their gradients, and the basis that it is in.
fn within_span(points: &Array2<f64>, gradients: &Array2<f64>) -> Option<(Array2<f64>, Array2<f64>)> {
    let some = s![..;points.nrows().div_ceil(SPAN_DRAWS) as isize, ..];
    let span = concatenate(Axis(0), &[points.slice(some), gradients.slice(some)]).ok()?;
    let (values, vectors) = eigen(&gram(span.t()))?;
    let first = values.partition_point(|&value| value <= 1e-10 * values[values.len() - 1]);
    let weights = &vectors.slice(s![.., first..]) / &ndarray::aview1(&values[first..]).mapv(f64::sqrt);
    let basis = multiply(span.t(), weights.as_standard_layout().view());
    let covariance = geometric_mean(
        &multiply(points.view(), basis.view()),
        &multiply(gradients.view(), basis.view()),
        1e-6,
    )?;
    Some((covariance, basis))
}
