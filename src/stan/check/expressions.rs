//! The types of expressions.

use super::calls::misfit;
use super::{Checker, Meaning, Section, Suffix, require};
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library;
use crate::stan::syntax::{Expression, Form, Index, Kind, Operator, Type};

/// The most numbers, vectors and tuples that the type of one expression may be made of.
const MAX_TYPE_PARTS: usize = 1000;

impl Checker<'_> {
    pub(super) fn expression(&mut self, expression: &mut Expression) -> OrHalt<Type> {
        expression.ty = self.form(&mut expression.form).map_err(|halt| halt.at(expression.span))?;
        Ok(expression.ty.clone())
    }

    pub(super) fn types(&mut self, expressions: &mut [Expression]) -> OrHalt<Vec<Type>> {
        expressions.iter_mut().map(|expression| self.expression(expression)).collect()
    }

    pub(super) fn int(&mut self, expression: &mut Expression, what: &str) -> OrHalt<()> {
        let found = self.expression(expression)?;
        require(found.is(Kind::Int), || format!("{what} must be an int, but this is {found}"))
            .map_err(|halt| halt.at(expression.span))
    }

    pub(super) fn condition(&mut self, condition: &mut Expression) -> OrHalt<()> {
        let found = self.expression(condition)?;
        require(found.is(Kind::Int), || {
            format!("a condition must be an int, but this is {found}; compare it, as in `x != 0`")
        })
        .map_err(|halt| halt.at(condition.span))
    }

    /// The expressions just inside it, less the name of a function that is passed to another.
    pub(super) fn operands<'e>(&self, expression: &'e Expression) -> Vec<&'e Expression> {
        let passes_function = matches!(&expression.form, Form::Call(call) if matches!(self.callees[call.callee].meaning, Meaning::Functional(..)));
        expression.parts().split_off(passes_function.into())
    }

    /// Whether the types say that no parameter affects it.
    pub(super) fn is_data(&self, expression: &Expression) -> bool {
        match expression.form {
            _ if self.section.holds_data() => true,
            Form::Variable(_) | Form::Call(_) if expression.ty.is_discrete() => true,
            Form::Variable(symbol) => self.variables[symbol].as_ref().is_none_or(|variable| variable.is_data),
            Form::Target => false,
            _ => self.operands(expression).into_iter().all(|operand| self.is_data(operand)),
        }
    }

    fn form(&mut self, form: &mut Form) -> OrHalt<Type> {
        match form {
            Form::Int(_) => Ok(Kind::Int.into()),
            Form::Real(_) => Ok(Kind::Real.into()),
            Form::Imaginary(_) => Ok(Kind::Complex.into()),
            Form::Variable(symbol) => Ok(self.variable(*symbol)?.ty.clone()),
            Form::Target => {
                let has_value =
                    self.section.allows(Suffix::Lp) || self.section == Section::Function(Suffix::Jacobian);
                require(has_value, || "target() has no value here; use it in the model block".into())?;
                self.reads_target = true;
                Ok(Kind::Real.into())
            }
            Form::Negate(inner) => result_type("`-`", &["minus"], &[self.expression(inner)?]),
            Form::Not(inner) => self.condition(inner).map(|()| Kind::Int.into()),
            Form::Transpose(inner) => result_type("`'`", &["transpose"], &[self.expression(inner)?]),
            Form::Chain { first, rest } => {
                let mut left = self.expression(first)?;
                for (operator, operand) in rest {
                    let right = self.expression(operand)?;
                    left = operator_type(*operator, &left, &right)
                        .map_err(|halt| halt.at(first.span.to(operand.span)))?;
                }
                Ok(left)
            }
            Form::Conditional(parts) => {
                self.condition(&mut parts[0])?;
                common_type(&self.types(&mut parts[1..])?, "its two sides")
            }
            Form::Call(call) => self.call(call)?.ok_or_else(|| {
                Halt::new(format!("{} returns no value to use here", self.name(call.function)))
            }),
            Form::Indexed { container, indexes } => {
                let whole = self.expression(container)?;
                indexes.iter_mut().try_for_each(|index| self.index(index))?;
                indexed_type(&whole, indexes)
            }
            Form::Array(members) => {
                let member = common_type(&self.types(members)?, "its members")?;
                Ok(Type { array_rank: member.array_rank + 1, ..member })
            }
            Form::Row(members) if members.is_empty() => Ok(Kind::RowVector.into()),
            Form::Row(members) => row_type(&common_type(&self.types(members)?, "its members")?),
            Form::Tuple(parts) => {
                let ty = Type::tuple(self.types(parts)?);
                require(part_count(&ty) <= MAX_TYPE_PARTS, || {
                    format!("this tuple has more than {MAX_TYPE_PARTS} parts in all; use arrays")
                })?;
                Ok(ty)
            }
            Form::Part { tuple, index } => {
                let whole = self.expression(tuple)?;
                let part = whole.parts.get(*index).filter(|_| whole.is(Kind::Tuple)).cloned();
                part.ok_or_else(|| Halt::new(format!("{whole} has no part {}", *index + 1)))
            }
        }
    }

    fn index(&mut self, index: &mut Index) -> OrHalt<()> {
        match index {
            Index::At(index) => {
                let found = self.expression(index)?;
                require(found.kind == Kind::Int && found.array_rank <= 1, || {
                    format!("an index must be an int, an array of ints or a range, but this is {found}")
                })
                .map_err(|halt| halt.at(index.span))
            }
            Index::Range(first, last) => {
                first.iter_mut().chain(last).try_for_each(|end| self.int(end, "the end of a range"))
            }
        }
    }
}

fn part_count(ty: &Type) -> usize {
    1 + ty.parts.iter().map(part_count).sum::<usize>()
}

/// Whether it keeps the dimension that it indexes.
pub(super) fn is_multiple(index: &Index) -> bool {
    !matches!(index, Index::At(index) if index.ty.array_rank == 0)
}

fn indexed_type(whole: &Type, indexes: &[Index]) -> OrHalt<Type> {
    require(indexes.len() <= whole.array_rank + whole.kind.rank(), || match indexes.len() {
        1 => format!("{whole} cannot be indexed"),
        count => format!("{count} indexes are too many for {whole}"),
    })?;
    let drops = |place: usize| indexes.get(place).is_some_and(|index| !is_multiple(index));
    let kind = match (whole.kind.real(), drops(whole.array_rank), drops(whole.array_rank + 1)) {
        (Kind::Matrix, true, false) => Kind::RowVector,
        (Kind::Matrix, false, true) => Kind::Vector,
        (_, true, _) => Kind::Real,
        (kind, ..) => kind,
    };
    Ok(Type {
        kind: if whole.kind.is_complex() { kind.complex() } else { kind },
        array_rank: (0..whole.array_rank).filter(|&place| !drops(place)).count(),
        parts: whole.parts.clone(),
    })
}

fn common_type(types: &[Type], what: &str) -> OrHalt<Type> {
    types[1..].iter().try_fold(types[0].clone(), |common, ty| {
        common
            .join(ty)
            .ok_or_else(|| Halt::new(format!("this mixes {common} with {ty}; give {what} one type")))
    })
}

fn row_type(member: &Type) -> OrHalt<Type> {
    let kind = match (member.kind.real(), member.array_rank) {
        (Kind::Int | Kind::Real, 0) => Kind::RowVector,
        (Kind::RowVector, 0) => Kind::Matrix,
        _ => return Err(Halt::new(format!("[ ] holds numbers or row vectors, not {member}"))),
    };
    Ok(if member.kind.is_complex() { kind.complex() } else { kind }.into())
}

/// An operator has the signatures of the library's `functions`.
fn result_type(sign: &str, functions: &[&str], found: &[Type]) -> OrHalt<Type> {
    let overloads = || functions.iter().flat_map(|name| library::overloads(name));
    let best = overloads().filter_map(|builtin| builtin.fit(found)).min_by_key(|fit| fit.promotions);
    best.and_then(|fit| fit.returns).ok_or_else(|| {
        let is_array = |ty: &Type| ty.array_rank > 0 && ty.kind.rank() == 0;
        let advice = if found.iter().any(is_array) {
            "arrays have no arithmetic, but `to_vector` makes a vector"
        } else {
            ""
        };
        misfit(sign, found, advice, overloads().flat_map(|builtin| builtin.describe()).collect())
    })
}

pub(super) fn operator_type(operator: Operator, left: &Type, right: &Type) -> OrHalt<Type> {
    use Operator::*;
    let (sign, functions): (&str, &[&str]) = match operator {
        Add => ("`+`", &["add"]),
        Subtract => ("`-`", &["subtract"]),
        Multiply => ("`*`", &["multiply"]),
        Divide => ("`/`", &["divide", "mdivide_right"]),
        IntegerDivide => ("`%/%`", &["modulus"]),
        Remainder => ("`%`", &["modulus"]),
        LeftDivide => ("`\\`", &["mdivide_left"]),
        Power => ("`^`", &["pow"]),
        ElementMultiply => ("`.*`", &["elt_multiply"]),
        ElementDivide => ("`./`", &["elt_divide"]),
        ElementPower => ("`.^`", &["pow"]),
        Less | LessOrEqual | Greater | GreaterOrEqual => ("this comparison", &["logical_lt"]),
        Equal | NotEqual => ("this comparison", &["logical_eq"]),
        And => ("`&&`", &["logical_and"]),
        Or => ("`||`", &["logical_or"]),
    };
    result_type(sign, functions, &[left.clone(), right.clone()])
}
