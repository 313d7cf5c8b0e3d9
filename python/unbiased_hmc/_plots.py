"""Pictures of a result, in matplotlib."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._errors import InputError, needs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BARS = 50


def _axes(given: "Axes | None") -> "Axes":
    if given is not None:
        return given
    with needs("plots"):
        from matplotlib import pyplot
    return pyplot.subplots(layout="constrained")[1]


def estimates(rows: pd.DataFrame, given: "Axes | None") -> "Axes":
    ax, places = _axes(given), np.arange(len(rows))
    ax.hlines(places, rows["q5"], rows["q95"], color="C0", alpha=0.5, linewidth=3)
    ax.plot(rows["mean"], places, "o", color="C0")
    # Names are users' text, in which a dollar sign starts no formula.
    ax.set_yticks(places, labels=list(rows.index), parse_math=False)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.set_xlabel("posterior mean, and 5% to 95%")
    return ax


def marginal(name: str, histogram: Mapping[str, Any], given: "Axes | None") -> "Axes":
    edges, probability, error = (
        np.array(histogram[field], dtype=float) for field in ("edges", "probability", "probability_se")
    )
    # The two tails have no width to spread over, and a bin between equal edges is empty.
    inner = np.flatnonzero(np.diff(edges) > 0) + 1
    if len(inner) == 0:
        raise InputError(f"{name} is constant or nearly so, and has no density to draw")
    edges = np.unique(edges)
    density, margin = probability[inner] / np.diff(edges), 1.96 * error[inner] / np.diff(edges)
    ax = _axes(given)
    ax.stairs(density + margin, edges, baseline=density - margin, fill=True, color="C0", alpha=0.3)
    ax.stairs(density, edges, baseline=None, color="C0")
    ax.set_ylim(bottom=min(0.0, (density - margin).min()))
    ax.set_xlabel(name, parse_math=False)
    ax.set_ylabel("posterior density")
    return ax


def meeting_times(times: NDArray[np.int64], met: NDArray[np.bool_], given: "Axes | None") -> "Axes":
    ax, times = _axes(given), times[met]
    if len(times) > 0:
        width = 1 + (times.max() - times.min()) // _MAX_BARS
        ax.hist(times, bins=np.arange(times.min() - 0.5, times.max() + width, width).tolist())
    unmet = len(met) - len(times)
    ax.set_xlabel("meeting time" + (f" ({unmet} pairs did not meet)" if unmet else ""))
    ax.set_ylabel("pairs")
    return ax


def distance(bounds: pd.DataFrame, given: "Axes | None") -> "Axes":
    ax, bound, margin = _axes(given), bounds["total_variation"], 1.96 * bounds["total_variation_se"]
    ax.fill_between(bounds.index, (bound - margin).clip(0, 1), (bound + margin).clip(0, 1), alpha=0.3)
    ax.plot(bounds.index, bound.clip(0, 1))
    ax.set_xlabel("iteration")
    ax.set_ylabel("total variation, at most")
    return ax
