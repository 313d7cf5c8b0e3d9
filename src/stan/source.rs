//! The text of a program's files, and errors that point into it.

use unicode_width::UnicodeWidthStr;

use crate::base::error::Error;
use crate::base::text::count_line_ends;

/// How many characters of a line an error shows.
const WINDOW: usize = 100;
/// How many characters of a word or a text a message repeats.
const QUOTED_CHARACTERS: usize = 40;

/// A run of bytes in one of the [`Sources`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
pub(crate) struct Span {
    pub file: u32,
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// From here to the end of `last`. A span cannot leave its file, so across an `#include` it stays as is.
    pub(crate) fn to(self, last: Span) -> Span {
        if self.file == last.file { Span { end: self.end.max(last.end), ..self } } else { self }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Sources {
    files: Vec<File>,
}

#[derive(Debug)]
struct File {
    name: String,
    text: String,
}

/// The name and the text of a file that a program includes.
pub(crate) type Included = (String, String);

impl Sources {
    /// Returns the number that spans know the file by.
    pub(crate) fn add(&mut self, name: &str, text: String) -> u32 {
        self.files.push(File { name: printable(name), text });
        self.files.len() as u32 - 1
    }

    #[cfg(feature = "python")]
    pub(crate) fn into_included(self) -> Vec<Included> {
        self.files.into_iter().skip(1).map(|file| (file.name, file.text)).collect()
    }

    pub(crate) fn text(&self, span: Span) -> &str {
        self.file(span).1.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    pub(crate) fn error(&self, span: Span, message: &str) -> Error {
        let (name, text) = self.file(span);
        error_in(name, text, span.start as usize..span.end as usize, message)
    }

    fn file(&self, span: Span) -> (&str, &str) {
        self.files.get(span.file as usize).map_or(("the program", ""), |file| (&file.name, &file.text))
    }
}

/// A line of text, split at a place in it.
struct Line<'a> {
    number: u64,
    before: &'a str,
    after: &'a str,
}

impl<'a> Line<'a> {
    fn around(text: &'a str, offset: usize) -> Self {
        let (head, tail) = (0..=offset.min(text.len()))
            .rev()
            .filter(|&at| {
                !(text.as_bytes()[..at].ends_with(b"\r") && text.as_bytes()[at..].starts_with(b"\n"))
            })
            .find_map(|at| text.split_at_checked(at))
            .unwrap_or(("", text));
        Self {
            number: 1 + count_line_ends(head.as_bytes()),
            before: head.rsplit(['\n', '\r']).next().unwrap_or_default(),
            after: tail.split(['\n', '\r']).next().unwrap_or_default(),
        }
    }
}

/// The place and the message, then the line with `bytes` underlined.
pub(crate) fn error_in(name: &str, text: &str, bytes: std::ops::Range<usize>, message: &str) -> Error {
    let Line { number, before, after } = Line::around(text, bytes.start);
    let (count_before, count_after) = (before.chars().count(), after.chars().take(WINDOW).count());
    let kept_before = count_before.min(WINDOW - count_after.min(WINDOW / 2));
    let mut left = String::from(if kept_before < count_before { "..." } else { "" });
    left.extend(before.chars().skip(count_before - kept_before));
    let mut right: String = after.chars().take(WINDOW - kept_before).collect();
    let marked =
        right.char_indices().take_while(|&(at, _)| at < bytes.len()).map(|(_, letter)| width(letter));
    let carets = "^".repeat(marked.sum::<usize>().max(1));
    if right.len() < after.len() {
        right.push_str("...");
    }
    let indent = " ".repeat(left.chars().map(width).sum());
    let shown = printable(&(left + &right));
    let gutter = " ".repeat(number.to_string().len());
    let message: Vec<String> = message.split('\n').map(printable).collect();
    Error::input(format!(
        "{}, line {number}, column {}: {}\n {number} | {}\n {gutter} | {indent}{carets}",
        printable(name),
        count_before + 1,
        message.join("\n"),
        shown.trim_end_matches(' '),
    ))
}

/// The columns that a terminal gives to a character once it is [`printable`].
fn width(letter: char) -> usize {
    printable(letter.encode_utf8(&mut [0; 4])).width()
}

/// The text without characters that are invisible or that would steer a terminal.
pub(crate) fn printable(text: &str) -> String {
    let is_hidden = |letter: char| {
        letter.is_control()
            || matches!(u32::from(letter), 0x200B..=0x200F | 0x2028..=0x202E | 0x2060..=0x2069 | 0xFEFF)
    };
    text.replace('\t', "    ").replace(is_hidden, "\u{FFFD}")
}

/// A word or a sign of the input, set apart. Words in backticks are the names of settings.
pub(crate) fn quoted(text: &str) -> String {
    let mark = if text.starts_with(char::is_alphabetic) { '"' } else { '`' };
    format!("{mark}{}{mark}", excerpt(text))
}

/// A piece of the input, short and safe enough to repeat in a message.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS) {
        Some((cut, _)) => printable(&text[..cut]) + "...",
        None => printable(text),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn pointing_at(text: &str, part: &str) -> String {
        let start = text.rfind(part).unwrap();
        error_in("m.stan", text, start..start + part.len(), "wrong").to_string()
    }

    #[test]
    fn every_kind_of_line_end_counts_once() {
        for end in ["\n", "\r\n", "\r"] {
            let shown = pointing_at(&["a", "", "x = bad;", "b"].join(end), "bad");
            assert_eq!(shown, "m.stan, line 3, column 5: wrong\n 3 | x = bad;\n   |     ^^^");
        }
    }

    #[test]
    fn carets_line_up_after_tabs_and_wide_characters() {
        let shown = pointing_at("\té 平均 bad", "bad");
        assert_eq!(shown, "m.stan, line 1, column 7: wrong\n 1 |     é 平均 bad\n   |            ^^^");
    }

    #[test]
    fn carets_stop_at_the_end_of_the_line() {
        assert!(pointing_at("x = a +\n b;", "a +\n b").ends_with("x = a +\n   |     ^^^"));
        assert!(pointing_at("x = a", "").ends_with("column 6: wrong\n 1 | x = a\n   |      ^"));
    }

    #[test]
    fn a_long_line_is_cut_around_the_place() {
        let shown = pointing_at(&format!("{0}bad{0}", "é".repeat(5000)), "bad");
        let lines: Vec<&str> = shown.lines().collect();
        assert!(lines[0].contains("column 5001"));
        assert_eq!(lines[1], format!(" 1 | ...{}bad{}...", "é".repeat(50), "é".repeat(47)));
        assert_eq!(lines[2], format!("   | {}^^^", " ".repeat(53)));
    }

    #[test]
    fn a_span_knows_its_file() {
        let mut sources = Sources::default();
        let first = Span { file: sources.add("a.stan", "one".into()), start: 0, end: 1 };
        let second = Span { file: sources.add("b.stan", "\ntwo".into()), start: 1, end: 4 };
        assert_eq!(sources.text(second), "two");
        assert!(sources.error(second, "").to_string().starts_with("b.stan, line 2,"));
        assert_eq!(first.to(second), first);
    }

    proptest! {
        #![proptest_config(seeded(500))]
        #[test]
        fn any_span_gives_three_clean_lines(
            text in "[a\t\r\n\x1b\u{85}\u{202E}é平]{0,20}",
            (file, start, end) in (0..2u32, 0..50u32, 0..50u32),
        ) {
            let mut sources = Sources::default();
            sources.add(&text, text.clone());
            let span = Span { file, start, end };
            let shown = sources.error(span, &excerpt(sources.text(span))).to_string();
            prop_assert_eq!(shown.matches(char::is_control).collect::<String>(), "\n\n");
            prop_assert_eq!(shown.find('\u{202E}'), None);
        }
    }
}
