"""Draws by variable, each in its own shape."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]

_ELEMENT = re.compile(r"(.+)\[([1-9][0-9]*(?:,[1-9][0-9]*)*)\]")


@dataclass
class Draws:
    """Each array has one row for each draw."""

    sampler: dict[str, Values]
    variables: dict[str, Values]

    @classmethod
    def from_table(cls, values: bytes, sampler_columns: list[str], names: list[str]) -> "Draws":
        table = np.frombuffer(values).reshape(-1, len(sampler_columns) + len(names))
        quantities = table[:, len(sampler_columns) :]
        return cls(
            {name: table[:, column].copy() for column, name in enumerate(sampler_columns)},
            {name: np.take(quantities, columns, axis=1) for name, columns in _arrays(names).items()},
        )


def _arrays(names: list[str]) -> dict[str, NDArray[np.intp]]:
    """Each variable's columns in its own shape. Elements that make no whole array stay scalars."""
    groups: dict[str, dict[tuple[int, ...], int]] = {}
    for column, name in enumerate(names):
        element = _ELEMENT.fullmatch(name)
        base, place = (element[1], tuple(map(int, element[2].split(",")))) if element else (name, ())
        groups.setdefault(base, {})[place] = column
    arrays = {}
    for base, columns in groups.items():
        shape = [max(axis) for axis in zip(*columns, strict=False)]
        if len({len(place) for place in columns}) == 1 and math.prod(shape) == len(columns):
            arrays[base] = np.array([columns[place] for place in sorted(columns)]).reshape(shape)
        else:
            arrays |= {names[column]: np.array(column) for column in columns.values()}
    return arrays
