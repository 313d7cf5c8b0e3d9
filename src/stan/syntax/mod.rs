//! Turns the text of a Stan program into a tree. Names and types are checked later.

mod blocks;
mod cursor;
mod declarations;
mod expressions;
mod includes;
mod statements;
#[cfg(test)]
mod tests;
mod tokens;
mod tree;
mod types;

use std::path::PathBuf;

pub(crate) use tree::*;
pub(crate) use types::{Kind, Type, listed};

use crate::base::error::Result;
use crate::base::key::KeyMaker;
use crate::stan::source::{Included, Sources};

/// The size of a program with everything that it includes.
const MAX_SOURCE_BYTES: usize = 8 << 20;
/// The depth of the tree, which keeps recursion over it within the stack.
const MAX_DEPTH: usize = 100;

/// `name` is the program's path: `#include` looks in `include_folders` and then beside the including file.
/// `carried` are files that were read before, in the order of their `#include`s, and take their place.
pub(crate) fn parse(
    name: &str,
    text: String,
    include_folders: &[PathBuf],
    carried: &[Included],
) -> Result<(Program, Sources)> {
    let (tokens, sources) = includes::expand(name, text, include_folders, carried)?;
    let program = cursor::Parser::new(&tokens, &sources).program()?;
    let mut key = KeyMaker::default();
    tokens.iter().for_each(|token| key.add(sources.text(token.span)));
    Ok((Program { key: key.finish(), ..program }, sources))
}
