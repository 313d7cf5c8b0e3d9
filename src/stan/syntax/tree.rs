//! A Stan program as the parser leaves it. Old and new spellings give the same tree.

use std::fmt;

use crate::stan::source::Span;

/// A name, as its place in [`Program::names`].
pub(crate) type Symbol = usize;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Name {
    pub symbol: Symbol,
    pub span: Span,
}

/// A block that is absent is empty.
#[derive(Debug, Default)]
pub(crate) struct Program {
    pub names: Vec<String>,
    /// Definitions only: forward declarations are dropped.
    pub functions: Vec<UserFunction>,
    pub data: Vec<Statement>,
    pub transformed_data: Vec<Statement>,
    pub parameters: Vec<Statement>,
    pub transformed_parameters: Vec<Statement>,
    pub model: Vec<Statement>,
    pub generated_quantities: Vec<Statement>,
}

#[derive(Debug)]
pub(crate) struct UserFunction {
    pub name: Name,
    /// `None` is `void`.
    pub returns: Option<Type>,
    pub arguments: Vec<(Type, Name)>,
    pub body: Vec<Statement>,
}

/// What an array holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Int,
    Real,
    Vector,
    RowVector,
    Matrix,
}

/// A type without sizes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Type {
    pub kind: Kind,
    pub array_rank: usize,
}

/// `real a, b;` is two declarations.
#[derive(Debug, Clone)]
pub(crate) struct Declaration {
    pub name: Name,
    pub kind: Kind,
    /// The array's sizes, then one for a vector or two for a matrix: `corr_matrix[K]` has `K` twice.
    pub sizes: Vec<Expression>,
    pub constraint: Constraint<Expression>,
    pub value: Option<Expression>,
}

#[derive(Debug, Clone)]
pub(crate) enum Constraint<T> {
    None,
    Bounds { lower: Option<T>, upper: Option<T> },
    Affine { offset: Option<T>, multiplier: Option<T> },
    Structure(Structure),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Structure {
    Ordered,
    PositiveOrdered,
    Simplex,
    SumToZeroVector,
    SumToZeroMatrix,
    UnitVector,
    RowStochastic,
    ColumnStochastic,
    CorrMatrix,
    CovMatrix,
    CholeskyFactorCorr,
    CholeskyFactorCov,
}

#[derive(Debug)]
pub(crate) struct Statement {
    pub action: Action,
    pub span: Span,
}

#[derive(Debug)]
pub(crate) enum Action {
    Declare(Box<Declaration>),
    /// `x[i][j] += value`: one list of indexes for each pair of brackets.
    Assign {
        variable: Name,
        indexes: Vec<Vec<Index>>,
        operator: Option<Operator>,
        value: Expression,
    },
    /// `target += value` and `increment_log_prob(value)`.
    AddToTarget(Expression),
    /// `jacobian += value`.
    AddToJacobian(Expression),
    /// `y ~ normal(mu, sigma) T[low, high]`. The outcome is the first of the arguments.
    Tilde {
        distribution: Name,
        arguments: Vec<Expression>,
        truncation: [Option<Expression>; 2],
    },
    Call {
        function: Name,
        arguments: Vec<Expression>,
    },
    /// `if`, each `else if` in order, and `else`.
    If {
        branches: Vec<(Expression, Statement)>,
        otherwise: Option<Box<Statement>>,
    },
    For {
        variable: Name,
        first: Expression,
        last: Expression,
        body: Box<Statement>,
    },
    ForEach {
        variable: Name,
        container: Expression,
        body: Box<Statement>,
    },
    While {
        condition: Expression,
        body: Box<Statement>,
    },
    /// Braces, `profile("name") { }`, and a lone `;`.
    Block(Vec<Statement>),
    Break,
    Continue,
    Return(Option<Expression>),
    Print(Vec<Printed>),
    /// `reject`, or with `fatal` set, `fatal_error`.
    Reject {
        message: Vec<Printed>,
        fatal: bool,
    },
}

#[derive(Debug)]
pub(crate) enum Printed {
    Text(String),
    Value(Expression),
}

#[derive(Debug, Clone)]
pub(crate) struct Expression {
    pub form: Form,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub(crate) enum Form {
    Int(i32),
    Real(f64),
    Variable(Symbol),
    /// `target()` and `get_lp()`.
    Target,
    Negate(Box<Expression>),
    Not(Box<Expression>),
    Transpose(Box<Expression>),
    /// `first op a op b ...`, applied from the left, so that a long sum is not a deep tree.
    Chain {
        first: Box<Expression>,
        rest: Vec<(Operator, Expression)>,
    },
    /// Condition, then, otherwise.
    Conditional(Box<[Expression; 3]>),
    /// A `|` after the first argument counts as a comma.
    Call {
        function: Name,
        arguments: Vec<Expression>,
    },
    Indexed {
        container: Box<Expression>,
        indexes: Vec<Index>,
    },
    /// `{a, b}`
    Array(Vec<Expression>),
    /// `[a, b]`
    Row(Vec<Expression>),
}

#[derive(Debug, Clone)]
pub(crate) enum Index {
    /// An integer, or an array of them.
    At(Expression),
    /// `a:b`; an end that is left out is `None`, and so are both in `:` and in an empty index.
    Range(Option<Expression>, Option<Expression>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    IntegerDivide,
    Remainder,
    LeftDivide,
    Power,
    ElementMultiply,
    ElementDivide,
    ElementPower,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    And,
    Or,
}

/// The variables that a block declares at its top level.
pub(crate) fn declarations(block: &[Statement]) -> impl Iterator<Item = &Declaration> {
    block.iter().filter_map(|statement| {
        if let Action::Declare(declaration) = &statement.action { Some(&**declaration) } else { None }
    })
}

impl Program {
    /// The parameters, the transformed parameters and the generated quantities.
    pub fn outputs(&self) -> impl Iterator<Item = &Declaration> {
        [&self.parameters, &self.transformed_parameters, &self.generated_quantities]
            .into_iter()
            .flat_map(|block| declarations(block))
    }
}

impl Kind {
    /// How many sizes it has of its own.
    pub fn rank(self) -> usize {
        match self {
            Self::Int | Self::Real => 0,
            Self::Vector | Self::RowVector => 1,
            Self::Matrix => 2,
        }
    }

    pub fn spelling(self) -> &'static str {
        match self {
            Self::Int => "int",
            Self::Real => "real",
            Self::Vector => "vector",
            Self::RowVector => "row_vector",
            Self::Matrix => "matrix",
        }
    }
}

impl Type {
    /// Whether a value of type `found` may stand where this type is wanted.
    pub fn accepts(self, found: Self) -> bool {
        self.array_rank == found.array_rank
            && (self.kind == found.kind || (self.kind, found.kind) == (Kind::Real, Kind::Int))
    }
}

impl fmt::Display for Type {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.array_rank > 0 {
            write!(formatter, "array[{}] ", ",".repeat(self.array_rank - 1))?;
        }
        formatter.write_str(self.kind.spelling())
    }
}

impl Index {
    pub fn parts(&self) -> impl Iterator<Item = &Expression> {
        match self {
            Self::At(index) => [Some(index), None],
            Self::Range(first, last) => [first.as_ref(), last.as_ref()],
        }
        .into_iter()
        .flatten()
    }
}

impl Expression {
    /// The expressions just inside it.
    pub fn parts(&self) -> Vec<&Self> {
        match &self.form {
            Form::Int(_) | Form::Real(_) | Form::Variable(_) | Form::Target => Vec::new(),
            Form::Negate(inner) | Form::Not(inner) | Form::Transpose(inner) => vec![inner],
            Form::Chain { first, rest } => {
                std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()
            }
            Form::Conditional(parts) => parts.iter().collect(),
            Form::Call { arguments: parts, .. } | Form::Array(parts) | Form::Row(parts) => {
                parts.iter().collect()
            }
            Form::Indexed { container, indexes } => {
                std::iter::once(&**container).chain(indexes.iter().flat_map(Index::parts)).collect()
            }
        }
    }
}
