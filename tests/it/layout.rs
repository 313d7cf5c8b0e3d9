//! The folders of `src/` import one way, as docs/architecture.md says. Test code may reach further.

use std::collections::BTreeMap;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// Each folder may also use what those beside it may.
const FOLDERS: [(&str, &[&str]); 11] = [
    ("base", &[]),
    ("graph", &["base"]),
    ("model", &["graph"]),
    ("stan", &["model"]),
    ("traced", &["model"]),
    ("backend", &["graph"]),
    ("infer", &["model", "backend"]),
    ("results", &["infer"]),
    ("api", &["stan", "results"]),
    ("python", &["api", "traced"]),
    // A crate of its own, which the compiler holds to the public interface.
    ("bin", &["api"]),
];
const MAX_ENTRIES: usize = 13;

type Names = Vec<String>;
/// The text of a file, by its path within `src/`.
type Files<'a> = &'a dyn Fn(&str) -> Option<String>;

fn may_use(user: &str, used: &str) -> bool {
    let Some((_, direct)) = FOLDERS.iter().find(|(folder, _)| *folder == user) else { return false };
    user == used || direct.iter().any(|next| may_use(next, used))
}

fn is(token: Option<&TokenTree>, text: &str) -> bool {
    token.is_some_and(|token| token.to_string().replace(' ', "") == text)
}

fn starts_with_colons(tokens: &[TokenTree]) -> bool {
    is(tokens.first(), ":") && is(tokens.get(1), ":")
}

fn braced(token: &TokenTree) -> Option<Vec<TokenTree>> {
    match token {
        TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => {
            Some(group.stream().into_iter().collect())
        }
        _ => None,
    }
}

/// The paths that start here, with groups spelled out, each with the name that it is known by.
fn paths(tokens: &[TokenTree], mut path: Names) -> Vec<(Names, String)> {
    let [first, rest @ ..] = tokens else { return Vec::new() };
    if let Some(group) = braced(first) {
        let branches = group.split(|token| is(Some(token), ","));
        return branches.flat_map(|branch| paths(branch, path.clone())).collect();
    }
    path.push(first.to_string());
    match rest {
        _ if starts_with_colons(rest) => paths(&rest[2..], path),
        [word, alias, ..] if is(Some(word), "as") => vec![(path, alias.to_string())],
        _ => vec![(path, first.to_string())],
    }
}

/// From the crate's root.
fn absolute(module: &[String], path: &[String]) -> Names {
    let mut names = module.to_vec();
    for name in path {
        match name.as_str() {
            "crate" => names.clear(),
            "super" => drop(names.pop()),
            "self" => {}
            _ => names.push(name.clone()),
        }
    }
    names
}

/// What a crate's production code imports, found by following its `mod` declarations.
struct Imports<'a> {
    files: Files<'a>,
    /// A module, and a path that it names.
    uses: Vec<(Names, Names)>,
    /// The folder behind each name that the root imports.
    exported_from: BTreeMap<String, String>,
}

impl Imports<'_> {
    fn read(&mut self, module: &[String]) {
        let stem = if module.is_empty() { "lib".to_owned() } else { module.join("/") };
        let text = (self.files)(&format!("{stem}.rs")).or_else(|| (self.files)(&format!("{stem}/mod.rs")));
        let tokens: TokenStream = text.unwrap_or_else(|| panic!("no file for {stem}")).parse().unwrap();
        self.scan(module, &Vec::from_iter(tokens));
    }

    fn scan(&mut self, module: &[String], tokens: &[TokenTree]) {
        let mut at = 0;
        while let Some(token) = tokens.get(at) {
            let next = tokens.get(at + 1);
            let follows_path = at > 1 && starts_with_colons(&tokens[at - 2..]);
            match token {
                TokenTree::Punct(_) if is(Some(token), "#") && is(next, "[cfg(test)]") => {
                    let ends_item = |token: &TokenTree| is(Some(token), ";") || braced(token).is_some();
                    // A field or an arm has no such end, so it is held to the rule with its neighbours.
                    let keywords = ["mod", "use", "fn", "impl", "struct", "enum", "const", "static"];
                    let item = tokens[at..].split_inclusive(ends_item).next().unwrap_or_default();
                    if item.iter().any(|token| keywords.iter().any(|word| is(Some(token), word))) {
                        at += item.len() - 1;
                    }
                }
                TokenTree::Ident(word) if word == "mod" => {
                    let child = [module, &[tokens[at + 1].to_string()]].concat();
                    match braced(&tokens[at + 2]) {
                        Some(body) => self.scan(&child, &body),
                        None => self.read(&child),
                    }
                    at += 2;
                }
                TokenTree::Ident(word) if word == "use" && module.is_empty() => {
                    for (path, name) in paths(&tokens[at + 1..], Vec::new()) {
                        self.exported_from.insert(name, absolute(&[], &path).swap_remove(0));
                    }
                }
                // Alone, the word is a visibility or a receiver.
                TokenTree::Ident(word)
                    if ["crate", "super", "self"].iter().any(|start| word == start)
                        && !follows_path
                        && (starts_with_colons(&tokens[at + 1..]) || is(next, "as")) =>
                {
                    for (path, _) in paths(&tokens[at..], Vec::new()) {
                        self.uses.push((module.to_vec(), absolute(module, &path)));
                    }
                }
                TokenTree::Group(group) => self.scan(module, &Vec::from_iter(group.stream())),
                _ => {}
            }
            at += 1;
        }
    }
}

/// Importing the whole root is one, since it would hide any other.
fn breaches(files: Files) -> Vec<String> {
    let mut imports = Imports { files, uses: Vec::new(), exported_from: BTreeMap::new() };
    imports.read(&[]);
    let mut breaches = Vec::new();
    for (module, path) in imports.uses.iter().filter(|(module, _)| !module.is_empty()) {
        let first = path.first().map_or("*", String::as_str);
        let folder = imports.exported_from.get(first).map_or(first, String::as_str);
        if !may_use(&module[0], folder) {
            breaches.push(format!("{} uses crate::{}", module.join("::"), path.join("::")));
        }
    }
    breaches.dedup();
    breaches
}

fn source() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/src"))
}

#[test]
fn folders_import_one_way() {
    let breaches = breaches(&|file| std::fs::read_to_string(source().join(file)).ok());
    assert!(breaches.is_empty(), "see the import rule in docs/architecture.md: {breaches:#?}");
}

#[test]
fn the_source_has_few_entries_and_each_has_a_rule() {
    let names = source().read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let names: Names = names.filter(|name| !name.starts_with('.')).collect();
    assert!(names.len() <= MAX_ENTRIES, "{names:?}");
    for name in names {
        assert!(may_use(&name, &name) || name == "lib.rs" || name == "testing.rs", "{name} has no rule");
    }
}

/// The breaches of a small crate in which `code` is the file `stan/roll.rs`.
fn breaches_by(code: &str) -> Vec<String> {
    let root = "mod stan; pub use infer::{tune::Plan, Kernel as Move}; pub use model::Model;";
    let files = [("lib.rs", root), ("stan/mod.rs", "mod roll;"), ("stan/roll.rs", code)];
    breaches(&|wanted| files.iter().find(|(name, _)| *name == wanted).map(|(_, text)| text.to_string()))
}

#[test]
fn every_way_to_reach_upward_is_a_breach() {
    for (code, path) in [
        ("use crate::infer::Plan;", "infer::Plan"),
        ("use crate::backend::Device;", "backend::Device"),
        ("use crate::{graph::Op, api::{run::Sampler}};", "api::run::Sampler"),
        ("use {crate::results, std::fmt};", "results"),
        ("use super::super::infer::Plan;", "infer::Plan"),
        ("use self::super::{super::infer, Stan};", "infer"),
        ("use crate::Plan;", "Plan"),
        ("use crate::{Model, Move};", "Move"),
        ("use crate::*;", "*"),
        ("use crate as root;", ""),
        ("fn plan(_: crate::infer::Plan) {}", "infer::Plan"),
        ("fn run() { assert!(crate::infer::ready()); }", "infer::ready"),
        ("macro_rules! plan { () => { $crate::infer::plan() } }", "infer::plan"),
        ("#[cfg(test)] mod tests; #[cfg(not(test))] use crate::infer;", "infer"),
    ] {
        assert_eq!(breaches_by(code), [format!("stan::roll uses crate::{path}")], "{code}");
    }
    let nested = breaches_by("mod inner { use super::super::super::infer; }");
    assert_eq!(nested, ["stan::roll::inner uses crate::infer"]);
}

#[test]
fn lower_folders_tests_and_comments_are_not() {
    for code in [
        "use crate::{Model, base::text, graph::{self, Op}};",
        "use super::infer; pub(crate) fn one() {} pub(in crate::stan) fn other() {}",
        "mod inner { use super::super::infer; }",
        "#[cfg(test)] mod tests { use crate::infer::Plan; }",
        "#[cfg(test)] use crate::{api, infer};",
        "/// See [`crate::infer`].\nconst TEXT: &str = \"crate::infer\"; // crate::infer",
    ] {
        assert_eq!(breaches_by(code), [""; 0], "{code}");
    }
}
