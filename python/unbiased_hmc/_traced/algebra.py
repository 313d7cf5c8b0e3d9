"""Reductions, products, Cholesky factors and triangular solves."""

import math
from typing import Any

import numpy as np

from .indexing import take
from .program import Cells, Program, Value

_EMPTY = {"add": 0.0, "mul": 1.0, "max": -np.inf, "min": np.inf, "and": 1.0, "or": 0.0}
# Many short sums are quicker as a few additions of whole columns.
_SHORT_SUM, _MANY_SUMS = 8, 1000
# A known matrix is multiplied by at most this many columns, one at a time.
_FEW_COLUMNS = 64


def _regrouped(program: Program, array: Value, *groups: Any) -> Value:
    """With one axis for each of the groups of its axes."""
    shape = [math.prod(array.shape[axis] for axis in group) for group in groups]
    order = [axis for group in groups for axis in group]
    return program.move(lambda own: np.transpose(own, order).reshape(shape), array)


def _others(array: Value, axes: Any) -> list[int]:
    return [axis for axis in range(len(array.shape)) if axis not in axes]


def _reshaped(program: Program, array: Value, shape: Any) -> Value:
    return program.move(lambda own: own.reshape(shape), array)


def _stacked(program: Program, parts: list[Value], axis: int) -> Value:
    return program.move(lambda *own: np.stack(own, axis), *parts)


def reduce(name: str, program: Program, array: Value, *, axes: Any, **_: Any) -> Value:
    kept = _others(array, axes)
    shape, table = [array.shape[axis] for axis in kept], _regrouped(program, array, kept, axes)
    rows, len_ = table.shape
    if len_ == 0:
        return np.full(shape, _EMPTY[name])
    if name == "add" and len_ > 1 and (len_ > _SHORT_SUM or rows < _MANY_SUMS):
        return _reshaped(program, program.sums(table, np.repeat(np.arange(rows), len_), rows), shape)
    while (half := table.shape[1] // 2) > 0:
        first, second, rest = (
            take(program, table, part, 1)
            for part in (slice(half), slice(half, 2 * half), slice(2 * half, None))
        )
        table = program.move(lambda *own: np.concatenate(own, 1), program.each(name, first, second), rest)
    return _reshaped(program, table, shape)


def accumulate(name: str, program: Program, array: Value, *, axis: int, reverse: bool) -> Value:
    parts = [take(program, array, index, axis) for index in range(array.shape[axis])][:: -1 if reverse else 1]
    for turn in program.turns(len(parts) - 1):
        parts[turn + 1] = program.each(name, parts[turn], parts[turn + 1])
    return _stacked(program, parts[:: -1 if reverse else 1], axis) if parts else array


def dot_general(program: Program, left: Value, right: Value, *, dimension_numbers: Any, **_: Any) -> Value:
    (left_inner, right_inner), (left_batch, right_batch) = dimension_numbers
    rows, columns = _others(left, [*left_inner, *left_batch]), _others(right, [*right_inner, *right_batch])
    shape = [left.shape[axis] for axis in [*left_batch, *rows]] + [right.shape[axis] for axis in columns]
    left = _regrouped(program, left, left_batch, rows, left_inner)
    right = _regrouped(program, right, right_batch, right_inner, columns)
    return _reshaped(program, _times(program, left, right), shape)


def _swapped(program: Program, matrices: Value) -> Value:
    return program.move(lambda own: np.swapaxes(own, -1, -2), matrices)


def _times(program: Program, left: Value, right: Value) -> Value:
    """Of two stacks of matrices."""
    (batch, rows, inner), columns = left.shape, right.shape[2]
    if not isinstance(left, Cells) and not isinstance(right, Cells):
        return left @ right
    if not isinstance(right, Cells):
        return _swapped(program, _times(program, _swapped(program, right), _swapped(program, left)))
    if not isinstance(left, Cells) and batch == 1 and 0 < columns <= _FEW_COLUMNS and inner > 1:
        return Cells(program.product(left[0], Cells(right.numbers[0])).numbers[None])
    terms = program.each("mul", take(program, left, None, 3), take(program, right, None, 1))
    return _reshaped(program, reduce("add", program, terms, axes=[2]), (batch, rows, columns))


def _less_products(program: Program, start: Value, left: Value, right: Value, axis: int) -> Value:
    return program.each("sub", start, reduce("add", program, program.each("mul", left, right), axes=[axis]))


def cholesky(program: Program, matrices: Value) -> Value:
    size = matrices.shape[-1]
    stack = program.numbers(matrices).reshape(-1, size, size)
    factor = np.array(program.numbers(np.zeros(stack.shape)))
    for column in program.turns(size):
        below, row = Cells(factor[:, column:, :column]), Cells(factor[:, column, None, :column])
        with program.scope("rest"):
            rest = _less_products(program, Cells(stack[:, column:, column]), below, row, 2).numbers
        with program.scope("pivot"):
            pivot = program.each("sqrt", Cells(rest[:, :1]))
            factor[:, column, column] = pivot.numbers[:, 0]
            factor[:, column + 1 :, column] = program.each("div", Cells(rest[:, 1:]), pivot).numbers
    return Cells(factor.reshape(matrices.shape))


def triangular_solve(program: Program, matrices: Value, sides: Value, **options: Any) -> Value:
    shape, size, is_lower = sides.shape, matrices.shape[-1], options["lower"]
    matrices, sides = (_reshaped(program, own, (-1, *own.shape[-2:])) for own in (matrices, sides))
    if not options["left_side"]:
        sides = _swapped(program, sides)
    if options["transpose_a"] == options["left_side"]:
        matrices, is_lower = _swapped(program, matrices), not is_lower
    # With its rows and columns reversed, an upper triangle is a lower one.
    order = slice(None, None, 1 if is_lower else -1)
    matrices = program.move(lambda own: own[:, order, order], matrices)
    solved = _solve_lower(program, matrices, take(program, sides, order, 1), size, options["unit_diagonal"])
    solved = take(program, solved, order, 1)
    return _reshaped(program, solved if options["left_side"] else _swapped(program, solved), shape)


def _solve_lower(program: Program, matrices: Value, sides: Value, size: int, has_ones: bool) -> Value:
    if not isinstance(matrices, Cells):
        triangles = np.tril(matrices, -1) + np.eye(size) if has_ones else np.tril(matrices)
        if np.diagonal(triangles, axis1=1, axis2=2).all():
            return _times(program, np.tril(np.linalg.inv(triangles)), sides)
    factor, solved = program.numbers(matrices), np.array(program.numbers(sides))
    for row in program.turns(size):
        with program.scope("rest"):
            known = Cells(factor[:, row, :row, None]), Cells(solved[:, :row])
            rest = _less_products(program, Cells(solved[:, row]), *known, 1)
        solved[:, row] = (
            rest if has_ones else program.each("div", rest, Cells(factor[:, row, row, None]))
        ).numbers
    return Cells(solved)
