//! Checks that every row fits the header, so that no cell is shifted or left out.

use std::borrow::Cow;
use std::collections::HashMap;

use super::cell::{Kind, Spelling, classify};
use super::records::Record;
use super::{Table, cell_error, quoted};
use crate::base::error::Result;

pub(super) struct Survey {
    pub(super) row_count: usize,
    pub(super) notes: Vec<String>,
}

pub(super) fn survey(table: &Table, has_row_names: bool) -> Result<Survey> {
    let Some(last_column) = table.columns.last() else {
        return Err(table.header_error("the header has no names; give each column one"));
    };
    let mut is_expected = vec![false; last_column.position + 1];
    is_expected[0] = has_row_names;
    for column in &table.columns {
        is_expected[column.position] = true;
    }

    let mut row_names = HashMap::new();
    let mut row_count = 0;
    let mut rows = table.rows();
    let empty_above_header = rows.empty_rows;
    while let Some(row) = rows.next_filled() {
        row.check(&table.source)?;
        check_no_rows_swallowed(table, row, is_expected.len())?;
        check_fits(table, row, &is_expected)?;
        if has_row_names && !row.cell(0).is_empty() {
            check_row_name(table, row, &mut row_names)?;
        }
        row_count += 1;
    }
    if row_count == 0 {
        return Err(table.header_error("there are no rows below the header; add the data"));
    }

    let mut notes = Vec::new();
    if !row_names.is_empty() {
        notes.push("Column 1 holds row names and was left out.".to_owned());
    }
    match rows.empty_rows - empty_above_header {
        0 => {}
        1 => notes.push("One row of empty cells was skipped.".to_owned()),
        count => notes.push(format!("{count} rows of empty cells were skipped.")),
    }
    Ok(Survey { row_count, notes })
}

fn check_fits(table: &Table, row: &Record, is_expected: &[bool]) -> Result<()> {
    let is_unexpected =
        |&position: &usize| is_expected.get(position) != Some(&true) && !row.cell(position).is_empty();
    if let Some(position) = (0..row.cells.len()).find(is_unexpected) {
        let problem = format!(
            "{} is in a column that has no name on line {}; name or remove the column, or put \
             quotes around a cell that contains the separator",
            quoted(row.cell(position)),
            table.header_line
        );
        return Err(cell_error(&table.source, row.line, position, problem));
    }
    let present = table.columns.partition_point(|column| column.position < row.cells.len());
    match table.columns.get(present) {
        None => Ok(()),
        Some(column) => Err(table.error_at(
            row.line,
            column,
            format!("the row {} ends before this column; complete the row or remove it", quoted(row.raw)),
        )),
    }
}

/// Two stray quotes on different lines make one valid cell out of the rows between them.
fn check_no_rows_swallowed(table: &Table, row: &Record, width: usize) -> Result<()> {
    if row.last_line == row.line {
        return Ok(());
    }
    let holds_a_row = |cell: &Cow<str>| {
        let delimiters = cell.bytes().filter(|&byte| byte == table.delimiter);
        cell.contains(['\r', '\n']) && delimiters.count() + 1 >= width
    };
    let Some(position) = row.cells.iter().position(holds_a_row) else {
        return Ok(());
    };
    let problem = format!(
        "the quoted cell runs on to line {} and seems to take in other rows; close its quote or \
         remove its line breaks",
        row.last_line
    );
    Err(cell_error(&table.source, row.line, position, problem))
}

/// Repeats or fractions show that a first column with no name is data, which must not be dropped.
fn check_row_name<'a>(
    table: &Table,
    row: &Record<'a>,
    lines_by_name: &mut HashMap<Cow<'a, str>, u64>,
) -> Result<()> {
    let name = &row.cells[0];
    let reason = if let Some(earlier) = lines_by_name.insert(name.clone(), row.line) {
        format!("is also on line {earlier}")
    } else if matches!(classify(name), Kind::Number(spelling) if spelling != Spelling::Unmarked) {
        "is not a whole number".to_owned()
    } else {
        return Ok(());
    };
    let problem = format!(
        "the header on line {} lacks a name for one column, and this column does not hold row \
         names, since {} {reason}; give every column a name, or remove this one",
        table.header_line,
        quoted(name)
    );
    Err(cell_error(&table.source, row.line, 0, problem))
}
