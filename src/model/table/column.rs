//! Decides from all the cells of a column whether it holds numbers or text, and how to read it.

use std::collections::BTreeMap;

use super::cell::{self, DecimalMark, Kind, Spelling};
use super::records::Record;
use super::{Column, MAX_LEVELS, Table, quoted, quoted_list};
use crate::base::error::{Error, Result};

/// A cell kept to show in a message.
#[derive(Clone)]
pub(super) struct Example {
    pub(super) line: u64,
    pub(super) text: String,
}

/// Where a value first occurs, and how often it does.
#[derive(Clone, Copy)]
pub(super) struct Occurrences {
    pub(super) first_line: u64,
    pub(super) count: usize,
}

/// What one pass over a column found. Arrays are indexed by [`DecimalMark`].
pub(super) struct Profile<'t> {
    table: &'t Table,
    pub(super) column: &'t Column,
    /// The distinct text values. Collection stops one past [`MAX_LEVELS`].
    pub(super) levels: BTreeMap<String, Occurrences>,
    number_count: usize,
    first_number: Option<Example>,
    first_text: Option<Example>,
    has_unmarked: bool,
    has_grouped: bool,
    proof_of_mark: [Option<Example>; 2],
    ambiguous: [Option<Example>; 2],
}

/// Scans `columns`, refusing missing cells and columns that mix numbers with text.
pub(super) fn profile<'t>(table: &'t Table, columns: &[&'t Column]) -> Result<Vec<Profile<'t>>> {
    let mut profiles: Vec<Profile> = columns.iter().map(|c| Profile::new(table, c)).collect();
    let mut rows = table.rows();
    while let Some(row) = rows.next_filled() {
        for profile in &mut profiles {
            profile.observe(row)?;
        }
    }
    profiles.iter().try_for_each(Profile::check_one_kind)?;
    Ok(profiles)
}

/// The decimal mark of each profile, with notes on any reading other than a plain point.
pub(super) fn decimal_marks(profiles: &[Profile], notes: &mut Vec<String>) -> Result<Vec<DecimalMark>> {
    let is_proven = |mark: DecimalMark| profiles.iter().any(|p| p.proof(mark).is_some());
    let file_mark = match (is_proven(DecimalMark::Point), is_proven(DecimalMark::Comma)) {
        (true, false) => Some(DecimalMark::Point),
        (false, true) => Some(DecimalMark::Comma),
        _ => None,
    };
    let marks =
        profiles.iter().map(|profile| profile.decimal_mark(file_mark, notes)).collect::<Result<Vec<_>>>()?;
    let with_commas = profiles.iter().zip(&marks);
    let mut names = with_commas
        .filter(|&(_, &mark)| mark == DecimalMark::Comma)
        .map(|(profile, _)| profile.column.name.as_str())
        .peekable();
    if names.peek().is_some() {
        let names = quoted_list(names);
        notes.push(format!("The decimal mark is a comma in {names}."));
    }
    Ok(marks)
}

impl<'t> Profile<'t> {
    fn new(table: &'t Table, column: &'t Column) -> Self {
        Profile {
            table,
            column,
            levels: BTreeMap::new(),
            number_count: 0,
            first_number: None,
            first_text: None,
            has_unmarked: false,
            has_grouped: false,
            proof_of_mark: [None, None],
            ambiguous: [None, None],
        }
    }

    /// The first cell of a text column, or `None` for a numeric column.
    pub(super) fn first_text(&self) -> Option<&Example> {
        self.first_text.as_ref()
    }

    pub(super) fn number(&self, row: &Record, mark: DecimalMark) -> Result<f64> {
        let text = row.cell(self.column.position);
        cell::value(text, mark).ok_or_else(|| {
            let problem = "is too large a number; correct it or rescale the column";
            self.cell_error(row.line, text, problem)
        })
    }

    pub(super) fn error(&self, line: u64, problem: impl AsRef<str>) -> Error {
        self.table.error_at(line, self.column, problem.as_ref())
    }

    /// An error whose `predicate` continues a sentence that starts with the cell's text.
    pub(super) fn cell_error(&self, line: u64, text: &str, predicate: &str) -> Error {
        self.error(line, format!("{} {predicate}", quoted(text)))
    }

    fn observe(&mut self, row: &Record) -> Result<()> {
        let (line, text) = (row.line, row.cell(self.column.position));
        let example = || Example { line, text: text.to_owned() };
        match cell::classify(text) {
            Kind::Missing if text.is_empty() => {
                return Err(self.error(line, "the cell is empty; fill it in or remove the row"));
            }
            Kind::Missing => {
                let problem = "marks a missing value; fill it in or remove the row";
                return Err(self.cell_error(line, text, problem));
            }
            Kind::Infinite => {
                let problem = "is not a finite number; correct it or remove the row";
                return Err(self.cell_error(line, text, problem));
            }
            Kind::Text => {
                self.first_text.get_or_insert_with(example);
                self.count_level(line, text)?;
            }
            Kind::Number(spelling) => {
                self.number_count += 1;
                self.first_number.get_or_insert_with(example);
                match spelling {
                    Spelling::Unmarked => self.has_unmarked = true,
                    Spelling::Ambiguous(mark) => {
                        self.ambiguous[mark as usize].get_or_insert_with(example);
                    }
                    Spelling::Decimal(mark) | Spelling::Grouped(mark) => {
                        self.has_grouped |= spelling == Spelling::Grouped(mark);
                        self.proof_of_mark[mark as usize].get_or_insert_with(example);
                    }
                }
            }
        }
        Ok(())
    }

    fn count_level(&mut self, line: u64, text: &str) -> Result<()> {
        if let Some(occurrences) = self.levels.get_mut(text) {
            occurrences.count += 1;
        } else if cell::is_formatted_number(text) {
            let problem = "is a number in a display format; save the column as plain numbers, \
                in the digits 0-9 with no percent sign, currency sign, quotes or brackets";
            return Err(self.cell_error(line, text, problem));
        } else if self.levels.len() <= MAX_LEVELS {
            let occurrences = Occurrences { first_line: line, count: 1 };
            self.levels.insert(text.to_owned(), occurrences);
        }
        Ok(())
    }

    /// Reports the first cell of the rarer kind.
    fn check_one_kind(&self) -> Result<()> {
        let (Some(number), Some(text)) = (&self.first_number, &self.first_text) else {
            return Ok(());
        };
        let (numbers, rows) = (self.number_count, self.table.row_count);
        let (stray, problem) = if 2 * numbers >= rows {
            let problem = format!("is not a number, unlike {numbers} of the column's {rows} cells");
            (text, problem)
        } else {
            (number, "is a number in a column of text".to_owned())
        };
        let problem = format!(
            "{problem}; correct it or remove the row, or, if the column holds categories, start \
             each with a letter"
        );
        Err(self.cell_error(stray.line, &stray.text, &problem))
    }

    fn proof(&self, mark: DecimalMark) -> Option<&Example> {
        self.proof_of_mark[mark as usize].as_ref()
    }

    fn decimal_mark(&self, file_mark: Option<DecimalMark>, notes: &mut Vec<String>) -> Result<DecimalMark> {
        let proofs = (self.proof(DecimalMark::Point), self.proof(DecimalMark::Comma));
        let own_mark = match proofs {
            (Some(point), Some(comma)) => return Err(self.mixed_marks_error(point, comma)),
            (Some(_), None) => Some(DecimalMark::Point),
            (None, Some(_)) => Some(DecimalMark::Comma),
            (None, None) => None,
        };
        let mut chosen = own_mark;
        for written in [DecimalMark::Point, DecimalMark::Comma] {
            let Some(example) = &self.ambiguous[written as usize] else {
                continue;
            };
            let mark = self
                .resolve(written, chosen, file_mark)
                .ok_or_else(|| self.ambiguity_error(example, written))?;
            let is_plain = written == DecimalMark::Point && self.table.delimiter == b',';
            let is_proven = own_mark.or(file_mark) == Some(written);
            if mark != written || !(is_plain || is_proven) {
                notes.push(format!(
                    "In {}, {} on line {} was read as {}.",
                    quoted(&self.column.name),
                    quoted(&example.text),
                    example.line,
                    cell::value(&example.text, mark).unwrap_or_default()
                ));
            }
            chosen = Some(mark);
        }
        Ok(chosen.unwrap_or(DecimalMark::Point))
    }

    /// The decimal mark of a column with a cell like `1.234`, whose one mark is `written`.
    fn resolve(
        &self,
        written: DecimalMark,
        column_mark: Option<DecimalMark>,
        file_mark: Option<DecimalMark>,
    ) -> Option<DecimalMark> {
        match (column_mark, file_mark) {
            // Among ungrouped decimals, a cell with the other mark may well be a typing slip.
            (Some(mark), _) => (mark == written || self.has_grouped).then_some(mark),
            // Grouped whole numbers come with ungrouped ones below a thousand.
            (None, Some(mark)) => (mark == written || self.has_unmarked).then_some(mark),
            (None, None) => {
                let is_customary = match (self.table.delimiter, written) {
                    (b',', _) => written == DecimalMark::Point,
                    (b';', DecimalMark::Comma) => !self.has_unmarked,
                    (b';', DecimalMark::Point) | (_, DecimalMark::Comma) => false,
                    (_, DecimalMark::Point) => !self.has_unmarked,
                };
                is_customary.then_some(written)
            }
        }
    }

    fn mixed_marks_error(&self, point: &Example, comma: &Example) -> Error {
        let (earlier, later, mark) = if point.line < comma.line {
            (point, comma, DecimalMark::Comma)
        } else {
            (comma, point, DecimalMark::Point)
        };
        let problem = format!(
            "is written for a decimal {}, but {} on line {} for a decimal {}; use one decimal \
             mark throughout",
            mark.name(),
            quoted(&earlier.text),
            earlier.line,
            mark.other().name()
        );
        self.cell_error(later.line, &later.text, &problem)
    }

    fn ambiguity_error(&self, example: &Example, written: DecimalMark) -> Error {
        let read_with = |mark| cell::value(&example.text, mark).unwrap_or_default();
        let problem = format!(
            "could mean {} or {}; save the file without thousands separators, or, if the {} is \
             decimal, add a zero ({}0) and use that mark throughout",
            read_with(written),
            read_with(written.other()),
            written.name(),
            example.text
        );
        self.cell_error(example.line, &example.text, &problem)
    }
}
