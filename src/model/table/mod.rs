//! Reads CSV as people save it. `docs/csv.md` lists what is accepted and what is refused.
//!
//! A [`Table`] keeps only the file's text and scans it again for each pass, so reading needs
//! little more memory than the file and the numbers taken from it.

mod cell;
mod column;
mod dialect;
mod header;
mod levels;
mod points;
mod records;
mod regression;
mod rows;
#[cfg(test)]
mod tests;

use std::fmt::Display;
use std::path::Path;

use ndarray::Array2;

use crate::base::error::{Error, Result};
use crate::base::text::{self, line_error};
use records::Records;

/// The most cells in a line, and the most predictors once text columns are expanded.
const MAX_COLUMNS: usize = 20_000;
/// The most distinct values in a text column.
const MAX_LEVELS: usize = 100;
/// The most rows times predictors once text columns are expanded: 1.6 GB of `f64`.
pub(crate) const MAX_CELLS: usize = 200_000_000;
/// How many non-empty lines are examined to find the separator and the header.
const SAMPLE_RECORDS: usize = 200;

/// A table with a header and at least one row, whose rows all fit the header.
#[derive(Debug)]
pub(crate) struct Table {
    source: String,
    text: String,
    delimiter: u8,
    header_line: u64,
    /// The named columns, which leaves out row names and empty spacer columns.
    columns: Vec<Column>,
    row_count: usize,
    notes: Vec<String>,
}

#[derive(Debug)]
struct Column {
    name: String,
    /// Zero-based place among the cells of a row.
    position: usize,
}

/// The data of a logistic regression.
#[derive(Debug)]
pub(crate) struct Regression {
    /// One name for each column of `predictors`.
    pub(crate) names: Vec<String>,
    /// Rows by columns, not standardised and with no intercept.
    pub(crate) predictors: Array2<f64>,
    /// 0 or 1 for each row.
    pub(crate) response: Vec<f64>,
    /// A sentence for the user on each thing that was interpreted.
    pub(crate) notes: Vec<String>,
}

/// A point pattern.
#[derive(Debug)]
pub(crate) struct Points {
    pub(crate) points: Vec<Point>,
    /// A sentence for the user on each thing that was interpreted.
    pub(crate) notes: Vec<String>,
}

/// A point and the line of the file that gave it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Point {
    pub(crate) x: f64,
    pub(crate) y: f64,
    pub(crate) line: u64,
}

impl Table {
    /// Reads a file in any of the accepted encodings.
    pub(crate) fn read(path: &Path) -> Result<Table> {
        let decoded = text::read_decoded(path)?;
        let mut table = Self::from_text(&path.display().to_string(), decoded.text)?;
        if decoded.assumed_windows_1252 {
            let note = "The file is not UTF-8, so it was read as Windows-1252.";
            table.notes.insert(0, note.to_owned());
        }
        Ok(table)
    }

    /// Reads text that is already decoded. Messages call it `source_name`.
    pub(crate) fn parse(source_name: &str, text: &str) -> Result<Table> {
        Self::from_text(source_name, text::without_markers(text.to_owned()))
    }

    fn from_text(source: &str, text: String) -> Result<Table> {
        let delimiter = dialect::find_delimiter(source, &text)?;
        let header = header::find(source, &dialect::sample(&text, delimiter))?;
        let mut table = Table {
            source: source.to_owned(),
            text,
            delimiter,
            header_line: header.line,
            columns: header.columns,
            row_count: 0,
            notes: header.notes,
        };
        let survey = rows::survey(&table, header.row_names)?;
        table.row_count = survey.row_count;
        table.notes.extend(survey.notes);
        Ok(table)
    }

    /// The records below the header.
    fn rows(&self) -> Records<'_> {
        let mut records = Records::new(&self.text, self.delimiter);
        while records.next_filled().is_some_and(|record| record.line < self.header_line) {}
        records
    }

    /// The column called `name`. Letter case counts only where it tells columns apart.
    fn column_named(&self, name: &str) -> Result<Option<&Column>> {
        let name = header::tidy_name(name);
        if let Some(exact) = self.columns.iter().find(|column| column.name == name) {
            return Ok(Some(exact));
        }
        let folded = name.to_lowercase();
        let mut matches = self.columns.iter().filter(|column| column.name.to_lowercase() == folded);
        match (matches.next(), matches.next()) {
            (Some(first), Some(second)) => Err(self.error_at(
                self.header_line,
                second,
                format!(
                    "{} could mean this column or column {} ({}); give the name in its exact \
                     letter case",
                    quoted(&name),
                    first.position + 1,
                    quoted(&first.name)
                ),
            )),
            (only, _) => Ok(only),
        }
    }

    fn error_at(&self, line: u64, column: &Column, problem: impl Display) -> Error {
        Error::input(format!(
            "{}, line {line}, column {} ({}): {problem}",
            self.source,
            column.position + 1,
            quoted(&column.name)
        ))
    }

    fn header_error(&self, problem: impl Display) -> Error {
        line_error(&self.source, self.header_line, problem)
    }
}

fn cell_error(source: &str, line: u64, position: usize, problem: impl Display) -> Error {
    let column = position + 1;
    Error::input(format!("{source}, line {line}, column {column}: {problem}"))
}

/// Text from the file, made short and printable for a message.
fn quoted(text: &str) -> String {
    const SHOWN_CHARACTERS: usize = 60;
    let mut characters = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    let shown: String = characters.by_ref().take(SHOWN_CHARACTERS).collect();
    let ellipsis = characters.next().map_or("", |_| "...");
    format!("\"{shown}{ellipsis}\"")
}

/// The first few of `items`, quoted, and a count of the rest.
fn quoted_list<'a>(mut items: impl Iterator<Item = &'a str>) -> String {
    const SHOWN_ITEMS: usize = 30;
    let shown: Vec<String> = items.by_ref().take(SHOWN_ITEMS).map(quoted).collect();
    match items.count() {
        0 => shown.join(", "),
        rest => format!("{} and {rest} more", shown.join(", ")),
    }
}
