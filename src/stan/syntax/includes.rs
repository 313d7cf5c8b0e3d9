//! Replaces each `#include` by the tokens of its file.

use std::path::{Path, PathBuf};

use super::MAX_SOURCE_BYTES;
use super::tokens::{Class, Token, tokenize};
use crate::base::error::{Error, Result};
use crate::base::text::read_text;
use crate::stan::source::{Included, Sources, Span, excerpt};

const MAX_INCLUDE_DEPTH: usize = 16;
/// Small files that include each other twice multiply long before they reach the size limit.
const MAX_INCLUDES: usize = 1000;
/// One token can become a statement of some hundred bytes.
const MAX_TOKENS: usize = 1_000_000;

/// The tokens of the whole program, the last of which is [`Class::End`].
pub(super) fn expand(
    name: &str,
    text: String,
    folders: &[PathBuf],
    carried: &[Included],
) -> Result<(Vec<Token>, Sources)> {
    if text.len() > MAX_SOURCE_BYTES {
        return Err(Error::input(format!("{name}: {}", too_large())));
    }
    let mut expansion = Expansion { folders, carried, ..Expansion::default() };
    expansion.append(Path::new(name), text)?;
    let Expansion { mut tokens, sources, .. } = expansion;
    let span = tokens.last().map_or(Span::default(), |last| Span { start: last.span.end, ..last.span });
    tokens.push(Token { class: Class::End, span });
    Ok((tokens, sources))
}

fn too_large() -> String {
    let limit = MAX_SOURCE_BYTES >> 20;
    format!("the program is larger than the limit of {limit} MiB; move its numbers to the data file")
}

fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

#[derive(Default)]
struct Expansion<'a> {
    folders: &'a [PathBuf],
    carried: &'a [Included],
    sources: Sources,
    tokens: Vec<Token>,
    /// The files whose end has not been reached, outermost first.
    open: Vec<PathBuf>,
    bytes: usize,
    includes: usize,
}

impl Expansion<'_> {
    fn append(&mut self, path: &Path, text: String) -> Result<()> {
        self.bytes += text.len();
        let end = text.len() as u32;
        let file = self.sources.add(&path.to_string_lossy(), text);
        self.open.push(path.to_owned());
        for token in tokenize(&self.sources, Span { file, start: 0, end })? {
            if token.class == Class::Include {
                self.includes += 1;
                let (included, text) = self
                    .read(self.sources.text(token.span), path)
                    .map_err(|problem| self.sources.error(token.span, &problem))?;
                self.append(&included, text)?;
            } else if self.tokens.len() < MAX_TOKENS {
                self.tokens.push(token);
            } else {
                let message = format!(
                    "the program has more than {MAX_TOKENS} words, numbers and signs; move its numbers to \
                     the data file"
                );
                return Err(self.sources.error(token.span, &message));
            }
        }
        self.open.pop();
        Ok(())
    }

    fn read(&self, name: &str, including: &Path) -> Result<(PathBuf, String), String> {
        if let Some((path, text)) = self.carried.get(self.includes - 1) {
            return Ok((path.into(), text.clone()));
        }
        let path = self.find(name, including)?;
        let real_path = identity(&path);
        if self.open.iter().any(|open| identity(open) == real_path) {
            return Err(format!("`{}` ends up including itself; remove this `#include`", excerpt(name)));
        }
        if self.open.len() > MAX_INCLUDE_DEPTH {
            return Err(format!("includes are nested more than {MAX_INCLUDE_DEPTH} deep; merge some files"));
        }
        if self.includes > MAX_INCLUDES {
            return Err(format!("the program has more than {MAX_INCLUDES} includes; merge some files"));
        }
        let room = MAX_SOURCE_BYTES - self.bytes;
        if path.metadata().is_ok_and(|metadata| metadata.len() > room as u64) {
            return Err(too_large());
        }
        let text = read_text(&path).map_err(|error| error.to_string())?;
        // Decoding can make a text longer than its file.
        if text.len() > room { Err(too_large()) } else { Ok((path, text)) }
    }

    fn find(&self, name: &str, including: &Path) -> Result<PathBuf, String> {
        let own_folder = including.parent().unwrap_or(Path::new(""));
        let mut folders: Vec<&Path> = self.folders.iter().map(PathBuf::as_path).chain([own_folder]).collect();
        folders.dedup();
        // R packages write `/folder/file.stan` for a path below an include folder.
        let below = folders.iter().map(|folder| folder.join(name.trim_start_matches('/')));
        let absolute = Path::new(name).has_root().then(|| PathBuf::from(name));
        below.chain(absolute).find(|path| path.is_file()).ok_or_else(|| {
            let shown = |folder: &&Path| match folder.as_os_str().is_empty() {
                true => "the current folder".to_owned(),
                false => folder.display().to_string(),
            };
            let searched = folders.iter().map(shown).collect::<Vec<_>>().join(" or ");
            let name = excerpt(name);
            format!("there is no file `{name}` in {searched}; check the name, or add an include folder")
        })
    }
}
