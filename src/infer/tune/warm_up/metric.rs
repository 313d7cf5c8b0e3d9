//! Fitting a metric to draws and their gradients.
//!
//! The fit is the geometric mean of the draws' covariance and the inverse of the gradients'. For a
//! Gaussian that is exact from any draws at all, so it works long before the chains have mixed.

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, Zip, aview1, s};

use super::curvature::Curvature;
use super::trace::{Columns, Part, Trace};
use crate::base::error::{Error, Result};
use crate::base::linalg::{
    cholesky, eigen, eigenvalues, factor_of_inverse, gram, multiply, orthonormal, stack,
};
use crate::base::numeric::{median, sorted};
use crate::base::parallel::{both, map_among};
use crate::base::profile::stage;
use crate::graph::Matrix;
use crate::graph::coordinates::Coordinates;
use crate::infer::plan::Metric;

/// A dense metric is always tried up to the first dimension. Up to the second it is tried where a gradient costs far
/// more than it would, or a few directions do not suffice. Up to the third it is fitted on request.
const DENSE_DIMENSIONS: [usize; 3] = [256, 768, 2048];
/// Draws for each dimension that a dense fit needs, and that a final one does.
const DENSE_DRAWS: [f64; 2] = [1.3, 3.0];
/// The most draws of a low-rank fit, and the most directions that it keeps.
const LOW_RANK_DRAWS: usize = 768;
const MAX_RANK: usize = 48;
/// So many of those, the strongest, are made exact with further gradients.
const SHARPENED: usize = 12;
/// Where more directions than this stand out, many others nearly do.
pub(in crate::infer::tune) const FEW_DIRECTIONS: usize = 8;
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
    let scale = |(points, gradients): (_, ArrayView1<f64>)| {
        // Starts that all coincide show only a slope, down which the first steps must not go far.
        let from_slope = || gradients[0].abs().max(1.0).sqrt().recip();
        Some((spread(points) / spread(gradients)).sqrt())
            .filter(|scale| scale.is_normal())
            .unwrap_or_else(from_slope)
    };
    let scales = starts.points.rows.columns().into_iter().zip(starts.gradients.rows.columns()).map(scale);
    diagonal(starts.points.means.to_vec(), scales.map(|scale| scale.min(1e9)).collect())
}

/// What a fit should know besides the draws.
#[derive(Clone, Copy)]
pub(super) struct Guidance<'a> {
    /// The user's choice.
    pub wanted: Option<Metric>,
    pub has_edge: bool,
    /// The cost of the model's gradient.
    pub work: f64,
    pub threads: usize,
    /// Absent where a fit must do without further gradients.
    pub curvature: Option<Curvature<'a>>,
}

/// Draws and gradients count about each chain's own mean, so that separate modes do not stretch the metric.
/// `previous` are the last fit's scales.
pub(super) fn fit(traces: &[&Trace], previous: &[f64], guidance: Guidance) -> Result<Fit> {
    let _stage = stage("fitting the metric");
    let (Guidance { wanted, has_edge, threads, .. }, dimension) = (guidance, previous.len());
    if wanted == Some(Metric::Dense) && dimension > DENSE_DIMENSIONS[2] {
        return Err(Error::input(format!(
            "a dense metric is fitted for at most {} parameters, not {dimension}; use low-rank",
            DENSE_DIMENSIONS[2]
        )));
    }
    let (previous, weights) = (aview1(previous), weights(traces, previous));
    let pooled = |part: Part| {
        let mut sum = Array1::<f64>::zeros(dimension);
        traces
            .iter()
            .zip(&weights)
            .for_each(|(trace, &weight)| sum.scaled_add(weight * trace.len() as f64, &part(trace).variances));
        sum
    };
    let (of_points, of_gradients) = (pooled(|trace| &trace.points), pooled(|trace| &trace.gradients));
    let mut changes = ((&of_points / &of_gradients).powf(0.25) / previous).mapv(|change| {
        if change.is_nan() { 1.0 } else { change.clamp(MAX_SCALE_CHANGE.recip(), MAX_SCALE_CHANGE) }
    });
    // Gradients know nothing of an edge or a jump, and a constant one nothing at all. The draws' spread must do.
    let blind = has_edge || of_gradients.iter().any(|&variation| variation == 0.0);
    if blind && traces.len() > 1 {
        let firsts = stack(&Vec::from_iter(traces.iter().map(|trace| trace.points.rows.row(0).to_owned())));
        let spreads = firsts.std_axis(Axis(0), 1.0) / previous;
        changes.zip_mut_with(&spreads, |change, spread| *change = change.min(spread.max(0.01)));
    }
    let scales = changes * previous;
    let middle = |&parameter: &usize| median(traces.iter().map(|trace| trace.points.means[parameter]));
    let centre = map_among(threads, &Vec::from_iter(0..dimension), 256, middle);
    let simple = diagonal(centre.clone(), scales.to_vec());
    if wanted == Some(Metric::Diagonal) || (wanted.is_none() && blind) {
        return Ok(simple);
    }
    let norm = (of_points / scales.pow2()).mean().unwrap_or(1.0).sqrt();
    let sample = Sample {
        traces,
        weights: &Vec::from_iter(weights.iter().map(|weight| weight.sqrt() / norm)),
        scales,
        threads,
    };
    Ok(sample.with_correlations(centre, guidance).unwrap_or(simple))
}

/// A chain with wild values counts no more than a few others.
fn weights(traces: &[&Trace], scales: &[f64]) -> Vec<f64> {
    let squares = aview1(scales).pow2();
    let inverses = squares.recip();
    let sizes = Vec::from_iter(
        traces
            .iter()
            .map(|trace| [trace.points.variances.dot(&inverses), trace.gradients.variances.dot(&squares)]),
    );
    let usual = [0, 1].map(|part| median(sizes.iter().map(|size| size[part])));
    sizes.iter().map(|size| ((size[0] / usual[0]).max(size[1] / usual[1]) / 4.0).max(1.0).recip()).collect()
}

/// The draws of a fit, in units of its `scales`.
struct Sample<'a> {
    traces: &'a [&'a Trace],
    /// Of each chain's deviations.
    weights: &'a [f64],
    scales: Array1<f64>,
    threads: usize,
}

/// A covariance, by its eigenvalues and its eigenvectors as columns, those furthest from 1 first.
struct Spectrum {
    variances: Vec<f64>,
    directions: Array2<f64>,
}

impl Spectrum {
    fn of(covariance: &Array2<f64>) -> Option<Self> {
        let (values, vectors) = eigen(covariance).filter(|(values, _)| values[0] > 0.0)?;
        let mut order = Vec::from_iter(0..values.len());
        order.sort_by(|&a, &b| values[b].ln().abs().total_cmp(&values[a].ln().abs()));
        let directions = vectors.select(Axis(1), &order).as_standard_layout().into_owned();
        Some(Self { variances: order.iter().map(|&index| values[index]).collect(), directions })
    }

    fn without_directions(covariance: &Array2<f64>) -> Option<Self> {
        let mut variances = eigenvalues(covariance).filter(|values| values[0] > 0.0)?;
        variances.sort_by(|a, b| b.ln().abs().total_cmp(&a.ln().abs()));
        Some(Self { variances, directions: Array2::default((0, 0)) })
    }

    /// How many directions are worth correcting.
    fn rank(&self) -> usize {
        self.variances
            .iter()
            .take(MAX_RANK)
            .take_while(|variance| variance.ln().abs() > STRETCH_CUTOFF.ln())
            .count()
    }

    /// Steps in a trajectory grow with the ratio of the largest scale left to the smallest.
    fn steps(&self, corrected: usize) -> f64 {
        let left = sorted(self.variances[corrected..].iter().copied().chain([1.0]));
        (left[left.len() - 1] / left[0]).sqrt()
    }
}

impl Sample<'_> {
    /// The kind of metric that is wanted, or else that makes a trajectory cheapest. `None` if the draws give none.
    fn with_correlations(
        &self,
        centre: Vec<f64>,
        Guidance { wanted, work, curvature, .. }: Guidance,
    ) -> Option<Fit> {
        let (dimension, scales) = (centre.len(), self.scales.to_vec());
        let draws = self.traces.iter().map(|trace| trace.len() - 1).sum::<usize>() as f64 / dimension as f64;
        let (is_small, has_draws) = (dimension <= DENSE_DIMENSIONS[0], draws >= DENSE_DRAWS[0]);
        let few_directions =
            if is_small && has_draws { None } else { Some(self.strongest_directions(curvature)?) };
        let repays = work >= 10.0 * dimension.pow(2) as f64
            || few_directions.as_ref().is_some_and(|spectrum| spectrum.rank() > FEW_DIRECTIONS);
        let may_be_dense = wanted == Some(Metric::Dense)
            || (wanted.is_none() && (is_small || (dimension <= DENSE_DIMENSIONS[1] && repays)));
        let covariance = match (may_be_dense && has_draws) || few_directions.is_none() {
            true => Some(self.covariance(wanted)?),
            false => None,
        };
        // Its directions take several times as long to find, and are seldom needed.
        let spectrum = covariance.as_ref().map_or(few_directions, Spectrum::without_directions)?;
        let (rank, cost) = (spectrum.rank(), |corrected, products: usize| {
            (work + products as f64) * spectrum.steps(corrected)
        });
        let costs = [
            (Metric::Diagonal, cost(0, 0)),
            (Metric::LowRank, cost(rank, (8 * rank + 32) * dimension)),
            (
                Metric::Dense,
                if may_be_dense && has_draws {
                    1.2 * cost(dimension, 2 * dimension.pow(2))
                } else {
                    f64::INFINITY
                },
            ),
        ];
        let cheapest = costs.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map(|choice| choice.0);
        let (metric, coordinates) = match (wanted.or(cheapest), covariance) {
            (Some(Metric::Dense), Some(covariance)) => {
                let factor = Matrix::new(cholesky(&covariance)? * self.scales.view().insert_axis(Axis(1)));
                (Metric::Dense, Coordinates::Triangular { centre, factor, lower: true })
            }
            (Some(Metric::Dense | Metric::LowRank), covariance) if rank > 0 => {
                let spectrum = covariance.as_ref().map_or(Some(spectrum), Spectrum::of)?;
                let directions = Matrix::new(
                    spectrum.directions.slice(s![.., ..rank]).t().as_standard_layout().into_owned(),
                );
                let stretches = spectrum.variances[..rank].iter().map(|variance| variance.sqrt()).collect();
                (
                    Metric::LowRank,
                    Coordinates::LowRank { centre, scales: scales.clone(), directions, stretches },
                )
            }
            _ => (Metric::Diagonal, Coordinates::Diagonal { centre, scales: scales.clone() }),
        };
        Some(Fit { metric, coordinates, scales, enough_draws: !may_be_dense || draws >= DENSE_DRAWS[1] })
    }

    /// `None` if the draws give none, or nothing is `wanted` and the scales are exact already.
    fn covariance(&self, wanted: Option<Metric>) -> Option<Array2<f64>> {
        let [points, gradients] = self.deviations(usize::MAX);
        // With the right scales, a Gaussian of independent parameters has gradient -x.
        let misfit = Zip::from(&points).and(&gradients).fold(0.0, |sum, x, slope| sum + (x + slope).powi(2));
        if wanted.is_none() && misfit < 0.5 {
            return None;
        }
        geometric_mean([points.view(), gradients.view()], 1e-9, self.threads)
    }

    /// Of up to `most` draws and of their gradients, chain after chain.
    fn deviations(&self, most: usize) -> [Array2<f64>; 2] {
        let all = self
            .traces
            .iter()
            .zip(self.weights)
            .flat_map(|chain| (0..chain.0.len()).map(move |draw| (chain, draw)));
        let chosen = Vec::from_iter(all.clone().step_by(all.count().div_ceil(most)));
        let table = |&(part, units): &(Part, &Array1<f64>)| {
            let mut entries = Vec::with_capacity(chosen.len() * units.len());
            for &((trace, weight), draw) in &chosen {
                let Columns { rows, means, .. } = part(trace);
                let [row, means, units] = [rows.row(draw), means.view(), units.view()]
                    .map(|view| view.to_slice().expect("rows are contiguous"));
                entries.extend(
                    row.iter()
                        .zip(means)
                        .zip(units)
                        .map(|((value, mean), unit)| (value - mean) * unit * weight),
                );
            }
            Array2::from_shape_vec((chosen.len(), units.len()), entries).expect("one width")
        };
        let parts: [Part; 2] = [|trace| &trace.points, |trace| &trace.gradients];
        both(self.threads, [(parts[0], &self.scales.recip()), (parts[1], &self.scales)], table)
    }

    /// A draw and its gradient cancel under a standard Gaussian, so their sums point along what the scales miss. Half of
    /// the chains find the principal axes of those sums. The others measure them, since noise has large axes too.
    fn strongest_directions(&self, curvature: Option<Curvature>) -> Option<Spectrum> {
        let [points, gradients] = self.deviations(LOW_RANK_DRAWS);
        let half = points.nrows() / 2;
        let sums = &points.slice(s![..half, ..]) + &gradients.slice(s![..half, ..]);
        let count = (4 * MAX_RANK / 3).min(half.div_ceil(4)).min(sums.ncols());
        let some = sums.slice(s![..;(half / count) as isize, ..]).slice_move(s![..count, ..]).to_owned();
        // One step of the power method.
        let scores = orthonormal(multiply(sums.view(), orthonormal(some.t()).view()).view());
        let basis = orthonormal(multiply(sums.t(), scores.view()).view());
        let measure = |basis: Array2<f64>| {
            let project = |all: &&Array2<f64>| multiply(all.slice(s![half.., ..]), basis.view());
            let [points, gradients] = both(self.threads, [&points, &gradients], project);
            let within = Spectrum::of(&geometric_mean([points.view(), gradients.view()], 1e-6, 1)?)?;
            Some(Spectrum { directions: multiply(basis.view(), within.directions.view()), ..within })
        };
        let rough = measure(basis)?;
        curvature.and_then(|curvature| measure(self.sharpened(&rough, curvature)?)).or(Some(rough))
    }

    /// A basis that holds the strongest directions of a `rough` spectrum, and their products with the Hessian and its square. A few
    /// hundred draws leave a direction partly noise, which such a Krylov space can take out.
    fn sharpened(&self, rough: &Spectrum, curvature: Curvature) -> Option<Array2<f64>> {
        let (count, mut basis) =
            (rough.rank().min(SHARPENED), rough.directions.slice(s![.., ..rough.rank()]).to_owned());
        if count == 0 || basis.ncols() + 2 * count > basis.nrows() {
            return None;
        }
        let mut newest = basis.slice(s![.., ..count]).to_owned();
        for _ in 0..2 {
            let products = curvature.along(newest.view(), self.traces, &self.scales, self.threads)?;
            let joined = ndarray::concatenate![Axis(1), basis, products];
            basis = orthonormal(joined.view());
            newest = basis.slice(s![.., basis.ncols() - count..]).to_owned();
        }
        Some(basis)
    }
}

/// The S with `S (G'G) S = X'X`, for these points X and gradients G.
fn geometric_mean(draws: [ArrayView2<f64>; 2], ridge: f64, threads: usize) -> Option<Array2<f64>> {
    let [covariance, precision] =
        both(threads, draws, |values| gram(*values) + Array2::<f64>::eye(values.ncols()) * ridge);
    // With G'G = L L', S is L^-T (L' X'X L)^(1/2) L^-1.
    let (lower, inverse_transposed) = (cholesky(&precision)?, factor_of_inverse(&precision)?);
    let (values, vectors) = eigen(&multiply(lower.t(), multiply(covariance.view(), lower.view()).view()))?;
    let floor = values[values.len() - 1] * 1e-14;
    let root = multiply(inverse_transposed.view(), vectors.view())
        * Array1::from(values).mapv(|value| value.max(floor).powf(0.25));
    Some(gram(root.t()))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fit to a Gaussian of growing scales, which is stretched by these factors along the first few of some
    /// orthonormal directions. Also gives the least and the greatest sd of that Gaussian under the fit.
    fn fitted(dimension: usize, stretches: &[f64], wanted: Option<Metric>) -> (Fit, [f64; 2]) {
        let wave = |(row, column): (usize, usize)| ((row * row + 1) as f64 * (column + 1) as f64).sin();
        let directions = orthonormal(Array2::from_shape_fn((dimension, stretches.len()), wave).view());
        let stretched = |power: i32| {
            Array2::eye(dimension)
                + (&directions * &aview1(stretches).mapv(|own| own.powi(power) - 1.0)).dot(&directions.t())
        };
        let scales = Array1::from_iter((1..=dimension).map(|index| index as f64 / 10.0));
        let (factor, inverse) = (stretched(1) * scales.view().insert_axis(Axis(1)), stretched(-1) / &scales);
        let zeros = vec![0.0; dimension];
        let traces =
            Vec::from_iter((0..32).map(|seed| Trace::of_correlated(&zeros, [&factor, &inverse], 0.0, seed)));
        let guidance = Guidance { wanted, has_edge: false, work: 1e5, threads: 2, curvature: None };
        let fit = fit(&Vec::from_iter(&traces), &vec![1.0; dimension], guidance).unwrap();
        let whitened = |point: Vec<f64>| Array1::from(fit.coordinates.to_whitened(&point));
        let columns =
            factor.columns().into_iter().map(|column| whitened(column.to_vec()) - whitened(zeros.clone()));
        let (variances, _) = eigen(&gram(stack(&Vec::from_iter(columns)).view())).unwrap();
        (fit, [variances[0].sqrt(), variances[dimension - 1].sqrt()])
    }

    #[test]
    fn one_steep_start_gives_short_first_steps() {
        let starts = Trace::new([(&[3.0, 3.0][..], &[-1e6, 0.0][..], 0.0); 4].into_iter());
        assert_eq!(first_guess(&starts).scales, [1e-3, 1.0]);
    }

    #[test]
    fn independent_parameters_get_their_exact_scales() {
        let (fit, [least, most]) = fitted(20, &[1.0], None);
        assert!(fit.metric == Metric::Diagonal && least > 0.999 && most < 1.001, "{least} {most}");
    }

    #[test]
    fn a_dense_fit_is_exact_for_a_gaussian() {
        let (fit, [least, most]) = fitted(20, &[100.0, 0.01, 1.4, 0.7], None);
        assert!(fit.metric == Metric::Dense && least > 0.99 && most < 1.01, "{least} {most}");
    }

    #[test]
    fn a_low_rank_fit_finds_wide_and_narrow_directions_and_no_others() {
        let (fit, [least, most]) = fitted(400, &[8.0, 0.1, 4.0], None);
        let Coordinates::LowRank { stretches, .. } = fit.coordinates else { panic!("{:?}", fit.metric) };
        assert!(stretches.len() == 3 && least > 0.6 && most < 1.6, "{stretches:?} {least} {most}");
    }

    #[test]
    fn a_wild_chain_hardly_counts() {
        let scale = |seed| if seed == 0 { 1e6 } else { 2.0 };
        let traces =
            Vec::from_iter((0..64).map(|seed| Trace::of_gaussian(&[0.0], &[scale(seed)], 0.0, seed)));
        let guidance = Guidance { wanted: None, has_edge: false, work: 1.0, threads: 1, curvature: None };
        let fit = fit(&Vec::from_iter(&traces), &[1.0], guidance).unwrap();
        assert!(fit.is_final_after(&[2.0]) && !fit.is_final_after(&[1.0]), "{:?}", fit.scales);
    }
}
