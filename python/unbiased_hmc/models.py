"""The models that `sample` takes. Each holds its data, and so can be sent to another machine."""

import importlib
import json
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from . import _native
from ._callback import Callback, Density
from ._encode import keywords_json, stan_json
from ._errors import InputError, needs
from ._traced.terms import Terms

if TYPE_CHECKING:
    from ._result import Result

__all__ = [
    "Model",
    "banana",
    "callback",
    "cox",
    "gaussian",
    "german_credit",
    "jax",
    "logistic",
    "numpyro",
    "pines",
    "pymc",
    "stan",
    "truncated_gaussian",
]

_Path = str | os.PathLike[str]
_Data = Mapping[str, Any] | pd.DataFrame | _Path
_Init = _Data | float | Sequence[_Data] | Callable[[], _Data]

# A function that gives initial values is called as often as for Stan's chains.
_INIT_CALLS = 4


@final
class Model:
    """A posterior to sample. Only the functions of this module make one."""

    def __init__(self, _kind: str, _function: Callback | None = None, **_arguments: object) -> None:
        self._kind = _kind
        self._function = _function
        self._report: Callable[[bytes], bytes] | None = None
        self._arrays = (b"", b"")
        self._terms = Terms()
        self._description = f'{{"{_kind}": {keywords_json(_arguments)}}}'

    def __repr__(self) -> str:
        return f"<unbiased_hmc.models.Model: {self._kind}>"

    def _numbers(self, names: Collection[str]) -> dict[str, Any]:
        """Those of a Stan program's data that have these names, if the data are JSON."""
        if not names or self._kind != "stan":
            return {}
        try:
            data = json.loads(json.loads(self._description)["stan"]["data"]["text"])
            return {name: np.asarray(data[name]) for name in names if name in data}
        except (KeyError, ValueError):
            return {}


def stan(
    program: _Path,
    data: _Data | None = None,
    *,
    init: _Init | None = None,
    given: "Result | _Path | Sequence[_Data] | None" = None,
    variables: Sequence[str] | None = None,
    include_path: _Path | Sequence[_Path] = (),
) -> Model:
    """A Stan program, given as a path or as its text.

    `data` and `init` are each a dict of numbers, NumPy arrays and pandas objects, a frame whose
    columns are the variables, or the path of a JSON or R dump file. A Stan tuple is a dict with the keys
    1, 2 and so on. `variables` names the variables to estimate.
    `init` may also be a list of those, a function that gives one, or a radius around 0 on the
    unconstrained scale. What `data` lacks comes from `given`, with one value for each pair: from the
    draws of a result or a saved run, or from a list of data sets.
    `include_path` is one or more directories to search for `#include` files.
    """
    is_text = isinstance(program, str) and "{" in program and not program.endswith(".stan")
    source = {"name": "", "text": str(program)} if is_text else _file(program)
    folders = [os.path.abspath(directory) for directory in _listed(include_path)]
    return Model(
        "stan",
        program=source,
        data=None if data is None else _variables(data, "data"),
        inits=[_variables(values, "init") for values in _inits(init)],
        init_radius=init if isinstance(init, Real) else None,
        given=_given(given, source, folders),
        variables=None if variables is None else _listed(variables),
        include_path=folders,
        included=_native.included(source["name"], source["text"], folders),
    )


def numpyro(model: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Model:
    """A NumPyro model, with the arguments that `MCMC.run` would pass to it."""
    with needs("numpyro"):
        importlib.import_module("numpyro")
    return _trace(lambda libraries: libraries.of_numpyro(model, args, kwargs))


def pymc(model: Any) -> Model:
    """A PyMC model. For Bambi, call `build()` and give `backend.model`."""
    with needs("pymc"):
        from ._traced.libraries import import_pymc

        import_pymc()
    return _trace(lambda libraries: libraries.of_pymc(model))


def jax(log_density: Callable[[Any], Any], position: Any) -> Model:
    """A log density in JAX, of unconstrained parameters.

    `position` is any pytree that the function takes. It gives the names, the shapes and the start.
    """
    return _trace(lambda libraries: libraries.of_function(log_density, position))


def _trace(density: Callable[[Any], Any]) -> Model:
    with needs("jax"):
        from jax import enable_x64

        from ._traced import libraries
        from ._traced.density import trace
    with enable_x64(True):
        return trace(density(libraries))


def callback(
    function: Density,
    *,
    dim: int | None = None,
    names: Sequence[str] | None = None,
    init: ArrayLike | None = None,
) -> Model:
    """A model from code that computes a batch of log densities and gradients, in NumPy or JAX.

    `function` takes an array of shape (points, parameters) on an unconstrained scale, and returns
    the log densities, of shape (points,), and the gradients, of the array's own shape. A value that
    is not finite rejects its point. Give either `dim`, the number of parameters, or their `names`.
    `init` is the point where tuning starts.
    """
    if names is not None and dim is None:
        names = _listed(names)
        dim = len(names)
    elif names is not None or dim is None:
        raise InputError("give either dim=, the number of the function's parameters, or their names=")
    return Model("callback", Callback(function, dim), dim=dim, names=names, init=init)


def logistic(
    data: pd.DataFrame | _Path, response: str, *, interactions: bool = False, standardize: bool = True
) -> Model:
    """The paper's logistic regression of the column `response` on the others, of a frame or a CSV file."""
    return Model(
        "logistic", data=_table(data), response=response, interactions=interactions, standardize=standardize
    )


def cox(
    data: pd.DataFrame | _Path,
    window: Sequence[float],
    *,
    grid: int = 16,
    prior_mean: float | None = None,
    prior_variance: float | None = None,
    length_scale: float | None = None,
) -> Model:
    """The paper's Cox process on the points of a frame or a CSV file, seen in (x0, x1, y0, y1)."""
    priors = {"prior_mean": prior_mean, "prior_variance": prior_variance, "length_scale": length_scale}
    return Model("cox", None, data=_table(data), window=window, grid=grid, **priors)


def german_credit() -> Model:
    """The paper's regression, with 302 parameters."""
    return Model("german_credit")


def pines(grid: int = 16) -> Model:
    """The paper's Cox process, with `grid` cells along each side."""
    return Model("pines", grid=grid)


def gaussian(dim: int = 100) -> Model:
    """A standard Gaussian."""
    return Model("gaussian", dim=dim)


def banana() -> Model:
    """The paper's Rosenbrock density."""
    return Model("banana")


def truncated_gaussian() -> Model:
    """The paper's Gaussian between two ellipses."""
    return Model("truncated_gaussian")


def _listed(values: Any) -> list[Any]:
    """One string would otherwise count as a list of letters."""
    return [values] if isinstance(values, str | os.PathLike) else list(values)


def _file(path: _Path) -> dict[str, str]:
    return {"name": os.path.abspath(path), "text": _native.read_text(Path(path))}


def _variables(values: _Data, role: str) -> dict[str, str]:
    if isinstance(values, str | os.PathLike):
        return _file(values)
    return {"name": "", "text": stan_json(values, role)}


def _inits(init: Any) -> Sequence[_Data]:
    if init is None or isinstance(init, Real):
        return []
    if callable(init):
        return [init() for _ in range(_INIT_CALLS)]
    return init if isinstance(init, list | tuple) else [init]


def _given(given: Any, program: Mapping[str, str], folders: list[str]) -> list[dict[str, str]]:
    if given is None:
        return []
    if isinstance(given, list | tuple) and given:
        sets = (_variables(values, f"given[{index}]") for index, values in enumerate(given))
        return [{**one, "name": one["name"] or f"given[{index}]"} for index, one in enumerate(sets)]
    if not isinstance(given, str | os.PathLike) and not hasattr(given, "_directory"):
        raise InputError("given must be a result, a saved run's directory, or a list of data sets")
    directory = Path(given) if isinstance(given, str | os.PathLike) else given._directory.path
    drawn = _native.drawn_texts(program["name"], program["text"], folders, directory)
    return [{"name": name, "text": text} for name, text in drawn]


def _table(data: pd.DataFrame | _Path) -> dict[str, str]:
    if isinstance(data, str | os.PathLike):
        return _file(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"data is a {type(data).__name__}; give a pandas frame or the path of a CSV file")
    return {"name": "the frame as CSV", "text": data.to_csv(index=False, na_rep="NA")}
