//! Moving a scale on its own axis, where the data allow it to be near 0.
//!
//! The log of such a scale has a long tail on the left and a wall on the right, and no one step size suits both. So
//! chains move u, where the scale is `knee * log(1 + exp(u))`: its log below the knee, and the scale itself above.

use std::ops::Range;

use super::Change;
use crate::base::numeric::{dot, robust_sd, sorted, variance};
use crate::graph::scalars::{Scalar, Scalars, Step};
use crate::graph::{Binary, Unary};

/// The sds of a hub for which this is done. With less the scale is far from 0, and with more the hub is no such log.
const SPREADS: Range<f64> = 0.1..2.0;
/// The knees that are tried in turn, in sds of the scale. A higher one changes less.
const KNEES: [f64; 3] = [1.0, 2.0, 4.0];
/// The first is taken that leaves no more skew to the right than this, so a scale with a heavy tail keeps its log.
const MOST_SKEW: f64 = 0.06;
/// With more hubs, each is a local scale that holds nothing else up.
const MOST_HUBS: usize = 32;

/// `None` if none of the `hubs` would gain, judging by these `draws`. Those that are `logits` are like logs only near the
/// bottom of their interval.
pub(super) fn straighten(draws: &[Vec<f64>], hubs: &[usize], logits: &[usize]) -> Option<Change> {
    let fit = |&hub: &usize| {
        let logs = sorted(draws.iter().map(|draw| draw[hub]));
        let is_a_log = !logits.contains(&hub) || logs[logs.len() - 1] < 0.0;
        Some((hub, log_knee(&logs).filter(|_| is_a_log)?))
    };
    let knees = Vec::from_iter(hubs.iter().filter(|_| hubs.len() <= MOST_HUBS).filter_map(fit));
    (!knees.is_empty()).then(|| Change::of_each(draws[0].len(), &knees, log_softplus))
}

/// The parameters whose logistic or hyperbolic tangent a density's `code` takes, as it does of those in an interval.
pub(super) fn logits(code: &Scalars) -> Vec<usize> {
    let squashed = code.steps().filter_map(|(_, step)| match step {
        Step::Unary(Unary::Logistic | Unary::Tanh, operand) => Some(code.step(code.as_multiple(*operand).1)),
        _ => None,
    });
    squashed
        .filter_map(|step| if let Step::Input(number) = step { Some(*number as usize) } else { None })
        .collect()
}

/// For a scale whose logs, in order of size, are these.
fn log_knee(logs: &[f64]) -> Option<f64> {
    let middle = logs[logs.len() / 2];
    let scales = Vec::from_iter(logs.iter().map(|log| (log - middle).exp()));
    let straightens = |knee: &f64| {
        let inverse = |scale: &f64| scale / knee + (-(-scale / knee).exp_m1()).ln();
        skew(&Vec::from_iter(scales.iter().map(inverse))) < MOST_SKEW
    };
    let knee = KNEES.map(|sds| sds * variance(&scales).sqrt()).into_iter().find(straightens)?;
    SPREADS.contains(&robust_sd(logs.iter().copied())).then(|| middle + knee.ln())
}

/// Hosking's L-skewness of `sorted` values, which a few wild ones hardly move.
fn skew(sorted: &[f64]) -> f64 {
    let ranks =
        Vec::from_iter((0..sorted.len()).map(|rank| (2 * rank + 1) as f64 / sorted.len() as f64 - 1.0));
    let offsets = Vec::from_iter(sorted.iter().map(|value| value - sorted[sorted.len() / 2]));
    dot(&offsets, &Vec::from_iter(ranks.iter().map(|rank| 1.5 * rank * rank - 0.5))) / dot(&offsets, &ranks)
}

/// A curve for [`Change::of_each`].
fn log_softplus(&log_knee: &f64, code: &mut Scalars, input: Scalar) -> [Scalar; 3] {
    let mirrored = code.unary(Unary::Neg, input);
    let [rising, falling] = [input, mirrored].map(|own| code.unary(Unary::Softplus, own));
    let log = code.unary(Unary::Log, rising);
    let (outward, log_slope) =
        (code.sum(log_knee, [(1.0, log)]), code.sum(0.0, [(-1.0, falling), (-1.0, log)]));

    let above_knee = code.sum(-log_knee, [(1.0, input)]);
    let ratio = code.unary(Unary::Exp, above_knee);
    let below = [Unary::Neg, Unary::Expm1, Unary::Neg, Unary::Log]
        .into_iter()
        .fold(ratio, |own, step| code.unary(step, own));
    [outward, log_slope, code.binary(Binary::Add, ratio, below)]
}
