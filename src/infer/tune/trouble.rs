//! Naming the parameter behind a pilot's trouble.

use super::pilot::Pilot;
use crate::base::numeric::{mean, median, robust_sd};
use crate::graph::coordinates::Coordinates;
use crate::infer::plan::Trouble;

/// Failed trajectories are placed only if they start this many sds from a parameter's centre on average,
const MIN_OFFSET: f64 = 0.5;
/// and that is this many of its standard errors, since there may be thousands of parameters to choose from.
const MIN_ERRORS: f64 = 4.0;

/// `typical` are draws, as points before the metric `coordinates`. `names` are the parameters'.
pub(super) fn find(
    pilot: &Pilot,
    coordinates: &Coordinates,
    typical: &[Vec<f64>],
    names: &[String],
) -> Trouble {
    let at_edge = 2 * pilot.tally.strayed > pilot.tally.divergences;
    if pilot.struggles.is_empty() && pilot.unmet_ends.is_empty() {
        return Trouble { at_edge, ..Trouble::default() };
    }
    let column = |index: usize| typical.iter().map(move |point| point[index]);
    let usual: Vec<(f64, f64)> =
        (0..names.len()).map(|index| (median(column(index)), robust_sd(column(index)))).collect();
    let largest = |of: &dyn Fn(usize) -> f64| {
        let scores = (0..names.len()).map(|index| (&names[index], of(index) / usual[index].1));
        scores.filter(|score| score.1.is_finite()).max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
    };
    let starts: Vec<Vec<f64>> =
        pilot.struggles.iter().map(|position| coordinates.to_model(position)).collect();
    let ends: Vec<[Vec<f64>; 2]> = pilot
        .unmet_ends
        .iter()
        .map(|pair| pair.each_ref().map(|position| coordinates.to_model(position)))
        .collect();
    let least = MIN_OFFSET.max(MIN_ERRORS / (starts.len() as f64).sqrt());
    let offset =
        |index: usize| mean(&starts.iter().map(|start| start[index] - usual[index].0).collect::<Vec<_>>());
    let gap = |index: usize| mean(&ends.iter().map(|[x, y]| (x[index] - y[index]).abs()).collect::<Vec<_>>());
    let side =
        |(name, offset): (&String, f64)| format!("{name} is {}", if offset < 0.0 { "low" } else { "high" });
    Trouble {
        place: largest(&offset).filter(|(_, offset)| offset.abs() > least).map(side),
        at_edge,
        apart: largest(&gap).map(|(name, _)| name.clone()),
    }
}
