//! The types that a library function takes and gives.
//!
//! A function's signatures are one text, such as `"vector, int -> real; int[] -> int"`:
//!
//! | written | meaning |
//! |---|---|
//! | `real[][]` | `array[,] real` |
//! | `real*` | a real, or an array of them with any number of dimensions: the same at every `*` |
//! | `int\|real` | either, whatever the other arguments are |
//! | `X` | each kind that [`LETTERS`] lists, in turn: the same at every letter |
//! | `reals` | the alternatives that [`ALIASES`] lists |
//! | `data real` | one that no parameter affects |
//! | `(matrix vector)` | a tuple, as a result |
//!
//! Of signatures that fit equally well, the first is meant.

use crate::stan::syntax::{Kind, Type};

const ALIASES: [(&str, &str); 5] = [
    ("ints", "int|int[]"),
    ("reals", "real|real[]|vector|row_vector"),
    ("list", "real[]|vector|row_vector"),
    ("line", "vector|row_vector"),
    ("vectors", "vector|row_vector|vector[]|row_vector[]"),
];

/// `Z` keeps step with `X`. A signature has no other mixture of letters.
const LETTERS: [(char, &[Kind]); 4] = {
    use Kind::*;
    [
        ('X', &[Real, Vector, RowVector, Matrix]),
        ('Z', &[Complex, ComplexVector, ComplexRowVector, ComplexMatrix]),
        ('V', &[Vector, RowVector]),
        ('T', &Kind::NUMERIC),
    ]
};

/// How a call's arguments meet a signature.
#[derive(Clone)]
pub(crate) struct Fit {
    pub promotions: usize,
    /// The type that each argument is promoted to.
    pub takes: Vec<Type>,
    pub needs_data: Vec<bool>,
    /// `None` is `void`.
    pub returns: Option<Type>,
}

#[derive(Clone, Copy)]
pub(crate) struct Signature<'a> {
    text: &'a str,
    /// The place of the letters' kinds in their lists.
    turn: usize,
    /// Whether complex types stand in the place of real ones.
    is_twin: bool,
}

/// The signatures in `text`, with their letters spelt out.
pub(crate) fn signatures(text: &str) -> impl Iterator<Item = Signature<'_>> {
    text.split(';').flat_map(|text| {
        let turns =
            LETTERS.iter().find(|(letter, _)| text.contains(*letter)).map_or(1, |(_, kinds)| kinds.len());
        (0..turns).map(move |turn| Signature { text, turn, is_twin: false })
    })
}

fn alternatives(pattern: &str) -> impl Iterator<Item = &str> {
    pattern.trim_start_matches("data ").split('|').flat_map(|word| {
        ALIASES.iter().find(|(alias, _)| *alias == word).map_or(word, |(_, meaning)| meaning).split('|')
    })
}

impl<'a> Signature<'a> {
    /// The same for complex numbers.
    pub fn twin(self) -> Self {
        Self { is_twin: true, ..self }
    }

    fn sides(self) -> (impl Iterator<Item = &'a str>, &'a str) {
        let (patterns, result) = self.text.split_once("->").expect("a signature has an arrow");
        (patterns.split(',').map(str::trim).filter(|pattern| !pattern.is_empty()), result.trim())
    }

    pub fn arity(self) -> usize {
        self.sides().0.count()
    }

    /// The type that `word` names, where `*` adds `stars` dimensions.
    fn ty(self, word: &str, stars: usize) -> Type {
        if let Some(parts) = word.strip_prefix('(') {
            return Type::tuple(
                parts.trim_end_matches(')').split(' ').map(|part| self.ty(part, stars)).collect(),
            );
        }
        let stem = word.trim_end_matches(['*', '[', ']']);
        let kind = match LETTERS.iter().find(|(letter, _)| stem.starts_with(*letter)) {
            Some((_, kinds)) => kinds[self.turn],
            None => {
                *Kind::NUMERIC.iter().find(|kind| kind.spelling() == stem).expect("a signature names types")
            }
        };
        let rank = word.matches('[').count() + if word.contains('*') { stars } else { 0 };
        Type::array(if self.is_twin { kind.complex() } else { kind }, rank)
    }

    /// The first alternative for each argument.
    pub fn example(self) -> Vec<Type> {
        self.sides()
            .0
            .filter_map(|pattern| alternatives(pattern).next())
            .map(|word| self.ty(word, 0))
            .collect()
    }

    pub fn fit(self, found: &[Type]) -> Option<Fit> {
        if self.arity() != found.len() {
            return None;
        }
        let highest_rank = found.iter().map(|ty| ty.array_rank).max().unwrap_or(0);
        let most_stars = if self.text.contains('*') { highest_rank } else { 0 };
        (0..=most_stars).filter_map(|stars| self.fit_with(found, stars)).min_by_key(|fit| fit.promotions)
    }

    fn fit_with(self, found: &[Type], stars: usize) -> Option<Fit> {
        let (patterns, result) = self.sides();
        let mut fit = Fit { promotions: 0, takes: Vec::new(), needs_data: Vec::new(), returns: None };
        for (pattern, found) in patterns.zip(found) {
            let candidates = alternatives(pattern).map(|word| self.ty(word, stars));
            let costs = candidates.filter_map(|wanted| Some((wanted.promotions(found)?, wanted)));
            let (promotions, wanted) = costs.min_by_key(|&(promotions, _)| promotions)?;
            fit.promotions += promotions;
            fit.takes.push(wanted);
            fit.needs_data.push(pattern.starts_with("data "));
        }
        Some(Fit { returns: Some(self.ty(result, stars)), ..fit })
    }

    /// In the words of Stan's manual.
    pub fn describe(self) -> String {
        let word = |word: &str| match word.contains('*') {
            true if word.contains('[') => format!("array[...] {}", self.ty(word, 0).kind.spelling()),
            true => format!("{} or an array of them", self.ty(word, 0)),
            false => self.ty(word, 0).to_string(),
        };
        let argument = |pattern: &str| match pattern {
            "ints" | "reals" | "vectors" | "ints|reals" => pattern.replace('|', " or "),
            _ => {
                let mark = if pattern.starts_with("data ") { "data " } else { "" };
                format!("{mark}{}", alternatives(pattern).map(word).collect::<Vec<_>>().join(" or "))
            }
        };
        let (patterns, result) = self.sides();
        format!("({}) => {}", patterns.map(argument).collect::<Vec<_>>().join(", "), word(result))
    }
}
