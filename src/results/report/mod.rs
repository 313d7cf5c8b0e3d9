//! A run as one self-contained HTML page.
//!
//! The verdict is written here, so that it shows without JavaScript. The scripts draw the rest
//! from embedded JSON, a page of quantities at a time.

mod data;
mod markup;
mod pairs;
#[cfg(test)]
mod tests;
mod verdict;

pub(crate) use pairs::Pairs;

use crate::Summary;

const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = concat!(
    "\"use strict\";\n",
    include_str!("script/elements.js"),
    include_str!("script/numbers.js"),
    include_str!("script/chart.js"),
    include_str!("script/estimates.js"),
    include_str!("script/marginals.js"),
    include_str!("script/paging.js"),
    include_str!("script/pairs.js"),
    include_str!("script/meetings.js"),
    include_str!("script/distance.js"),
    include_str!("script/settings.js"),
    include_str!("script/main.js"),
);

/// The report of `summary`. It loads nothing, and its policy lets only its own script and style run.
pub(crate) fn page(summary: &Summary, pairs: &Pairs, title: &str) -> String {
    // Browsers hash after dropping the carriage returns that a Windows checkout adds.
    let [style, script] = [STYLE, SCRIPT].map(|source| source.replace("\r\n", "\n"));
    format!(
        include_str!("page.html"),
        style_hash = markup::policy_hash(&style),
        script_hash = markup::policy_hash(&script),
        style = style,
        script = script,
        title = markup::text(title),
        verdict = verdict::section(summary),
        data = markup::script_data(&data::of(summary, pairs)),
        version = env!("CARGO_PKG_VERSION"),
    )
}

impl Summary {
    /// The report: one HTML page that needs no other file and no network. That of a saved run,
    /// from [`report`](crate::report), also plots its draws.
    pub fn to_html(&self, title: &str) -> String {
        page(self, &Pairs::default(), title)
    }
}
