//! Results for people to read, within 80 columns.

use console::{Alignment, measure_text_width, pad_str};
use unbiased_hmc::internal::{Profile, escape_controls, reading_order};
use unbiased_hmc::{Estimate, Integrator, Kernel, Quantile, Summary, UsedSettings};

const WIDTH: usize = 80;
const MIN_NAME_WIDTH: usize = 12;
/// Rows shown from the start and from the end of a long table.
const FIRST_ROWS: usize = 10;
const LAST_ROWS: usize = 2;
/// With draws this near the posterior in total variation, a 95% interval holds at least 93% of it.
const GOOD_DRAWS_PERCENT: f64 = 2.0;
const MAX_ROWS: usize = 30;
const BOUND_ROWS: usize = 10;

/// Spells out control characters, but the numbered lines of an excerpt from a file stay lines.
pub fn printable_lines(text: &str) -> String {
    let is_excerpt = |line: &str| {
        line.trim_start_matches(|letter: char| letter == ' ' || letter.is_ascii_digit()).starts_with('|')
    };
    let mut lines = text.split('\n');
    let first = escape_controls(lines.next().unwrap_or_default());
    lines
        .fold(first, |text, line| text + if is_excerpt(line) { "\n" } else { "\\n" } + &escape_controls(line))
}

pub fn profile(profile: &Profile) -> String {
    let Profile { stages, engines, shaders, dispatches, round_trips, .. } = profile;
    let total: f64 = stages.iter().map(|stage| stage.seconds).sum();
    let mut text = format!("\n{:30} {:>9} {:>6} {:>12}\n", "stage", "seconds", "share", "gradients");
    for stage in stages {
        let gradients = if stage.gradients > 0 { stage.gradients.to_string() } else { String::new() };
        let share = 100.0 * stage.seconds / total;
        text += format!("{:30} {:9.3} {share:5.0}% {gradients:>12}", stage.name, stage.seconds).trim_end();
        text.push('\n');
    }
    text + &format!(
        "{engines} engines, {shaders} shaders, {dispatches} dispatches, {round_trips} round trips\n"
    )
}

pub fn summary(summary: &Summary, all: bool) -> String {
    let (times, cost) = (&summary.meeting_time, &summary.cost);
    let partial = if summary.partial { "PARTIAL: the run was stopped early.\n" } else { "" };
    if summary.replicates < 2 {
        return format!("{partial}Too few pairs for a summary: {}.\n", summary.replicates);
    }
    let body = match summary.log_evidence.zip(summary.log_evidence_se) {
        Some((value, error)) => format!(
            "Log evidence: {}, with a standard error of {}\n",
            known_to(value, error),
            figures(error, 2)
        ),
        None if summary.estimates.is_empty() => bounds(summary, all),
        None => estimates(
            &Vec::from_iter(reading_order(summary).into_iter().map(|place| &summary.estimates[place])),
            all,
        ),
    };
    let verdict = match summary.unbiased {
        true if summary.estimates.is_empty() || summary.log_evidence.is_some() => {
            format!("All {} pairs met", summary.replicates)
        }
        true => {
            format!("All {} pairs met. Means are unbiased; sd and quantiles nearly so", summary.replicates)
        }
        false => format!(
            "NOT TO BE TRUSTED (see the warnings): {} of {} pairs met",
            summary.replicates - summary.unmet,
            summary.replicates
        ),
    };
    let mut lines = vec![
        body,
        format!("{partial}{verdict}."),
        format!(
            "Meeting time: mean {:.1} ± {:.1}, median {}, 90% by {}, all by {}",
            times.mean, times.mean_se, times.median, times.q90, times.max
        ),
    ];
    lines.extend(
        summary
            .distance
            .burn_in
            .map(|t| format!("From this run's starts, a burn-in of {t} is within 1% of the target.")),
    );
    lines.push(settings(&summary.settings));
    lines.push(format!(
        "{} gradients ({} in tuning), {:.1} s, seed {}",
        cost.gradients, cost.tuning_gradients, summary.seconds, summary.seed
    ));
    lines.push(format!("{}: {}\n", word(summary.backend), summary.device));
    lines.join("\n")
}

/// A line on how far the draws can be from the posterior, if that is known.
pub fn closeness(summary: &Summary) -> String {
    match 100.0 * summary.draws.total_variation {
        percent if percent.is_nan() => String::new(),
        percent => {
            let advice = if percent <= GOOD_DRAWS_PERCENT {
                "That is good enough for a 95% interval."
            } else {
                "To be sure of a 95% interval's ends, tighten it with more replicates."
            };
            format!(
                "No probability from them is off by more than {}% through bias. {advice}\n",
                figures(percent, 2)
            )
        }
    }
}

pub fn settings(settings: &UsedSettings) -> String {
    let UsedSettings { lag, k, m, .. } = settings;
    let movement = match settings.kernel {
        Kernel::Rwmh => format!("scale {}", figures(settings.rwmh_scale, 3)),
        _ if settings.integrator == Integrator::Turning => {
            format!("turn {} x {}", figures(settings.step_size, 3), settings.leapfrog_steps)
        }
        _ => format!("step {} x {}", figures(settings.step_size, 3), settings.leapfrog_steps),
    };
    let controls = if settings.control_variates { ", control variates" } else { "" };
    format!(
        "{} {movement}, {} metric, lag {lag}, k {k}, m {m}{controls}",
        word(settings.kernel),
        word(settings.metric)
    )
}

/// An enum as the JSON spells it.
fn word(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|value| value.as_str().map(str::to_owned)).unwrap_or_default()
}

fn estimates(estimates: &[&Estimate], all: bool) -> String {
    let shortened = !all && estimates.len() > MAX_ROWS;
    let shown = |index: &usize| !shortened || *index < FIRST_ROWS || *index >= estimates.len() - LAST_ROWS;
    let mut rows = vec![["", "mean", "± 95%", "sd", "5%", "50%", "95%", "ess"].map(String::from).to_vec()];
    rows.extend((0..estimates.len()).filter(shown).map(|index| row(estimates[index])));
    let mut lines = align(rows);
    if shortened {
        let hidden = estimates.len() - FIRST_ROWS - LAST_ROWS;
        lines.insert(1 + FIRST_ROWS, format!("... {hidden} more; --all or --json shows them"));
    }
    lines.join("\n") + "\n"
}

fn row(estimate: &Estimate) -> Vec<String> {
    let margin = estimate.mean_interval[1] - estimate.mean;
    let mut cells = vec![
        escape_controls(&estimate.name),
        known_to(estimate.mean, margin),
        figures(margin, 2),
        figures(estimate.sd, 3),
    ];
    cells.extend(quantile_cells(&estimate.quantiles));
    cells.push(if estimate.effective_sample_size < 1e6 {
        format!("{:.0}", estimate.effective_sample_size)
    } else {
        figures(estimate.effective_sample_size, 2)
    });
    cells
}

/// With the same decimals, unless their errors are far apart. One on an atom has no error, and no trailing zeros.
fn quantile_cells(quantiles: &[Quantile]) -> impl Iterator<Item = String> {
    let errors = quantiles.iter().map(|quantile| quantile.se).filter(|&se| se > 0.0);
    let least = errors.fold(f64::INFINITY, f64::min);
    quantiles.iter().map(move |quantile| {
        if quantile.se != 0.0 {
            return known_to(quantile.value, 10.0 * least.max(quantile.se / 5.0));
        }
        let cell = figures(quantile.value, 4);
        let is_padded = cell.contains('.') && !cell.contains('e');
        if is_padded { cell.trim_end_matches('0').trim_end_matches('.').into() } else { cell }
    })
}

fn bounds(summary: &Summary, all: bool) -> String {
    let bounds = &summary.distance;
    let Some(last) = bounds.iterations.len().checked_sub(1) else { return String::new() };
    let stride = if all { 1 } else { last.div_ceil(BOUND_ROWS).max(1) };
    let mut rows =
        vec![["iteration", "total variation at most", "Wasserstein at most"].map(String::from).to_vec()];
    rows.extend((0..=last).filter(|index| index % stride == 0 || *index == last).map(|index| {
        vec![
            bounds.iterations[index].to_string(),
            figures(bounds.total_variation[index].min(1.0), 2),
            figures(bounds.wasserstein[index], 2),
        ]
    }));
    align(rows).join("\n") + "\n"
}

/// The first column to the left, cut short if the others leave it too little room.
fn align(rows: Vec<Vec<String>>) -> Vec<String> {
    let width = |column: usize| rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0);
    let widths: Vec<usize> = (1..rows[0].len()).map(|column| width(column) + 2).collect();
    let name_width = width(0).min(WIDTH.saturating_sub(widths.iter().sum()).max(MIN_NAME_WIDTH));
    let line = |row: &Vec<String>| {
        let numbers =
            row[1..].iter().zip(&widths).map(|(cell, &width)| pad_str(cell, width, Alignment::Right, None));
        std::iter::once(pad_str(&row[0], name_width, Alignment::Left, Some("…"))).chain(numbers).collect()
    };
    rows.iter().map(line).collect()
}

/// To this many significant figures.
fn figures(value: f64, count: i32) -> String {
    to_place(value, value.abs().log10().floor() - f64::from(count - 1))
}

/// To the second figure of `error`.
fn known_to(value: f64, error: f64) -> String {
    if error > 0.0 { to_place(value, error.log10().floor() - 1.0) } else { figures(value, 4) }
}

/// With its last digit at `10^place`.
fn to_place(value: f64, place: f64) -> String {
    if !value.is_finite() || !place.is_finite() {
        return if value == 0.0 { "0".into() } else { "-".into() };
    }
    let magnitude = value.abs().log10().floor().max(place);
    if (magnitude < -4.0 && place < -6.0) || (magnitude > 5.0 && place > 2.0) {
        return format!("{value:.*e}", (magnitude - place).min(15.0) as usize);
    }
    let decimals = (-place).clamp(0.0, 17.0);
    let rounds_to_zero = value.abs() < 0.5 * 10f64.powf(-decimals);
    format!("{:.*}", decimals as usize, if rounds_to_zero { 0.0 } else { value })
}
