//! The syntax of JSON, with bare NaN and infinities.

use std::borrow::Cow;

use super::Entry;
use super::array::{Array, Builder};
use crate::base::error::{Error, Result};
use crate::stan::source::{error_in, excerpt, quoted};

const MAX_DEPTH: usize = 64;
const EXAMPLE: &str = r#"{"N": 2, "y": [0.5, 1.5]}"#;

/// The entries of the object that is the whole of `text`.
pub(super) fn read(name: &str, text: &str) -> Result<Vec<(String, Entry)>> {
    let mut reader = Reader { name, text, at: 0, depth: 0, objects: 0 };
    if reader.peek() != Some(b'{') {
        return Err(reader.not_an_object());
    }
    let mut entries = Vec::new();
    reader.items(b'}', |reader| reader.entry().map(|entry| entries.push(entry)))?;
    match reader.peek() {
        None => Ok(entries),
        Some(_) => Err(reader.expected("the end of the file", "put all variables in one pair of braces")),
    }
}

/// One leaf of the tuples in `text`, which is a value that has been read before.
pub(super) fn read_part(text: &str, parts: &[usize]) -> Result<Array, String> {
    let (mut reader, mut builder) =
        (Reader { name: "", text, at: 0, depth: 0, objects: 0 }, Builder::default());
    reader.value(&mut builder, parts).map_err(|error| error.to_string())?;
    builder.finish()
}

struct Reader<'a> {
    name: &'a str,
    text: &'a str,
    at: usize,
    depth: usize,
    /// How many have been read inside values.
    objects: usize,
}

impl<'a> Reader<'a> {
    /// The next byte after any white space.
    fn peek(&mut self) -> Option<u8> {
        let bytes = self.text.as_bytes();
        while bytes.get(self.at).is_some_and(u8::is_ascii_whitespace) {
            self.at += 1;
        }
        bytes.get(self.at).copied()
    }

    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    /// The number or bare word that comes next, which may be empty.
    fn word(&self) -> &'a str {
        let rest = &self.text[self.at..];
        let is_in_word =
            |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'+' | b'_');
        &rest[..rest.bytes().take_while(is_in_word).count()]
    }

    /// The list or object whose opening bracket comes next.
    fn items(&mut self, closer: u8, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message =
                format!("the data is nested more than {MAX_DEPTH} levels deep; flatten or remove this value");
            return Err(self.error(self.at, 1, &message));
        }
        self.at += 1;
        while !self.eat(closer) {
            item(self)?;
            if self.eat(b',') {
                let comma = self.at - 1;
                if self.peek() == Some(closer) {
                    return Err(self.error(comma, 1, "nothing follows this comma; remove it"));
                }
            } else if self.peek() != Some(closer) {
                let what = format!("`,` or `{}`", char::from(closer));
                return Err(self.expected(&what, "look for a missing comma or bracket"));
            }
        }
        self.depth -= 1;
        Ok(())
    }

    fn key(&mut self) -> Result<String> {
        if self.peek() != Some(b'"') {
            return Err(self.expected("a name in double quotes", &format!("write the data as in {EXAMPLE}")));
        }
        let key = self.string()?.into_owned();
        if !self.eat(b':') {
            return Err(self.expected("`:`", "put a colon between a name and its value"));
        }
        Ok(key)
    }

    fn entry(&mut self) -> Result<(String, Entry)> {
        let (key, mut builder) = (self.key()?, Builder::default());
        let (start, objects) = (self.at, self.objects);
        self.value(&mut builder, &[])?;
        let objects = (self.objects > objects).then(|| self.text[start..self.at].to_owned());
        Ok((key, Entry { array: builder.finish(), objects }))
    }

    /// Of a tuple, only what `parts` lead to.
    fn object(&mut self, builder: &mut Builder, parts: &[usize]) -> Result<()> {
        let mut found = 0;
        self.objects += 1;
        self.items(b'}', |reader| match (reader.key()?.parse::<usize>(), parts) {
            (Ok(key), [part, rest @ ..]) if key == *part => {
                found += 1;
                reader.value(builder, rest)
            }
            _ => reader.value(&mut Builder::default(), &[]),
        })?;
        match (parts.first(), found) {
            (None, _) => builder.other(|| "an object".to_owned()),
            (Some(part), 0 | 2..) => builder.other(|| format!("an object with {found} entries \"{part}\"")),
            _ => {}
        }
        Ok(())
    }

    fn value(&mut self, builder: &mut Builder, parts: &[usize]) -> Result<()> {
        match self.peek() {
            Some(b'[') => {
                builder.open_list();
                self.items(b']', |reader| reader.value(builder, parts))?;
                builder.close_list();
            }
            Some(b'{') => self.object(builder, parts)?,
            _ if !parts.is_empty() => {
                self.value(&mut Builder::default(), &[])?;
                builder.other(|| "a value that is no tuple".to_owned());
            }
            Some(b'"') => {
                let text = self.string()?;
                match not_finite(&text) {
                    Some(number) => builder.number(number),
                    None => builder.other(|| format!("the text \"{}\"", excerpt(&text))),
                }
            }
            _ => {
                let word = self.word();
                match word {
                    "true" => builder.number(1.0),
                    "false" => builder.number(0.0),
                    "null" => builder.other(|| "null".to_owned()),
                    _ => builder.number(number(word).ok_or_else(|| self.not_a_value())?),
                }
                self.at += word.len();
            }
        }
        Ok(())
    }

    fn string(&mut self) -> Result<Cow<'a, str>> {
        let (start, bytes) = (self.at, self.text.as_bytes());
        let mut end = start + 1;
        loop {
            match bytes.get(end) {
                Some(b'"') => break,
                Some(b'\\') => end += 2,
                None | Some(b'\n' | b'\r') => {
                    return Err(self.error(
                        start,
                        1,
                        "this text never ends; close it with `\"` on the same line",
                    ));
                }
                Some(_) => end += 1,
            }
        }
        self.at = end + 1;
        let inside = &self.text[start + 1..end];
        // Text with a broken escape is neither a Stan name nor a number, so it can stay as written.
        let unescaped = inside.contains('\\').then(|| serde_json::from_str(&self.text[start..=end]).ok());
        Ok(unescaped.flatten().map_or(Cow::Borrowed(inside), Cow::Owned))
    }

    fn not_a_value(&self) -> Error {
        let remedy = match self.word() {
            "NA" | "None" | "NULL" => "Stan has no missing values, so drop them or write NaN",
            "True" | "False" | "TRUE" | "FALSE" => "write true or false in lower case",
            word if has_leading_zero(word) => "write numbers without leading zeros or thousands separators",
            _ => "write a number such as -1.5e3, a list in `[ ]`, or text in double quotes",
        };
        self.expected("a value", remedy)
    }

    fn not_an_object(&self) -> Error {
        self.expected("`{`", &format!("write the data as one JSON object, as in {EXAMPLE}"))
    }

    fn expected(&self, what: &str, remedy: &str) -> Error {
        let rest = &self.text[self.at..];
        let Some(first) = rest.chars().next() else {
            let message = format!("expected {what} but the file ends; check that it is complete");
            return self.error(self.text.trim_end().len(), 0, &message);
        };
        let found = &rest[..self.word().len().max(first.len_utf8())];
        let (shown, remedy) = match first {
            '/' | '#' => ("a comment".to_owned(), "JSON has no comments, so remove it"),
            '\'' | '\u{2018}'..='\u{201D}' => (format!("`{first}`"), "use plain double quotes"),
            _ if !first.is_ascii_graphic() => {
                (format!("the character U+{:04X}", u32::from(first)), "retype it")
            }
            _ => (quoted(found), remedy),
        };
        self.error(self.at, found.len(), &format!("expected {what} but found {shown}; {remedy}"))
    }

    fn error(&self, start: usize, len: usize, message: &str) -> Error {
        error_in(self.name, self.text, start..start + len, message)
    }
}

/// Rust's own spellings of NaN and the infinities are the ones that CmdStan reads.
fn number(word: &str) -> Option<f64> {
    if has_leading_zero(word) { None } else { word.parse().ok() }
}

/// Refusing these keeps `[1,000]` from being read as two numbers.
fn has_leading_zero(word: &str) -> bool {
    matches!(word.as_bytes(), [b'0', b'0'..=b'9', ..] | [b'-' | b'+', b'0', b'0'..=b'9', ..])
}

fn not_finite(text: &str) -> Option<f64> {
    number(text).filter(|_| text.ends_with(char::is_alphabetic))
}
