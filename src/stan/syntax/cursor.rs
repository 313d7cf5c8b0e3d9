//! The parser's state: its place in the tokens, the names so far, and the depth of the tree.

use std::collections::HashMap;

use super::tokens::{Class, Token};
use super::{MAX_DEPTH, Name, Symbol};
use crate::base::error::{Error, Result};
use crate::stan::source::{Sources, Span, quoted};

/// Words that start a statement or a type wherever they stand.
const KEYWORDS: &str = "for in while if else break continue return print reject target void int real vector \
    row_vector matrix";
/// Other words that nothing may be called. Those that Stan reserved later are missing, because older
/// programs use them as names.
const RESERVED: &str = "functions data transformed parameters model generated quantities simplex ordered \
    positive_ordered unit_vector corr_matrix cov_matrix cholesky_factor_corr cholesky_factor_cov repeat until \
    then true false var struct typedef auto export extern static";

/// What surrounds the statement being read.
#[derive(Clone, Copy, Default)]
pub(super) struct Surroundings {
    pub in_loop: bool,
    pub in_function: bool,
    /// Makes `jacobian += x` an ordinary assignment.
    pub jacobian_is_variable: bool,
}

pub(super) struct Parser<'a> {
    tokens: &'a [Token],
    sources: &'a Sources,
    pub position: usize,
    /// For each opening bracket, how many tokens later it closes; otherwise zero.
    group_lengths: Vec<u32>,
    symbols: HashMap<&'a str, Symbol>,
    pub names: Vec<String>,
    pub surroundings: Surroundings,
    /// How many tokens of types were repeated for declarations such as `vector[N] a, b`.
    pub repeated_tokens: usize,
    depth: usize,
    /// The depth of the lowest node read so far in the innermost call of `nested`.
    deepest: usize,
}

impl<'a> Parser<'a> {
    pub fn new(tokens: &'a [Token], sources: &'a Sources) -> Self {
        let mut group_lengths = vec![0; tokens.len()];
        let mut open = Vec::new();
        for (index, token) in tokens.iter().enumerate() {
            match sources.text(token.span) {
                "(" | "[" | "{" => open.push(index),
                ")" | "]" | "}" => {
                    if let Some(opener) = open.pop() {
                        group_lengths[opener] = (index - opener) as u32;
                    }
                }
                _ => {}
            }
        }
        Self {
            tokens,
            sources,
            position: 0,
            group_lengths,
            symbols: HashMap::new(),
            names: Vec::new(),
            surroundings: Surroundings::default(),
            repeated_tokens: 0,
            depth: 0,
            deepest: 0,
        }
    }

    pub fn token(&self, ahead: usize) -> Token {
        self.tokens[(self.position + ahead).min(self.tokens.len() - 1)]
    }

    /// The text of a coming token, which is empty at the end.
    pub fn peek(&self, ahead: usize) -> &'a str {
        self.sources.text(self.token(ahead).span)
    }

    pub fn span(&self) -> Span {
        self.token(0).span
    }

    pub fn at_end(&self) -> bool {
        self.token(0).class == Class::End
    }

    /// How far ahead the token after the bracketed group at `ahead` is.
    pub fn past_group(&self, ahead: usize) -> usize {
        ahead + 1 + self.group_lengths.get(self.position + ahead).map_or(0, |&len| len as usize)
    }

    /// How far ahead the token after any square brackets and tuple indexes at `ahead` is.
    pub fn past_indexes(&self, mut ahead: usize) -> usize {
        while self.peek(ahead) == "[" || self.is_part(ahead) {
            ahead = self.past_group(ahead);
        }
        ahead
    }

    /// Whether the token at `ahead` is the `.1` of `pair.1`, which was read as a number.
    pub fn is_part(&self, ahead: usize) -> bool {
        let digits = self.peek(ahead).strip_prefix('.').unwrap_or_default();
        self.token(ahead).class == Class::Real
            && !digits.is_empty()
            && digits.bytes().all(|byte| byte.is_ascii_digit())
    }

    pub fn advance(&mut self) -> Span {
        let span = self.span();
        self.position += usize::from(!self.at_end());
        span
    }

    fn previous(&self) -> Span {
        self.tokens[self.position.saturating_sub(1)].span
    }

    /// From `start` to the last token that was read.
    pub fn since(&self, start: Span) -> Span {
        start.to(self.previous())
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.peek(0) == text;
        if found {
            self.advance();
        }
        found
    }

    /// `purpose` completes "expected `text` ...".
    pub fn expect(&mut self, text: &str, purpose: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}` {purpose}"))) }
    }

    /// A semicolon is missed where it belongs, which is often a line before the next token.
    pub fn semicolon(&mut self) -> Result<()> {
        if self.eat(";") {
            return Ok(());
        }
        let (last, next) = (self.previous(), self.span());
        let gap = Span { start: last.end, end: next.start, ..last };
        if last.file != next.file || self.sources.text(gap).contains(['\n', '\r']) || self.at_end() {
            let message = format!("expected `;` but found {}; add `;` to the end of this line", self.found());
            return Err(self.error(Span { end: last.end, ..gap }, &message));
        }
        Err(self.expected("`;`"))
    }

    /// One or more items with commas between them, and then `closer`.
    pub fn list<T>(&mut self, closer: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while !self.eat(closer) {
            if !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{closer}`")));
            }
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The rest of a tuple after its `first` part and a comma. `(a,)` has one part.
    pub fn tuple<T>(&mut self, first: T, item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        Ok(std::iter::once(first).chain(self.list_or_empty(")", item)?).collect())
    }

    pub fn list_or_empty<T>(
        &mut self,
        closer: &str,
        item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        if self.eat(closer) { Ok(Vec::new()) } else { self.list(closer, item) }
    }

    /// Items up to the `}` that matches the `{` that comes next.
    pub fn braces(&mut self, mut item: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let opener = self.span();
        self.expect("{", "to open the block")?;
        while !self.eat("}") {
            if self.at_end() || self.at_block_title() {
                let message = format!("this `{{` is still open at {}; add the missing `}}`", self.found());
                return Err(self.error(opener, &message));
            }
            item(self)?;
        }
        Ok(())
    }

    pub fn at_name(&self) -> bool {
        self.token(0).class == Class::Word && !KEYWORDS.split(' ').any(|word| word == self.peek(0))
    }

    pub fn name(&mut self, expected: &str) -> Result<Name> {
        if !self.at_name() {
            return Err(match self.token(0).class {
                Class::Word => self.expected_with(expected, "that word is reserved"),
                _ => self.expected(expected),
            });
        }
        let text = self.peek(0);
        let symbol = *self.symbols.entry(text).or_insert_with(|| {
            self.names.push(text.to_owned());
            self.names.len() - 1
        });
        Ok(Name { symbol, span: self.advance() })
    }

    pub fn new_name(&mut self, expected: &str) -> Result<Name> {
        if self.peek(0).ends_with("__") {
            return Err(self.error_here("names that end in `__` are reserved; choose another"));
        }
        if RESERVED.split(' ').any(|word| word == self.peek(0)) {
            return Err(self.expected_with(expected, "that word is reserved"));
        }
        self.name(expected)
    }

    /// The name that a declaration, a loop or a function's argument introduces.
    pub fn new_variable(&mut self) -> Result<Name> {
        if self.peek(1) == "." {
            return Err(self.error(self.token(1).span, "a name cannot hold a dot; write `_` in its place"));
        }
        self.surroundings.jacobian_is_variable |= self.peek(0) == "jacobian";
        self.new_name("a variable's name")
    }

    /// Reads something that lies one level further down in the tree.
    pub fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let deepest_outside = std::mem::replace(&mut self.deepest, self.depth);
        self.deepen()?;
        self.depth += 1;
        let result = read(self);
        self.depth -= 1;
        self.deepest = self.deepest.max(deepest_outside);
        result
    }

    /// Notes that what this level has read so far gets a new parent, as `a` does in `a[1]`.
    pub fn deepen(&mut self) -> Result<()> {
        self.deepest += 1;
        if self.deepest > MAX_DEPTH {
            return Err(self.error_here(&format!(
                "the program is nested more than {MAX_DEPTH} levels deep here; move parts of it into \
                 variables or functions"
            )));
        }
        Ok(())
    }

    pub fn error(&self, span: Span, message: &str) -> Error {
        self.sources.error(span, message)
    }

    pub fn error_here(&self, message: &str) -> Error {
        self.error(self.span(), message)
    }

    pub fn expected(&self, what: &str) -> Error {
        self.error_here(&format!("expected {what} but found {}", self.found()))
    }

    pub fn expected_with(&self, what: &str, remedy: &str) -> Error {
        self.error_here(&format!("expected {what} but found {}; {remedy}", self.found()))
    }

    fn found(&self) -> String {
        if self.at_end() { "the end of the program".into() } else { quoted(self.peek(0)) }
    }
}
