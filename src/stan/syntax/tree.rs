//! A Stan program as the parser leaves it. Old and new spellings give the same tree.
//! The checker fills in the fields that say so.

use super::{Kind, Type};

use crate::base::key::Key;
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
    /// Of its words and signs, so that comments, layout and `#include` make no difference.
    pub key: Key,
    pub names: Vec<String>,
    pub functions: Vec<UserFunction>,
    /// Forward declarations, whose bodies are empty.
    pub promised_functions: Vec<UserFunction>,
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
    pub arguments: Vec<Argument>,
    pub body: Vec<Statement>,
}

#[derive(Debug, Clone)]
pub(crate) struct Argument {
    pub name: Name,
    pub ty: Type,
    /// Whether it is marked `data`.
    pub needs_data: bool,
}

/// `real a, b;` is two declarations.
#[derive(Debug, Clone)]
pub(crate) struct Declaration {
    pub name: Name,
    pub ty: SizedType,
    pub value: Option<Expression>,
    /// From the checker: whether the value mentions the variable, as for its size.
    pub reads_itself: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct SizedType {
    pub kind: Kind,
    /// The array's sizes, then one for a vector or two for a matrix: `corr_matrix[K]` has `K` twice.
    pub sizes: Vec<Expression>,
    pub constraint: Constraint<Expression>,
    /// Of a tuple.
    pub parts: Vec<SizedType>,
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
    /// The place is a variable, a part of one, or a tuple of places.
    Assign {
        place: Expression,
        operator: Option<Operator>,
        value: Expression,
    },
    /// `target += value` and `increment_log_prob(value)`.
    AddToTarget(Expression),
    /// `jacobian += value`.
    AddToJacobian(Expression),
    /// `y ~ normal(mu, sigma) T[low, high]`. The outcome is the first of the arguments.
    Tilde {
        density: Call,
        truncation: Option<Box<Truncation>>,
    },
    Call(Call),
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
        /// From the checker: whether `last` may change from turn to turn.
        rereads: bool,
    },
    ForEach {
        variable: Name,
        container: Expression,
        body: Box<Statement>,
        /// From the checker: whether the container may change from turn to turn.
        rereads: bool,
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

#[derive(Debug, Clone)]
pub(crate) struct Call {
    pub function: Name,
    pub arguments: Vec<Expression>,
    /// Whether `|` follows the first argument.
    pub has_bar: bool,
    /// From the checker: the number of the function that is meant.
    pub callee: usize,
}

#[derive(Debug, Default)]
pub(crate) struct Truncation {
    pub bounds: [Option<Expression>; 2],
    /// From the checker: the number of the function that gives the tail at each bound.
    pub tails: [usize; 2],
    /// From the checker: whether those take each observation's parameters on their own.
    pub splits: bool,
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
    /// From the checker.
    pub ty: Type,
}

#[derive(Debug, Clone)]
pub(crate) enum Form {
    Int(i32),
    Real(f64),
    Imaginary(f64),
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
    Call(Call),
    Indexed {
        container: Box<Expression>,
        indexes: Vec<Index>,
    },
    /// `{a, b}`
    Array(Vec<Expression>),
    /// `[a, b]`
    Row(Vec<Expression>),
    /// `(a, b)`
    Tuple(Vec<Expression>),
    /// `tuple.1`, with the index counted from 0.
    Part {
        tuple: Box<Expression>,
        index: usize,
    },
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

impl SizedType {
    pub fn without_sizes(&self) -> Type {
        let parts = self.parts.iter().map(Self::without_sizes).collect();
        Type { kind: self.kind, array_rank: self.sizes.len() - self.kind.rank(), parts }
    }

    /// Whether it passes `test`, or any part of it does.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.parts.iter().any(|part| part.any(test))
    }
}

impl Statement {
    /// Itself, and all the statements inside it.
    pub fn all(&self) -> Vec<&Self> {
        let (mut all, mut pending) = (Vec::new(), vec![self]);
        while let Some(statement) = pending.pop() {
            match &statement.action {
                Action::If { branches, otherwise } => {
                    pending.extend(branches.iter().map(|branch| &branch.1).chain(otherwise.as_deref()))
                }
                Action::For { body, .. } | Action::ForEach { body, .. } | Action::While { body, .. } => {
                    pending.push(body)
                }
                Action::Block(statements) => pending.extend(statements),
                _ => {}
            }
            all.push(statement);
        }
        all
    }

    /// Whether it, or a statement inside it, reads or assigns to the variable.
    pub fn mentions(&self, symbol: Symbol) -> bool {
        let names = |part: &Expression| matches!(part.form, Form::Variable(own) if own == symbol);
        self.all().into_iter().flat_map(Self::expressions).any(|expression| expression.any(&names))
    }

    /// Its own, without those of the statements inside it. A local variable has no bounds, so those are left out.
    fn expressions(&self) -> Vec<&Expression> {
        fn sizes(ty: &SizedType) -> Vec<&Expression> {
            ty.sizes.iter().chain(ty.parts.iter().flat_map(sizes)).collect()
        }
        match &self.action {
            Action::Declare(declaration) => {
                sizes(&declaration.ty).into_iter().chain(&declaration.value).collect()
            }
            Action::Assign { place: first, value: last, .. } | Action::For { first, last, .. } => {
                vec![first, last]
            }
            Action::AddToTarget(only)
            | Action::AddToJacobian(only)
            | Action::ForEach { container: only, .. }
            | Action::While { condition: only, .. }
            | Action::Return(Some(only)) => vec![only],
            Action::Tilde { density, truncation } => {
                let bounds = truncation.iter().flat_map(|truncation| truncation.bounds.iter().flatten());
                density.arguments.iter().chain(bounds).collect()
            }
            Action::Call(call) => call.arguments.iter().collect(),
            Action::If { branches, .. } => branches.iter().map(|branch| &branch.0).collect(),
            Action::Print(parts) | Action::Reject { message: parts, .. } => parts
                .iter()
                .filter_map(|part| if let Printed::Value(value) = part { Some(value) } else { None })
                .collect(),
            Action::Block(_) | Action::Break | Action::Continue | Action::Return(None) => Vec::new(),
        }
    }

    /// The variables that it, or a statement inside it, assigns to.
    pub fn assigned(&self) -> Vec<Symbol> {
        let mut symbols = Vec::new();
        for statement in self.all() {
            if let Action::Assign { place, .. } = &statement.action {
                symbols.extend(place.places().into_iter().filter_map(Expression::root));
            }
        }
        symbols.sort_unstable();
        symbols.dedup();
        symbols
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
    /// Whether it passes `test`, or any expression inside it does.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.parts().into_iter().any(|part| part.any(test))
    }

    /// The variable that it is, or is a part of.
    pub fn root(&self) -> Option<Symbol> {
        match &self.form {
            Form::Variable(symbol) => Some(*symbol),
            Form::Indexed { container: whole, .. } | Form::Part { tuple: whole, .. } => whole.root(),
            _ => None,
        }
    }

    /// Of the left side of an assignment: itself, or each place in a tuple of them.
    pub fn places(&self) -> Vec<&Self> {
        match &self.form {
            Form::Tuple(places) => places.iter().flat_map(Self::places).collect(),
            _ => vec![self],
        }
    }

    /// The expressions just inside it.
    pub fn parts(&self) -> Vec<&Self> {
        match &self.form {
            Form::Int(_) | Form::Real(_) | Form::Imaginary(_) | Form::Variable(_) | Form::Target => {
                Vec::new()
            }
            Form::Negate(inner)
            | Form::Not(inner)
            | Form::Transpose(inner)
            | Form::Part { tuple: inner, .. } => vec![inner],
            Form::Chain { first, rest } => {
                std::iter::once(&**first).chain(rest.iter().map(|link| &link.1)).collect()
            }
            Form::Conditional(parts) => parts.iter().collect(),
            Form::Call(Call { arguments: parts, .. })
            | Form::Array(parts)
            | Form::Row(parts)
            | Form::Tuple(parts) => parts.iter().collect(),
            Form::Indexed { container, indexes } => {
                std::iter::once(&**container).chain(indexes.iter().flat_map(Index::parts)).collect()
            }
        }
    }
}
