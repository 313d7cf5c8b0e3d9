//! One quantity's estimates, from the sums over replicates and from the draws.

use serde::Serialize;

use super::moments::Moments;
use super::quantile::quantiles;
use super::rare::{self, Exposure, is_mostly_one_value};
use super::sample::Sample;
use super::{BinSums, Guide, Harm, HeavyTail, Histogram, Quantile, Rarity, Window};
use crate::base::numeric::student_975;

/// What a run found for one quantity. Each `_se` is a Monte Carlo standard error.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The quantity's name in the model.
    pub name: String,
    /// The posterior mean: unbiased.
    pub mean: f64,
    /// The standard error of `mean`.
    pub mean_se: f64,
    /// A 95% confidence interval for the posterior mean. It is not a credible interval.
    pub mean_interval: [f64; 2],
    /// The posterior mean of the square: unbiased.
    pub second_moment: f64,
    /// The standard error of `second_moment`.
    pub second_moment_se: f64,
    /// The posterior standard deviation: consistent. NaN if noise made the variance negative.
    pub sd: f64,
    /// The standard error of `sd`.
    pub sd_se: f64,
    /// The number of independent draws that would give `mean` its precision. NaN unless `sd` is above 0.
    pub effective_sample_size: f64,
    /// At 5%, 50% and 95%.
    pub quantiles: Vec<Quantile>,
    /// The marginal posterior.
    pub histogram: Histogram,
    #[serde(skip)]
    pub(crate) doubt: Option<Doubt>,
    /// The most of the mean's variance that one replicate carries. NaN where a large share is no surprise.
    #[serde(skip)]
    pub(crate) largest_share: f64,
}

/// Why the spread of the replicates does not show all of a mean's error.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Doubt {
    HeavyTail(HeavyTail),
    Rare(Rarity),
}

/// What a plan knows of its quantities.
#[derive(Clone, Copy)]
pub(crate) struct Quantities<'a> {
    pub names: &'a [String],
    pub guides: &'a [Guide],
    /// As in the model. Empty if the plan is too old to have them.
    pub spans: &'a [f64],
    /// Those that the host computes count at one in this many iterations.
    pub stride: usize,
    /// Those that may share the work of their estimates.
    pub threads: usize,
}

pub(super) fn estimates(
    quantities: Quantities,
    window: Window,
    moments: &[Moments],
    bins: &[BinSums],
    sample: &Sample,
) -> Vec<Estimate> {
    let Quantities { names, guides, spans, stride, threads } = quantities;
    let Some(replicates) = moments.first().map(|moments| moments.count as usize) else { return Vec::new() };
    let mut estimates = sample.map_columns(names.len(), threads, |quantity, draws| {
        let (guide, moments) = (&guides[quantity], &moments[quantity]);
        let ([offset, square], [mean, second_moment]) = (moments.mean, guide.unshifted(moments.mean));
        let sd = (square - offset * offset).sqrt();
        let (histogram, below) = bins[quantity].summarise(&guide.edges, replicates, window.len());
        let (is_rare, mean_se) = (is_mostly_one_value(&histogram), moments.se(1.0, 0.0));
        let tail = HeavyTail::find(draws.values, (sd / mean_se).powi(2), names.len());
        // A bounded quantity whose draws cover half of its range has no far end left to miss.
        let is_harmful = |tail: &HeavyTail| {
            tail.harm > Harm::Unclear && spans.get(quantity).is_none_or(|&span| draws.width() < span / 2.0)
        };
        let mut estimate = Estimate {
            name: names[quantity].clone(),
            mean,
            mean_se,
            mean_interval: [f64::NAN; 2],
            second_moment,
            second_moment_se: moments.se(2.0 * guide.shift, 1.0),
            sd,
            sd_se: if sd == 0.0 { 0.0 } else { moments.se(-2.0 * offset, 1.0) / (2.0 * sd) },
            effective_sample_size: f64::NAN,
            quantiles: quantiles(&guide.edges, &below, replicates * window.len(), draws),
            histogram,
            doubt: tail.filter(is_harmful).map(Doubt::HeavyTail),
            largest_share: if is_rare { f64::NAN } else { moments.largest_share() },
        };
        if tail.is_some() && !is_rare {
            rare::widen(&mut estimate, moments.sighting());
        }
        estimate
    });

    // A rare event is taken to mix as slowly as the slowest of the other quantities.
    let others = estimates.iter().filter(|estimate| !is_mostly_one_value(&estimate.histogram));
    let counted = (replicates * window.len().div_ceil(stride)) as f64;
    let effective_draws = others.map(Estimate::effective_size).fold(counted, f64::min);
    for (quantity, (estimate, moments)) in estimates.iter_mut().zip(moments).enumerate() {
        if is_mostly_one_value(&estimate.histogram) {
            // In an old plan, what never changed must pass for a constant.
            let span = spans.get(quantity).copied().unwrap_or(if moments.width() > 0.0 {
                f64::INFINITY
            } else {
                0.0
            });
            let exposure = Exposure { window_len: window.len() as f64, effective_draws, span };
            estimate.doubt =
                estimate.doubt.or(rare::widen_for_rarity(estimate, moments, exposure).map(Doubt::Rare));
        }
        let margin = student_975(replicates - 1) * estimate.mean_se;
        estimate.mean_interval = [estimate.mean - margin, estimate.mean + margin];
        estimate.effective_sample_size = estimate.effective_size();
    }
    estimates
}

impl Estimate {
    fn effective_size(&self) -> f64 {
        if self.sd > 0.0 { (self.sd / self.mean_se).powi(2) } else { f64::NAN }
    }
}
