//! Straightening a hub whose posterior is skewed.
//!
//! The log of a scale that the data allow to be 0 has a long tail on the left, and a wall on the right. No one step size
//! suits both. So chains move u, where the hub is `centre + slope u + bend sqrt(WIDTH² + u²)`.

use super::Change;
use crate::base::numeric::{dot, mean, normal_quantile, sorted};
use crate::graph::scalars::{Scalar, Scalars};
use crate::graph::{Binary, Unary};

/// The slope changes over about this many sds on either side of the centre.
const WIDTH: f64 = 1.5;
/// As shares of the slope: the least bend that is more than the noise of a hundred draws, and the most that is used.
const LEAST_BEND: f64 = 0.35;
const MOST_BEND: f64 = 0.7;
/// With more hubs, each is a local scale that holds nothing else up.
const MOST_HUBS: usize = 32;

struct Hyperbola {
    centre: f64,
    slope: f64,
    bend: f64,
}

/// `None` if none of the `hubs` is skewed among these `draws`.
pub(crate) fn straighten(draws: &[Vec<f64>], hubs: &[usize]) -> Option<Change> {
    let fit = |&hub: &usize| Some((hub, Hyperbola::fit(&sorted(draws.iter().map(|draw| draw[hub])))?));
    let skewed = Vec::from_iter(hubs.iter().filter(|_| hubs.len() <= MOST_HUBS).filter_map(fit));
    (!skewed.is_empty()).then(|| Change::of_each(draws[0].len(), &skewed, Hyperbola::write))
}

impl Hyperbola {
    /// By least squares, through the normal quantiles of the `sorted` values.
    fn fit(sorted: &[f64]) -> Option<Self> {
        let scores = (0..sorted.len()).map(|rank| normal_quantile((rank as f64 + 0.5) / sorted.len() as f64));
        let (scores, arcs): (Vec<f64>, Vec<f64>) = scores.map(|score| (score, score.hypot(WIDTH))).unzip();
        let usual_arc = mean(&arcs);
        let arcs = Vec::from_iter(arcs.iter().map(|arc| arc - usual_arc));
        let [slope, bend] = [scores, arcs].map(|term| dot(sorted, &term) / dot(&term, &term));
        let is_skewed = slope.is_normal() && slope > 0.0 && bend.abs() > LEAST_BEND * slope;
        is_skewed.then(|| {
            let bend = bend.clamp(-MOST_BEND * slope, MOST_BEND * slope);
            Self { centre: mean(sorted) - bend * usual_arc, slope, bend }
        })
    }

    /// A curve for [`Change::of_each`].
    fn write(&self, code: &mut Scalars, input: Scalar) -> [Scalar; 3] {
        let Self { centre, slope, bend } = *self;
        let hypotenuse = |code: &mut Scalars, side: Scalar, square: f64| {
            let own = code.unary(Unary::Square, side);
            let sum = code.sum(square, [(1.0, own)]);
            code.unary(Unary::Sqrt, sum)
        };
        let arc = hypotenuse(code, input, WIDTH * WIDTH);
        let outward = code.sum(centre, [(slope, input), (bend, arc)]);
        let tilt = code.binary(Binary::Div, input, arc);
        let derivative = code.sum(slope, [(bend, tilt)]);

        let (offset, product) = (code.sum(-centre, [(1.0, input)]), slope * slope - bend * bend);
        let root = hypotenuse(code, offset, product * WIDTH * WIDTH);
        let inward = code.sum(0.0, [(slope / product, offset), (-bend / product, root)]);
        [outward, code.unary(Unary::Log, derivative), inward]
    }
}
