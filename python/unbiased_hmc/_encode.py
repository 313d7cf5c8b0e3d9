"""Users' values as JSON."""

import json
import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ._errors import InputError


def _plain(value: object) -> object:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, range) or hasattr(value, "__array__"):
        items = np.asarray(value).tolist()
        if not isinstance(items, np.generic):
            return items
    raise TypeError(f"a value of type {type(value).__name__} cannot be used here")


def keywords_json(keywords: Mapping[str, object]) -> str:
    """Leaves out those that are None."""
    given = {name: value for name, value in keywords.items() if value is not None}
    for name, value in given.items():
        try:
            json.dumps(value, default=_plain, allow_nan=False)
        except TypeError as error:
            raise InputError(f"{name}: {error}") from None
        except ValueError:
            raise InputError(f"{name} is not finite; give finite numbers") from None
    return json.dumps(given, default=_plain)


def stan_json(values: Mapping[str, Any] | pd.DataFrame, role: str) -> str:
    """In CmdStan's format. A frame gives one variable for each column."""
    if not isinstance(values, Mapping | pd.DataFrame):
        kind = type(values).__name__
        raise InputError(f"{role} is a {kind}; give a dict, a pandas frame or the path of a data file")
    encode = _column if isinstance(values, pd.DataFrame) else _numbers
    return json.dumps({str(name): encode(value, f"{role}[{name!r}]") for name, value in values.items()})


def _column(column: Any, place: str) -> object:
    """Text and gaps are passed on, and so are an error only in a column that the program declares."""
    try:
        return _numbers(column, place)
    except InputError:
        cells = zip(column, column.isna(), strict=True)
        return [None if gap else float(cell) if isinstance(cell, Real) else str(cell) for cell, gap in cells]


def _numbers(value: object, place: str) -> object:
    if isinstance(value, Mapping):
        return {str(key): _numbers(part, f"{place}[{key!r}]") for key, part in value.items()}
    if isinstance(value, list) and _holds_tuples(value):
        return [_numbers(member, f"{place}[{index}]") for index, member in enumerate(value)]
    if np.ma.is_masked(value):
        raise InputError(f"{place} has masked values; drop them or fill them in")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{place} has rows of different lengths; give a rectangular array") from None
    # NaN in an array of floats is a number to Stan. In pandas it marks a gap.
    if (array.dtype == object or isinstance(value, pd.Series | pd.DataFrame)) and np.any(pd.isna(array)):
        raise InputError(f"{place} has missing values; drop them or fill them in")
    if array.dtype == object:
        # pandas gives objects for a frame with nullable columns or columns of several kinds.
        array = np.asarray(array.tolist())
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{place} is not made of real numbers; code labels as integers from 1")
    if array.dtype.kind != "f" or array.dtype.itemsize > 8:
        array = array.astype({"b": np.int64, "f": np.float64}.get(array.dtype.kind, array.dtype))
    return array.tolist()


def _holds_tuples(value: object) -> bool:
    while isinstance(value, list) and value:
        value = value[0]
    return isinstance(value, Mapping)
