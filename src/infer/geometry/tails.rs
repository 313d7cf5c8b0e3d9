//! Polynomial tails: pulling them in, and telling which moments they leave.
//!
//! Both read the density far along each coordinate. Draws could not tell a Cauchy tail from a
//! lognormal one.

use serde::{Deserialize, Serialize};

use super::axes::Axis;
use super::{Axes, Change};
use crate::base::error::Result;
use crate::base::profile::stage;
use crate::graph::coordinates::Coordinates;
use crate::graph::scalars::{Scalar, Scalars};
use crate::graph::{Binary, Unary};

/// In spreads, each ten times the last, for each side.
const FAR: [f64; 6] = [30.0, 300.0, 3000.0, -30.0, -300.0, -3000.0];
/// The powers of the distance at which a density falls that are worth pulling in. Nearer 1 it is
/// improper, and beyond 7, as for Student's t with 6 degrees of freedom, chains cope.
const HEAVY: std::ops::Range<f64> = 1.2..7.0;
/// In spreads: within about this of the centre, a stretched coordinate stays linear.
const LINEAR_ZONE: f64 = 1.5;
/// The centre, then even steps along each side. Tails are exponential here, on a log scale or once pulled in.
const OUT: [f64; 7] = [0.0, 12.0, 18.0, 24.0, -12.0, -18.0, -24.0];
/// How far two measures of a tail's index may differ, as a share, and still be one index.
const INDEX_ERROR: f64 = 0.05;
/// A tail whose log density, carried back to the centre, is this far below it holds no mass that matters.
const DETACHED: f64 = 10.0;

/// The first moment of a quantity that does not exist.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Lack {
    Mean,
    Variance,
}

/// `x = centre + scale sinh(u)` for each coordinate with a polynomial tail, which makes that tail exponential.
pub(crate) fn stretch(axes: &Axes) -> Result<Option<Change>> {
    let _stage = stage("probing tails");
    let (dimension, axes) = (axes.job.model().dim(), axes.reaching()?);
    if axes.axes.is_empty() {
        return Ok(None);
    }
    let heights = axes.heights_across(&FAR)?;
    let is_heavy =
        |side: &[f64]| side.windows(2).all(|two| HEAVY.contains(&((two[0] - two[1]) / 10f64.ln())));
    let heavy =
        axes.axes.iter().zip(heights.chunks(FAR.len())).filter(|(_, both)| both.chunks(3).any(is_heavy));
    let curves = Vec::from_iter(heavy.map(|(axis, _)| (axis.coordinate, *axis)));
    let stretched = Vec::from_iter(curves.iter().map(|curve| curve.0));
    Ok((!curves.is_empty()).then(|| Change { stretched, ..Change::of_each(dimension, &curves, sinh) }))
}

/// A curve for [`Change::of_each`].
fn sinh(axis: &Axis, code: &mut Scalars, input: Scalar) -> [Scalar; 3] {
    let (scale, mirrored) = (LINEAR_ZONE * axis.spread, code.unary(Unary::Neg, input));
    let [rising, falling] = [input, mirrored].map(|exponent| code.unary(Unary::Expm1, exponent));
    let outward = code.sum(axis.centre, [(scale / 2.0, rising), (-scale / 2.0, falling)]);
    let log_twice_cosh = code.binary(Binary::LogAddExp, input, mirrored);
    let log_slope = code.sum((scale / 2.0).ln(), [(1.0, log_twice_cosh)]);
    let standard = code.sum(-axis.centre / scale, [(scale.recip(), input)]);
    [outward, log_slope, asinh(code, standard)]
}

/// From the size of `x`, since the usual formula cancels below 0.
fn asinh(code: &mut Scalars, x: Scalar) -> Scalar {
    let (size, square, zero) = (code.unary(Unary::Abs, x), code.unary(Unary::Square, x), code.constant(0.0));
    let shifted = code.sum(1.0, [(1.0, square)]);
    let root = code.unary(Unary::Sqrt, shifted);
    let sum = code.binary(Binary::Add, size, root);
    let (log, is_negative) = (code.unary(Unary::Log, sum), code.binary(Binary::Less, x, zero));
    let negated = code.unary(Unary::Neg, log);
    code.select([is_negative, negated, log])
}

/// The reported quantities that lack a moment, in order.
///
/// Where the log density falls at rate a along an axis and the log of a quantity grows at rate b, the
/// quantity has only the moments below a / b.
pub(crate) fn missing_moments(axes: &Axes) -> Result<Vec<(usize, Lack)>> {
    let _stage = stage("probing tails");
    let (job, count, axes) = (axes.job, axes.job.model().reported_len(), axes.reaching()?);
    if axes.axes.is_empty() {
        return Ok(Vec::new());
    }
    let (readings, mut missing) =
        (job.exact().quantities(count, &Coordinates::Identity, &axes.across(&OUT))?, Vec::new());
    for (centre, side) in (0..axes.axes.len()).flat_map(|axis| [1, 4].map(|side| (axis * OUT.len(), side))) {
        let lanes = [0, 1, 2].map(|step| centre + side + step);
        let heights = lanes.map(|lane| readings[lane].log_density);
        let falls = [heights[0] - heights[1], heights[1] - heights[2]];
        let carried_back = heights[0] + falls[0] * OUT[1] / (OUT[2] - OUT[1]);
        if !(falls[0] > 0.0 && carried_back > readings[centre].log_density - DETACHED) {
            continue;
        }
        for quantity in 0..count {
            let sizes = lanes
                .map(|lane| (readings[lane].values[quantity] - readings[centre].values[quantity]).abs().ln());
            let growths = [sizes[1] - sizes[0], sizes[2] - sizes[1]];
            let [near, far] = [0, 1].map(|step| falls[step] / growths[step]);
            // What is linear in the coordinate grows by less than 1.
            if growths[1] > 1.0 && (near / far - 1.0).abs() < INDEX_ERROR {
                let lacks = |order: f64| far < order * (1.0 + INDEX_ERROR);
                missing.extend(
                    lacks(2.0).then_some((quantity, if lacks(1.0) { Lack::Mean } else { Lack::Variance })),
                );
            }
        }
    }
    missing.sort_unstable();
    missing.dedup_by_key(|(quantity, _)| *quantity);
    Ok(missing)
}
