//! Reads a table as a point pattern.

use super::{Column, Point, Points, Table, column, quoted, quoted_list};
use crate::base::error::Result;

impl Table {
    /// The points in the columns named x and y, or else in the table's only two columns.
    pub(crate) fn points(&self) -> Result<Points> {
        let mut notes = self.notes.clone();
        let profiles = column::profile(self, &self.coordinate_columns(&mut notes)?)?;
        for profile in &profiles {
            if let Some(cell) = profile.first_text() {
                let problem = "is not a number; write each coordinate as a plain number";
                return Err(profile.cell_error(cell.line, &cell.text, problem));
            }
        }
        let marks = column::decimal_marks(&profiles, &mut notes)?;

        let mut points = Vec::with_capacity(self.row_count);
        let mut rows = self.rows();
        while let Some(row) = rows.next_filled() {
            points.push(Point {
                x: profiles[0].number(row, marks[0])?,
                y: profiles[1].number(row, marks[1])?,
                line: row.line,
            });
        }
        Ok(Points { points, notes })
    }

    fn coordinate_columns(&self, notes: &mut Vec<String>) -> Result<[&Column; 2]> {
        let names = self.columns.iter().map(|column| column.name.as_str());
        let named = (self.column_named("x")?, self.column_named("y")?);
        match (named, self.columns.as_slice()) {
            ((Some(x), Some(y)), columns) => {
                if columns.len() > 2 {
                    let others = quoted_list(names.filter(|&n| n != x.name && n != y.name));
                    notes.push(format!("Columns other than x and y were ignored: {others}."));
                }
                Ok([x, y])
            }
            ((named_x, named_y), [first, second]) => {
                let is_reversed = named_x.is_some_and(|x| x.position == second.position)
                    || named_y.is_some_and(|y| y.position == first.position);
                let [x, y] = if is_reversed { [second, first] } else { [first, second] };
                notes.push(format!(
                    "Column {} was read as x and column {} as y.",
                    quoted(&x.name),
                    quoted(&y.name)
                ));
                Ok([x, y])
            }
            _ => Err(self.header_error(format!(
                "cannot tell which columns hold the coordinates among {}; name them x and y",
                quoted_list(names)
            ))),
        }
    }
}
