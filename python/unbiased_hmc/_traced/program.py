"""A program of steps on flat arrays, as `src/traced/program.rs` reads it.

Each scalar is a numbered cell, and an array that depends on the parameters is an array of such numbers. So
reshaping, slicing and indexing happen here, and leave no step.
"""

from collections.abc import Callable, Generator, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError

Numbers = NDArray[Any]

# Shorter loops are written out.
_FEW_TURNS = 8
_MAX_STEPS = 5_000_000
_MAX_CELLS = 1 << 28


class Unsupported(Exception):
    """Its text names what cannot be traced."""


@dataclass(frozen=True, slots=True)
class Cells:
    """An array that depends on the parameters."""

    numbers: Numbers

    @property
    def shape(self) -> tuple[int, ...]:
        return self.numbers.shape


# Known numbers, or `Cells`.
Value = Any


class Program:
    def __init__(self, dimension: int) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self._cells = dimension
        self._lists = bytearray()
        self._numbers = bytearray()
        self._data: dict[bytes, Numbers] = {}
        self._sites: dict[Hashable, int] = {}
        self._scope: Hashable = ()
        self._in_scope = 0
        self._is_in_loop = False

    def arrays(self) -> tuple[bytes, bytes]:
        return bytes(self._lists), bytes(self._numbers)

    @contextmanager
    def scope(self, label: Hashable) -> Iterator[None]:
        """Steps at the same place in the same scope are one site, which is how loops are found again."""
        outer = self._scope, self._in_scope, self._is_in_loop
        self._scope, self._in_scope = self._site((self._scope, label)), 0
        try:
            yield
        finally:
            self._scope, self._in_scope, self._is_in_loop = outer

    def turns(self, count: int) -> Generator[int, None, None]:
        self._in_scope += 1
        loop = self._in_scope
        for turn in range(count):
            with self.scope((loop, turn if count <= _FEW_TURNS else None)):
                self._is_in_loop |= count > _FEW_TURNS
                yield turn

    def numbers(self, value: Value) -> Numbers:
        """The cells of a value. Known numbers get some."""
        if isinstance(value, Cells):
            return value.numbers
        (compact,) = _compact([np.asarray(value)])
        if compact.dtype.kind not in "biuf":
            raise Unsupported(f"numbers of type {compact.dtype}")
        data = compact.astype(np.float64).tobytes()
        if data not in self._data:
            self._data[data] = self._step("data", compact.size, len(self._numbers) // 8, [])
            self._numbers += data
        return np.broadcast_to(self._data[data].reshape(compact.shape), np.shape(value))

    def move(self, function: Callable[..., Any], *values: Value) -> Value:
        """Applies a NumPy function that only moves elements about."""
        if not any(isinstance(value, Cells) for value in values):
            return np.asarray(function(*values))
        return Cells(np.asarray(function(*map(self.numbers, values))))

    def each(self, name: str, *values: Value) -> Cells:
        """An element-wise function. Along an axis where every operand repeats, it is computed once."""
        operands = [self.numbers(value) for value in values]
        shape = operands[0].shape
        if any(operand.shape != shape for operand in operands):
            operands = list(np.broadcast_arrays(*operands))
            shape = operands[0].shape
        operands = _compact(operands)
        results = self._step(name, operands[0].size, 0, operands).reshape(operands[0].shape)
        return Cells(results if results.shape == shape else np.broadcast_to(results, shape))

    def sums(self, terms: Value, places: Numbers, count: int) -> Value:
        """`count` sums, of the terms with each of those places."""
        if places.size == 0:
            return np.zeros(count)
        return Cells(self._step("sums", count, self._list(places), [self.numbers(terms)]))

    def product(self, matrix: Numbers, vectors: Cells) -> Cells:
        """A known matrix times each of the columns of `vectors`."""
        place = len(self._numbers) // 8
        self._numbers += matrix.astype(np.float64).tobytes()
        columns = [self._step("product", len(matrix), place, [column]) for column in vectors.numbers.T]
        return Cells(np.stack(columns, axis=1))

    def written(self, cells: Numbers) -> dict[str, tuple[int, int]]:
        flat = cells.reshape(-1)
        first = int(flat[0]) if flat.size else 0
        if flat.size <= 1 or (flat[-1] - first == flat.size - 1 and (np.diff(flat) == 1).all()):
            return {"run": (first, flat.size)}
        if flat[-1] == first and (flat == first).all():
            return {"same": (first, flat.size)}
        return {"listed": (self._list(flat), flat.size)}

    def _list(self, numbers: Numbers) -> int:
        self._lists += numbers.astype(np.uint32).tobytes()
        return len(self._lists) // 4 - numbers.size

    def _site(self, key: Hashable) -> int:
        return self._sites.setdefault(key, len(self._sites))

    def _step(self, name: str, count: int, place: int, operands: Sequence[Numbers]) -> Numbers:
        if len(self.steps) >= _MAX_STEPS or self._cells + count > _MAX_CELLS:
            raise InputError(
                f"the traced model has more than {_MAX_STEPS} steps or {_MAX_CELLS} values; use less data, "
                "or models.callback"
            )
        if count > 0:
            # Data are written only where they are first met, and so must not move the sites after them.
            self._in_scope += name != "data"
            site = self._site((self._scope, self._in_scope, name))
            self.steps.append((name, site, self._is_in_loop, count, place, list(map(self.written, operands))))
        self._cells += count
        return np.arange(self._cells - count, self._cells)


def _compact(arrays: list[Numbers]) -> list[Numbers]:
    """Arrays of one shape, less their repeats along the axes where all are broadcast."""
    if 0 not in arrays[0].strides:
        return arrays
    axes = range(arrays[0].ndim)
    kept = tuple(slice(None if any(array.strides[axis] for array in arrays) else 1) for axis in axes)
    return [array[kept] for array in arrays]
