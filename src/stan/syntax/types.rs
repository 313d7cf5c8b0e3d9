//! Stan's types, without sizes.

use std::fmt;

/// What an array holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum Kind {
    Int,
    #[default]
    Real,
    Vector,
    RowVector,
    Matrix,
    Complex,
    ComplexVector,
    ComplexRowVector,
    ComplexMatrix,
    Tuple,
}

/// Each real kind with its complex twin.
const TWINS: [(Kind, Kind); 4] = [
    (Kind::Real, Kind::Complex),
    (Kind::Vector, Kind::ComplexVector),
    (Kind::RowVector, Kind::ComplexRowVector),
    (Kind::Matrix, Kind::ComplexMatrix),
];

#[derive(Debug, Clone, PartialEq, Eq, Default)]
pub(crate) struct Type {
    pub kind: Kind,
    pub array_rank: usize,
    /// Of a tuple.
    pub parts: Vec<Type>,
}

impl Kind {
    /// All but tuples.
    pub const NUMERIC: [Self; 9] = {
        use Kind::*;
        [Int, Real, Vector, RowVector, Matrix, Complex, ComplexVector, ComplexRowVector, ComplexMatrix]
    };

    /// How many sizes it has of its own.
    pub fn rank(self) -> usize {
        match self {
            Self::Int | Self::Real | Self::Complex | Self::Tuple => 0,
            Self::Vector | Self::RowVector | Self::ComplexVector | Self::ComplexRowVector => 1,
            Self::Matrix | Self::ComplexMatrix => 2,
        }
    }

    pub fn is_complex(self) -> bool {
        TWINS.iter().any(|&(_, complex)| complex == self)
    }

    /// Its complex twin, if it has one.
    pub fn complex(self) -> Self {
        TWINS.iter().find(|&&(real, _)| real == self).map_or(self, |&(_, complex)| complex)
    }

    /// Its real twin, if it has one.
    pub fn real(self) -> Self {
        TWINS.iter().find(|&&(_, complex)| complex == self).map_or(self, |&(real, _)| real)
    }

    pub fn spelling(self) -> &'static str {
        match self {
            Self::Int => "int",
            Self::Real => "real",
            Self::Vector => "vector",
            Self::RowVector => "row_vector",
            Self::Matrix => "matrix",
            Self::Complex => "complex",
            Self::ComplexVector => "complex_vector",
            Self::ComplexRowVector => "complex_row_vector",
            Self::ComplexMatrix => "complex_matrix",
            Self::Tuple => "tuple",
        }
    }
}

impl From<Kind> for Type {
    fn from(kind: Kind) -> Self {
        Self::array(kind, 0)
    }
}

impl Type {
    pub fn array(kind: Kind, array_rank: usize) -> Self {
        Self { kind, array_rank, parts: Vec::new() }
    }

    pub fn tuple(parts: Vec<Self>) -> Self {
        Self { kind: Kind::Tuple, array_rank: 0, parts }
    }

    /// Whether it is one `kind`, and no array.
    pub fn is(&self, kind: Kind) -> bool {
        (self.kind, self.array_rank) == (kind, 0)
    }

    pub fn is_number(&self) -> bool {
        self.is(Kind::Int) || self.is(Kind::Real)
    }

    /// Whether it holds nothing but ints.
    pub fn is_discrete(&self) -> bool {
        self.kind == Kind::Int || (self.kind == Kind::Tuple && self.parts.iter().all(Self::is_discrete))
    }

    /// The steps from int to real to complex that turn `found` into this type, if any do.
    pub fn promotions(&self, found: &Self) -> Option<usize> {
        if (self.array_rank, self.parts.len()) != (found.array_rank, found.parts.len()) {
            return None;
        }
        match (found.kind, self.kind) {
            (Kind::Tuple, Kind::Tuple) => {
                self.parts.iter().zip(&found.parts).map(|(part, found)| part.promotions(found)).sum()
            }
            (from, to) if from == to => Some(0),
            (Kind::Int, Kind::Real) => Some(1),
            (Kind::Int, Kind::Complex) => Some(2),
            (from, to) => (from.complex() == to).then_some(1),
        }
    }

    /// Whether a value of type `found` may stand where this type is wanted.
    pub fn accepts(&self, found: &Self) -> bool {
        self.promotions(found).is_some()
    }

    /// The narrowest type that accepts both.
    pub fn join(&self, other: &Self) -> Option<Self> {
        let parts = self.parts.iter().zip(&other.parts).map(|(one, other)| one.join(other));
        let parts: Vec<Self> = parts.collect::<Option<_>>()?;
        let candidates = [self, other].map(|side| Self { parts: parts.clone(), ..*side });
        candidates.into_iter().find(|joined| joined.accepts(self) && joined.accepts(other))
    }
}

/// The types with commas between them.
pub(crate) fn listed<'a>(types: impl IntoIterator<Item = &'a Type>) -> String {
    types.into_iter().map(Type::to_string).collect::<Vec<_>>().join(", ")
}

impl fmt::Display for Type {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.array_rank > 0 {
            write!(formatter, "array[{}] ", ",".repeat(self.array_rank - 1))?;
        }
        formatter.write_str(self.kind.spelling())?;
        if self.kind == Kind::Tuple { write!(formatter, "({})", listed(&self.parts)) } else { Ok(()) }
    }
}
