//! The values of a running program.

use std::sync::Arc;

use super::halt::{Halt, OrHalt};
use super::syntax::{Kind, Type};
use crate::graph::tape::trace::Real;

/// The most numbers in one variable.
pub(crate) const MAX_ELEMENTS: usize = 50_000_000;

/// An integer is a `Real` too, since a comparison of parameters gives one.
#[derive(Clone)]
pub(crate) enum Value<'t> {
    Int(Real<'t>),
    Real(Real<'t>),
    Container(Arc<Container<'t>>),
    Compound(Arc<Compound<'t>>),
}

/// Complex numbers as their real and imaginary parts, or a tuple. An array of tuples is kept as a
/// tuple of arrays, so every part starts with the sizes of the whole.
#[derive(Clone)]
pub(crate) struct Compound<'t> {
    kind: Kind,
    /// How many sizes the whole has.
    rank: usize,
    parts: Vec<Value<'t>>,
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

    pub fn complex(real: Self, imaginary: Self) -> Self {
        let parts =
            [real, imaginary].map(|part| if part.kind() == Kind::Int { part.map(|x| x) } else { part });
        let (kind, rank) = (parts[0].kind().complex(), parts[0].sizes().len());
        Self::Compound(Arc::new(Compound { kind, rank, parts: parts.into() }))
    }

    pub fn tuple(array_rank: usize, parts: Vec<Self>) -> Self {
        Self::Compound(Arc::new(Compound { kind: Kind::Tuple, rank: array_rank, parts }))
    }

    /// A value of type `ty`, inside `outer_rank` dimensions of arrays, from its [`leaves`](Self::leaves).
    pub fn from_leaves(ty: &Type, outer_rank: usize, leaves: &mut impl Iterator<Item = Self>) -> Self {
        let rank = outer_rank + ty.array_rank;
        if ty.kind == Kind::Tuple {
            return Self::tuple(
                rank,
                ty.parts.iter().map(|part| Self::from_leaves(part, rank, leaves)).collect(),
            );
        }
        let mut next = || leaves.next().expect("the type says how many there are");
        if ty.kind.is_complex() { Self::complex(next(), next()) } else { next() }
    }

    /// Of a compound. Other values have none.
    pub fn parts(&self) -> &[Self] {
        if let Self::Compound(compound) = self { &compound.parts } else { &[] }
    }

    pub fn parts_mut(&mut self) -> &mut [Self] {
        if let Self::Compound(compound) = self { &mut Arc::make_mut(compound).parts } else { &mut [] }
    }

    /// The values inside it that are no compounds, or else itself.
    pub fn leaves(&self) -> Vec<&Self> {
        if self.parts().is_empty() {
            vec![self]
        } else {
            self.parts().iter().flat_map(Self::leaves).collect()
        }
    }

    /// A compound of the same sort, from parts that have all gained or lost the same dimensions.
    pub fn with_parts(&self, parts: Vec<Self>) -> Self {
        if self.kind() == Kind::Tuple {
            return Self::tuple(
                self.sizes().len() + parts[0].sizes().len() - self.parts()[0].sizes().len(),
                parts,
            );
        }
        Self::complex(parts[0].clone(), parts[1].clone())
    }

    /// Changes every number, those of compounds too, and keeps the type.
    pub fn change(&mut self, function: &mut impl FnMut(Real<'t>) -> Real<'t>) {
        self.elements_mut().iter_mut().for_each(|element| *element = function(*element));
        self.parts_mut().iter_mut().for_each(|part| part.change(function));
    }

    /// The same shape and type, with numbers that may belong to another tape.
    pub fn carried<'u>(&self, function: &mut impl FnMut(Real<'t>) -> Real<'u>) -> Value<'u> {
        if let Self::Compound(compound) = self {
            let parts = compound.parts.iter().map(|part| part.carried(function)).collect();
            return Value::Compound(Arc::new(Compound { kind: compound.kind, rank: compound.rank, parts }));
        }
        Value::new(
            self.kind(),
            self.sizes().to_vec(),
            self.elements().iter().copied().map(function).collect(),
        )
    }

    /// How many real numbers and ints it holds, those of compounds too.
    pub fn number_count(&self) -> usize {
        self.elements().len() + self.parts().iter().map(Self::number_count).sum::<usize>()
    }

    pub fn kind(&self) -> Kind {
        match self {
            Self::Int(_) => Kind::Int,
            Self::Real(_) => Kind::Real,
            Self::Container(container) => container.kind,
            Self::Compound(compound) => compound.kind,
        }
    }

    pub fn sizes(&self) -> &[usize] {
        match self {
            Self::Int(_) | Self::Real(_) => &[],
            Self::Container(container) => &container.sizes,
            Self::Compound(compound) => &compound.parts[0].sizes()[..compound.rank],
        }
    }

    /// A compound has none of its own.
    pub fn elements(&self) -> &[Real<'t>] {
        match self {
            Self::Int(element) | Self::Real(element) => std::slice::from_ref(element),
            Self::Container(container) => &container.elements,
            Self::Compound(_) => &[],
        }
    }

    pub fn elements_mut(&mut self) -> &mut [Real<'t>] {
        match self {
            Self::Int(element) | Self::Real(element) => std::slice::from_mut(element),
            Self::Container(container) => &mut Arc::make_mut(container).elements,
            Self::Compound(_) => &mut [],
        }
    }

    pub fn array_rank(&self) -> usize {
        self.sizes().len() - self.kind().rank()
    }

    /// Without the types of a tuple's parts.
    pub fn ty(&self) -> Type {
        Type::array(self.kind(), self.array_rank())
    }

    pub fn describe(&self) -> String {
        describe(self.kind(), self.sizes())
    }

    /// The same shape with other elements. Integers become reals.
    pub fn map(&self, mut function: impl FnMut(Real<'t>) -> Real<'t>) -> Self {
        match self {
            Self::Int(element) | Self::Real(element) => Self::Real(function(*element)),
            Self::Compound(_) => {
                let mut value = self.clone();
                value.change(&mut function);
                value
            }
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

    /// Ints become reals, and reals complex, where `ty` has those. Its array's rank does not matter.
    pub fn promoted(mut self, ty: &Type) -> Self {
        match (self.kind(), ty.kind) {
            (Kind::Tuple, _) => {
                self.parts_mut()
                    .iter_mut()
                    .zip(&ty.parts)
                    .for_each(|(part, ty)| *part = part.clone().promoted(ty));
                self
            }
            (found, wanted) if found == wanted => self,
            (_, wanted) if wanted.is_complex() => self.into_complex(),
            (Kind::Int, _) => self.map(|element| element),
            _ => self,
        }
    }

    pub fn into_complex(self) -> Self {
        if self.kind().is_complex() { self } else { Self::complex(self.clone(), self.map(|_| Real::ZERO)) }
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

/// `then` where `condition` holds, else `otherwise`. Both have one type.
pub(crate) fn choose<'t>(condition: Real<'t>, then: &Value<'t>, otherwise: &Value<'t>) -> OrHalt<Value<'t>> {
    if let Value::Compound(_) = then {
        let parts = then
            .parts()
            .iter()
            .zip(otherwise.parts())
            .map(|(then, otherwise)| choose(condition, then, otherwise));
        return Ok(then.with_parts(parts.collect::<OrHalt<_>>()?));
    }
    if then.sizes() != otherwise.sizes() {
        return Err(Halt::new(format!(
            "a parameter chooses between {} and {}, which is not supported; give both one size",
            then.describe(),
            otherwise.describe()
        )));
    }
    let elements = then
        .elements()
        .iter()
        .zip(otherwise.elements())
        .map(|(&then, &otherwise)| condition.select(then, otherwise));
    Ok(Value::new(then.kind(), then.sizes().to_vec(), elements.collect()))
}

/// Refuses a value whose sizes are not those of a variable, or of a part of one.
pub(crate) fn check_fit(kind: Kind, sizes: &[usize], value: &Value) -> OrHalt<()> {
    if sizes.iter().eq(value.sizes()) {
        return Ok(());
    }
    Err(Halt::new(format!(
        "the left side is {}, but the right is {}; make them agree",
        describe(kind, sizes),
        value.describe()
    )))
}
