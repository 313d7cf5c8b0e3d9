//! Sums, extremes and moments.

use super::{Entry, general};
use crate::graph::tape::special::{larger, log_softmax, log_sum_exp, reduce, smaller};
use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::OrHalt;
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::{dot, sum_of_squares};
use crate::stan::syntax::Kind;
use crate::stan::value::Value;

pub(super) static TABLE: &[Entry] = &[
    general("sum", "int[] -> int; list|matrix -> real", |_, a| {
        number_like(&a[0], Real::sum(numbers(&a[0])?.iter().copied()))
    })
    .linear(),
    general("prod", "int[] -> int; list|matrix -> real", |_, a| {
        number_like(&a[0], reduce(numbers(&a[0])?, 1.0, |x, y| x * y))
    }),
    general("max", "int[] -> int; list|matrix -> real; int, int -> int", |_, a| {
        extreme(a, f64::NEG_INFINITY, larger)
    }),
    general("min", "int[] -> int; list|matrix -> real; int, int -> int", |_, a| {
        extreme(a, f64::INFINITY, smaller)
    }),
    general("mean", "list|matrix -> real", |_, a| Ok(Value::Real(mean(non_empty(numbers(&a[0])?)?)))),
    general("variance", "list|matrix -> real", |_, a| variance(&a[0]).map(Value::Real)),
    general("sd", "list|matrix -> real", |_, a| Ok(Value::Real(variance(&a[0])?.sqrt()))),
    general(
        "log_sum_exp",
        "list|matrix -> real; int*, int* -> real*; X*, X* -> X*; X*, int|real -> X*; \
         int|real, X* -> X*",
        |_, a| match a {
            [x, y] => broadcast([x, y], |[x, y]| x.ln_add_exp(y)),
            _ => Ok(Value::Real(log_sum_exp(numbers(&a[0])?))),
        },
    ),
    general("log_mix", "real, real, real -> real; list, real[]|vectors -> real", log_mix),
    general("softmax", "V -> V; V[] -> V[]", |_, a| Ok(log_softmax_of_each(&a[0])?.map(|x| x.exp()))),
    general("log_softmax", "V -> V; V[] -> V[]", |_, a| log_softmax_of_each(&a[0])),
    general("cumulative_sum", "int[] -> int[]; real[] -> real[]; V -> V", |_, a| {
        let mut sums = list(&a[0])?.to_vec();
        (1..sums.len()).for_each(|index| sums[index] = sums[index - 1] + sums[index]);
        if a[0].kind() == Kind::Int {
            sums.iter().try_for_each(|&sum| checked_int(sum).map(drop))?;
        }
        Ok(relisted(&a[0], sums))
    })
    .linear(),
    general("dot_product", "line, line -> real; real[], real[] -> real", |_, a| {
        same_size("the sizes", list(&a[0])?.len(), list(&a[1])?.len())?;
        Ok(Value::Real(dot(a[0].elements(), a[1].elements())))
    }),
    general("dot_self", "line -> real", |_, a| Ok(Value::Real(sum_of_squares(list(&a[0])?)))),
    general("norm1", "list -> real", |_, a| Ok(Value::Real(Real::sum(list(&a[0])?.iter().map(|x| x.abs()))))),
    general("norm2", "list -> real", |_, a| Ok(Value::Real(sum_of_squares(list(&a[0])?).sqrt()))),
    general("squared_distance", "real, real -> real; line, line -> real", |_, a| {
        squared_distance(a).map(Value::Real)
    }),
    general("distance", "line, line -> real", |_, a| Ok(Value::Real(squared_distance(a)?.sqrt()))),
];

/// The elements of a vector, a matrix or an array of numbers.
fn numbers<'a, 't>(value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    if value.kind() == Kind::Matrix && value.sizes().len() == 2 { Ok(value.elements()) } else { list(value) }
}

fn number_like<'t>(model: &Value, number: Real<'t>) -> OrHalt<Value<'t>> {
    if model.kind() == Kind::Int { checked_int(number).map(Value::Int) } else { Ok(Value::Real(number)) }
}

fn relisted<'t>(model: &Value, elements: Vec<Real<'t>>) -> Value<'t> {
    Value::new(model.kind(), vec![elements.len()], elements)
}

fn log_softmax_of_each<'t>(value: &Value<'t>) -> OrHalt<Value<'t>> {
    Ok(Value::new(
        value.kind(),
        value.sizes().to_vec(),
        Vectors::of(value)?.iter().flat_map(log_softmax).collect(),
    ))
}

fn extreme<'t>(
    arguments: &[Value<'t>],
    empty: f64,
    pick: fn(Real<'t>, Real<'t>) -> Real<'t>,
) -> OrHalt<Value<'t>> {
    if let [x, y] = arguments {
        return number_like(if x.kind() == Kind::Int { y } else { x }, pick(x.scalar()?, y.scalar()?));
    }
    let elements = numbers(&arguments[0])?;
    if arguments[0].kind() == Kind::Int {
        non_empty(elements)?.iter().try_for_each(|&element| checked_int(element).map(drop))?;
    }
    number_like(&arguments[0], reduce(elements, empty, pick))
}

fn mean<'t>(elements: &[Real<'t>]) -> Real<'t> {
    Real::sum(elements.iter().copied()) / elements.len() as f64
}

fn variance<'t>(value: &Value<'t>) -> OrHalt<Real<'t>> {
    let elements = non_empty(numbers(value)?)?;
    let centre = mean(elements);
    Ok(Real::sum(elements.iter().map(|&x| (x - centre).square())) / (elements.len() - 1).max(1) as f64)
}

fn squared_distance<'t>(arguments: &[Value<'t>]) -> OrHalt<Real<'t>> {
    let (left, right) = (number_or_list(&arguments[0])?, number_or_list(&arguments[1])?);
    same_size("the sizes", left.len(), right.len())?;
    Ok(Real::sum(left.iter().zip(right).map(|(&x, &y)| (x - y).square())))
}

fn log_mix<'t>(context: &mut Context<'t>, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    let weights = number_or_list(&arguments[0])?;
    Domain::Probability.check(context, "mixing proportion", weights)?;
    if let [weight, first, second] = arguments {
        let weight = weight.scalar()?;
        Domain::Number.check(context, "log density", &[first.scalar()?, second.scalar()?])?;
        return Ok(Value::Real(
            (weight.ln() + first.scalar()?).ln_add_exp((-weight).ln_1p() + second.scalar()?),
        ));
    }
    let cases = match number_or_list(&arguments[1]) {
        Ok(elements) => Vectors { count: None, length: elements.len(), elements },
        Err(_) => Vectors::of(&arguments[1])?,
    };
    same_size("the numbers of proportions and of densities", weights.len(), cases.length)?;
    let mut terms = Vec::new();
    Ok(Value::Real(Real::sum(cases.iter().map(|densities| {
        terms.clear();
        terms.extend(weights.iter().zip(densities).map(|(weight, &density)| weight.ln() + density));
        log_sum_exp(&terms)
    }))))
}
