"""The primitives that move elements about. Their indexes must not depend on the parameters."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .program import Cells, Numbers, Program, Unsupported, Value


def _broadcast(array: Numbers, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Numbers:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(array, new), shape)


def _reshape(array: Numbers, *, new_sizes: Any, dimensions: Any, **_: Any) -> Numbers:
    return (array if dimensions is None else array.transpose(dimensions)).reshape(new_sizes)


def _slice(array: Numbers, *, start_indices: Any, limit_indices: Any, strides: Any) -> Numbers:
    return array[tuple(map(slice, start_indices, limit_indices, strides or [1] * array.ndim))]


def _pad(array: Numbers, filler: Numbers, *, padding_config: Any) -> Numbers:
    for axis, (low, high, between) in enumerate(padding_config):
        len_ = array.shape[axis]
        source = np.arange(low + high + len_ + max(len_ - 1, 0) * between) - low
        is_own = (source >= 0) & (source % (between + 1) == 0) & (source // (between + 1) < len_)
        slab = np.full((*array.shape[:axis], 1, *array.shape[axis + 1 :]), filler)
        array = np.concatenate([array, slab], axis).take(
            np.where(is_own, source // (between + 1), len_), axis
        )
    return array


MOVES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "slice": _slice,
    "pad": _pad,
    "squeeze": lambda array, *, dimensions: np.squeeze(array, tuple(dimensions)),
    "transpose": lambda array, *, permutation: np.transpose(array, permutation),
    "rev": lambda array, *, dimensions: np.flip(array, tuple(dimensions)),
    "concatenate": lambda *arrays, dimension: np.concatenate(arrays, dimension),
    "stack": lambda *arrays, axis: np.stack(arrays, axis),
    "tile": lambda array, *, reps: np.tile(array, reps),
}


def _known(indexes: Value) -> Numbers:
    if isinstance(indexes, Cells):
        raise Unsupported("an index that depends on the parameters")
    return np.asarray(indexes).astype(np.int64)


def _window(shape: Sequence[int], starts: Sequence[Value], sizes: Sequence[int]) -> tuple[slice, ...]:
    firsts = (
        min(max(int(_known(at)), 0), whole - size)
        for at, whole, size in zip(starts, shape, sizes, strict=True)
    )
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def dynamic_slice(program: Program, array: Value, *starts: Value, slice_sizes: Any) -> Value:
    return program.move(lambda own: own[_window(array.shape, starts, slice_sizes)], array)


def dynamic_update_slice(program: Program, array: Value, update: Value, *starts: Value) -> Value:
    return _replaced(program, array, _window(array.shape, starts, update.shape), update)


def _replaced(program: Program, array: Value, places: Any, update: Value) -> Value:
    def replace(old: Numbers, new: Numbers) -> Numbers:
        copy = np.array(old)
        copy[places] = new
        return copy

    return program.move(replace, array, update)


def split(program: Program, array: Value, *, sizes: Any, axis: int) -> list[Value]:
    ends = np.cumsum(sizes)
    parts = (np.arange(end - size, end) for size, end in zip(sizes, ends, strict=True))
    return [take(program, array, part, axis) for part in parts]


def unstack(program: Program, array: Value, *, axis: int) -> list[Value]:
    return [take(program, array, index, axis) for index in range(array.shape[axis])]


def take(program: Program, array: Value, index: Any, axis: int) -> Value:
    return program.move(lambda own: own[(slice(None),) * axis + (index,)], array)


def _places(shape: Sequence[int], indexes: Numbers, numbers: Any, sizes: Sequence[int]) -> tuple[Any, Any]:
    """For each result of a gather, or update of a scatter: its flat place in the array, and whether its window is inside.

    The dimension `numbers` of the two have the same layout.
    """
    window_axes, dropped, indexed, batched, index_batched = numbers
    rank = indexes.ndim - 1 + len(window_axes)
    batch_axes = [axis for axis in range(rank) if axis not in window_axes]
    windows = iter(window_axes)

    def along(axis: int, size: int) -> Numbers:
        return np.arange(size).reshape([-1 if own == axis else 1 for own in range(rank)])

    places = np.expand_dims(np.zeros(indexes.shape[:-1], np.int64), tuple(window_axes))
    inside = np.array(True)
    for axis, whole in enumerate(shape):
        places = places * whole
        if axis in indexed:
            start = np.expand_dims(indexes[..., indexed.index(axis)], tuple(window_axes))
            inside = inside & (start >= 0) & (start <= whole - sizes[axis])
            places = places + np.clip(start, 0, whole - sizes[axis])
        if axis in batched:
            places = places + along(batch_axes[index_batched[batched.index(axis)]], whole)
        elif axis not in dropped:
            places = places + along(next(windows), sizes[axis])
    return places, np.broadcast_to(inside, places.shape)


def gather(program: Program, array: Value, indexes: Value, **options: Any) -> Value:
    places, inside = _places(
        array.shape, _known(indexes), options["dimension_numbers"], options["slice_sizes"]
    )
    found = program.move(lambda own: own.reshape(-1)[places], array)
    if options["mode"].name != "FILL_OR_DROP" or inside.all():
        return found
    return program.move(
        lambda own, filler: np.where(inside, own, filler), found, np.array(options["fill_value"])
    )


def _scattered(
    program: Program, array: Value, indexes: Value, updates: Value, options: Any
) -> tuple[Any, Value]:
    """The flat places that are updated, and their updates."""
    window_axes, dropped, _, batched, _ = numbers = options["dimension_numbers"]
    window = iter(updates.shape[axis] for axis in window_axes)
    sizes = [1 if axis in dropped or axis in batched else next(window) for axis in range(len(array.shape))]
    places, inside = _places(array.shape, _known(indexes), numbers, sizes)
    kept = inside | (options["mode"].name == "CLIP")
    return places[kept], program.move(lambda own: own[kept], updates)


def scatter(program: Program, array: Value, indexes: Value, updates: Value, **options: Any) -> Value:
    places, updates = _scattered(program, array, indexes, updates, options)
    flat = _replaced(program, program.move(np.ravel, array), places, updates)
    return program.move(lambda own: own.reshape(array.shape), flat)


def scatter_add(program: Program, array: Value, indexes: Value, updates: Value, **options: Any) -> Value:
    places, updates = _scattered(program, array, indexes, updates, options)
    sums = program.sums(updates, places, math.prod(array.shape))
    return program.each("add", array, program.move(lambda own: own.reshape(array.shape), sums))


def scatter_with(
    name: str, program: Program, array: Value, indexes: Value, updates: Value, **options: Any
) -> Value:
    """Combines updates by an element-wise function. Each round takes one update for each place."""
    places, updates = _scattered(program, array, indexes, updates, options)
    flat, waiting = program.move(np.ravel, array), np.arange(len(places))
    while len(waiting):
        own, firsts = np.unique(places[waiting], return_index=True)
        combined = program.each(name, take(program, flat, own, 0), take(program, updates, waiting[firsts], 0))
        flat, waiting = _replaced(program, flat, own, combined), np.delete(waiting, firsts)
    return program.move(lambda own: own.reshape(array.shape), flat)
