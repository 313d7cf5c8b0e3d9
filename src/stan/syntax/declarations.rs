//! Declarations of variables, and the types of functions' arguments.

use super::cursor::Parser;
use super::tokens::Class;
use super::{Action, Constraint, Declaration, Expression, Kind, SizedType, Statement, Structure, Type};
use crate::base::error::{Error, Result};
use crate::base::spelling::nearest;
use crate::stan::source::Span;

const MAX_ARRAY_RANK: usize = 32;
/// Each name in `vector[N] a, b` gets a copy of the type, so memory could grow as the square of the text.
const MAX_REPEATED_TOKENS: usize = 1 << 20;

const TYPES: [(&str, Kind, Option<Structure>); 21] = [
    ("int", Kind::Int, None),
    ("real", Kind::Real, None),
    ("vector", Kind::Vector, None),
    ("row_vector", Kind::RowVector, None),
    ("matrix", Kind::Matrix, None),
    ("complex", Kind::Complex, None),
    ("complex_vector", Kind::ComplexVector, None),
    ("complex_row_vector", Kind::ComplexRowVector, None),
    ("complex_matrix", Kind::ComplexMatrix, None),
    ("ordered", Kind::Vector, Some(Structure::Ordered)),
    ("positive_ordered", Kind::Vector, Some(Structure::PositiveOrdered)),
    ("simplex", Kind::Vector, Some(Structure::Simplex)),
    ("sum_to_zero_vector", Kind::Vector, Some(Structure::SumToZeroVector)),
    ("unit_vector", Kind::Vector, Some(Structure::UnitVector)),
    ("sum_to_zero_matrix", Kind::Matrix, Some(Structure::SumToZeroMatrix)),
    ("row_stochastic_matrix", Kind::Matrix, Some(Structure::RowStochastic)),
    ("column_stochastic_matrix", Kind::Matrix, Some(Structure::ColumnStochastic)),
    ("corr_matrix", Kind::Matrix, Some(Structure::CorrMatrix)),
    ("cov_matrix", Kind::Matrix, Some(Structure::CovMatrix)),
    ("cholesky_factor_corr", Kind::Matrix, Some(Structure::CholeskyFactorCorr)),
    ("cholesky_factor_cov", Kind::Matrix, Some(Structure::CholeskyFactorCov)),
];
const BOUND_WORDS: [&str; 4] = ["lower", "upper", "offset", "multiplier"];

/// Where a declaration stands, which decides what it may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    Data,
    Parameters,
    TransformedParameters,
    /// The top level of transformed data or generated quantities.
    Computed,
    Local,
}

impl Parser<'_> {
    /// Goes by shape, so that `array` can be a variable and a misspelt type is reported as one.
    pub fn at_declaration(&self) -> bool {
        match self.peek(0) {
            "int" | "real" | "vector" | "row_vector" | "matrix" | "void" => true,
            "tuple" if self.peek(1) == "(" => self.token(self.past_group(1)).class == Class::Word,
            _ if !self.at_name() => false,
            _ if self.peek(1) == "<" => self.token(2).class == Class::Word && self.peek(3) == "=",
            _ => self.token(self.past_indexes(1)).class == Class::Word,
        }
    }

    pub fn declarations(&mut self, scope: Scope, statements: &mut Vec<Statement>) -> Result<()> {
        let (start, first_token) = (self.span(), self.position);
        let shared = self.sized_type()?;
        let type_tokens = self.position - first_token;
        self.check_scope(&shared, scope, self.since(start))?;
        loop {
            let declaration = self.declared_variable(&shared, scope)?;
            statements.push(Statement { action: Action::Declare(declaration), span: self.since(start) });
            if !self.eat(",") {
                return self.semicolon();
            }
            self.repeated_tokens += type_tokens;
            if self.repeated_tokens > MAX_REPEATED_TOKENS {
                return Err(self.error_here("too many variables share a long type; declare an array instead"));
            }
        }
    }

    fn check_scope(&self, declared: &SizedType, scope: Scope, span: Span) -> Result<()> {
        let problem = match (scope, declared.kind, &declared.constraint) {
            (_, Kind::Tuple, _) => {
                return declared.parts.iter().try_for_each(|part| self.check_scope(part, scope, span));
            }
            (Scope::Parameters, Kind::Int, _) => {
                "a parameter cannot be an `int`; make it `real`, or sum over its values in the model"
            }
            (Scope::TransformedParameters, Kind::Int, _) => {
                "a transformed parameter cannot be an `int`; make it `real`, or a local variable inside `{ }`"
            }
            (Scope::Local, _, Constraint::Structure(_)) => {
                "a local variable cannot have a constrained type; declare a plain `vector` or `matrix`"
            }
            (Scope::Local, _, Constraint::Bounds { .. } | Constraint::Affine { .. }) => {
                "a local variable cannot have constraints; remove the part in `< >`"
            }
            (_, Kind::Int, Constraint::Affine { .. }) => {
                "an `int` cannot have an offset or a multiplier; remove the part in `< >`"
            }
            (_, kind, Constraint::Bounds { .. } | Constraint::Affine { .. }) if kind.is_complex() => {
                "a complex type cannot have constraints; remove the part in `< >`"
            }
            _ => return Ok(()),
        };
        Err(self.error(span, problem))
    }

    fn declared_variable(&mut self, shared: &SizedType, scope: Scope) -> Result<Box<Declaration>> {
        if self.peek(0) == "[" {
            let remedy = "declare an array as in `array[N] real x`";
            return Err(self.expected_with("a variable's name", remedy));
        }
        let name = self.new_variable()?;
        let mut ty = shared.clone();
        if self.peek(0) == "[" {
            if ty.sizes.len() > ty.kind.rank() {
                return Err(self.error_here("this array already has sizes; put them all in `array[...]`"));
            }
            ty.sizes.splice(..0, self.array_sizes()?);
        }
        let value = match (self.peek(0), scope) {
            ("=", Scope::Data | Scope::Parameters) => {
                let block = if scope == Scope::Data { "data" } else { "parameters" };
                return Err(self.error_here(&format!(
                    "a variable in the {block} block cannot be given a value; move it to `transformed {block}`"
                )));
            }
            ("(", _) => {
                return Err(self.expected_with("`;`", "define functions in the `functions` block"));
            }
            _ => self.eat("=").then(|| self.expression()).transpose()?,
        };
        Ok(Box::new(Declaration { name, ty, value, reads_itself: false }))
    }

    fn check_rank(&self, rank: usize, span: Span) -> Result<()> {
        if rank > MAX_ARRAY_RANK {
            return Err(self.error(span, &format!("an array can have at most {MAX_ARRAY_RANK} dimensions")));
        }
        Ok(())
    }

    fn sizes(&mut self) -> Result<Vec<Expression>> {
        self.expect("[", "and the sizes")?;
        self.list("]", Self::expression)
    }

    fn array_sizes(&mut self) -> Result<Vec<Expression>> {
        let (start, sizes) = (self.span(), self.sizes()?);
        self.check_rank(sizes.len(), start).map(|()| sizes)
    }

    /// The parts of `tuple(...)`, if that comes next.
    fn tuple_parts<T>(&mut self, part: fn(&mut Self) -> Result<T>) -> Result<Option<Vec<T>>> {
        if !self.eat("tuple") {
            return Ok(None);
        }
        self.expect("(", "and the types of the tuple's parts")?;
        let first = self.nested(part)?;
        self.expect(",", "and the tuple's other parts")?;
        self.tuple(first, |parser| parser.nested(part)).map(Some)
    }

    fn sized_type(&mut self) -> Result<SizedType> {
        let mut sizes = if self.eat("array") { self.array_sizes()? } else { Vec::new() };
        if let Some(parts) = self.tuple_parts(Self::sized_type)? {
            return Ok(SizedType { kind: Kind::Tuple, sizes, constraint: Constraint::None, parts });
        }
        let (word, start) = (self.peek(0), self.span());
        let (kind, structure) = self.type_word()?;
        let constraint = match (structure, self.peek(0)) {
            (Some(_), "<") => {
                return Err(
                    self.error_here(&format!("`{word}` has its own constraint; remove the part in `< >`"))
                );
            }
            (Some(structure), _) => Constraint::Structure(structure),
            (None, "<") => self.bounds()?,
            (None, _) => Constraint::None,
        };
        if kind.rank() > 0 {
            let mut element_sizes = self.sizes()?;
            let (counts, wanted) = match (kind.real(), structure) {
                (_, Some(Structure::CholeskyFactorCov)) => (1..=2, "one or two sizes"),
                (_, Some(Structure::CorrMatrix | Structure::CovMatrix | Structure::CholeskyFactorCorr))
                | (Kind::Vector | Kind::RowVector, _) => (1..=1, "one size"),
                _ => (2..=2, "two sizes"),
            };
            if !counts.contains(&element_sizes.len()) {
                let message = format!("`{word}` takes {wanted} but has {}", element_sizes.len());
                return Err(self.error(self.since(start), &message));
            }
            if kind == Kind::Matrix && element_sizes.len() == 1 {
                element_sizes.extend_from_within(..);
            }
            if self.peek(0) == "<" {
                return Err(self.error_here("bounds come before the sizes, as in `vector<lower=0>[N] x`"));
            }
            sizes.extend(element_sizes);
        }
        Ok(SizedType { kind, sizes, constraint, parts: Vec::new() })
    }

    fn type_word(&mut self) -> Result<(Kind, Option<Structure>)> {
        let word = self.peek(0);
        let &(_, kind, structure) =
            TYPES.iter().find(|(name, ..)| *name == word).ok_or_else(|| self.unknown_type())?;
        self.advance();
        Ok((kind, structure))
    }

    fn unknown_type(&self) -> Error {
        let word = self.peek(0);
        let near = match word {
            "array" => {
                return self.expected_with("a type", "give all sizes at once, as in `array[N, M] real x`");
            }
            "double" | "float" | "numeric" => Some("real"),
            "integer" | "bool" | "long" => Some("int"),
            _ => nearest(word, TYPES.iter().map(|(name, ..)| *name).chain(["array", "void", "return"])),
        };
        match near {
            Some(near) => self.expected_with("a type", &format!("did you mean `{near}`?")),
            None => self.expected("a type, such as `real` or `vector`,"),
        }
    }

    fn bounds(&mut self) -> Result<Constraint<Expression>> {
        let start = self.advance();
        let mut given = [None, None, None, None];
        self.list(">", |parser| {
            let word = parser.peek(0);
            let Some(slot) = BOUND_WORDS.iter().position(|&known| known == word) else {
                return Err(parser.expected("`lower`, `upper`, `offset` or `multiplier`"));
            };
            if given[slot].is_some() {
                return Err(parser.error_here(&format!("`{word}` is given twice; remove one")));
            }
            parser.advance();
            parser.expect("=", "and a value")?;
            given[slot] = Some(parser.bound()?);
            Ok(())
        })?;
        match given {
            [lower, upper, None, None] => Ok(Constraint::Bounds { lower, upper }),
            [None, None, offset, multiplier] => Ok(Constraint::Affine { offset, multiplier }),
            _ => Err(self
                .error(self.since(start), "bounds cannot go with an offset or a multiplier; keep one kind")),
        }
    }

    /// `array[,] real`, or in the old spelling `real[,]`.
    pub fn unsized_type(&mut self) -> Result<Type> {
        let mut array_rank = if self.eat("array") { self.unsized_rank()? } else { 0 };
        if let Some(parts) = self.tuple_parts(Self::unsized_type)? {
            return Ok(Type { array_rank, ..Type::tuple(parts) });
        }
        let start = self.span();
        let (kind, structure) = self.type_word()?;
        if structure.is_some() || self.peek(0) == "<" {
            let message =
                "a function's types cannot have constraints; use plain `real`, `vector` or `matrix`";
            return Err(self.error(start, message));
        }
        if array_rank == 0 && self.peek(0) == "[" {
            array_rank = self.unsized_rank()?;
        }
        Ok(Type::array(kind, array_rank))
    }

    fn unsized_rank(&mut self) -> Result<usize> {
        let start = self.span();
        self.expect("[", "after `array`")?;
        let mut rank = 1;
        while self.eat(",") {
            rank += 1;
        }
        if !self.eat("]") {
            return Err(self.expected_with("`,` or `]`", "a function's types have no sizes"));
        }
        self.check_rank(rank, self.since(start))?;
        Ok(rank)
    }
}
