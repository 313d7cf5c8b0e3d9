//! The transforms of the constrained types, as functions.

use super::{Entry, general};
use crate::graph::tape::trace::Real;
use crate::stan::constraint::Shape;
use crate::stan::context::Context;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::{broadcast, expected, same_size};
use crate::stan::library::matrix::transposed;
use crate::stan::syntax::Structure::{self, *};
use crate::stan::syntax::{Constraint, Kind};
use crate::stan::value::{Value, element_count};

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Constrain,
    /// And add the log Jacobian to the target.
    WithJacobian,
    Unconstrain,
}

#[derive(Clone, Copy)]
enum Limits {
    Lower,
    Upper,
    Both,
    Affine,
}

/// Each row gives `NAME_constrain` and `NAME_jacobian` with its first signatures, and `NAME_unconstrain`.
macro_rules! transforms {
    ($($name:literal, $there:expr, $back:expr, $function:ident($kind:expr);)*) => {
        &[$(
            general(concat!($name, "_constrain"), $there, |context, a| $function(context, a, $kind, Way::Constrain)),
            general(concat!($name, "_jacobian"), $there, |context, a| $function(context, a, $kind, Way::WithJacobian)),
            general(concat!($name, "_unconstrain"), $back, |context, a| $function(context, a, $kind, Way::Unconstrain)),
        )*]
    };
}

const ONE_LIMIT: &str = "X*, real|X* -> X*";
const TWO_LIMITS: &str = "X*, real|X*, real|X* -> X*";
const VECTORS: &str = "vector* -> vector*";
const MATRICES: &str = "matrix* -> matrix*";
const TO_SQUARES: &str = "vector*, int -> matrix*";
const TO_VECTORS: &str = "matrix* -> vector*";

pub(super) static TABLE: &[Entry] = transforms! {
    "lower_bound", ONE_LIMIT, ONE_LIMIT, limited(Limits::Lower);
    "upper_bound", ONE_LIMIT, ONE_LIMIT, limited(Limits::Upper);
    "lower_upper_bound", TWO_LIMITS, TWO_LIMITS, limited(Limits::Both);
    "offset_multiplier", TWO_LIMITS, TWO_LIMITS, limited(Limits::Affine);
    "ordered", VECTORS, VECTORS, structured(Ordered);
    "positive_ordered", VECTORS, VECTORS, structured(PositiveOrdered);
    "simplex", VECTORS, VECTORS, structured(Simplex);
    "unit_vector", VECTORS, VECTORS, structured(UnitVector);
    "sum_to_zero", VECTORS, VECTORS, structured(SumToZeroVector);
    "sum_to_zero", MATRICES, MATRICES, structured(SumToZeroMatrix);
    "stochastic_row", MATRICES, MATRICES, structured(RowStochastic);
    "stochastic_column", MATRICES, MATRICES, structured(ColumnStochastic);
    "corr_matrix", TO_SQUARES, TO_VECTORS, structured(CorrMatrix);
    "cov_matrix", TO_SQUARES, TO_VECTORS, structured(CovMatrix);
    "cholesky_factor_corr", TO_SQUARES, TO_VECTORS, structured(CholeskyFactorCorr);
    "cholesky_factor_cov", "vector*, int, int -> matrix*", TO_VECTORS, structured(CholeskyFactorCov);
};

fn apply<'t>(
    context: &mut Context<'t>,
    shape: &Shape<'t>,
    numbers: &[Real<'t>],
    way: Way,
) -> OrHalt<Vec<Real<'t>>> {
    if way == Way::Unconstrain {
        shape.verify(context, numbers)?;
        return Ok(shape.unconstrain(numbers));
    }
    same_size("the numbers of free values that are given and needed", numbers.len(), shape.free_len()?)?;
    let mut jacobian = Vec::new();
    let elements = shape.constrain(context, numbers, &mut jacobian)?;
    context.jacobian.extend(jacobian.into_iter().filter(|_| way == Way::WithJacobian));
    Ok(elements)
}

fn limited<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    limits: Limits,
    way: Way,
) -> OrHalt<Value<'t>> {
    let value = &arguments[0];
    let [first, last] = [&arguments[1], &arguments[arguments.len() - 1]]
        .map(|limit| broadcast([value, limit], |[_, limit]| limit));
    let (first, last) = (Some(first?), Some(last?));
    let constraint = match limits {
        Limits::Lower => Constraint::Bounds { lower: first, upper: None },
        Limits::Upper => Constraint::Bounds { lower: None, upper: last },
        Limits::Both => Constraint::Bounds { lower: first, upper: last },
        Limits::Affine => Constraint::Affine { offset: first, multiplier: last },
    };
    // As a plain array, each free number stays in its own place.
    let shape = Shape::new("its argument", Kind::Real, value.sizes().to_vec(), constraint);
    Ok(Value::new(value.kind(), value.sizes().to_vec(), apply(context, &shape, value.elements(), way)?))
}

fn structured<'t>(
    context: &mut Context<'t>,
    arguments: &[Value<'t>],
    structure: Structure,
    way: Way,
) -> OrHalt<Value<'t>> {
    let value = &arguments[0];
    let (array, own) = value.sizes().split_at(value.array_rank());
    // How many more rows and columns the constrained value has than the free one.
    let gains: &[usize] = match structure {
        Ordered | PositiveOrdered | UnitVector => &[0],
        Simplex | SumToZeroVector => &[1],
        SumToZeroMatrix => &[1, 1],
        RowStochastic => &[0, 1],
        ColumnStochastic => &[1, 0],
        CorrMatrix | CovMatrix | CholeskyFactorCorr | CholeskyFactorCov => &[],
    };
    let constrained: Vec<usize> = match (way, gains) {
        (Way::Unconstrain, _) => own.to_vec(),
        (_, []) => vec![arguments[1].size()?, arguments[arguments.len() - 1].size()?],
        _ => own.iter().zip(gains).map(|(size, gain)| size + gain).collect(),
    };
    if matches!(structure, CorrMatrix | CovMatrix | CholeskyFactorCorr) && constrained[0] != constrained[1] {
        return expected("square matrices", value);
    }
    let kind_of = |sizes: &[usize]| if sizes.len() == 1 { Kind::Vector } else { Kind::Matrix };
    element_count(&[array, &constrained].concat())?;
    let shape = Shape::new(
        "its argument",
        kind_of(&constrained),
        constrained.clone(),
        Constraint::Structure(structure),
    );
    let free_len = shape
        .free_len()
        .map_err(|_| Halt::new(format!("no value of this kind has the sizes {constrained:?}")))?;
    let free: Vec<usize> = match gains {
        [] => vec![free_len],
        _ => constrained.iter().zip(gains).map(|(size, gain)| size - gain).collect(),
    };
    let (len, mut elements) = (own.iter().product::<usize>(), Vec::new());
    for member in 0..array.iter().product() {
        // A matrix of free numbers counts column by column.
        let given = &value.elements()[member * len..][..len];
        elements.extend(match (way, &free[..]) {
            (Way::Unconstrain, &[rows, columns]) => {
                transposed(&apply(context, &shape, given, way)?, columns, rows)
            }
            (_, &[rows, columns]) => apply(context, &shape, &transposed(given, rows, columns), way)?,
            _ => apply(context, &shape, given, way)?,
        });
    }
    let sizes = if way == Way::Unconstrain { free } else { constrained };
    Ok(Value::new(kind_of(&sizes), [array, &sizes].concat(), elements))
}
