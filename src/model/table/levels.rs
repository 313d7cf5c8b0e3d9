//! Orders and compares the distinct values of a text column.

use std::collections::HashMap;

use super::column::{Occurrences, Profile};
use super::{MAX_LEVELS, quoted};
use crate::base::error::Result;

/// Words for 0 and 1, including those of spreadsheets in other languages.
const BINARY_WORDS: [[&str; 2]; 11] = [
    ["no", "yes"],
    ["false", "true"],
    ["n", "y"],
    ["f", "t"],
    ["nein", "ja"],
    ["falsch", "wahr"],
    ["non", "oui"],
    ["faux", "vrai"],
    ["no", "sí"],
    ["falso", "verdadero"],
    ["onwaar", "waar"],
];

/// Alphabetical whatever the letter case, so that the order does not depend on capitals.
pub(super) fn sorted_levels<'p>(profile: &'p Profile) -> Vec<&'p str> {
    let mut levels: Vec<&str> = profile.levels.keys().map(String::as_str).collect();
    levels.sort_by_cached_key(|level| level.to_lowercase());
    levels
}

/// The spellings of "yes", if the column holds both words of a binary pair and nothing else.
pub(super) fn binary_ones<'p>(profile: &'p Profile) -> Option<Vec<&'p str>> {
    let spellings = |word: &str| -> Vec<&'p str> {
        let levels = profile.levels.keys().map(String::as_str);
        levels.filter(|l| l.to_lowercase() == word).collect()
    };
    let is_complete = profile.levels.len() <= MAX_LEVELS;
    BINARY_WORDS.iter().find_map(|[zero, one]| {
        let (zeros, ones) = (spellings(zero), spellings(one));
        let is_pair = !zeros.is_empty() && !ones.is_empty();
        (is_complete && is_pair && zeros.len() + ones.len() == profile.levels.len()).then_some(ones)
    })
}

/// Orders the text values of a response, giving one rank to those that differ only in case.
pub(super) fn response_ranks<'p>(profile: &'p Profile) -> HashMap<&'p str, f64> {
    let levels = sorted_levels(profile);
    let folded: Vec<String> = levels.iter().map(|level| level.to_lowercase()).collect();
    let ones = binary_ones(profile);
    let rank = |level: &str| match &ones {
        Some(ones) => f64::from(ones.contains(&level)),
        None => folded.partition_point(|other| *other < level.to_lowercase()) as f64,
    };
    levels.iter().map(|&level| (level, rank(level))).collect()
}

pub(super) fn in_file_order<'p>(profile: &'p Profile) -> Vec<(&'p String, &'p Occurrences)> {
    let mut levels: Vec<_> = profile.levels.iter().collect();
    levels.sort_by_key(|(_, seen)| seen.first_line);
    levels
}

/// Refuses levels that look alike, since each spelling would get an indicator of its own.
pub(super) fn check_spellings(profile: &Profile) -> Result<()> {
    let mut earlier: Vec<(String, &str, u64)> = Vec::new();
    for (level, seen) in in_file_order(profile) {
        if level.contains(|c: char| c.is_control() && !c.is_whitespace()) {
            let problem = "contains a control character, such as a colour code; retype the cell";
            return Err(profile.cell_error(seen.first_line, level, problem));
        }
        let words: Vec<&str> = level.split_whitespace().collect();
        let folded = words.join(" ").to_lowercase();
        let twin =
            earlier.iter().find(|(other, ..)| *other == folded || differ_in_accent_storage(other, &folded));
        if let Some((_, other, line)) = twin {
            let problem = format!(
                "differs from {} on line {line} only in letter case, spacing or accents; spell \
                 them alike, or rename one if they are different levels",
                quoted(other)
            );
            return Err(profile.cell_error(seen.first_line, level, &problem));
        }
        earlier.push((folded, level, seen.first_line));
    }
    Ok(())
}

/// Whether one text has combining accents just where the other has accented letters.
fn differ_in_accent_storage(first: &str, second: &str) -> bool {
    let is_combining = |c: char| ('\u{300}'..='\u{36F}').contains(&c);
    let outline = |text: &str| {
        let mut plain_letters = Vec::new();
        for c in text.chars() {
            if is_combining(c) {
                plain_letters.pop();
            }
            plain_letters.push(c.is_ascii().then_some(c));
        }
        plain_letters
    };
    first.contains(is_combining) != second.contains(is_combining)
        && first.contains(|c: char| c.is_ascii_alphabetic())
        && outline(first) == outline(second)
}
