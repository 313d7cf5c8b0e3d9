//! Arithmetic and comparison, with Stan's rules for types.

use super::arguments::{broadcast, checked_int, expected, is_scalar, mismatched};
use super::complex;
use super::matrix::{Matrix, dot};
use crate::graph::tape::special::{power, truncate};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::syntax::{Kind, Operator};
use crate::stan::value::Value;

pub(crate) fn operate<'t>(
    context: &mut Context<'t>,
    operator: Operator,
    left: &Value<'t>,
    right: &Value<'t>,
) -> OrHalt<Value<'t>> {
    use Operator::*;
    match (operator, left, right) {
        (_, Value::Compound(_), _) | (.., Value::Compound(_)) => {
            complex::operate(context, operator, left, right)
        }
        (_, &Value::Int(x), &Value::Int(y)) if !matches!(operator, Power | ElementPower | LeftDivide) => {
            on_ints(context, operator, checked_int(x)?, checked_int(y)?).map(Value::Int)
        }
        (IntegerDivide | Remainder, ..) => {
            expected("an int", if let Value::Int(_) = left { right } else { left })
        }
        (Less | LessOrEqual | Greater | GreaterOrEqual | Equal | NotEqual | And | Or, ..) => {
            Ok(Value::Int(on_reals(operator, left.scalar()?, right.scalar()?)))
        }
        (LeftDivide, ..) => {
            Matrix::square(left)?.solve(&Matrix::columns_of(right)?)?.into_value(right.kind())
        }
        (_, &(Value::Int(x) | Value::Real(x)), &(Value::Int(y) | Value::Real(y))) => {
            Ok(Value::Real(on_reals(operator, x, y)))
        }
        (Power | ElementPower, ..) => broadcast([left, right], |[x, y]| power(x, y)),
        (Multiply, Value::Container(_), Value::Container(_)) => product(left, right),
        (Divide, _, Value::Container(_)) if !is_scalar(left) => {
            let quotient = Matrix::square(right)?.transposed().solve(&Matrix::rows_of(left)?.transposed())?;
            quotient.transposed().into_value(left.kind())
        }
        (Divide | ElementDivide, _, &Value::Real(divisor)) if divisor.known().is_none() => {
            let factor = divisor.recip();
            Ok(left.map(|x| x * factor))
        }
        _ => broadcast([left, right], |[x, y]| on_reals(operator, x, y)),
    }
}

pub(crate) fn negate(mut value: Value<'_>) -> Value<'_> {
    // An integer has no negative zero.
    let zero = if value.kind() == Kind::Int { 0.0 } else { -0.0 };
    value.change(&mut |element| zero - element);
    value
}

pub(crate) fn transpose<'t>(value: &Value<'t>) -> OrHalt<Value<'t>> {
    if let [real, imaginary] = value.parts() {
        return Ok(Value::complex(transpose(real)?, transpose(imaginary)?));
    }
    let kind = match value.kind() {
        Kind::Vector => Kind::RowVector,
        Kind::RowVector => Kind::Vector,
        kind => kind,
    };
    Matrix::of(value)?.transposed().into_value(kind)
}

fn on_reals<'t>(operator: Operator, x: Real<'t>, y: Real<'t>) -> Real<'t> {
    use Operator::*;
    match operator {
        Add => x + y,
        Subtract => x - y,
        Multiply | ElementMultiply => x.strictly_times(y),
        Divide | ElementDivide => x / y,
        LeftDivide => y / x,
        IntegerDivide => truncate(x / y),
        Remainder => x - y * truncate(x / y),
        Power | ElementPower => power(x, y),
        Less => x.less(y),
        LessOrEqual => x.at_most(y),
        Greater => y.less(x),
        GreaterOrEqual => y.at_most(x),
        Equal => x.equals(y),
        NotEqual => x.equals(y).not(),
        And => x.equals(0.0).or(y.equals(0.0)).not(),
        Or => x.equals(0.0).and(y.equals(0.0)).not(),
    }
}

fn on_ints<'t>(context: &mut Context<'t>, operator: Operator, x: Real<'t>, y: Real<'t>) -> OrHalt<Real<'t>> {
    use Operator::*;
    if !matches!(operator, Divide | ElementDivide | IntegerDivide | Remainder) {
        return checked_int(on_reals(operator, x, y));
    }
    context.require(y.equals(0.0).not(), || "an int is divided by 0".to_owned())?;
    // Half a unit more keeps a rounded quotient from falling just short of a whole number.
    let quotient = truncate((x + x.less(0.0).select((-0.5).into(), 0.5.into())) / y);
    checked_int(if operator == Remainder { x - y * quotient } else { quotient })
}

fn product<'t>(left: &Value<'t>, right: &Value<'t>) -> OrHalt<Value<'t>> {
    let (first, second) = (Matrix::of(left)?, Matrix::of(right)?);
    let kind = match (left.kind(), right.kind()) {
        _ if first.columns != second.rows => return mismatched(left, right),
        (Kind::RowVector, Kind::Vector) => return Ok(Value::Real(dot(left.elements(), right.elements()))),
        (Kind::Matrix, Kind::Vector) => Kind::Vector,
        (Kind::RowVector, Kind::Matrix) => Kind::RowVector,
        (Kind::Matrix, Kind::Matrix) | (Kind::Vector, Kind::RowVector) => Kind::Matrix,
        _ => return mismatched(left, right),
    };
    first.times(&second)?.into_value(kind)
}
