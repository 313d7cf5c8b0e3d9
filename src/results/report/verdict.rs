//! The top of the page: whether to trust the run, its warnings and its notes.

use super::markup::text;
use crate::Summary;

pub(super) fn section(summary: &Summary) -> String {
    let (class, headline) = match (summary.unbiased, summary.warnings.len()) {
        (false, _) => ("biased", "Not to be trusted".into()),
        (true, 0) => ("sound", format!("{}, with no warnings", claim(summary))),
        (true, 1) => ("cautioned", format!("{}, with 1 warning", claim(summary))),
        (true, count) => ("cautioned", format!("{}, with {count} warnings", claim(summary))),
    };
    format!(
        "<section id=\"verdict\" class=\"{class}\">\n<h2>{headline}</h2>\n<p>{} {}</p>\n{}{}</section>",
        pairs(summary),
        consequence(summary),
        list("warnings", "Warning", &summary.warnings),
        list("notes", "Note", &summary.notes),
    )
}

fn claim(summary: &Summary) -> &'static str {
    if summary.estimates.is_empty() { "Every pair met" } else { "Unbiased" }
}

fn pairs(summary: &Summary) -> String {
    match (summary.replicates, summary.unmet) {
        (all, 0) => format!("All {all} pairs of chains met."),
        (all, unmet) => format!("{} of {all} pairs of chains met.", all.saturating_sub(unmet)),
    }
}

fn consequence(summary: &Summary) -> &'static str {
    match (summary.unbiased, summary.estimates.is_empty()) {
        (false, _) => "The results below may be biased, and their errors do not allow for that.",
        (true, true) => "This run measured meeting times and distance bounds, and made no estimates.",
        (true, false) => {
            "Means and histograms have no burn-in bias; standard deviations and quantiles have next to none."
        }
    }
}

fn list(class: &str, label: &str, items: &[String]) -> String {
    if items.is_empty() {
        return String::new();
    }
    let items: Vec<_> = items.iter().map(|item| format!("<li><b>{label}:</b> {}</li>", text(item))).collect();
    format!("<ul class=\"{class}\">\n{}\n</ul>\n", items.join("\n"))
}
