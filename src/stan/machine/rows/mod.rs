//! Long statements and loops, traced on one row that stands for all.
//!
//! This only saves time and memory. Wherever a row might reject, jump or fail, it gives up, and the
//! statements are traced row by row like any others.

mod values;

use super::Machine;
use crate::graph::tape::roll::may_compress_squares;
use crate::graph::tape::trace::{Column, LongSum, Real, Tape};
use crate::stan::check::Meaning;
use crate::stan::context::Context;
use crate::stan::library;
use crate::stan::syntax::{
    Action, Call, Declaration, Expression, Form, Index, Kind, Operator, Statement, Symbol, declarations,
};
use crate::stan::value::Value;

/// Fewer rows are traced one by one in a moment.
pub(crate) const MIN_ROWS: usize = 10_000;
const MAX_COLUMNS: usize = 64;
/// The `_glm` forms whose matrix is followed by an intercept and the coefficients.
const REGRESSIONS: [&str; 4] =
    ["bernoulli_logit_glm", "poisson_log_glm", "neg_binomial_2_log_glm", "normal_id_glm"];
/// A trace of each row may shorten their sums of squares, which gains far more.
const NORMALS: [&str; 3] = ["normal_", "std_normal_", "lognormal_"];

/// A loop's variable, and its first value.
#[derive(Clone, Copy)]
pub(super) struct Counter {
    pub symbol: Symbol,
    pub first: i64,
}

/// `'t` is the program's tape, and `'r` the row's.
struct Row<'m, 'p, 't, 'r> {
    machine: &'m mut Machine<'p, 't>,
    tape: &'r Tape,
    context: Context<'r>,
    len: usize,
    /// Without one, the rows are the elements of vectors.
    counter: Option<Counter>,
    /// Reals of a loop's turn, and the row's elements of local vectors. They have no value until they are assigned.
    locals: Vec<(Symbol, Option<Value<'r>>)>,
    columns: Vec<Column>,
    has_squares: bool,
}

impl Machine<'_, '_> {
    /// Returns whether it has added the statement to the target as one long sum.
    pub(super) fn add_vectorised(&mut self, statement: &Statement) -> bool {
        let arguments =
            density_of(statement).filter(|_| self.long_sums.is_some()).map(|call| &call.arguments);
        let len = arguments.into_iter().flatten().find_map(|argument| self.row_count(argument));
        len.is_some_and(|len| self.add_rows(std::slice::from_ref(statement), len, None))
    }

    /// The same for statements that declare a long vector, build it up and use it in a density, as brms does with a
    /// predictor. `rest` is the rest of a block. Returns how many of its statements were added.
    pub(super) fn add_predictors(&mut self, rest: &[Statement]) -> Option<usize> {
        let vector = declarations(&rest[..1])
            .next()
            .filter(|own| own.ty.kind == Kind::Vector && self.long_sums.is_some())?;
        let [Expression { form: Form::Variable(size), .. }] = vector.ty.sizes[..] else { return None };
        let len = self.value(size).size().ok().filter(|&len| len >= MIN_ROWS)?;
        // Only the row holds what these statements declare, so they must include its every use.
        let (mut count, mut end) = (0, 1);
        while count < end {
            let name = declarations(&rest[count..=count]).next().map(|local| local.name.symbol);
            let last_use = name.and_then(|name| rest.iter().rposition(|later| later.mentions(name)));
            (count, end) = (count + 1, end.max(last_use.map_or(0, |last| last + 1)));
        }
        self.add_rows(&rest[..count], len, None).then_some(count)
    }

    /// The length that an argument seems to have. The row checks each vector against it.
    fn row_count(&self, expression: &Expression) -> Option<usize> {
        match &expression.form {
            _ if is_scalar(expression) => None,
            // It may also be the name of a function.
            Form::Variable(symbol) => self.variables[*symbol].as_ref()?.value.sizes().first().copied(),
            Form::Indexed { indexes, .. } => {
                indexes.iter().flat_map(Index::parts).find_map(|index| self.row_count(index))
            }
            _ => expression.parts().into_iter().find_map(|part| self.row_count(part)),
        }
    }

    /// Returns whether it has added `len` rows of `body` to the target as one long sum.
    pub(super) fn add_rows(&mut self, body: &[Statement], len: usize, counter: Option<Counter>) -> bool {
        if len < MIN_ROWS || self.long_sums.is_none() || !self.active.is(1.0) {
            return false;
        }
        let (tape, context) = (Tape::new(MAX_COLUMNS), Context::default());
        let mut row = Row {
            machine: self,
            tape: &tape,
            context,
            len,
            counter,
            locals: Vec::new(),
            columns: Vec::new(),
            has_squares: false,
        };
        let Some(summand) = row.block(body).filter(|&summand| row.is_plain(summand)) else { return false };
        let (summand, columns, has_squares) =
            (summand.term(), std::mem::take(&mut row.columns), row.has_squares);
        drop(row);
        let sum = LongSum { len, row: tape.finish(), summand, columns };
        let serves = !(sum.weighs_a_logarithm() || (has_squares && may_compress_squares(&sum)));
        if let Some(sums) = self.long_sums.as_mut().filter(|_| serves) {
            sums.push(sum);
        }
        serves
    }
}

fn density_of(statement: &Statement) -> Option<&Call> {
    match &statement.action {
        Action::Tilde { density, truncation: None } => Some(density),
        Action::AddToTarget(Expression { form: Form::Call(call), .. }) => Some(call),
        _ => None,
    }
}

fn is_scalar(expression: &Expression) -> bool {
    expression.ty.is_number()
}

/// Whether `operator` acts on each element alone, between a value that `is_vector` or a number, and `right`.
fn is_element_wise(operator: Operator, is_vector: bool, right: &Expression) -> bool {
    match operator {
        Operator::Add | Operator::Subtract | Operator::ElementMultiply | Operator::ElementDivide => true,
        Operator::Multiply | Operator::Divide => !is_vector || is_scalar(right),
        _ => false,
    }
}

impl<'r> Row<'_, '_, '_, 'r> {
    fn is_plain(&self, summand: Real) -> bool {
        let is_checked = !self.context.conditions.is_empty() || !self.context.identities.is_empty();
        summand.known().is_none() && !summand.is_rough() && !summand.is_wild() && !is_checked
    }

    /// What the statements add to the target.
    fn block(&mut self, statements: &[Statement]) -> Option<Real<'r>> {
        let outer = self.locals.len();
        let summands: Option<Vec<_>> = statements.iter().map(|statement| self.summand(statement)).collect();
        self.locals.truncate(outer);
        summands.map(Real::sum)
    }

    fn summand(&mut self, statement: &Statement) -> Option<Real<'r>> {
        match &statement.action {
            Action::Block(statements) => self.block(statements),
            Action::Declare(local) => self.declare(local).map(|()| Real::ZERO),
            Action::Assign { place, operator, value } => {
                self.assign(place, *operator, value).map(|()| Real::ZERO)
            }
            Action::For {
                variable,
                first: Expression { form: Form::Int(1), .. },
                last,
                body,
                rereads: false,
            } if self.counter.is_none() && self.is_len(last) => {
                self.counter = Some(Counter { symbol: variable.symbol, first: 1 });
                let summand = self.summand(body);
                self.counter = None;
                summand
            }
            _ => self.density(density_of(statement)?),
        }
    }

    fn declare(&mut self, local: &Declaration) -> Option<()> {
        let has_one_number = match (local.ty.kind, &local.ty.sizes[..], self.counter) {
            (Kind::Real, [], Some(_)) => true,
            (Kind::Vector, [len], None) => self.is_len(len),
            _ => false,
        };
        let value = match &local.value {
            _ if !has_one_number || local.reads_itself => return None,
            Some(value) => Some(Value::Real(self.value(value)?.scalar().ok()?)),
            None => None,
        };
        self.locals.push((local.name.symbol, value));
        Some(())
    }

    fn assign(&mut self, place: &Expression, operator: Option<Operator>, right: &Expression) -> Option<()> {
        let (local, mut value) = (self.local_at(place)?, self.value(right)?);
        if let Some(operator) = operator {
            let old = self.locals[local]
                .1
                .as_ref()
                .filter(|_| is_element_wise(operator, !is_scalar(place), right))?;
            value = library::operate(&mut self.context, operator, old, &value).ok()?;
        }
        self.locals[local].1 = Some(Value::Real(value.scalar().ok()?));
        Some(())
    }

    fn local(&self, symbol: Symbol) -> Option<usize> {
        self.locals.iter().rposition(|local| local.0 == symbol)
    }

    /// The local of which `place` is this row's number: a whole vector, or in a loop a real or the turn's own element.
    fn local_at(&self, place: &Expression) -> Option<usize> {
        match (&place.form, self.counter) {
            (Form::Variable(symbol), counter) if is_scalar(place) == counter.is_some() => self.local(*symbol),
            (Form::Indexed { container, indexes }, Some(counter)) => match (&container.form, &indexes[..]) {
                (Form::Variable(symbol), [Index::At(Expression { form: Form::Variable(at), .. })])
                    if *at == counter.symbol =>
                {
                    self.local(*symbol)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// With its constants, which the graph leaves out.
    fn density(&mut self, call: &Call) -> Option<Real<'r>> {
        let callee = &self.machine.checked.callees[call.callee];
        let is_one_of = |names: &[&str]| names.iter().any(|name| callee.name.starts_with(name));
        let Meaning::Builtin(builtin) = callee.meaning else { return None };
        self.has_squares |= is_one_of(&NORMALS);
        let arguments = match &call.arguments[..] {
            // Outside a loop, a density of numbers alone counts once, and not in every row.
            all if self.counter.is_none() && all.iter().all(is_scalar) => return None,
            [outcome, design, intercept, coefficients, rest @ ..]
                if is_one_of(&REGRESSIONS) && self.counter.is_none() =>
            {
                let product = Value::vector(vec![self.product(design, coefficients)?]);
                let one = Value::new(Kind::Matrix, vec![1, 1], vec![Real::ONE]);
                [vec![self.value(outcome)?, one, self.value(intercept)?, product], self.values(rest)?]
                    .concat()
            }
            all if builtin.is_univariate_density() => self.values(all)?,
            _ => return None,
        };
        builtin.call(&mut self.context, &arguments).ok()?.scalar().ok()
    }
}
