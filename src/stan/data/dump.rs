//! R's dump format: assignments of numbers, `c(...)`, `a:b` and `structure(..., .Dim = ...)`.
//!
//! Nothing is run. Any other call is read over, and is an error only if the program needs its value.

use super::Entry;
use super::array::Array;
use crate::base::error::{Error, Result};
use crate::stan::source::{error_in, excerpt, quoted};
use crate::stan::value::MAX_ELEMENTS;

const MAX_DEPTH: usize = 64;
/// A few characters can stand for many numbers, as in `1:1e9`.
const MAX_GENERATED: usize = MAX_ELEMENTS;
const EXAMPLE: &str = "y <- c(0.5, 1.5)";

/// By the file's name, or by an assignment on its first line that is no comment.
pub(super) fn is_meant(name: &str, text: &str) -> bool {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    let mut code =
        text.split(['\n', '\r']).map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#'));
    let first = code.next().unwrap_or_default();
    !first.starts_with(['{', '['])
        && (first.contains("<-") || ["r", "rdump", "dump"].contains(&&extension.to_lowercase()[..]))
}

pub(super) fn read(name: &str, text: &str) -> Result<Vec<(String, Entry)>> {
    let (mut reader, mut entries) = (Reader { name, text, at: 0, depth: 0, generated: 0 }, Vec::new());
    while !reader.rest().is_empty() {
        if !reader.eat(";") {
            entries.push(reader.assignment()?);
        }
    }
    Ok(entries)
}

/// Numbers, or a description of what is there in their place.
type Value = Result<Numbers, String>;

struct Numbers {
    values: Vec<f64>,
    /// Empty for a single number that is written on its own.
    sizes: Vec<usize>,
}

struct Reader<'a> {
    name: &'a str,
    text: &'a str,
    at: usize,
    depth: usize,
    generated: usize,
}

impl Numbers {
    fn list(values: Vec<f64>) -> Self {
        Self { sizes: vec![values.len()], values }
    }

    fn counts(&self) -> Result<Vec<usize>, String> {
        let count = |&value: &f64| (value as u32 as f64 == value).then_some(value as usize);
        self.values.iter().map(count).collect::<Option<_>>().ok_or_else(|| "sizes that are no counts".into())
    }
}

impl<'a> Reader<'a> {
    /// The text after any white space and comments.
    fn rest(&mut self) -> &'a str {
        let mut rest = self.text[self.at..].trim_start();
        while rest.starts_with('#') {
            rest = rest[rest.find(['\n', '\r']).unwrap_or(rest.len())..].trim_start();
        }
        self.at = self.text.len() - rest.len();
        rest
    }

    fn eat(&mut self, sign: &str) -> bool {
        let found = self.rest().starts_with(sign);
        self.at += if found { sign.len() } else { 0 };
        found
    }

    /// A name or a number, which may be empty.
    fn word(&mut self) -> &'a str {
        let rest = self.rest();
        let is_number = rest.starts_with(|first: char| first.is_ascii_digit() || first == '.');
        let ends = |&(at, letter): &(usize, char)| match letter {
            '+' | '-' => !(is_number && rest[..at].ends_with(['e', 'E'])),
            _ => !(letter.is_alphanumeric() || matches!(letter, '.' | '_')),
        };
        let len = rest.char_indices().find(ends).map_or(rest.len(), |(at, _)| at);
        self.at += len;
        &rest[..len]
    }

    /// What is between the quotes that come next, if any do.
    fn quoted(&mut self) -> Result<Option<&'a str>> {
        let rest = self.rest();
        let Some(quote) = rest.chars().next().filter(|first| "\"'`".contains(*first)) else {
            return Ok(None);
        };
        let mut is_escaped = false;
        let len = rest[1..].find(|letter| {
            let closes = letter == quote && !is_escaped;
            is_escaped = letter == '\\' && !is_escaped;
            closes
        });
        let len = len.ok_or_else(|| self.error(self.at, 1, "this text never ends; close its quotes"))?;
        self.at += len + 2;
        Ok(Some(&rest[1..=len]))
    }

    fn name(&mut self) -> Result<&'a str> {
        Ok(self.quoted()?.unwrap_or_else(|| self.word()))
    }

    fn assignment(&mut self) -> Result<(String, Entry)> {
        let (start, name) = (self.at, self.name()?);
        if name == "list" && self.eat("(") {
            let message = "a list as BUGS writes it holds matrices row by row, and R reads them column by column; \
                write the data as JSON, or with rstan::stan_rdump";
            return Err(self.error(start, name.len(), message));
        }
        if !name.starts_with(|first: char| first.is_alphabetic() || first == '.') {
            self.at = start;
            return Err(self.expected("a variable's name"));
        }
        if !self.eat("<-") && !self.eat("=") {
            return Err(self.expected("`<-`"));
        }
        let array = self.value()?.map(|Numbers { values, sizes }| Array::by_columns(sizes, &values));
        Ok((name.into(), Entry { array, objects: None }))
    }

    fn value(&mut self) -> Result<Value> {
        let (start, first) = (self.at, self.term()?);
        if !self.eat(":") {
            return Ok(first);
        }
        let ends = [first, self.term()?]
            .map(|end| end.ok().filter(|end| end.sizes.is_empty()).map(|end| end.values[0]));
        let [Some(first), Some(last)] = ends.map(|end| end.filter(|end| end.is_finite())) else {
            return Ok(Err("a range whose ends are no numbers".into()));
        };
        let count = self.generate((last - first).abs().floor() + 1.0, start)?;
        Ok(Ok(Numbers::list((0..count).map(|step| first + (step as f64).copysign(last - first)).collect())))
    }

    fn generate(&mut self, count: f64, start: usize) -> Result<usize> {
        self.generated = self.generated.saturating_add(count as usize);
        if self.generated > MAX_GENERATED {
            let message =
                format!("the ranges in this file pass the limit of {MAX_GENERATED} numbers; use less data");
            return Err(self.error(start, self.at - start, &message));
        }
        Ok(count as usize)
    }

    fn term(&mut self) -> Result<Value> {
        if let Some(text) = self.quoted()? {
            return Ok(Err(format!("the text \"{}\"", excerpt(text))));
        }
        let sign = if !self.eat("+") && self.eat("-") { -1.0 } else { 1.0 };
        self.rest();
        let (start, word) = (self.at, self.word());
        // A bracket on the next line starts something else.
        if self.text[self.at..].trim_start_matches([' ', '\t']).starts_with('(')
            && word.starts_with(char::is_alphabetic)
        {
            let value = self.call(word, start)?;
            return Ok(value.map(|Numbers { values, sizes }| Numbers {
                values: values.iter().map(|x| sign * x).collect(),
                sizes,
            }));
        }
        let number = match word {
            "TRUE" | "T" => Some(1.0),
            "FALSE" | "F" => Some(0.0),
            _ => word.strip_suffix('L').unwrap_or(word).parse::<f64>().ok(),
        };
        match number {
            Some(number) => Ok(Ok(Numbers { values: vec![sign * number], sizes: Vec::new() })),
            None if word == "NA" || word.starts_with("NA_") => {
                Ok(Err("NA, and Stan has no missing values".into()))
            }
            None if word.starts_with(char::is_alphabetic) => Ok(Err(format!("the word {}", excerpt(word)))),
            None => {
                self.at = start;
                Err(self.expected("a value"))
            }
        }
    }

    fn call(&mut self, function: &str, start: usize) -> Result<Value> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            let message =
                format!("the data is nested more than {MAX_DEPTH} levels deep; flatten or remove this value");
            return Err(self.error(start, function.len(), &message));
        }
        let value = match function {
            "c" => self.joined()?,
            "structure" => self.structure()?,
            "integer" | "double" | "numeric" | "logical" => {
                match self.joined()?.and_then(|size| size.counts()).as_deref() {
                    Ok([] | [0]) => Ok(Numbers::list(Vec::new())),
                    Ok(&[count]) => Ok(Numbers::list(vec![0.0; self.generate(count as f64, start)?])),
                    _ => Err(format!("{function}() with no proper length")),
                }
            }
            "as.numeric" | "as.double" => self.joined()?,
            "as.integer" => {
                self.joined()?.map(|all| Numbers::list(all.values.into_iter().map(f64::trunc).collect()))
            }
            _ => {
                self.arguments(|_, _| {})?;
                Err(format!("a call of {}, which is not run", excerpt(function)))
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    /// Gives `take` each argument in the brackets that come next, with its name if it has one.
    fn arguments(&mut self, mut take: impl FnMut(&str, Value)) -> Result<()> {
        self.eat("(");
        while !self.eat(")") {
            let (start, mut name) = (self.at, self.name()?);
            if !self.eat("=") {
                (self.at, name) = (start, "");
            }
            take(name, self.value()?);
            if !self.eat(",") && !self.rest().starts_with(')') {
                return Err(self.expected("`,` or `)`"));
            }
        }
        Ok(())
    }

    fn joined(&mut self) -> Result<Value> {
        let mut all = Ok(Vec::new());
        self.arguments(|_, value| match (&mut all, value) {
            (Ok(all), Ok(value)) => all.extend(value.values),
            (Ok(before), Err(flaw)) => all = Err(format!("at [{}] {flaw}", before.len() + 1)),
            (Err(_), _) => {}
        })?;
        Ok(all.map(Numbers::list))
    }

    /// Only the sizes matter of its attributes. A factor gives its codes.
    fn structure(&mut self) -> Result<Value> {
        let (mut data, mut sizes) = (None, None);
        self.arguments(|name, value| match name {
            "" | ".Data" if data.is_none() => data = Some(value),
            ".Dim" | "dim" => sizes = Some(value.and_then(|sizes| sizes.counts())),
            _ => {}
        })?;
        let data = data.unwrap_or_else(|| Err("an empty structure()".into()));
        let Some(sizes) = sizes else { return Ok(data) };
        Ok(data.and_then(|Numbers { values, .. }| {
            let sizes = sizes?;
            match sizes.iter().try_fold(1usize, |count, &size| count.checked_mul(size)) == Some(values.len())
            {
                true => Ok(Numbers { values, sizes }),
                false => Err(format!("{} numbers with the sizes {sizes:?}", values.len())),
            }
        }))
    }

    fn expected(&mut self, what: &str) -> Error {
        let rest = self.rest();
        let Some(first) = rest.chars().next() else {
            let message = format!("expected {what} but the file ends; check that it is complete");
            return self.error(self.text.trim_end().len(), 0, &message);
        };
        let start = self.at;
        let found = &rest[..self.word().len().max(first.len_utf8())];
        let message = format!(
            "expected {what} but found {}; R's dump format has only lines such as {EXAMPLE}",
            quoted(found)
        );
        self.error(start, found.len(), &message)
    }

    fn error(&self, start: usize, len: usize, message: &str) -> Error {
        error_in(self.name, self.text, start..start + len, message)
    }
}
