"""Late draws of X, in ArviZ's layout."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import needs

_ELEMENT = re.compile(r"(.+)\[([1-9][0-9]*(?:,[1-9][0-9]*)*)\]")


def to_arviz(
    draws: NDArray[np.float64], names: list[str], iterations: list[int], bounds: pd.DataFrame
) -> Any:
    """`draws` has the shape (pairs, iterations, quantities)."""
    with needs("arviz"):
        import arviz
        import xarray

    coords: dict[str, Any] = {"chain": np.arange(len(draws)), "draw": iterations}
    variables: dict[str, Any] = {}
    for name, columns in _arrays(names).items():
        # xarray keeps slashes and the names of dimensions for itself.
        name = name.replace("/", "_")
        while name in coords or name in variables:
            name += "_"
        own = {f"{name}_dim_{axis}": np.arange(1, size + 1) for axis, size in enumerate(columns.shape)}
        variables[name] = (["chain", "draw", *own], draws[:, :, columns])
        coords |= own
    posterior = xarray.Dataset(variables, coords, _attributes(iterations[0], bounds))
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


def _attributes(first: int, bounds: pd.DataFrame) -> dict[str, Any]:
    # The bounds only fall, so the last one at or before the first draw holds for all draws.
    row = bounds[bounds.index <= first].tail(1)
    found = {column: float(row[column].iloc[0]) if len(row) else math.nan for column in bounds.columns}
    return {
        "inference_library": "unbiased_hmc",
        "approximate": (
            "These are late states of Markov chains, and not unbiased like the run's estimates. The bounds "
            "on each draw's distance from the posterior are estimated from the meeting times: 0 if every "
            "pair met earlier, and NaN if the run is not to be trusted."
        ),
        "total_variation_bound": found["total_variation"],
        "total_variation_bound_se": found["total_variation_se"],
        "wasserstein_bound": found["wasserstein"],
        "wasserstein_bound_se": found["wasserstein_se"],
    }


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
