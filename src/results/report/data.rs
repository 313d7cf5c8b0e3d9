//! What the page's scripts read: the summary's JSON, in which a number that is not finite is null.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Pairs;
use crate::Summary;

pub(super) fn of(summary: &Summary, pairs: &Pairs) -> Value {
    let (mut drawn, order) = (summary.clone(), summary.reading_order());
    drawn.estimates = order.iter().map(|&place| summary.estimates[place].clone()).collect();
    // These are most of a large page, and no screen shows their later digits.
    for histogram in drawn.estimates.iter_mut().map(|estimate| &mut estimate.histogram) {
        histogram.probability.iter_mut().for_each(|value| *value = rounded(*value, 5));
        histogram.probability_se.iter_mut().for_each(|value| *value = rounded(*value, 2));
    }
    let mut data = json!(drawn);
    // JavaScript's numbers would round a large seed.
    data["seed"] = json!(summary.seed.to_string());
    data["meeting_time"]["counts"] = json!(meeting_counts(summary));
    data["pairs"] = json!(pairs);
    let shown_at = |quantity: &usize| order.iter().position(|place| place == quantity);
    data["pairs"]["quantities"] = json!(Vec::from_iter(pairs.quantities.iter().map(shown_at)));
    data
}

fn rounded(value: f64, figures: usize) -> f64 {
    format!("{value:.*e}", figures - 1).parse().unwrap_or(value)
}

/// Each time at which pairs met, in order, and how many did.
fn meeting_counts(summary: &Summary) -> Vec<(usize, usize)> {
    let mut times = summary.meeting_time.each.clone();
    times.sort_unstable();
    // Unmet pairs are listed at the iteration cap, and so come last.
    times.truncate(times.len().saturating_sub(summary.unmet));
    let mut counts = BTreeMap::new();
    times.into_iter().for_each(|time| *counts.entry(time).or_default() += 1);
    counts.into_iter().collect()
}
