//! Tells the header from a title above it and the rows below it, and names the columns.

use std::collections::{BTreeMap, HashMap};

use super::cell::{Kind, classify, is_number};
use super::records::{Record, trim};
use super::{Column, cell_error, line_error, quoted};
use crate::base::error::{Error, Result};

/// What pandas, readr and R call a column of row names when they save it again.
const ROW_NAME_HEADINGS: [&str; 5] = ["", "Unnamed: 0", "...1", "rownames", "row.names"];

pub(super) struct Header {
    pub(super) line: u64,
    pub(super) columns: Vec<Column>,
    /// Whether the first cell of a row may be a row name. The rows must bear it out.
    pub(super) row_names: bool,
    pub(super) notes: Vec<String>,
}

pub(super) fn find(source: &str, sample: &[Record]) -> Result<Header> {
    let Some(shape) = Shape::of(sample) else {
        sample.iter().try_for_each(|record| record.check(source))?;
        return Err(Error::input(format!(
            "{source}: no line has two filled cells; the table needs a line of column names and \
             then the rows, with at least two columns"
        )));
    };
    let (title, table) = sample.split_at(shape.header_index(sample));
    let (header, rows) = (&table[0], &table[1..]);
    // A quote left open in a title would swallow the lines below it.
    for record in title.iter().filter(|record| record.last_line > record.line) {
        record.check(source)?;
    }
    header.check(source)?;
    if shape.holds_data(header) {
        return Err(line_error(
            source,
            header.line,
            "the table starts with numbers where column names should be; add a line of names \
             above it, such as x,y",
        ));
    }

    let header_width = header.width();
    let longer_rows = rows.iter().filter(|row| row.width() == header_width + 1);
    let is_one_short = 2 * longer_rows.count() > rows.len() && !header.cell(0).is_empty();
    let row_names = is_one_short || ROW_NAME_HEADINGS.contains(&header.cell(0));
    let columns: Vec<Column> = (usize::from(is_one_short)..)
        .zip(&header.cells)
        .map(|(position, cell)| Column { name: tidy_name(cell), position })
        .filter(|column| !column.name.is_empty() && (column.position > 0 || !row_names))
        .collect();
    check_distinct(source, header.line, &columns)?;
    Ok(Header { line: header.line, columns, row_names, notes: title_note(title).into_iter().collect() })
}

/// A name without padding, single quotes or the line breaks of a wrapped spreadsheet cell.
pub(super) fn tidy_name(name: &str) -> String {
    let name = trim(name);
    let unquoted = [('\'', '\''), ('"', '"'), ('\u{201C}', '\u{201D}')]
        .into_iter()
        .find_map(|(open, close)| name.strip_prefix(open)?.strip_suffix(close));
    let words: Vec<&str> = unquoted.unwrap_or(name).split_whitespace().collect();
    words.join(" ")
}

/// What a typical row looks like.
struct Shape {
    width: usize,
    /// The width with trailing empty cells.
    cell_count: usize,
    numeric_positions: Vec<usize>,
}

impl Shape {
    fn of(sample: &[Record]) -> Option<Shape> {
        let wide: Vec<&Record> = sample.iter().filter(|r| r.filled_count() > 1).collect();
        // The later half is the least likely to be title or header.
        let rows = &wide[wide.len() / 2..];
        let width = most_common(rows.iter().map(|row| row.width()))?;
        let is_numeric = |position: &usize| {
            let numbers = rows.iter().filter(|row| is_number(row.cell(*position)));
            2 * numbers.count() > rows.len()
        };
        Some(Shape {
            width,
            cell_count: most_common(rows.iter().map(|row| row.cells.len()))?,
            numeric_positions: (0..width).filter(is_numeric).collect(),
        })
    }

    /// Whether the record has numbers where the rows do, and no words there.
    fn holds_data(&self, record: &Record) -> bool {
        let cells = || self.numeric_positions.iter().map(|&p| record.cell(p));
        cells().any(is_number) && !cells().any(is_word)
    }

    fn header_index(&self, sample: &[Record]) -> usize {
        let first_row =
            sample.iter().position(|record| record.width() >= self.width && self.holds_data(record));
        let Some(first_row) = first_row else {
            // With no numbers to go by, the header is the first line that is wide enough.
            let needed = (self.width - 1).max(2);
            let wide_enough = sample.iter().position(|r| r.filled_count() >= needed);
            return wide_enough.unwrap_or(0);
        };
        let rank = |record: &Record| {
            let words = record.cells.iter().filter(|cell| is_word(cell)).count();
            let fits = record.width() <= self.cell_count;
            (fits && words > 1, words)
        };
        // On a tie the earlier line stays, so that a bad first row is reported, not promoted.
        let mut best = 0;
        for (index, record) in sample[..first_row].iter().enumerate().skip(1) {
            let (held, offered) = (rank(&sample[best]), rank(record));
            if offered > held || (offered == held && is_title_of(&sample[best], record)) {
                best = index;
            }
        }
        // A title that is followed directly by data does not make a header.
        let is_lone_cell = sample[best].cells.len() == 1 || self.width > 2;
        if sample[best].filled_count() == 1 && is_lone_cell { first_row } else { best }
    }
}

/// Whether `upper`, which has as many words as `lower`, is set apart from it as a title.
fn is_title_of(upper: &Record, lower: &Record) -> bool {
    upper.filled_count() == 1
        || upper.raw.starts_with('#')
        || lower.line > upper.last_line + 1
        || (upper.raw.contains(", ") && !lower.raw.contains(", "))
}

fn is_word(cell: &str) -> bool {
    classify(cell) == Kind::Text
}

/// The larger value wins a tie.
fn most_common(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut counts = BTreeMap::new();
    for value in values {
        *counts.entry(value).or_insert(0_usize) += 1;
    }
    let commonest = counts.into_iter().max_by_key(|&(_, count)| count);
    commonest.map(|(value, _)| value)
}

fn check_distinct(source: &str, line: u64, columns: &[Column]) -> Result<()> {
    let mut positions = HashMap::new();
    for column in columns {
        if let Some(earlier) = positions.insert(&column.name, column.position) {
            let problem = format!(
                "the name {} is also that of column {}; rename or remove one of them",
                quoted(&column.name),
                earlier + 1
            );
            return Err(cell_error(source, line, column.position, problem));
        }
    }
    Ok(())
}

fn title_note(title: &[Record]) -> Option<String> {
    let (first, last) = (title.first()?, title.last()?);
    let text = quoted(first.raw.trim_matches([',', ';', '\t', ' ', '"']));
    Some(match (first.line, last.last_line) {
        (from, to) if from == to => format!("Line {from} ({text}) was skipped as a title."),
        (from, to) => format!("Lines {from} to {to} (from {text}) were skipped as a title."),
    })
}
