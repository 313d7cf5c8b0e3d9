//! The operators by name. The checker takes the operators' types from here.

use super::{Entry, general};
use crate::stan::library::operators::{negate, operate};
use crate::stan::syntax::Operator::*;
use crate::stan::value::Value;

const ELEMENTWISE: &str = "int, int -> int; X, real|X -> X; real, X -> X; Z, complex|Z -> Z; complex, Z -> Z";
const PRODUCT: &str = "int, int -> int; X, real -> X; real, X -> X; row_vector, vector -> real; \
    vector, row_vector -> matrix; matrix, vector -> vector; row_vector, matrix -> row_vector; \
    matrix, matrix -> matrix";
const QUOTIENT: &str = "int, int -> int; X, real -> X; real, X -> X; Z, complex -> Z; complex, Z -> Z";
const ORDER: &str = "int|real, int|real -> int";
const EQUALITY: &str = "int|real, int|real -> int; complex, real|complex -> int";

pub(super) static TABLE: &[Entry] = &[
    general("add", ELEMENTWISE, |context, a| operate(context, Add, &a[0], &a[1])),
    general("subtract", ELEMENTWISE, |context, a| operate(context, Subtract, &a[0], &a[1])),
    general("multiply", PRODUCT, |context, a| operate(context, Multiply, &a[0], &a[1])).bilinear(),
    general("divide", QUOTIENT, |context, a| operate(context, Divide, &a[0], &a[1])),
    general("modulus", "int, int -> int", |context, a| operate(context, Remainder, &a[0], &a[1])),
    general("elt_multiply", ELEMENTWISE, |context, a| operate(context, ElementMultiply, &a[0], &a[1])),
    general("elt_divide", ELEMENTWISE, |context, a| operate(context, ElementDivide, &a[0], &a[1])),
    general("minus", "T* -> T*", |_, a| Ok(negate(a[0].clone()))),
    general("plus", "int -> int; X -> X; complex -> complex", |_, a| Ok(a[0].clone())),
    general("logical_lt", ORDER, |context, a| operate(context, Less, &a[0], &a[1])),
    general("logical_lte", ORDER, |context, a| operate(context, LessOrEqual, &a[0], &a[1])),
    general("logical_gt", ORDER, |context, a| operate(context, Greater, &a[0], &a[1])),
    general("logical_gte", ORDER, |context, a| operate(context, GreaterOrEqual, &a[0], &a[1])),
    general("logical_eq", EQUALITY, |context, a| operate(context, Equal, &a[0], &a[1])),
    general("logical_neq", EQUALITY, |context, a| operate(context, NotEqual, &a[0], &a[1])),
    general("logical_and", "int, int -> int", |context, a| operate(context, And, &a[0], &a[1])),
    general("logical_or", "int, int -> int", |context, a| operate(context, Or, &a[0], &a[1])),
    general("logical_negation", "int -> int", |_, a| Ok(Value::Int(a[0].scalar()?.equals(0.0)))),
];
