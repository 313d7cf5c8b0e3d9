//! Sizes, slices, joins and conversions.

use std::ops::Range;

use super::{Entry, general};
use crate::graph::tape::trace::Real;
use crate::stan::halt::{Halt, OrHalt};
use crate::stan::library::arguments::*;
use crate::stan::library::matrix::Matrix;
use crate::stan::library::operators::transpose;
use crate::stan::syntax::Kind;
use crate::stan::value::{Value, element_count};

pub(super) static TABLE: &[Entry] = &[
    general("rows", "line|matrix -> int", |_, a| Ok(count_value(Matrix::of(&a[0])?.rows))).linear(),
    general("cols", "line|matrix -> int", |_, a| Ok(count_value(Matrix::of(&a[0])?.columns))).linear(),
    general("num_elements", "T*[] -> int; line|matrix -> int", |_, a| Ok(count_value(a[0].elements().len())))
        .linear(),
    general("size", "T* -> int", |_, a| {
        Ok(count_value(if a[0].ty().array_rank > 0 { a[0].sizes()[0] } else { a[0].elements().len() }))
    })
    .linear(),
    general("dims", "T* -> int[]", |_, a| {
        // A vector counts as a matrix of one row or column.
        let mut sizes = a[0].sizes().to_vec();
        match a[0].kind() {
            Kind::Vector => sizes.push(1),
            Kind::RowVector => sizes.insert(sizes.len() - 1, 1),
            _ => {}
        }
        Ok(int_array(sizes))
    })
    .linear(),
    general("head", "T*[], int -> T*[]; V, int -> V", |_, a| segment(&a[0], 1, a[1].size()?)).linear(),
    general("tail", "T*[], int -> T*[]; V, int -> V", |_, a| {
        segment(&a[0], length(&a[0])? as i64 - a[1].integer()? + 1, a[1].size()?)
    })
    .linear(),
    general("segment", "T*[], int, int -> T*[]; V, int, int -> V", |_, a| {
        segment(&a[0], a[1].integer()?, a[2].size()?)
    })
    .linear(),
    general("reverse", "T*[] -> T*[]; V -> V", |_, a| {
        let stride = a[0].elements().len() / length(&a[0])?.max(1);
        let elements = a[0].elements().rchunks(stride.max(1)).flatten().copied().collect();
        Ok(Value::new(a[0].kind(), a[0].sizes().to_vec(), elements))
    })
    .linear(),
    general("row", "matrix, int -> row_vector", |_, a| {
        block(&a[0], [a[1].integer()?, 1], [1, Matrix::proper(&a[0])?.columns], Kind::RowVector)
    })
    .linear(),
    general("col", "matrix, int -> vector", |_, a| {
        block(&a[0], [1, a[1].integer()?], [Matrix::proper(&a[0])?.rows, 1], Kind::Vector)
    })
    .linear(),
    general("sub_row", "matrix, int, int, int -> row_vector", |_, a| {
        block(&a[0], corner(a)?, [1, a[3].size()?], Kind::RowVector)
    })
    .linear(),
    general("sub_col", "matrix, int, int, int -> vector", |_, a| {
        block(&a[0], corner(a)?, [a[3].size()?, 1], Kind::Vector)
    })
    .linear(),
    general("block", "matrix, int, int, int, int -> matrix", |_, a| {
        block(&a[0], corner(a)?, [a[3].size()?, a[4].size()?], Kind::Matrix)
    })
    .linear(),
    general("diagonal", "matrix -> vector", |_, a| {
        Ok(Value::vector(Matrix::proper(&a[0])?.diagonal().collect()))
    })
    .linear(),
    general("transpose", "vector -> row_vector; row_vector -> vector; matrix -> matrix", |_, a| {
        transpose(&a[0])
    })
    .linear(),
    general(
        "append_row",
        "matrix|row_vector, matrix|row_vector -> matrix; vector, real|vector -> vector; \
         real, vector -> vector",
        |_, a| {
            let (top, bottom) = (joinable(a, 0, Kind::Vector)?, joinable(a, 1, Kind::Vector)?);
            same_size("the numbers of columns", top.columns, bottom.columns)?;
            let entry = |row, column| {
                if row < top.rows { top.at(row, column) } else { bottom.at(row - top.rows, column) }
            };
            Matrix::build(top.rows + bottom.rows, top.columns, entry)?
                .into_value(joined_kind(a, Kind::Vector))
        },
    )
    .linear(),
    general(
        "append_col",
        "matrix|vector, matrix|vector -> matrix; row_vector, real|row_vector -> row_vector; \
         real, row_vector -> row_vector",
        |_, a| {
            let (left, right) = (joinable(a, 0, Kind::RowVector)?, joinable(a, 1, Kind::RowVector)?);
            same_size("the numbers of rows", left.rows, right.rows)?;
            let entry = |row, column: usize| match column.checked_sub(left.columns) {
                Some(column) => right.at(row, column),
                None => left.at(row, column),
            };
            Matrix::build(left.rows, left.columns + right.columns, entry)?
                .into_value(joined_kind(a, Kind::RowVector))
        },
    )
    .linear(),
    general("append_array", "T*[], T*[] -> T*[]", |_, a| append_array(&a[0], &a[1])).linear(),
    general("to_vector", "int[]|list|matrix -> vector", |_, a| flattened(&a[0], Kind::Vector)).linear(),
    general("to_row_vector", "int[]|list|matrix -> row_vector", |_, a| flattened(&a[0], Kind::RowVector))
        .linear(),
    general("to_array_1d", "int*[] -> int[]; real*[] -> real[]; line|matrix -> real[]", |_, a| {
        match a[0].kind() {
            Kind::Int | Kind::Real => {
                Ok(Value::new(a[0].kind(), vec![a[0].elements().len()], a[0].elements().to_vec()))
            }
            _ => flattened(&a[0], Kind::Real),
        }
    })
    .linear(),
    general("to_array_2d", "matrix -> real[][]", |_, a| Matrix::proper(&a[0])?.into_value(Kind::Real))
        .linear(),
    general(
        "to_matrix",
        "matrix|line|row_vector[]|real[][]|int[][] -> matrix; matrix|list|int[], int, int -> matrix; \
         matrix|list|int[], int, int, int -> matrix",
        |_, a| to_matrix(a),
    )
    .linear(),
];

/// The size of an array or a vector.
fn length(value: &Value) -> OrHalt<usize> {
    if value.ty().array_rank > 0 { Ok(value.sizes()[0]) } else { Ok(list(value)?.len()) }
}

fn span(first: i64, count: usize, size: usize) -> OrHalt<Range<usize>> {
    match usize::try_from(first.saturating_sub(1)) {
        Ok(start) if start.saturating_add(count) <= size => Ok(start..start + count),
        _ => Err(Halt::new(format!("cannot take {count} from position {first} when the size is {size}"))),
    }
}

fn segment<'t>(value: &Value<'t>, first: i64, count: usize) -> OrHalt<Value<'t>> {
    let range = span(first, count, length(value)?)?;
    let inner = &value.sizes()[1..];
    let stride: usize = inner.iter().product();
    let elements = value.elements()[range.start * stride..range.end * stride].to_vec();
    Ok(Value::new(value.kind(), [&[count], inner].concat(), elements))
}

fn corner(arguments: &[Value]) -> OrHalt<[i64; 2]> {
    Ok([arguments[1].integer()?, arguments[2].integer()?])
}

fn block<'t>(
    value: &Value<'t>,
    corner: [i64; 2],
    [rows, columns]: [usize; 2],
    kind: Kind,
) -> OrHalt<Value<'t>> {
    let matrix = Matrix::proper(value)?;
    let (top, left) =
        (span(corner[0], rows, matrix.rows)?.start, span(corner[1], columns, matrix.columns)?.start);
    Matrix::build(rows, columns, |row, column| matrix.at(top + row, left + column))?.into_value(kind)
}

/// One of two things to join. A number can be joined to a vector of the kind that the join extends.
fn joinable<'t>(pair: &[Value<'t>], index: usize, extended: Kind) -> OrHalt<Matrix<'t>> {
    match pair[index].scalar() {
        Ok(number) if pair[1 - index].kind() == extended => Ok(Matrix::new(1, 1, vec![number])),
        _ => Matrix::of(&pair[index]),
    }
}

fn joined_kind(pair: &[Value], extended: Kind) -> Kind {
    if pair.iter().all(|value| is_scalar(value) || value.kind() == extended) {
        extended
    } else {
        Kind::Matrix
    }
}

fn append_array<'t>(first: &Value<'t>, second: &Value<'t>) -> OrHalt<Value<'t>> {
    let wider = if first.kind() == Kind::Int { second.ty() } else { first.ty() };
    if wider.array_rank == 0 || !wider.accepts(&first.ty()) || !wider.accepts(&second.ty()) {
        return mismatched(first, second);
    }
    let mut sizes = match (first.sizes(), second.sizes()) {
        ([0, ..], sizes) | (sizes, [0, ..]) => sizes.to_vec(),
        (sizes, others) if sizes[1..] == others[1..] => sizes.to_vec(),
        _ => return mismatched(first, second),
    };
    sizes[0] = first.sizes()[0] + second.sizes()[0];
    element_count(&sizes)?;
    Ok(Value::new(wider.kind, sizes, [first.elements(), second.elements()].concat()))
}

/// A matrix is read column by column.
fn flat_elements<'t>(value: &Value<'t>) -> OrHalt<Vec<Real<'t>>> {
    match value.kind() {
        Kind::Matrix => Ok(Matrix::of(value)?.transposed().entries().to_vec()),
        _ => Ok(list(value)?.to_vec()),
    }
}

fn flattened<'t>(value: &Value<'t>, kind: Kind) -> OrHalt<Value<'t>> {
    Ok(Value::new(kind, vec![value.elements().len()], flat_elements(value)?))
}

fn to_matrix<'t>(arguments: &[Value<'t>]) -> OrHalt<Value<'t>> {
    let [source, rows, columns, order @ ..] = arguments else {
        return match (arguments, arguments[0].kind(), arguments[0].sizes()) {
            ([_, _], ..) => Err(Halt::new("give both the rows and the columns, or neither")),
            (_, Kind::Int | Kind::Real | Kind::RowVector, &[rows, columns]) => {
                Matrix::new(rows, columns, arguments[0].elements().to_vec()).value()
            }
            _ => Matrix::of(&arguments[0])?.value(),
        };
    };
    let (rows, columns, elements) = (rows.size()?, columns.size()?, flat_elements(source)?);
    same_size("the numbers of elements before and after", elements.len(), element_count(&[rows, columns])?)?;
    let by_row = order.first().map(Value::integer).transpose()? == Some(0);
    if by_row {
        Matrix::new(rows, columns, elements)
    } else {
        Matrix::new(columns, rows, elements).transposed()
    }
    .value()
}
