//! The texts of `print`, `reject` and `fatal_error`.

use super::Machine;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::{Kind, Printed};
use crate::stan::value::Value;

use super::index::member;

/// The most lines that are kept of one pass through the program, and the most bytes of each.
const MAX_LINES: usize = 100;
const MAX_LINE_BYTES: usize = 1000;

impl Machine<'_, '_> {
    pub(super) fn print(&mut self, parts: &[Printed]) -> OrHalt<()> {
        let room = self.printed.as_ref().map_or(0, |lines| (MAX_LINES + 1).saturating_sub(lines.len()));
        // Its arguments may reject the point, so they count even where nothing is shown.
        let line = self.text(parts, if room > 0 { MAX_LINE_BYTES } else { 0 })?;
        match (&mut self.printed, room) {
            (None, _) | (_, 0) => {}
            (Some(lines), 1) => lines.push(format!("(only the first {MAX_LINES} lines are shown)")),
            (Some(lines), _) => lines.push(line),
        }
        Ok(())
    }

    pub(super) fn rejection(&mut self, parts: &[Printed], fatal: bool) -> OrHalt<Halt> {
        let is_guard = fatal && self.active.known().is_none();
        if is_guard {
            // Elsewhere this ends the trace, and the interpreter takes over.
            *self.has_guard.as_mut().ok_or_else(|| {
                Halt::new("fatal_error under a condition on a parameter is not supported here; use reject")
            })? = true;
        }
        let message = format!("the program says: {}", self.text(parts, MAX_LINE_BYTES)?);
        Ok(if fatal && !is_guard { Halt::new(message) } else { Halt::rejection(message) })
    }

    fn text(&mut self, parts: &[Printed], limit: usize) -> OrHalt<String> {
        let mut text = String::new();
        for part in parts {
            match part {
                Printed::Text(words) if text.len() < limit => text += words,
                Printed::Text(_) => {}
                Printed::Value(value) => write(&self.evaluate(value)?, &mut text, limit)?,
            }
        }
        Ok(if text.len() < limit { text } else { text + "..." })
    }
}

/// With Stan's brackets, until the text has `limit` bytes.
fn write(value: &Value, text: &mut String, limit: usize) -> OrHalt<()> {
    if text.len() >= limit {
        return Ok(());
    }
    let (count, brackets) = match (value.sizes().first(), value.elements().first()) {
        (Some(&count), _) => (count, ['[', ']']),
        (None, None) => (value.parts().len(), ['(', ')']),
        (None, Some(number)) => {
            *text += &number.known().map_or("?".into(), |known| shown(known, value.kind()));
            return Ok(());
        }
    };
    text.push(brackets[0]);
    for index in 0..count {
        if text.len() >= limit {
            return Ok(());
        }
        text.extend((index > 0).then_some(','));
        let item =
            if value.sizes().is_empty() { value.parts()[index].clone() } else { member(value, index)? };
        write(&item, text, limit)?;
    }
    text.push(brackets[1]);
    Ok(())
}

fn shown(number: f64, kind: Kind) -> String {
    let is_plain = kind == Kind::Int || number == 0.0 || (1e-5..1e16).contains(&number.abs());
    if is_plain { number.to_string() } else { format!("{number:e}") }
}
