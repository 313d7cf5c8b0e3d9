//! Reads a table as a binary response and a matrix of predictors.

use std::collections::HashSet;

use ndarray::Array2;

use super::cell::DecimalMark;
use super::column::{self, Occurrences, Profile};
use super::levels::{binary_ones, check_spellings, in_file_order, response_ranks, sorted_levels};
use super::{Column, MAX_CELLS, MAX_COLUMNS, MAX_LEVELS, Regression, Table, quoted, quoted_list};
use crate::base::error::{Error, Result};
use crate::base::spelling::nearest;

/// With fewer levels than this, rare levels are no sign of an identifier.
const MIN_IDENTIFIER_LEVELS: usize = 6;

/// How the cells of one column become numbers.
enum Coding<'p> {
    Number(DecimalMark),
    /// The spellings that count as 1.
    Binary(Vec<&'p str>),
    /// The sorted levels after the baseline.
    Indicators(Vec<&'p str>),
}

impl Table {
    /// The column called `response` as 0 or 1, and every other column as predictors.
    pub(crate) fn regression(&self, response: &str) -> Result<Regression> {
        let response_column =
            self.column_named(response)?.ok_or_else(|| self.unknown_response_error(response))?;
        let mut columns = vec![response_column];
        let is_predictor = |column: &&Column| column.position != response_column.position;
        columns.extend(self.columns.iter().filter(is_predictor));
        self.check_size(columns.len() - 1)?;

        let mut notes = self.notes.clone();
        let profiles = column::profile(self, &columns)?;
        let marks = column::decimal_marks(&profiles, &mut notes)?;
        let response = self.read_response(&profiles[0], marks[0], &mut notes)?;
        let codings = (profiles.iter().zip(marks).skip(1))
            .map(|(profile, mark)| Ok((profile, self.coding(profile, mark, &mut notes)?)))
            .collect::<Result<Vec<_>>>()?;
        let names = self.predictor_names(&codings)?;
        let predictors = self.read_predictors(&codings, names.len())?;
        Ok(Regression { names, predictors, response, notes })
    }

    fn unknown_response_error(&self, response: &str) -> Error {
        let names = || self.columns.iter().map(|column| column.name.as_str());
        let suggestion = nearest(response.trim(), names())
            .map(|name| format!(" (did you mean {}?)", quoted(name)))
            .unwrap_or_default();
        self.header_error(format!(
            "no column is named {}{suggestion}; choose the response from {}",
            quoted(response),
            quoted_list(names())
        ))
    }

    fn check_size(&self, predictor_count: usize) -> Result<()> {
        let rows = self.row_count;
        let problem = if predictor_count == 0 {
            "the response is the only column; add at least one predictor".to_owned()
        } else if predictor_count > MAX_COLUMNS {
            format!(
                "the table gives {predictor_count} predictors, more than the limit of \
                 {MAX_COLUMNS}; remove columns or merge the levels of text columns"
            )
        } else if predictor_count.saturating_mul(rows) > MAX_CELLS {
            format!(
                "{rows} rows by {predictor_count} predictors is more than the limit of \
                 {MAX_CELLS} cells; remove rows or columns, or merge the levels of text columns"
            )
        } else {
            return Ok(());
        };
        Err(self.header_error(problem))
    }

    fn read_response(
        &self,
        profile: &Profile,
        mark: DecimalMark,
        notes: &mut Vec<String>,
    ) -> Result<Vec<f64>> {
        // A text value is known by its rank, so that for text too the larger value counts as 1.
        let ranks = response_ranks(profile);
        let mut distinct: Vec<(f64, String, Occurrences)> = Vec::new();
        let mut values = Vec::with_capacity(self.row_count);
        let mut rows = self.rows();
        while let Some(row) = rows.next_filled() {
            let text = row.cell(profile.column.position);
            let value = match profile.first_text() {
                Some(_) => ranks.get(text).copied().unwrap_or(f64::INFINITY),
                None => profile.number(row, mark)?,
            };
            values.push(value);
            if let Some((_, _, seen)) = distinct.iter_mut().find(|(known, ..)| *known == value) {
                seen.count += 1;
            } else if distinct.len() < MAX_LEVELS {
                let occurrences = Occurrences { first_line: row.line, count: 1 };
                distinct.push((value, text.to_owned(), occurrences));
            }
        }

        distinct.sort_by_key(|(_, _, seen)| std::cmp::Reverse(seen.count));
        let (zero, one) = match distinct.as_slice() {
            [a, b] if a.0 < b.0 => (a, b),
            [a, b] => (b, a),
            [(_, a, _), (_, b, _), (_, third, seen), ..] => {
                let problem = format!(
                    "is a third value of the response, after {} and {}; correct it, or choose a \
                     column with exactly two values, such as 0 and 1",
                    quoted(a),
                    quoted(b)
                );
                return Err(profile.cell_error(seen.first_line, third, &problem));
            }
            _ => return Err(self.constant_error(profile, "the response needs both outcomes")),
        };
        notes.push(format!(
            "In the response {}, {} counts as 1 and {} as 0.",
            quoted(&profile.column.name),
            quoted(&one.1),
            quoted(&zero.1)
        ));
        Ok(values.iter().map(|&v| f64::from(v == one.0)).collect())
    }

    fn coding<'p>(
        &self,
        profile: &'p Profile,
        mark: DecimalMark,
        notes: &mut Vec<String>,
    ) -> Result<Coding<'p>> {
        let name = quoted(&profile.column.name);
        if profile.first_text().is_none() {
            if profile.column.name.eq_ignore_ascii_case("id") {
                notes.push(format!(
                    "Column {name} was used as a predictor; remove it if it only labels the rows."
                ));
            }
            return Ok(Coding::Number(mark));
        }
        if let Some(ones) = binary_ones(profile) {
            notes.push(format!("In {name}, {} counts as 1.", quoted(ones[0])));
            return Ok(Coding::Binary(ones));
        }
        self.check_levels(profile)?;
        let mut levels = sorted_levels(profile);
        let baseline = quoted(levels.remove(0));
        notes.push(format!(
            "Text column {name} became an indicator for each level but the baseline, {baseline}."
        ));
        Ok(Coding::Indicators(levels))
    }

    fn check_levels(&self, profile: &Profile) -> Result<()> {
        check_spellings(profile)?;
        let levels = in_file_order(profile);
        let (count, rows) = (levels.len(), self.row_count);
        let cause = match count {
            1 => return Err(self.constant_error(profile, "remove the column")),
            _ if count > MAX_LEVELS => format!("more than the limit of {MAX_LEVELS} levels"),
            _ if count >= MIN_IDENTIFIER_LEVELS && 4 * count > 3 * rows => {
                format!("{count} levels in {rows} rows")
            }
            _ => return Ok(()),
        };
        let (level, seen) = levels[count - 1];
        let problem = format!(
            "is in a text column with {cause}, like an identifier or a date; remove the column, \
             merge its levels or convert it to numbers"
        );
        Err(profile.cell_error(seen.first_line, level, &problem))
    }

    fn predictor_names(&self, codings: &[(&Profile, Coding)]) -> Result<Vec<String>> {
        let width = |(_, coding): &(&Profile, Coding)| match coding {
            Coding::Indicators(levels) => levels.len(),
            _ => 1,
        };
        self.check_size(codings.iter().map(width).sum())?;
        let mut taken: HashSet<String> = self.columns.iter().map(|c| c.name.clone()).collect();
        let mut names = Vec::new();
        for (profile, coding) in codings {
            let Coding::Indicators(levels) = coding else {
                names.push(profile.column.name.clone());
                continue;
            };
            for level in levels {
                let words: Vec<&str> = level.split_whitespace().collect();
                let name = format!("{}[{}]", profile.column.name, words.join(" "));
                if !taken.insert(name.clone()) {
                    let problem = "would name both an indicator and another column; rename one";
                    return Err(profile.cell_error(self.header_line, &name, problem));
                }
                names.push(name);
            }
        }
        Ok(names)
    }

    fn read_predictors(&self, codings: &[(&Profile, Coding)], width: usize) -> Result<Array2<f64>> {
        let mut values = Vec::new();
        values
            .try_reserve_exact(self.row_count * width)
            .map_err(|_| self.header_error("the table does not fit in memory; use fewer rows"))?;
        let mut varies = vec![false; codings.len()];
        let mut rows = self.rows();
        while let Some(row) = rows.next_filled() {
            for ((profile, coding), varies) in codings.iter().zip(&mut varies) {
                let text = row.cell(profile.column.position);
                match coding {
                    Coding::Number(mark) => values.push(profile.number(row, *mark)?),
                    Coding::Binary(ones) => values.push(f64::from(ones.contains(&text))),
                    Coding::Indicators(levels) => {
                        values.extend(levels.iter().map(|&level| f64::from(level == text)));
                    }
                }
                let last = values.len() - 1;
                *varies = *varies || (last >= width && values[last] != values[last - width]);
            }
        }
        if let Some(constant) = varies.iter().position(|varies| !varies) {
            return Err(self.constant_error(codings[constant].0, "remove the column"));
        }
        let matrix = Array2::from_shape_vec((self.row_count, width), values);
        Ok(matrix.expect("each row adds one value for each name"))
    }

    fn constant_error(&self, profile: &Profile, remedy: &str) -> Error {
        let mut rows = self.rows();
        let first = rows.next_filled().cloned().unwrap_or_default();
        let value = quoted(first.cell(profile.column.position));
        let problem = format!("the column is constant, with {value} in every row; {remedy}");
        profile.error(first.line, problem)
    }
}
