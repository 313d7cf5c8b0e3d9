from typing import Any

import numpy as np
from numpy.typing import NDArray

from unbiased_hmc import Result

Points = NDArray[np.float64]
CENTRE = np.array([1.0, -2.0])


def shifted_gaussian(points: Points) -> tuple[Points, Points]:
    offsets = points - CENTRE
    return -0.5 * (offsets[:, 0] ** 2 + offsets[:, 1] ** 2), -offsets


def bits(result: Result | dict[str, Any]) -> dict[str, Any]:
    """A run's JSON, less the one field that may differ between equal runs."""
    return (result.to_dict() if isinstance(result, Result) else result) | {"seconds": None}


def assert_mean(result: Result, name: str, expected: float) -> None:
    row = result.summary.loc[name]
    assert result.unbiased and abs(row["mean"] - expected) < 4.5 * row["mean_se"], row
