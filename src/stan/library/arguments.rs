//! Checks of the types, sizes and values of arguments.

use crate::graph::tape::trace::Real;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::syntax::Kind;
use crate::stan::value::{self, Value};

/// The values that an argument may take. None includes NaN.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Domain {
    Number,
    Finite,
    /// And finite.
    Positive,
    NonNegative,
    Probability,
    /// A probability other than 0 and 1.
    Fraction,
    Integer,
    Count,
    Bit,
}

impl Domain {
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Integer | Self::Count | Self::Bit)
    }

    pub fn contains(self, x: Real<'_>) -> Real<'_> {
        match self {
            Self::Number | Self::Integer => x.is_number(),
            Self::Finite => x.is_finite(),
            Self::Positive => x.is_finite().and(Real::ZERO.less(x)),
            Self::NonNegative | Self::Count => Real::ZERO.at_most(x),
            Self::Probability | Self::Bit => Real::ZERO.at_most(x).and(x.at_most(1.0)),
            Self::Fraction => Real::ZERO.less(x).and(x.less(1.0)),
        }
    }

    pub fn check<'t>(self, context: &mut Context<'t>, name: &str, elements: &[Real<'t>]) -> OrHalt<()> {
        let wanted = match self {
            Self::Number | Self::Integer => "a number",
            Self::Finite => "finite",
            Self::Positive => "positive and finite",
            Self::NonNegative | Self::Count => "0 or more",
            Self::Probability => "from 0 to 1",
            Self::Fraction => "strictly between 0 and 1",
            Self::Bit => "0 or 1",
        };
        elements.iter().enumerate().try_for_each(|(index, &x)| {
            context.require(self.contains(x), || {
                let subject =
                    if elements.len() == 1 { "it".to_owned() } else { format!("element {}", index + 1) };
                format!("the {name} must be {wanted}, but {subject} is {}", shown(x))
            })
        })
    }
}

/// For a message about a value that is known to break a rule.
pub(super) fn shown(x: Real) -> String {
    x.known().map_or("never so".to_owned(), |x| x.to_string())
}

pub(super) fn expected<T>(wanted: &str, found: &Value) -> OrHalt<T> {
    Err(Halt::new(format!("expected {wanted}, but found {}", found.describe())))
}

pub(super) fn mismatched<T>(left: &Value, right: &Value) -> OrHalt<T> {
    Err(Halt::new(format!("{} and {} do not fit together", left.describe(), right.describe())))
}

pub(super) fn same_size(what: &str, left: usize, right: usize) -> OrHalt<()> {
    if left == right {
        Ok(())
    } else {
        Err(Halt::new(format!("{what} must match, but are {left} and {right}")))
    }
}

pub(super) fn non_empty<'a, 't>(elements: &'a [Real<'t>]) -> OrHalt<&'a [Real<'t>]> {
    if elements.is_empty() { Err(Halt::new("it needs at least one element")) } else { Ok(elements) }
}

pub(super) fn is_scalar(value: &Value) -> bool {
    value.sizes().is_empty()
}

pub(super) fn all_known(elements: &[Real]) -> bool {
    elements.iter().all(|element| element.known().is_some())
}

pub(crate) fn constant(x: Real) -> OrHalt<f64> {
    x.known().ok_or_else(|| Halt::new("it is not supported for values that depend on a parameter"))
}

pub(super) fn constants(elements: &[Real]) -> OrHalt<Vec<f64>> {
    elements.iter().copied().map(constant).collect()
}

/// The elements of a vector, a row vector or an array of numbers.
pub(super) fn list<'a, 't>(value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    if value.sizes().len() == 1 {
        Ok(value.elements())
    } else {
        expected("a vector or an array of numbers", value)
    }
}

pub(super) fn number_or_list<'a, 't>(value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    if is_scalar(value) { Ok(value.elements()) } else { list(value) }
}

/// The elements of an int or an array of ints.
pub(super) fn ints<'a, 't>(value: &'a Value<'t>) -> OrHalt<&'a [Real<'t>]> {
    if value.kind() == Kind::Int {
        number_or_list(value)
    } else {
        expected("an int or an array of ints", value)
    }
}

/// Counts from 0 what Stan counts from 1.
pub(super) fn position(name: &str, index: Real, count: usize) -> OrHalt<usize> {
    match value::integer(index)? {
        index if (1..=count as i64).contains(&index) => Ok(index as usize - 1),
        index => Err(Halt::rejection(format!("the {name} must be from 1 to {count}, but it is {index}"))),
    }
}

pub(super) fn count_value<'t>(count: usize) -> Value<'t> {
    Value::Int((count as f64).into())
}

pub(super) fn int_array<'t>(counts: impl IntoIterator<Item = usize>) -> Value<'t> {
    let elements: Vec<Real> = counts.into_iter().map(|count| (count as f64).into()).collect();
    Value::new(Kind::Int, vec![elements.len()], elements)
}

pub(super) fn checked_int(x: Real<'_>) -> OrHalt<Real<'_>> {
    match x.known() {
        Some(x) if x.is_nan() => Err(Halt::new("an int is used before it has a value; assign it first")),
        Some(x) if x < i32::MIN.into() || x > i32::MAX.into() => {
            Err(Halt::new(format!("{x} is too large for an int; use a real")))
        }
        // Adding 0 removes the sign of -0.
        Some(x) => Ok((x + 0.0).into()),
        None => Ok(x),
    }
}

/// The element for one case of a vectorised call, where a lone element serves every case.
pub(super) fn cycled<T: Copy>(elements: &[T], index: usize) -> T {
    elements[if elements.len() == 1 { 0 } else { index }]
}

/// The length shared by those arguments that have one.
pub(super) fn shared_length(lengths: impl IntoIterator<Item = Option<usize>>) -> OrHalt<Option<usize>> {
    let mut lengths = lengths.into_iter().flatten();
    let Some(first) = lengths.next() else { return Ok(None) };
    lengths.try_for_each(|length| same_size("the arguments' sizes", first, length))?;
    Ok(Some(first))
}

/// Applies a function to matching elements; a scalar matches every element.
pub(super) fn broadcast<'t, const N: usize>(
    arguments: [&Value<'t>; N],
    mut function: impl FnMut([Real<'t>; N]) -> Real<'t>,
) -> OrHalt<Value<'t>> {
    // A vector may be paired with an array of ints, and then gives the result its type.
    let Some(shape) =
        arguments.into_iter().filter(|value| !is_scalar(value)).max_by_key(|value| value.kind().rank())
    else {
        return Ok(Value::Real(function(arguments.map(|value| value.elements()[0]))));
    };
    let fits = |value: &Value| {
        let alike = value.kind() == shape.kind() || value.kind() == Kind::Int || shape.kind() == Kind::Int;
        is_scalar(value) || (alike && value.sizes() == shape.sizes())
    };
    if let Some(misfit) = arguments.into_iter().find(|value| !fits(value)) {
        return mismatched(misfit, shape);
    }
    let (columns, mut indexes) = (arguments.map(Value::elements), 0..);
    Ok(shape.map(|_| {
        let index = indexes.next().unwrap_or_default();
        function(columns.map(|column| cycled(column, index)))
    }))
}

/// A vector or a row vector that serves every case, or an array with one for each.
#[derive(Clone, Copy)]
pub(super) struct Vectors<'a, 't> {
    /// The size of the array.
    pub count: Option<usize>,
    pub length: usize,
    pub elements: &'a [Real<'t>],
}

impl<'a, 't> Vectors<'a, 't> {
    pub fn of(value: &'a Value<'t>) -> OrHalt<Self> {
        match (value.kind().rank(), value.sizes()) {
            (1, &[length]) => Ok(Self { count: None, length, elements: value.elements() }),
            (1, &[count, length]) => Ok(Self { count: Some(count), length, elements: value.elements() }),
            _ => expected("a vector or an array of vectors", value),
        }
    }

    pub fn get(self, index: usize) -> &'a [Real<'t>] {
        &self.elements[self.count.map_or(0, |_| index * self.length)..][..self.length]
    }

    pub fn iter(self) -> impl Iterator<Item = &'a [Real<'t>]> {
        (0..self.count.unwrap_or(1)).map(move |index| self.get(index))
    }
}

pub(super) fn check_simplex<'t>(context: &mut Context<'t>, name: &str, elements: &[Real<'t>]) -> OrHalt<()> {
    Domain::NonNegative.check(context, name, elements)?;
    let total = Real::sum(elements.iter().copied());
    context.require_zero(total - 1.0, || match total.known() {
        Some(total) => format!("the {name} must sum to 1, but the sum is {total}"),
        None => format!("the {name} must sum to 1"),
    })
}
