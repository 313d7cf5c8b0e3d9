"""Users' values as JSON."""

import json
import os
from collections.abc import Mapping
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
        raise InputError(f"{role} is a {kind}; give a dict, a pandas frame or the path of a JSON file")
    variables = {str(name): _numbers(value, f"{role}[{name!r}]") for name, value in values.items()}
    return json.dumps(variables)


def _numbers(value: object, place: str) -> object:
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
    if array.dtype.kind not in "biuf":
        raise InputError(f"{place} is not made of real numbers; code labels as integers from 1")
    if array.dtype.kind != "f" or array.dtype.itemsize > 8:
        array = array.astype({"b": np.int64, "f": np.float64}.get(array.dtype.kind, array.dtype))
    return array.tolist()
