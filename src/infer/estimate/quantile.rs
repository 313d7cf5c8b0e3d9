//! Quantiles, with errors that hold at atoms, gaps and edges too.
//!
//! The histogram gives the distribution function at its edges, without bias. Between two edges it is shaped like
//! that of the draws there, so nothing is assumed of the density. A quantile's error comes from inverting a
//! confidence band about that function (Woodruff, *Confidence intervals for medians and other position measures*).

use std::cell::OnceCell;

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::Edges;
use super::histogram::{BINS, Share};
use super::sample::Column;

const PROBABILITIES: [f64; 3] = [0.05, 0.5, 0.95];
/// The band is inverted at each of these numbers of standard errors. The wider one keeps a quantile that may
/// just belong on the next atom from having no error at all.
const BAND_WIDTHS: [f64; 2] = [1.96, 4.0];

/// A posterior quantile: the least value with at least `probability` of the posterior at or below it.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Quantile {
    /// The share of the posterior below `value`.
    pub probability: f64,
    /// NaN if it lies beyond the histogram's edges, and the run has no draw there.
    pub value: f64,
    /// The standard error of `value`: 1.96 of them on either side make a 95% interval. It is 0 for a quantile
    /// that lies firmly on an atom.
    pub se: f64,
}

struct Bin {
    /// Its two edges, and the posterior's share at or below each.
    edges: [f64; 2],
    below: [Share; 2],
    /// Each draw in it, with its pair.
    draws: Vec<(f64, u32)>,
    shape: OnceCell<Shape>,
}

struct Shape {
    sorted: Vec<f64>,
    /// The number of independent draws that they are worth.
    effective_count: f64,
}

/// `below` is the posterior's share at or below each of the `edges`, from so many `iterations`.
pub(super) fn quantiles(edges: &Edges, below: &[Share], iterations: usize, draws: Column) -> Vec<Quantile> {
    let limits = [&[f64::NEG_INFINITY], &edges.0[..], &[f64::INFINITY]].concat();
    let below = [&[Share::exactly(0.0)], below, &[Share::exactly(1.0)]].concat();
    let mut bins: [Bin; BINS] = std::array::from_fn(|bin| Bin {
        edges: [limits[bin], limits[bin + 1]],
        below: [below[bin], below[bin + 1]],
        draws: Vec::new(),
        shape: OnceCell::new(),
    });
    for (&value, &pair) in draws.values.iter().zip(draws.pairs) {
        bins[edges.bin(value)].draws.push((value, pair));
    }
    let quantile = |probability: f64| {
        // A short run that sees too little of a tail also understates the error there. So no error is taken to be
        // below that of independent draws at the quantile itself.
        let least_se = (probability * (1.0 - probability) / iterations as f64).sqrt();
        let reaching = |errors: f64| {
            let reaches =
                |bin: &Bin| bin.below[1].value + errors * bin.below[1].se.max(least_se) >= probability;
            let bin = bins.iter().position(reaches).unwrap_or(BINS - 1);
            (bin, bins[bin].first_reaching(probability, errors, least_se))
        };
        let (own, mut value) = reaching(0.0);
        if bins[own].draws.is_empty() {
            // The pilot put two edges on one value only if that is an atom.
            let is_atom = own + 1 < BINS && limits[own + 1] == limits[own + 2];
            value = if is_atom { limits[own + 1] } else { bins[own].interpolate(probability) };
        }
        let se = |errors: f64| (value - reaching(errors).1).max(reaching(-errors).1 - value) / errors;
        let se = BAND_WIDTHS.map(se).into_iter().fold(0.0, f64::max);
        Quantile { probability, value, se: if value.is_finite() { se } else { f64::NAN } }
    };
    PROBABILITIES.map(quantile).to_vec()
}

impl Bin {
    /// The least value at which the distribution function, moved up by so many standard `errors`, reaches
    /// `probability`. An outer bin ends at its furthest draw.
    fn first_reaching(&self, probability: f64, errors: f64, least_se: f64) -> f64 {
        let Shape { sorted, effective_count } = self.shape.get_or_init(|| Shape::new(&self.draws));
        let [low, high] = self.below;
        let reaches = |count: usize| {
            let share = count as f64 / sorted.len().max(1) as f64;
            let blend = |low: f64, high: f64| low + share * (high - low);
            let of_edges = errors * blend(low.se, high.se).max(least_se);
            let of_draws = (high.value - low.value) * (wilson_limit(share, *effective_count, errors) - share);
            blend(low.value, high.value) + of_edges.hypot(of_draws).copysign(errors) >= probability
        };
        let finite_or = |edge: f64, draw: Option<&f64>, other: f64| {
            if edge.is_finite() { edge } else { draw.copied().unwrap_or(other) }
        };
        if reaches(0) {
            return finite_or(self.edges[0], sorted.first(), self.edges[1]);
        }
        let falls_short = |value: &f64| !reaches(sorted.partition_point(|draw| draw <= value));
        let found = sorted.get(sorted.partition_point(falls_short)).copied();
        found.unwrap_or_else(|| finite_or(self.edges[1], sorted.last(), self.edges[0]))
    }

    /// For a bin with no draws. NaN in an outer one.
    fn interpolate(&self, probability: f64) -> f64 {
        let ([start, end], [low, high]) = (self.edges, self.below.map(|share| share.value));
        Some(start + (probability - low) / (high - low) * (end - start))
            .filter(|value| value.is_finite())
            .unwrap_or(f64::NAN)
    }
}

impl Shape {
    /// A chain that stays put gives draws that tell less. That shows as a pair's draws having like ranks.
    fn new(draws: &[(f64, u32)]) -> Self {
        let mut draws = draws.to_vec();
        draws.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let (mut by_pair, mut squares, mut before) = (FxHashMap::<u32, i64>::default(), 0, 0);
        for equal in draws.chunk_by(|a, b| a.0 == b.0) {
            // Twice the middle rank of these, from that of all the draws.
            let rank = (2 * before + equal.len()) as i64 - draws.len() as i64;
            equal.iter().for_each(|&(_, pair)| *by_pair.entry(pair).or_default() += rank);
            squares += equal.len() as i128 * i128::from(rank).pow(2);
            before += equal.len();
        }
        let pair_squares: i128 = by_pair.values().map(|&sum| i128::from(sum).pow(2)).sum();
        let design_effect = (pair_squares as f64 / squares.max(1) as f64).max(1.0);
        Self {
            effective_count: draws.len() as f64 / design_effect,
            sorted: draws.iter().map(|draw| draw.0).collect(),
        }
    }
}

/// Wilson's limit for a binomial `share` of `count` trials, so many standard `errors` above it. With no trials
/// it is 0 or 1.
fn wilson_limit(share: f64, count: f64, errors: f64) -> f64 {
    if errors == 0.0 {
        return share;
    }
    let square = errors * errors;
    (count * share + square / 2.0 + errors * (count * share * (1.0 - share) + square / 4.0).sqrt())
        / (count + square)
}
