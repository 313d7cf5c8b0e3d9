"""A run's draws, in ArviZ's layout."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ._draws import Draws, Values
from ._errors import InputError, needs

_CHAINS = 4
# Stan's users name a prediction of y by one of these endings.
_PREDICTIVE_ENDINGS = ("_rep", "rep", "_pred", "_ppc", "_tilde", "_sim")
_STATISTICS = {
    "lp__": ("lp", float),
    "accept_stat__": ("acceptance_rate", float),
    "stepsize__": ("step_size", float),
    "n_leapfrog__": ("n_steps", int),
    "divergent__": ("diverging", bool),
    "energy__": ("energy", float),
}

Names = str | Sequence[str] | Mapping[str, str] | None


def predicted(name: str) -> str | None:
    """The data that a variable of this name predicts, by custom."""
    return next((name.removesuffix(end) for end in _PREDICTIVE_ENDINGS if name.endswith(end)), None) or None


@dataclass
class Layout:
    """The arguments of `Result.to_arviz`."""

    coords: Mapping[str, ArrayLike]
    dims: Mapping[str, Sequence[str]]
    log_likelihood: Names
    posterior_predictive: Names
    observed_data: Mapping[str, ArrayLike]
    # Where no variable has them, the pointwise log likelihoods by their data's names.
    computed_likelihoods: Mapping[str, Values] | None = None


def to_arviz(draws: Draws, layout: Layout, attributes: dict[str, Any]) -> Any:
    with needs("arviz"):
        import arviz
        import xarray

    variables, observed = (
        draws.variables,
        {name: np.asarray(data) for name, data in layout.observed_data.items()},
    )
    if unknown := sorted(layout.dims.keys() - variables.keys() - observed.keys()):
        raise InputError(f"dims names {unknown[0]!r}, which is no variable of the draws or the observed data")
    likelihoods = _chosen(layout.log_likelihood, variables, variables.keys() & {"log_lik"})
    predictions = _chosen(layout.posterior_predictive, variables, filter(predicted, variables))
    if not isinstance(layout.posterior_predictive, Mapping):
        predictions = _paired(predictions.values(), variables, observed)

    def axes(name: str, source: str, shape: tuple[int, ...]) -> list[str]:
        named = list(layout.dims.get(source) or layout.dims.get(name) or [])
        if len(named) > len(shape):
            raise InputError(f"dims gives {source!r} {len(named)} dimensions, and it has {len(shape)}")
        return named + [f"{name}_dim_{axis}" for axis in range(len(named), len(shape))]

    def dataset(arrays: Iterable[tuple[str, str, Any]], leading: list[str]) -> Any:
        coords: dict[str, Any] = {}
        contents: dict[str, Any] = {}
        for name, source, array in arrays:
            # xarray keeps slashes and the names of dimensions for itself.
            name = name.replace("/", "_")
            while name in coords or name in contents or name in leading:
                name += "_"
            shape = array.shape[1:] if leading else array.shape
            own = axes(name, source, shape)
            coords |= {
                axis: _labels(layout, axis, size, source) for axis, size in zip(own, shape, strict=True)
            }
            if leading:
                array = array.reshape(_CHAINS, len(array) // _CHAINS, *shape)
                coords |= {"chain": np.arange(_CHAINS), "draw": np.arange(array.shape[1])}
            contents[name] = ([*leading, *own], array)
        return xarray.Dataset(contents, coords, attributes)

    def drawn(chosen: Mapping[str, str], like: Mapping[str, Any]) -> Any:
        arrays = (
            (name, source, _typed(variables[source], like.get(name))) for name, source in chosen.items()
        )
        return dataset(arrays, ["chain", "draw"])

    statistics: list[tuple[str, str, Any]] = [
        (name, name, draws.sampler[column].astype(kind))
        for column, (name, kind) in _STATISTICS.items()
        if column in draws.sampler
    ]
    groups = {
        "posterior": drawn({name: name for name in variables}, {}),
        "sample_stats": dataset(statistics, ["chain", "draw"]),
        "log_likelihood": drawn(likelihoods, {}),
        "posterior_predictive": drawn(predictions, observed),
        "observed_data": dataset(
            ((name, predictions.get(name, name), data) for name, data in observed.items()), []
        ),
    }
    if computed := layout.computed_likelihoods:
        # A multivariate observation has one log likelihood, and so fewer dimensions than its data.
        fitting = {name: layout.dims.get(name, [])[: values.ndim - 1] for name, values in computed.items()}
        layout, likelihoods = replace(layout, dims={**layout.dims, **fitting}), {}
        arrays = ((name, name, values) for name, values in computed.items())
        groups["log_likelihood"] = dataset(arrays, ["chain", "draw"])
    groups = {name: group for name, group in groups.items() if group.data_vars}
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    if list(likelihoods) == ["log_lik"] and "observed_data" in groups:
        groups["log_likelihood"] = _named_after(groups["log_likelihood"], groups["observed_data"])
    return xarray.DataTree.from_dict(groups)


def _typed(draws: Values, data: Any) -> Any:
    """Predictions of counts are integers, which ArviZ needs to plot them as such."""
    are_counts = data is not None and data.dtype.kind in "iu" and np.all(draws % 1 == 0)
    return draws.astype(np.int64) if are_counts else draws


def _named_after(group: Any, observed: Any) -> Any:
    """ArviZ 1 finds a log likelihood by its data's name, and wants only one. `log_lik` stays, as a coordinate."""
    values = group["log_lik"]
    fitting = [data for data in observed.values() if data.shape == values.shape[2:]]
    if len(fitting) != 1:
        return group
    data = fitting[0]
    renamed = {own: axis for own, axis in zip(values.dims[2:], data.dims, strict=True) if own != axis}
    group = group.swap_dims(renamed).assign_coords(data.coords)
    return group.assign({data.name: group["log_lik"]}).set_coords("log_lik")


def _chosen(names: Names, variables: Mapping[str, Values], default: Iterable[str]) -> dict[str, str]:
    """For each name in a group, the variable that it holds."""
    if not isinstance(names, Mapping):
        listed = default if names is None else [names] if isinstance(names, str) else names
        names = {name: name for name in listed}
    if unknown := [name for name in names.values() if name not in variables]:
        raise InputError(f"there is no variable {unknown[0]!r}; the keys of `draws` list them")
    return dict(names)


def _paired(
    sources: Iterable[str], variables: Mapping[str, Values], observed: Mapping[str, Any]
) -> dict[str, str]:
    """ArviZ compares a prediction with the data of the same name."""
    paired: dict[str, str] = {}
    for source in sources:
        name = predicted(source) or source
        fits = name in observed and name not in paired and observed[name].shape == variables[source].shape[1:]
        paired[name if fits else source] = source
    return paired


def _labels(layout: Layout, axis: str, size: int, variable: str) -> Any:
    labels = np.asarray(layout.coords.get(axis, np.arange(1, size + 1)))
    if labels.shape != (size,):
        raise InputError(f"coords gives {axis!r} {labels.size} labels, and {variable!r} has {size} along it")
    return labels


def attributes(total_variation: float | None, first: int, bounds: pd.DataFrame) -> dict[str, Any]:
    """`first` is an iteration before which there is no draw."""
    # The bounds only fall, so the last one at or before that holds for all draws.
    row = bounds[bounds.index <= first].tail(1)
    found = {column: float(row[column].iloc[0]) if len(row) else math.nan for column in bounds.columns}
    return {
        "inference_library": "unbiased_hmc",
        "approximate": (
            "These are late states of Markov chains, and not unbiased like the run's estimates. With 95% "
            "confidence their law is within total_variation_bound of the posterior. The Wasserstein bound "
            "is estimated for the earliest of them. Both are NaN if the run is not to be trusted."
        ),
        "total_variation_bound": math.nan if total_variation is None else total_variation,
        "total_variation_bound_se": found["total_variation_se"],
        "wasserstein_bound": found["wasserstein"],
        "wasserstein_bound_se": found["wasserstein_se"],
    }
