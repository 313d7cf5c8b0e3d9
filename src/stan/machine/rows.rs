//! Long statements and loops, traced on one row that stands for all.
//!
//! This only saves time and memory. Wherever a row might reject, jump or fail, it gives up, and the
//! statement is traced row by row like any other.

use std::hash::BuildHasher;

use ndarray::Array2;
use rustc_hash::{FxBuildHasher, FxHashSet};

use super::Machine;
use crate::stan::check::Meaning;
use crate::stan::context::Context;
use crate::stan::library;
use crate::stan::syntax::{Action, Call, Expression, Form, Index, Kind, Operator, Statement, Symbol};
use crate::stan::trace::{Column, LongSum, Real, Tape};
use crate::stan::value::{Value, integer};

/// Fewer rows are traced one by one in a fraction of a second.
pub(in crate::stan) const MIN_ROWS: usize = 50_000;
const MAX_COLUMNS: usize = 64;
/// A trace of each row computes equal rows once, so it is kept if so many of the first ones repeat.
const REPEATS: (usize, usize) = (160, 16_384);
/// Functions that act on each element.
const ELEMENT_WISE: [&str; 8] =
    ["exp", "log", "inv_logit", "log_inv_logit", "log1p_exp", "sqrt", "square", "tanh"];
/// The `_glm` forms whose matrix is followed by an intercept and the coefficients.
const REGRESSIONS: [&str; 3] = ["bernoulli_logit_glm", "poisson_log_glm", "neg_binomial_2_log_glm"];
/// A trace of each row shortens their sums of squares, which gains far more.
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
    locals: Vec<(Symbol, Value<'r>)>,
    columns: Vec<Column>,
}

impl Machine<'_, '_> {
    /// Returns whether it has added the statement to the target as one long sum.
    pub(super) fn add_vectorised(&mut self, statement: &Statement) -> bool {
        // The first argument of some other calls is the name of a function.
        let is_builtin =
            |call: &&Call| matches!(self.checked.callees[call.callee].meaning, Meaning::Builtin(_));
        let outcome = density_of(statement).filter(is_builtin).and_then(|call| call.arguments.first());
        match outcome.map(|outcome| &outcome.form) {
            Some(&Form::Variable(symbol)) => match *self.value(symbol).sizes() {
                [len] => self.add_rows(statement, len, None),
                _ => false,
            },
            _ => false,
        }
    }

    /// The same for `len` rows of `body`.
    pub(super) fn add_rows(&mut self, body: &Statement, len: usize, counter: Option<Counter>) -> bool {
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
        };
        let Some(summand) = row.summand(body).filter(|&summand| row.is_plain(summand)) else { return false };
        let (summand, columns) = (summand.term(), std::mem::take(&mut row.columns));
        drop(row);
        let sum = LongSum { len, row: tape.finish(), summand, columns };
        let serves = !sum.weighs_a_logarithm() && !repeats_rows(&sum.columns);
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

fn repeats_rows(columns: &[Column]) -> bool {
    let (most, among) = REPEATS;
    let hash = |row: usize| {
        let mix = |hash: u64, value: &f64| FxBuildHasher.hash_one((hash, value.to_bits()));
        columns.iter().fold(0, |hash, column| match column {
            Column::Data(values) => mix(hash, &values[row]),
            Column::Shared(_) => hash,
            Column::Picked(_, places) => mix(hash, &places[row].into()),
            Column::Product(matrix, _) => matrix.row(row).iter().fold(hash, mix),
        })
    };
    (0..among).map(hash).collect::<FxHashSet<u64>>().len() + most < among
}

impl<'t, 'r> Row<'_, '_, 't, 'r> {
    fn is_plain(&self, summand: Real) -> bool {
        let is_checked = !self.context.conditions.is_empty() || !self.context.identities.is_empty();
        summand.known().is_none() && !summand.is_rough() && !summand.is_wild() && !is_checked
    }

    fn summand(&mut self, statement: &Statement) -> Option<Real<'r>> {
        match &statement.action {
            Action::Block(statements) => {
                let summands = statements.iter().map(|statement| self.summand(statement));
                Some(Real::sum(summands.collect::<Option<Vec<_>>>()?))
            }
            Action::Declare(local)
                if local.ty.kind == Kind::Real && local.ty.sizes.is_empty() && !local.reads_itself =>
            {
                let value = self.value(local.value.as_ref()?)?.scalar().ok()?;
                self.locals.push((local.name.symbol, Value::Real(value)));
                Some(Real::ZERO)
            }
            _ => self.density(density_of(statement)?),
        }
    }

    /// With its constants, which the graph leaves out.
    fn density(&mut self, call: &Call) -> Option<Real<'r>> {
        let callee = &self.machine.checked.callees[call.callee];
        let is_one_of = |names: &[&str]| names.iter().any(|name| callee.name.starts_with(name));
        let Meaning::Builtin(builtin) = callee.meaning else { return None };
        let arguments = match &call.arguments[..] {
            [outcome, design, intercept, coefficients, rest @ ..]
                if is_one_of(&REGRESSIONS) && self.counter.is_none() =>
            {
                let product = Value::vector(vec![self.product(design, coefficients)?]);
                let one = Value::new(Kind::Matrix, vec![1, 1], vec![Real::ONE]);
                [vec![self.value(outcome)?, one, self.value(intercept)?, product], self.values(rest)?]
                    .concat()
            }
            all if builtin.is_univariate_density() && !is_one_of(&NORMALS) => self.values(all)?,
            _ => return None,
        };
        builtin.call(&mut self.context, &arguments).ok()?.scalar().ok()
    }

    fn values(&mut self, expressions: &[Expression]) -> Option<Vec<Value<'r>>> {
        expressions.iter().map(|expression| self.value(expression)).collect()
    }

    fn varies(&self, expression: &Expression) -> bool {
        let Some(counter) = self.counter else { return !is_scalar(expression) };
        let is_own =
            |symbol: Symbol| symbol == counter.symbol || self.locals.iter().any(|local| local.0 == symbol);
        expression.any(&|part| matches!(part.form, Form::Variable(symbol) if is_own(symbol)))
    }

    /// What is the same in every row. A function of the program's might add to the target each time.
    fn fixed(&mut self, expression: &Expression) -> Option<Value<'t>> {
        let callees = &self.machine.checked.callees;
        let has_effects = |part: &Expression| match &part.form {
            Form::Call(call) => !matches!(callees[call.callee].meaning, Meaning::Builtin(_)),
            _ => false,
        };
        let may_differ = (self.counter.is_some() && self.varies(expression)) || expression.any(&has_effects);
        if may_differ { None } else { self.machine.evaluate(expression).ok() }
    }

    /// A variable that the program holds whole.
    fn variable(&mut self, expression: &Expression) -> Option<Value<'t>> {
        matches!(expression.form, Form::Variable(_)).then(|| self.fixed(expression))?
    }

    /// The row's own number.
    fn value(&mut self, expression: &Expression) -> Option<Value<'r>> {
        if expression.ty.kind.is_complex() || (self.counter.is_some() && !is_scalar(expression)) {
            return None;
        }
        if !self.varies(expression) {
            let value = self.fixed(expression)?;
            let number = value.scalar().ok()?;
            let own = match number.known() {
                Some(known) => known.into(),
                None => self.input(Column::Shared(number.term()))?.standing_for([number]),
            };
            return Some(Value::scalar_of(value.kind(), own));
        }
        match &expression.form {
            Form::Variable(symbol) if self.counter.is_some() => {
                self.locals.iter().rfind(|local| local.0 == *symbol).map(|local| local.1.clone())
            }
            Form::Variable(_) => {
                let whole = self.variable(expression).filter(|whole| whole.sizes() == [self.len])?;
                self.pick(&whole, Vec::from_iter(0..self.len as u32))
            }
            Form::Indexed { container, indexes } => {
                let whole = self.variable(container)?;
                let places = self.places(whole.sizes(), indexes)?;
                self.pick(&whole, places)
            }
            Form::Negate(inner) => self.value(inner).map(library::negate),
            Form::Chain { first, rest } => self.chain(first, rest),
            Form::Call(call) => {
                let callee = &self.machine.checked.callees[call.callee];
                let (Meaning::Builtin(builtin), [argument]) = (callee.meaning, &call.arguments[..]) else {
                    return None;
                };
                let argument = ELEMENT_WISE.contains(&&callee.name[..]).then(|| self.value(argument))??;
                builtin.call(&mut self.context, &[Value::Real(argument.scalar().ok()?)]).ok()
            }
            _ => None,
        }
    }

    fn chain(&mut self, first: &Expression, mut rest: &[(Operator, Expression)]) -> Option<Value<'r>> {
        let design = if self.counter.is_some() { Kind::RowVector } else { Kind::Matrix };
        let mut value = match rest {
            [(Operator::Multiply, coefficients), later @ ..] if first.ty.kind == design => {
                rest = later;
                Value::Real(self.product(first, coefficients)?)
            }
            _ => self.value(first)?,
        };
        let mut is_vector = self.counter.is_none() && !is_scalar(first);
        for (operator, operand) in rest {
            let is_element_wise = match operator {
                Operator::Add | Operator::Subtract | Operator::ElementMultiply | Operator::ElementDivide => {
                    true
                }
                Operator::Multiply | Operator::Divide => !is_vector || is_scalar(operand),
                _ => false,
            };
            let right = self.value(operand)?;
            // Arithmetic on ints has checks of its own.
            if !is_element_wise || [&value, &right].iter().all(|side| side.kind() == Kind::Int) {
                return None;
            }
            is_vector |= !is_scalar(operand);
            value = library::operate(&mut self.context, *operator, &value, &right).ok()?;
        }
        Some(value)
    }

    /// Of a matrix of data, or in a loop of one row of it.
    fn product(&mut self, design: &Expression, coefficients: &Expression) -> Option<Real<'r>> {
        let (matrix, rows) = match (&design.form, self.counter) {
            (Form::Indexed { container, indexes }, Some(_)) => {
                let matrix = self.variable(container)?;
                let rows = self.places(matrix.sizes().get(..1)?, indexes)?;
                (matrix, rows)
            }
            _ => {
                let matrix =
                    self.variable(design).filter(|matrix| matrix.sizes().first() == Some(&self.len))?;
                (matrix, Vec::from_iter(0..self.len as u32))
            }
        };
        let vector = self.fixed(coefficients).filter(|vector| vector.kind() == Kind::Vector)?;
        let (&[_, width], terms) = (matrix.sizes(), vector.elements()) else { return None };
        if width == 0 || terms.len() != width || terms.iter().any(|term| term.is_rough() || term.is_wild()) {
            return None;
        }
        let mut entries = Vec::with_capacity(self.len * width);
        for entry in rows.iter().flat_map(|&row| &matrix.elements()[row as usize * width..][..width]) {
            entries.push(entry.known().filter(|entry| entry.is_finite())?);
        }
        let entries = Array2::from_shape_vec((self.len, width), entries).ok()?;
        self.input(Column::Product(entries, terms.iter().map(|term| term.term()).collect()))
    }

    /// Where each row's element is, in a value of these `sizes`.
    fn places(&mut self, sizes: &[usize], indexes: &[Index]) -> Option<Vec<u32>> {
        // Outside a loop, two arrays of indexes would pick a matrix.
        let arrays = indexes.iter().flat_map(Index::parts).filter(|index| !is_scalar(index)).count();
        if sizes.len() != indexes.len() || arrays != usize::from(self.counter.is_none()) {
            return None;
        }
        let mut places = vec![0; self.len];
        for (&size, index) in sizes.iter().zip(indexes) {
            let Index::At(index) = index else { return None };
            for (place, at) in places.iter_mut().zip(self.integers(index)?) {
                *place = *place * size as u32 + (1..=size as i64).contains(&at).then(|| at as u32 - 1)?;
            }
        }
        Some(places)
    }

    /// An index's value in each row.
    fn integers(&mut self, index: &Expression) -> Option<Vec<i64>> {
        match (&index.form, self.counter) {
            _ if !self.varies(index) => Some(vec![self.fixed(index)?.integer().ok()?; self.len]),
            (Form::Variable(_), Some(counter)) => Some((counter.first..).take(self.len).collect()),
            (Form::Indexed { container, indexes }, _) => {
                let whole = self.variable(container)?;
                let places = self.places(whole.sizes(), indexes)?;
                places.into_iter().map(|place| integer(whole.elements()[place as usize]).ok()).collect()
            }
            _ => {
                let whole = self.variable(index).filter(|whole| whole.sizes() == [self.len])?;
                whole.elements().iter().map(|&element| integer(element).ok()).collect()
            }
        }
    }

    fn pick(&mut self, whole: &Value<'t>, places: Vec<u32>) -> Option<Value<'r>> {
        let elements = Some(whole.elements()).filter(|elements| !elements.is_empty())?;
        let column = match places.iter().map(|&place| elements[place as usize].known()).collect() {
            Some(data) => Column::Data(data),
            // Where each row has a term of its own, the rows have been traced already.
            None if 4 * elements.len() > self.len => return None,
            None => Column::Picked(elements.iter().map(|element| element.term()).collect(), places),
        };
        let input = self.input(column)?.standing_for(elements.iter().copied());
        (!input.is_wild()).then(|| Value::scalar_of(whole.kind(), input))
    }

    fn input(&mut self, column: Column) -> Option<Real<'r>> {
        self.columns.push(column);
        (self.columns.len() <= MAX_COLUMNS).then(|| self.tape.parameter(self.columns.len() - 1))
    }
}
