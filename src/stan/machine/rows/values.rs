//! What an expression is in the row that stands for all.

use ndarray::Array2;

use super::{MAX_COLUMNS, Row, is_element_wise, is_scalar};
use crate::graph::tape::trace::{Column, Real};
use crate::stan::check::Meaning;
use crate::stan::library;
use crate::stan::syntax::{Expression, Form, Index, Kind, Operator};
use crate::stan::value::{Value, integer};

/// Functions that act on each element.
const ELEMENT_WISE: [&str; 8] =
    ["exp", "log", "inv_logit", "log_inv_logit", "log1p_exp", "sqrt", "square", "tanh"];

impl<'t, 'r> Row<'_, '_, 't, 'r> {
    pub fn values(&mut self, expressions: &[Expression]) -> Option<Vec<Value<'r>>> {
        expressions.iter().map(|expression| self.value(expression)).collect()
    }

    pub fn varies(&self, expression: &Expression) -> bool {
        if self.counter.is_some() { self.reads_own(expression) } else { !is_scalar(expression) }
    }

    /// Whether it reads a variable that only the row holds.
    fn reads_own(&self, expression: &Expression) -> bool {
        let counter = self.counter.map(|counter| counter.symbol);
        let is_own = |symbol| counter == Some(symbol) || self.local(symbol).is_some();
        expression.any(&|part| matches!(part.form, Form::Variable(symbol) if is_own(symbol)))
    }

    /// What is the same in every row. A function of the program's might add to the target each time.
    pub fn fixed(&mut self, expression: &Expression) -> Option<Value<'t>> {
        let callees = &self.machine.checked.callees;
        let has_effects = |part: &Expression| match &part.form {
            Form::Call(call) => !matches!(callees[call.callee].meaning, Meaning::Builtin(_)),
            _ => false,
        };
        let may_differ = self.reads_own(expression) || expression.any(&has_effects);
        if may_differ { None } else { self.machine.evaluate(expression).ok() }
    }

    /// Whether it is the number of rows.
    pub fn is_len(&mut self, size: &Expression) -> bool {
        self.fixed(size).is_some_and(|size| size.size().is_ok_and(|size| size == self.len))
    }

    /// A variable that the program holds whole.
    fn variable(&mut self, expression: &Expression) -> Option<Value<'t>> {
        matches!(expression.form, Form::Variable(_)).then(|| self.fixed(expression))?
    }

    /// The row's own number.
    pub fn value(&mut self, expression: &Expression) -> Option<Value<'r>> {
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
        if let Some(local) = self.local_at(expression) {
            return self.locals[local].1.clone();
        }
        match &expression.form {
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
                let Meaning::Builtin(builtin) = callee.meaning else { return None };
                let argument = match &call.arguments[..] {
                    [number, len] if callee.name == "rep_vector" && self.is_len(len) => {
                        return self.value(number);
                    }
                    [argument] if ELEMENT_WISE.contains(&&callee.name[..]) => self.value(argument)?,
                    _ => return None,
                };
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
            let right = self.value(operand)?;
            // Arithmetic on ints has checks of its own.
            if !is_element_wise(*operator, is_vector, operand)
                || [&value, &right].iter().all(|side| side.kind() == Kind::Int)
            {
                return None;
            }
            is_vector |= !is_scalar(operand);
            value = library::operate(&mut self.context, *operator, &value, &right).ok()?;
        }
        Some(value)
    }

    /// Of a matrix of data, or in a loop of one row of it.
    pub fn product(&mut self, design: &Expression, coefficients: &Expression) -> Option<Real<'r>> {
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
