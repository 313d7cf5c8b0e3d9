//! Splits text into records and trimmed cells.
//!
//! The `csv` crate does not serve here: it accepts an unclosed quote, takes a padded quote for
//! text, and does not count lines that end in a bare CR.

use std::borrow::Cow;

use super::{MAX_COLUMNS, cell_error};
use crate::base::error::Result;
use crate::base::text::count_line_ends;

/// One row of the file, which spans several lines if a quoted cell does.
#[derive(Clone, Default)]
pub(super) struct Record<'a> {
    /// The line that the record starts on, counted from 1.
    pub(super) line: u64,
    pub(super) last_line: u64,
    /// The record as written, without its line end.
    pub(super) raw: &'a str,
    pub(super) cells: Vec<Cow<'a, str>>,
    /// Kept rather than raised, since a title or a wrongly guessed separator may cause it.
    fault: Option<(usize, Fault)>,
}

#[derive(Clone, Copy)]
enum Fault {
    UnclosedQuote,
    TextAfterQuote,
    TooManyCells,
}

impl Record<'_> {
    /// The number of cells up to the last one that is not empty.
    pub(super) fn width(&self) -> usize {
        let last = self.cells.iter().rposition(|cell| !cell.is_empty());
        last.map_or(0, |position| position + 1)
    }

    pub(super) fn filled_count(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    /// The cell at `position`, which is empty past the end of the record.
    pub(super) fn cell(&self, position: usize) -> &str {
        self.cells.get(position).map_or("", |cell| cell)
    }

    pub(super) fn check(&self, source: &str) -> Result<()> {
        let Some((position, fault)) = self.fault else {
            return Ok(());
        };
        let problem = match fault {
            Fault::UnclosedQuote => {
                "the quote that opens this cell is never closed; close it or remove it".to_owned()
            }
            Fault::TextAfterQuote => "the quote that opens this cell is not closed at the cell's \
                end; close it there, and write a quote inside the cell as two quotes"
                .to_owned(),
            Fault::TooManyCells => format!(
                "the line has more than the limit of {MAX_COLUMNS} columns; remove columns, and \
                 check that each row is on its own line"
            ),
        };
        Err(cell_error(source, self.line, position, problem))
    }
}

/// A cursor over records that reuses one buffer. A space as delimiter means any run of spaces.
pub(super) struct Records<'a> {
    text: &'a str,
    delimiter: u8,
    offset: usize,
    line: u64,
    record: Record<'a>,
    /// How many records of nothing but delimiters have been passed over.
    pub(super) empty_rows: u64,
}

impl<'a> Records<'a> {
    pub(super) fn new(text: &'a str, delimiter: u8) -> Self {
        Records { text, delimiter, offset: 0, line: 1, record: Record::default(), empty_rows: 0 }
    }

    /// The next record that has something in it.
    pub(super) fn next_filled(&mut self) -> Option<&Record<'a>> {
        while self.offset < self.text.len() {
            self.read_record();
            if self.record.width() > 0 || self.record.fault.is_some() {
                return Some(&self.record);
            }
            self.empty_rows += u64::from(self.record.cells.len() > 1);
        }
        None
    }

    fn read_record(&mut self) {
        let start = self.offset;
        self.record.line = self.line;
        self.record.cells.clear();
        self.record.fault = None;
        loop {
            let cell = self.read_cell();
            self.record.cells.push(cell);
            if self.peek() != Some(self.delimiter) {
                break;
            }
            if self.record.cells.len() == MAX_COLUMNS {
                self.record.fault = Some((MAX_COLUMNS, Fault::TooManyCells));
                self.take_until(|byte| matches!(byte, b'\r' | b'\n'));
                break;
            }
            self.offset += 1;
        }
        self.record.raw = &self.text[start..self.offset];
        self.record.last_line = self.line;
        for line_end in [b'\r', b'\n'] {
            self.offset += usize::from(self.peek() == Some(line_end));
        }
        self.line += 1;
    }

    fn read_cell(&mut self) -> Cow<'a, str> {
        let delimiter = self.delimiter;
        let ends_cell = |byte| byte == delimiter || byte == b'\r' || byte == b'\n';
        self.take_until(|byte| byte != b' ' && (byte != b'\t' || byte == delimiter));
        if self.peek() != Some(b'"') {
            return Cow::Borrowed(trim(self.take_until(ends_cell)));
        }
        let content = trim(self.read_quoted());
        if !trim(self.take_until(ends_cell)).is_empty() {
            self.flag(Fault::TextAfterQuote);
        }
        if content.contains('"') { Cow::Owned(content.replace("\"\"", "\"")) } else { Cow::Borrowed(content) }
    }

    /// Moves from an opening quote past its closing quote, and returns what lies between.
    fn read_quoted(&mut self) -> &'a str {
        self.offset += 1;
        let start = self.offset;
        loop {
            let passed = self.take_until(|byte| byte == b'"');
            self.line += count_line_ends(passed.as_bytes());
            if self.peek().is_none() {
                self.flag(Fault::UnclosedQuote);
                return "";
            }
            self.offset += 1;
            if self.peek() != Some(b'"') {
                return &self.text[start..self.offset - 1];
            }
            self.offset += 1;
        }
    }

    fn flag(&mut self, fault: Fault) {
        let position = self.record.cells.len();
        self.record.fault.get_or_insert((position, fault));
    }

    fn peek(&self) -> Option<u8> {
        self.text.as_bytes().get(self.offset).copied()
    }

    fn take_until(&mut self, stops: impl Fn(u8) -> bool) -> &'a str {
        let rest = &self.text[self.offset..];
        let length = rest.bytes().position(stops).unwrap_or(rest.len());
        self.offset += length;
        &rest[..length]
    }
}

/// Removes padding, including the invisible kinds that come with pasted text.
pub(super) fn trim(text: &str) -> &str {
    let bytes = text.as_bytes();
    let is_visible = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_visible(bytes.first()) && is_visible(bytes.last()) {
        return text;
    }
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{200B}'..='\u{200F}' | '\u{FEFF}'))
}
