//! Containers made from a size and a rule.

use super::{Entry, general};
use crate::graph::tape::trace::Real;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::{constant, expected, list, position};
use crate::stan::library::matrix::Matrix;
use crate::stan::syntax::Kind;
use crate::stan::value::{Value, element_count};

pub(super) static TABLE: &[Entry] = &[
    general("rep_array", "T*, int -> T*[]; T*, int, int -> T*[][]; T*, int, int, int -> T*[][][]", |_, a| {
        let mut sizes = a[1..].iter().map(Value::size).collect::<OrHalt<Vec<_>>>()?;
        sizes.extend(a[0].sizes());
        let elements = a[0].elements().iter().copied().cycle().take(element_count(&sizes)?).collect();
        Ok(Value::new(a[0].kind(), sizes, elements))
    })
    .linear(),
    general("rep_vector", "real, int -> vector", |_, a| repeated(Kind::Vector, &a[1], a[0].scalar()?))
        .linear(),
    general("rep_row_vector", "real, int -> row_vector", |_, a| {
        repeated(Kind::RowVector, &a[1], a[0].scalar()?)
    })
    .linear(),
    general("rep_matrix", "real, int, int -> matrix; line, int -> matrix", |_, a| {
        let (elements, count) = (a[0].elements(), a[1].size()?);
        match (a[0].kind(), a[0].sizes(), a.get(2)) {
            (_, [], Some(columns)) => Matrix::build(count, columns.size()?, |_, _| elements[0]),
            (Kind::Vector, &[rows], None) => Matrix::build(rows, count, |row, _| elements[row]),
            (Kind::RowVector, &[columns], None) => {
                Matrix::build(count, columns, |_, column| elements[column])
            }
            _ => expected("a number with two sizes, or a vector with one", &a[0]),
        }?
        .value()
    })
    .linear(),
    general("zeros_vector", "int -> vector", |_, a| repeated(Kind::Vector, &a[0], Real::ZERO)),
    general("zeros_row_vector", "int -> row_vector", |_, a| repeated(Kind::RowVector, &a[0], Real::ZERO)),
    general("zeros_array", "int -> real[]", |_, a| repeated(Kind::Real, &a[0], Real::ZERO)),
    general("zeros_int_array", "int -> int[]", |_, a| repeated(Kind::Int, &a[0], Real::ZERO)),
    general("ones_vector", "int -> vector", |_, a| repeated(Kind::Vector, &a[0], Real::ONE)),
    general("ones_row_vector", "int -> row_vector", |_, a| repeated(Kind::RowVector, &a[0], Real::ONE)),
    general("ones_array", "int -> real[]", |_, a| repeated(Kind::Real, &a[0], Real::ONE)),
    general("ones_int_array", "int -> int[]", |_, a| repeated(Kind::Int, &a[0], Real::ONE)),
    general("uniform_simplex", "int -> vector", |_, a| repeated(Kind::Vector, &a[0], a[0].scalar()?.recip())),
    general("one_hot_vector", "int, int -> vector", |_, a| one_hot(Kind::Vector, a)),
    general("one_hot_row_vector", "int, int -> row_vector", |_, a| one_hot(Kind::RowVector, a)),
    general("one_hot_array", "int, int -> real[]", |_, a| one_hot(Kind::Real, a)),
    general("one_hot_int_array", "int, int -> int[]", |_, a| one_hot(Kind::Int, a)),
    general("linspaced_vector", "int, data real, data real -> vector", |_, a| spaced(Kind::Vector, a)),
    general("linspaced_row_vector", "int, data real, data real -> row_vector", |_, a| {
        spaced(Kind::RowVector, a)
    }),
    general("linspaced_array", "int, data real, data real -> real[]", |_, a| spaced(Kind::Real, a)),
    general("linspaced_int_array", "int, int, int -> int[]", |_, a| spaced(Kind::Int, a)),
    general("identity_matrix", "int -> matrix", |_, a| Matrix::identity(a[0].size()?)?.value()),
    general("diag_matrix", "vector -> matrix", |_, a| {
        let diagonal = list(&a[0])?;
        let entry = |row, column| if row == column { diagonal[row] } else { Real::ZERO };
        Matrix::build(diagonal.len(), diagonal.len(), entry)?.value()
    })
    .linear(),
];

fn tabulated<'t>(kind: Kind, size: &Value, element: impl Fn(usize) -> Real<'t>) -> OrHalt<Value<'t>> {
    let size = element_count(&[size.size()?])?;
    Ok(Value::new(kind, vec![size], (0..size).map(element).collect()))
}

fn repeated<'t>(kind: Kind, size: &Value, element: Real<'t>) -> OrHalt<Value<'t>> {
    tabulated(kind, size, |_| element)
}

fn one_hot<'t>(kind: Kind, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    let hot = position("index", arguments[1].scalar()?, arguments[0].size()?)?;
    tabulated(kind, &arguments[0], |index| (index == hot).into())
}

fn spaced<'t>(kind: Kind, arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    let (low, high) = (constant(arguments[1].scalar()?)?, constant(arguments[2].scalar()?)?);
    if !(low.is_finite() && high.is_finite() && low <= high) {
        return Err(Halt::rejection(format!(
            "the ends must be finite and in order, but are {low} and {high}"
        )));
    }
    let (gaps, width) = (arguments[0].size()? as f64 - 1.0, high - low);
    tabulated(kind, &arguments[0], |index| {
        let index = index as f64;
        Real::from(match kind {
            _ if gaps == 0.0 => high,
            // Ints are evenly spaced or evenly repeated, even if they then stop short of the end.
            Kind::Int if width < gaps => low + (index / ((gaps + 1.0) / (width + 1.0)).ceil()).floor(),
            Kind::Int => low + index * (width / gaps).floor(),
            _ if index == gaps => high,
            _ => low + index * (width / gaps),
        })
    })
}
