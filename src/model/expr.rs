//! The expressions of a [`ModelBuilder`].

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{DataMatrix, ModelBuilder};
use crate::graph::{Binary, Graph, NodeId, Shared, Unary};

/// An array of a fixed length that may depend on the parameters. A scalar has length 1.
///
/// `+`, `-`, `*` and `/` work element by element, on arrays of one length, scalars and `f64`.
/// Indices count from 0.
#[derive(Clone, Copy)]
pub struct Expr<'a> {
    pub(super) builder: &'a ModelBuilder,
    pub(super) id: NodeId,
}

macro_rules! functions {
    ($($name:ident => $function:ident: $doc:literal,)*) => {
        $(
            #[doc = $doc]
            pub fn $name(self) -> Self {
                self.builder.node(|graph| graph.unary(Unary::$function, self.id))
            }
        )*
    };
}

// An array is never empty.
#[allow(clippy::len_without_is_empty)]
impl<'a> Expr<'a> {
    functions! {
        abs => Abs: "The absolute value of each element.",
        square => Square: "The square of each element.",
        sqrt => Sqrt: "The square root of each element.",
        exp => Exp: "The exponential of each element.",
        exp_m1 => Expm1: "`exp(x) - 1`, accurate near 0.",
        ln => Log: "The natural logarithm of each element.",
        ln_1p => Log1p: "`ln(1 + x)`, accurate near 0.",
        logistic => Logistic: "`1 / (1 + exp(-x))`.",
        softplus => Softplus: "`ln(1 + exp(x))`, without overflow.",
        tanh => Tanh: "The hyperbolic tangent of each element.",
        sin => Sin: "The sine of each element.",
        cos => Cos: "The cosine of each element.",
        ln_gamma => LogGamma: "The logarithm of the gamma function, for positive elements.",
    }

    /// The number of elements.
    pub fn len(self) -> usize {
        self.builder.len(self.id)
    }

    /// The sum of the elements.
    pub fn sum(self) -> Self {
        self.builder.node(|graph| graph.sum(self.id))
    }

    /// One element.
    pub fn at(self, index: usize) -> Self {
        self.gather(&[index])
    }

    /// Consecutive elements.
    pub fn slice(self, range: std::ops::Range<usize>) -> Self {
        if range.end > self.len() {
            return self.out_of_range(range.end - 1, self.len());
        }
        self.builder.array("a slice", range.len(), |graph| graph.slice(self.id, range.start, range.len()))
    }

    /// The elements at `indices`, such as each observation's group effect.
    pub fn gather(self, indices: &[usize]) -> Self {
        match table(indices, self.len()) {
            Ok(table) => self.builder.array("a gather", indices.len(), |graph| graph.gather(self.id, table)),
            Err(index) => self.out_of_range(index, self.len()),
        }
    }

    /// `len` sums, with element `i` added to sum `indices[i]`.
    pub fn scatter(self, indices: &[usize], len: usize) -> Self {
        match table(indices, len) {
            _ if indices.len() != self.len() => self.mismatch(indices.len()),
            Ok(table) => self.builder.array("a scatter", len, |graph| graph.scatter(self.id, table, len)),
            Err(index) => self.out_of_range(index, len),
        }
    }

    /// 1 where an element is below that of `other`, else 0.
    pub fn less_than(self, other: Self) -> Self {
        self.binary(Binary::Less, other)
    }

    /// `then` where an element is not 0, else `otherwise`. Both are computed everywhere, and both
    /// need a finite gradient everywhere.
    pub fn select(self, then: Self, otherwise: Self) -> Self {
        self.combine([then, otherwise], |graph, [then, otherwise]| graph.select(self.id, then, otherwise))
    }

    fn binary(self, function: Binary, other: Self) -> Self {
        self.combine([other], |graph, [other]| graph.binary(function, self.id, other))
    }

    fn combine<const N: usize>(
        self,
        others: [Self; N],
        make: impl FnOnce(&mut Graph, [NodeId; N]) -> NodeId,
    ) -> Self {
        let mut arrays = std::iter::once(self).chain(others).filter(|operand| operand.len() > 1);
        if let Some(first) = arrays.next()
            && let Some(other) = arrays.find(|other| other.len() != first.len())
        {
            return first.mismatch(other.len());
        }
        let others = others.map(|other| self.builder.own(other));
        self.builder.node(|graph| make(graph, others))
    }

    fn mismatch(self, other: usize) -> Self {
        self.builder.mistake(format!(
            "arrays of {} and {other} elements were combined; make the lengths equal",
            self.len()
        ))
    }

    fn out_of_range(self, index: usize, len: usize) -> Self {
        self.builder
            .mistake(format!("the index {index} is outside an array of {len} elements; indices count from 0"))
    }
}

/// The indices as a back end stores them, or the first that is not below `len`.
fn table(indices: &[usize], len: usize) -> Result<Shared<[u32]>, usize> {
    indices.iter().map(|&index| if index < len { Ok(index as u32) } else { Err(index) }).collect()
}

macro_rules! operators {
    ($($operator:ident $method:ident),*) => {$(
        impl $operator for Expr<'_> {
            type Output = Self;

            fn $method(self, other: Self) -> Self {
                self.binary(Binary::$operator, other)
            }
        }

        impl $operator<f64> for Expr<'_> {
            type Output = Self;

            fn $method(self, other: f64) -> Self {
                self.binary(Binary::$operator, self.builder.constant(other))
            }
        }

        impl<'a> $operator<Expr<'a>> for f64 {
            type Output = Expr<'a>;

            fn $method(self, other: Expr<'a>) -> Expr<'a> {
                other.builder.constant(self).binary(Binary::$operator, other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);

impl Neg for Expr<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.builder.node(|graph| graph.unary(Unary::Neg, self.id))
    }
}

impl<'a> Mul<Expr<'a>> for &DataMatrix {
    type Output = Expr<'a>;

    fn mul(self, vector: Expr<'a>) -> Expr<'a> {
        let (columns, len) = (self.0.columns(), vector.len());
        if columns != len {
            return vector.builder.mistake(format!(
                "a matrix of {columns} columns was multiplied by {len} elements; make them equal"
            ));
        }
        vector.builder.array("a product", self.0.rows(), |graph| graph.product(&self.0, vector.id))
    }
}
