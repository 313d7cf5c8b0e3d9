//! Splits the text of one file into tokens.

use crate::base::error::Result;
use crate::stan::source::{Sources, Span};

/// Longest first, so that the first match is the right one. `<-` is two tokens, as in `a<-1`.
const PUNCTUATION: [&str; 41] = [
    "%/%", ".*=", "./=", ".*", "./", ".^", "+=", "-=", "*=", "/=", "<=", ">=", "==", "!=", "&&", "||", "(",
    ")", "[", "]", "{", "}", ",", ";", "<", ">", "=", "+", "-", "*", "/", "%", "\\", "^", "'", "!", "?", ":",
    "|", "~", ".",
];
const INCLUDE: &str = "#include";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Class {
    Word,
    Int,
    Real,
    Imaginary,
    /// With its quotes.
    Text,
    Punctuation,
    /// The span is the file name of an `#include`.
    Include,
    End,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Token {
    pub class: Class,
    pub span: Span,
}

pub(super) fn tokenize(sources: &Sources, whole_file: Span) -> Result<Vec<Token>> {
    let mut scanner = Scanner { text: sources.text(whole_file), file: whole_file.file, start: 0, at: 0 };
    let mut tokens = Vec::new();
    while scanner.at < scanner.text.len() {
        scanner.start = scanner.at;
        let class = scanner.scan().map_err(|problem| sources.error(scanner.span(), &problem))?;
        tokens.extend(class.map(|class| Token { class, span: scanner.span() }));
        if class == Some(Class::Include) && scanner.rest().starts_with(['"', '\'', '>']) {
            scanner.at += 1;
        }
    }
    Ok(tokens)
}

struct Scanner<'a> {
    text: &'a str,
    file: u32,
    start: usize,
    at: usize,
}

impl<'a> Scanner<'a> {
    fn span(&self) -> Span {
        Span { file: self.file, start: self.start as u32, end: self.at as u32 }
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let len = rest.find(|letter| !belongs(letter)).unwrap_or(rest.len());
        self.at += len;
        &rest[..len]
    }

    fn eat(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    /// Passes one token, or with `None` a comment or white space.
    fn scan(&mut self) -> Result<Option<Class>, String> {
        let rest = self.rest();
        let Some(first) = rest.chars().next() else { return Ok(None) };
        if is_blank(first) {
            self.take_while(is_blank);
        } else if rest.strip_prefix(INCLUDE).is_some_and(|after| !after.starts_with(is_in_word)) {
            return self.include().map(Some);
        } else if self.eat("//") || self.eat("#") {
            self.take_while(is_in_line);
        } else if self.eat("/*") {
            self.at += self.rest().find("*/").ok_or("this comment never ends; close it with `*/`")? + 2;
        } else if first.is_ascii_alphabetic() {
            self.take_while(is_in_word);
            return Ok(Some(Class::Word));
        } else if starts_with_digit(rest.strip_prefix('.').unwrap_or(rest)) {
            return self.number().map(Some);
        } else if self.eat("\"") {
            self.take_while(|letter| letter != '"' && is_in_line(letter));
            if !self.eat("\"") {
                return Err("this text never ends; close it with `\"` on the same line".into());
            }
            return Ok(Some(Class::Text));
        } else if PUNCTUATION.iter().any(|mark| self.eat(mark)) {
            return Ok(Some(Class::Punctuation));
        } else {
            self.at += first.len_utf8();
            return Err(stray(first));
        }
        Ok(None)
    }

    fn include(&mut self) -> Result<Class, String> {
        self.at += INCLUDE.len();
        self.take_while(|letter| is_blank(letter) && is_in_line(letter));
        let quotes = [("\"", '"'), ("'", '\''), ("<", '>')];
        let closer = quotes.into_iter().find(|(opener, _)| self.eat(opener)).map(|(_, closer)| closer);
        let name_start = self.at;
        let name = self.take_while(|letter| match closer {
            Some(closer) => letter != closer && is_in_line(letter),
            None => !is_blank(letter),
        });
        if name.is_empty() || closer.is_some_and(|closer| !self.rest().starts_with(closer)) {
            return Err("expected a file name on this line, as in `#include \"functions.stan\"`".into());
        }
        self.start = name_start;
        Ok(Class::Include)
    }

    fn digits(&mut self) {
        while !self.take_while(|letter| letter.is_ascii_digit()).is_empty()
            && self.rest().strip_prefix('_').is_some_and(starts_with_digit)
        {
            self.at += 1;
        }
    }

    fn number(&mut self) -> Result<Class, String> {
        self.digits();
        let mut class = Class::Int;
        if self.eat(".") {
            class = Class::Real;
            self.digits();
        }
        if let Some(signed) = self.rest().strip_prefix(['e', 'E']) {
            let exponent = signed.strip_prefix(['+', '-']).unwrap_or(signed);
            if starts_with_digit(exponent) {
                class = Class::Real;
                self.at = self.text.len() - exponent.len();
                self.digits();
            }
        }
        match self.take_while(is_in_word) {
            "" => Ok(class),
            "i" => Ok(Class::Imaginary),
            _ => {
                Err("this is neither a number nor a name; start a name with a letter, and multiply with `*`"
                    .into())
            }
        }
    }
}

/// No-break spaces and byte-order marks come with text that was pasted or joined.
fn is_blank(letter: char) -> bool {
    letter.is_whitespace() || letter == '\u{FEFF}'
}

fn is_in_line(letter: char) -> bool {
    !matches!(letter, '\n' | '\r')
}

fn is_in_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || letter == '_'
}

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|letter: char| letter.is_ascii_digit())
}

fn stray(letter: char) -> String {
    let remedy = match letter {
        '&' => "write `&&` for \"and\"",
        '_' => "start a name with a letter",
        '\u{2010}'..='\u{2015}' | '\u{2212}' => "write a plain `-`",
        '\u{2018}' | '\u{2019}' | '\u{2032}' => "write a plain `'`",
        '\u{201C}' | '\u{201D}' => "write a plain `\"`",
        '\u{02DC}' | '\u{223C}' => "write a plain `~`",
        _ if letter.is_alphabetic() => "write names with ASCII letters, digits and `_`",
        _ => "remove it",
    };
    format!("the character `{letter}` (U+{:04X}) has no meaning here; {remedy}", u32::from(letter))
}
