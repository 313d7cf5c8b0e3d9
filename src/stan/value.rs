//! The values of a running program.

use std::sync::Arc;

use super::halt::{Halt, OrHalt};
use super::syntax::{Kind, Type};
use super::trace::Real;

/// The most numbers in one variable.
pub(crate) const MAX_ELEMENTS: usize = 50_000_000;

/// An integer is a `Real` too, since a comparison of parameters gives one.
#[derive(Clone)]
pub(crate) enum Value<'t> {
    Int(Real<'t>),
    Real(Real<'t>),
    Container(Arc<Container<'t>>),
}

/// An array, a vector or a matrix, or an array of those.
#[derive(Clone)]
pub(crate) struct Container<'t> {
    pub kind: Kind,
    /// The array's sizes, then the vector's or the matrix's. Never empty.
    pub sizes: Vec<usize>,
    /// The last index runs fastest, so a matrix is stored row by row.
    pub elements: Vec<Real<'t>>,
}

/// The number of elements with these sizes. Call it before making a value larger than its inputs.
pub(crate) fn element_count(sizes: &[usize]) -> OrHalt<usize> {
    // A size of 0 does not excuse the others, since loops still run over them.
    let spanned = sizes.iter().try_fold(1usize, |count, &size| count.checked_mul(size.max(1)));
    match spanned {
        Some(..=MAX_ELEMENTS) => Ok(sizes.iter().product()),
        _ => Err(Halt::new(format!(
            "the sizes {sizes:?} pass the limit of {MAX_ELEMENTS} numbers in one value; use less data"
        ))),
    }
}

/// A type with its sizes, as it would be declared.
pub(crate) fn describe(kind: Kind, sizes: &[usize]) -> String {
    let (array, own) = sizes.split_at(sizes.len() - kind.rank());
    let array = if array.is_empty() { String::new() } else { format!("array{array:?} ") };
    let own = if own.is_empty() { String::new() } else { format!("{own:?}") };
    format!("{array}{}{own}", kind.spelling())
}

impl<'t> Value<'t> {
    pub fn new(kind: Kind, sizes: Vec<usize>, elements: Vec<Real<'t>>) -> Self {
        debug_assert_eq!(sizes.iter().product::<usize>(), elements.len());
        if sizes.is_empty() {
            Self::scalar_of(kind, elements[0])
        } else {
            Self::Container(Arc::new(Container { kind, sizes, elements }))
        }
    }

    pub fn scalar_of(kind: Kind, element: Real<'t>) -> Self {
        if kind == Kind::Int { Self::Int(element) } else { Self::Real(element) }
    }

    pub fn vector(elements: Vec<Real<'t>>) -> Self {
        Self::new(Kind::Vector, vec![elements.len()], elements)
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Int(_) => Kind::Int,
            Self::Real(_) => Kind::Real,
            Self::Container(container) => container.kind,
        }
    }

    pub fn sizes(&self) -> &[usize] {
        if let Self::Container(container) = self { &container.sizes } else { &[] }
    }

    pub fn elements(&self) -> &[Real<'t>] {
        match self {
            Self::Int(element) | Self::Real(element) => std::slice::from_ref(element),
            Self::Container(container) => &container.elements,
        }
    }

    pub fn elements_mut(&mut self) -> &mut [Real<'t>] {
        match self {
            Self::Int(element) | Self::Real(element) => std::slice::from_mut(element),
            Self::Container(container) => &mut Arc::make_mut(container).elements,
        }
    }

    pub fn ty(&self) -> Type {
        Type { kind: self.kind(), array_rank: self.sizes().len() - self.kind().rank() }
    }

    pub fn describe(&self) -> String {
        describe(self.kind(), self.sizes())
    }

    /// The same shape with other elements. Integers become reals.
    pub fn map(&self, mut function: impl FnMut(Real<'t>) -> Real<'t>) -> Self {
        match self {
            Self::Int(element) | Self::Real(element) => Self::Real(function(*element)),
            Self::Container(container) => {
                let kind = if container.kind == Kind::Int { Kind::Real } else { container.kind };
                Self::new(
                    kind,
                    container.sizes.clone(),
                    container.elements.iter().copied().map(function).collect(),
                )
            }
        }
    }

    /// Integers become reals, if `kind` is not `Int`.
    pub fn promoted(self, kind: Kind) -> Self {
        if self.kind() == Kind::Int && kind != Kind::Int { self.map(|element| element) } else { self }
    }

    pub fn scalar(&self) -> OrHalt<Real<'t>> {
        match self {
            Self::Int(element) | Self::Real(element) => Ok(*element),
            _ => Err(Halt::new(format!("expected a single number, but found {}", self.describe()))),
        }
    }

    /// An integer that is known while compiling: a size, an index or a loop's end.
    pub fn integer(&self) -> OrHalt<i64> {
        match self {
            Self::Int(element) => integer(*element),
            _ => Err(Halt::new(format!("expected an int, but found {}", self.describe()))),
        }
    }

    pub fn size(&self) -> OrHalt<usize> {
        let size = self.integer()?;
        size.try_into().map_err(|_| Halt::new(format!("a size cannot be negative, but this one is {size}")))
    }
}

/// An element of an integer value, which must be known while compiling.
pub(crate) fn integer(element: Real) -> OrHalt<i64> {
    match element.known() {
        Some(value) if value.is_nan() => {
            Err(Halt::new("this int is used before it has a value; assign it first"))
        }
        Some(value) => Ok(value as i64),
        None => Err(Halt::new(
            "a size, range or count that depends on a parameter is not supported here; branch on the parameter instead",
        )),
    }
}

/// `then` where `condition` holds, else `otherwise`.
pub(crate) fn choose<'t>(condition: Real<'t>, then: &Value<'t>, otherwise: &Value<'t>) -> OrHalt<Value<'t>> {
    let wider = if then.kind() == Kind::Int { otherwise } else { then };
    if then.sizes() != otherwise.sizes()
        || ![then, otherwise].iter().all(|side| wider.ty().accepts(side.ty()))
    {
        return Err(Halt::new(format!(
            "a parameter chooses between {} and {}, which is not supported; give both one type and size",
            then.describe(),
            otherwise.describe()
        )));
    }
    let elements = then
        .elements()
        .iter()
        .zip(otherwise.elements())
        .map(|(&then, &otherwise)| condition.select(then, otherwise));
    Ok(Value::new(wider.kind(), wider.sizes().to_vec(), elements.collect()))
}

/// Refuses a value that does not fit a variable, or a part of one.
pub(crate) fn check_fit(kind: Kind, sizes: &[usize], value: &Value) -> OrHalt<()> {
    if sizes.iter().eq(value.sizes())
        && (Type { kind, array_rank: sizes.len() - kind.rank() }).accepts(value.ty())
    {
        return Ok(());
    }
    Err(Halt::new(format!(
        "the left side is {}, but the right is {}; make them agree",
        describe(kind, sizes),
        value.describe()
    )))
}
