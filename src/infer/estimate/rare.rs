//! Honest errors for a mean that hangs on a few sightings: of a rare event, or of the far end of a heavy tail.
//!
//! The spread of the replicates gives c sightings an error of √c, which is far too small for a few, and 0 for none.
//! The upper end of the score interval for a Poisson count gives z / 2 + √(c + z² / 4) in its place.

use super::moments::Moments;
use super::{Estimate, Histogram};

const Z: f64 = 1.96;
/// The share of the posterior that the indicator of a rare event has in one bin. A continuous one has under a tenth.
const USUAL_SHARE: f64 = 0.9;
/// From this many sightings on, the spread of the replicates serves.
pub(crate) const ENOUGH_SIGHTINGS: f64 = 10.0;
/// Changes below this share of a value may be the rounding of `f32`.
const ROUNDING: f64 = 1e-5;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rarity {
    /// Its other values were seen a few times, or never, and its errors allow for that.
    Allowed,
    /// No other value was seen, and the model does not say how far off one could be.
    Unbounded,
}

/// What a run's length means for one quantity.
pub(super) struct Exposure {
    /// The iterations in a pair's window.
    pub window_len: f64,
    /// The independent draws that the whole run is worth.
    pub effective_draws: f64,
    /// As in the model.
    pub span: f64,
}

pub(super) fn is_mostly_one_value(histogram: &Histogram) -> bool {
    histogram.probability.iter().any(|&share| share >= USUAL_SHARE)
}

/// Widens the errors of an `estimate` that is mostly one value, if its others were seen too seldom.
pub(super) fn widen_for_rarity(
    estimate: &mut Estimate,
    moments: &Moments,
    exposure: Exposure,
) -> Option<Rarity> {
    let Exposure { window_len, effective_draws, span } = exposure;
    let (plain_se, is_seen) = (estimate.mean_se, moments.width() > 0.0);
    let seen = moments.sighting();
    let is_rounding = moments.width() * window_len <= ROUNDING * estimate.mean.abs();
    if span == 0.0
        || !plain_se.is_finite()
        || (is_seen && (is_rounding || plain_se > ENOUGH_SIGHTINGS.sqrt() * seen))
    {
        return None;
    }
    let change = match is_seen {
        true => span.min(seen * moments.count * window_len),
        false if span.is_finite() => span,
        false => 1.0,
    };
    // A slow chain stays a while at each sighting, even if it happened not to in this run.
    let sighting = seen.max(change / effective_draws);
    if is_seen {
        widen(estimate, sighting);
    } else {
        estimate.mean_se = Z * sighting;
        estimate.second_moment_se = estimate.mean_se * (change + 2.0 * estimate.mean.abs());
        estimate.sd_se = (estimate.mean_se * change / Z).sqrt();
    }
    Some(if is_seen || span.is_finite() { Rarity::Allowed } else { Rarity::Unbounded })
}

/// Widens errors that are above 0, where each of a few sightings adds `sighting` to the mean.
pub(super) fn widen(estimate: &mut Estimate, sighting: f64) {
    let half = Z / 2.0 * sighting / estimate.mean_se;
    let factor = half + half.hypot(1.0);
    if factor.is_finite() {
        for se in [&mut estimate.mean_se, &mut estimate.second_moment_se, &mut estimate.sd_se] {
            *se *= factor;
        }
    }
}
