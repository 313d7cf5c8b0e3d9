//! Finds the character that separates cells.

use super::cell::is_number;
use super::records::{Record, Records};
use super::{SAMPLE_RECORDS, line_error};
use crate::base::error::{Error, Result};

/// On a tie the later one wins, since it is less likely to occur inside a cell.
const DELIMITERS: [u8; 4] = [b',', b'|', b';', b'\t'];

pub(super) fn find_delimiter(source: &str, text: &str) -> Result<u8> {
    let mut records = Records::new(text, b',');
    let Some(first) = records.next_filled() else {
        return Err(Error::input(format!(
            "{source}: the file is empty; it needs a line of column names and then the rows"
        )));
    };
    if let Some(declared) = declared_delimiter(first.raw) {
        return Ok(declared);
    }
    if let Some(format) = other_format(first.raw) {
        let problem = format!("this looks like {format}, not CSV; save the table as CSV");
        return Err(line_error(source, first.line, problem));
    }
    let scored = |delimiter| Some((score(text, delimiter)?, delimiter));
    let best =
        DELIMITERS.into_iter().filter_map(scored).max_by_key(|&(score, _)| score).or_else(|| scored(b' '));
    if let Some((_, delimiter)) = best {
        return Ok(delimiter);
    }
    first.check(source)?;
    Err(line_error(
        source,
        first.line,
        "the table has only one column; separate columns with commas, semicolons or tabs, and \
         do not put quotes around whole lines",
    ))
}

/// The first non-empty records, without any `sep=` line.
pub(super) fn sample(text: &str, delimiter: u8) -> Vec<Record<'_>> {
    let mut records = Records::new(text, delimiter);
    std::iter::from_fn(|| records.next_filled().cloned())
        .take(SAMPLE_RECORDS)
        .enumerate()
        .filter(|(index, record)| *index > 0 || declared_delimiter(record.raw).is_none())
        .map(|(_, record)| record)
        .collect()
}

/// Reads Excel's `sep=;` line.
fn declared_delimiter(line: &str) -> Option<u8> {
    let (key, value) = line.trim_start_matches(['"', ' ']).split_once('=')?;
    let (&delimiter, rest) = value.as_bytes().split_first()?;
    let is_declaration = key.eq_ignore_ascii_case("sep")
        && (delimiter.is_ascii_punctuation() || matches!(delimiter, b'\t' | b' '))
        && delimiter != b'"'
        && !rest.iter().any(u8::is_ascii_alphanumeric);
    is_declaration.then_some(delimiter)
}

fn other_format(first_line: &str) -> Option<&'static str> {
    let visible = first_line.chars().filter(|c| !c.is_whitespace());
    let start = visible.take(9).collect::<String>().to_lowercase();
    let starts_with_any = |prefixes: &[&str]| prefixes.iter().any(|p| start.starts_with(p));
    if starts_with_any(&["<!doctype", "<html", "<?xml"]) {
        Some("a web page or XML")
    } else if starts_with_any(&["{\"", "[{", "[["]) || start == "{" || start == "[" {
        Some("JSON")
    } else {
        None
    }
}

/// How much of the sample the delimiter turns into numbers, then how many records it splits.
///
/// Counting cells would not do: a comma splits `1,5;2,5` into more of them than a semicolon.
fn score(text: &str, delimiter: u8) -> Option<(usize, usize)> {
    let records = sample(text, delimiter);
    let is_split = |record: &&Record| record.cells.len() > 1;
    let split_count = records.iter().filter(is_split).count();
    let splits_last = is_split(&records.last()?);
    let numeric_bytes = records
        .iter()
        .filter(is_split)
        .flat_map(|record| &record.cells)
        .filter(|cell| is_number(cell))
        .map(|cell| cell.len())
        .sum();
    (splits_last || 2 * split_count >= records.len()).then_some((numeric_bytes, split_count))
}
