"""The result of a run."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from . import _arviz, _native, _plots, models
from ._directory import Directory
from ._draws import Draws
from ._errors import Failure, InputError
from ._traced.terms import Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = [
    *("mean", "mean_se", "mean_low", "mean_high", "second_moment", "second_moment_se", "sd", "sd_se"),
    *("q5", "q5_se", "q50", "q50_se", "q95", "q95_se", "effective_sample_size"),
]


def load(directory: str | os.PathLike[str]) -> "Result":
    """The result saved in `directory` by `sample`, `Result.save` or `uhmc`. It needs no model."""
    return Result(Directory(directory), _native.summary(Path(directory)))


def _optional(fields: Mapping[str, Any], name: str) -> float | None:
    """JSON has null for NaN."""
    return None if name not in fields else math.nan if fields[name] is None else fields[name]


@final
class Result:
    """What `sample`, `resume` and `load` give. Only they make one.

    Attributes:
        unbiased: If False, do not trust the estimates; `warnings` starts with the reasons.
        partial: Whether the run stopped before all its pairs were done.
        replicates: The number of pairs summed up.
        warnings: What may be wrong, and what to do about it.
        notes: What was interpreted or decided along the way.
        repairs: What `resume` found amiss and dealt with.
        settings: The settings used, whoever chose them.
        names: The estimated quantities, in the order of the arrays' columns.
        log_evidence: After `evidence`, the log marginal likelihood, or NaN if there is none. Else None.
        log_evidence_se: Its standard error.
    """

    def __init__(self, _directory: Directory, _summary: str) -> None:
        self._directory = _directory
        self._text = _summary
        self._terms = Terms()
        fields = self.to_dict()
        self.unbiased: bool = fields["unbiased"]
        self.partial: bool = fields["partial"]
        self.replicates: int = fields["replicates"]
        self.warnings: list[str] = fields["warnings"]
        self.notes: list[str] = fields["notes"]
        self.repairs: list[str] = []
        self.settings: dict[str, Any] = fields["settings"]
        self.names: list[str] = [estimate["name"] for estimate in fields.get("estimates", [])]
        self.log_evidence = _optional(fields, "log_evidence")
        self.log_evidence_se = _optional(fields, "log_evidence_se")

    def __repr__(self) -> str:
        verdict = "unbiased" if self.unbiased else "NOT TO BE TRUSTED"
        spread = ["sd", "q5", "q50", "q95"] if self.log_evidence is None else []
        table = self.summary[["mean", "mean_se", *spread]]
        lines = [f"{self.replicates} pairs, {verdict}{', PARTIAL' if self.partial else ''}"]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings), repr(table)])

    def to_dict(self) -> dict[str, Any]:
        """What `uhmc run --json` prints. A number that does not exist is None."""
        fields: dict[str, Any] = json.loads(self._text)
        return fields

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each quantity, with the columns of `summary.csv`."""
        rows = []
        for estimate in self.to_dict().get("estimates", []):
            estimate["mean_low"], estimate["mean_high"] = estimate["mean_interval"]
            for quantile in estimate["quantiles"]:
                name = f"q{round(100 * quantile['probability'])}"
                estimate[name], estimate[f"{name}_se"] = quantile["value"], quantile["se"]
            rows.append([estimate[column] for column in _COLUMNS])
        return pd.DataFrame(rows, index=pd.Index(self.names, name="name"), columns=_COLUMNS, dtype=float)

    @cached_property
    def distance(self) -> pd.DataFrame:
        """Bounds on one chain's distance from the target, by iteration. Empty unless `unbiased`."""
        bounds = self.to_dict()["distance"]
        del bounds["burn_in"]
        iterations = pd.Index(bounds.pop("iterations"), name="iteration")
        return pd.DataFrame(bounds, index=iterations, dtype=float)

    @cached_property
    def replicate_means(self) -> NDArray[np.float64]:
        """Each pair's unbiased estimate of each mean, of shape (replicates, quantities)."""
        return self._array(_native.moments(self._directory.path, 1), len(self.names))

    @cached_property
    def replicate_second_moments(self) -> NDArray[np.float64]:
        """The same for the squares."""
        return self._array(_native.moments(self._directory.path, 2), len(self.names))

    @cached_property
    def meeting_times(self) -> NDArray[np.int64]:
        """Each pair's first t with X(t) = Y(t - lag), or the iteration cap."""
        return self._meetings[:, 0].astype(np.int64)

    @cached_property
    def met(self) -> NDArray[np.bool_]:
        """Whether each pair met."""
        return self._meetings[:, 1].astype(np.bool_)

    @cached_property
    def _meetings(self) -> NDArray[np.float64]:
        return self._array(_native.meetings(self._directory.path), 2)

    def _array(self, table: tuple[bytes, str], columns: int) -> NDArray[np.float64]:
        values, summary = table
        self._check_unchanged(summary)
        if columns == 0:
            return np.empty((self.replicates, 0))
        return np.frombuffer(values).reshape(-1, columns).copy()

    def _check_unchanged(self, summary: str) -> None:
        """Arrays are read when first needed, and must be those behind this result's summary."""
        now, then = json.loads(summary), self.to_dict()
        if any(now.get(field) != then.get(field) for field in ("replicates", "cost", "estimates")):
            raise Failure(f"{self._directory.path} has changed since this result was made; load it again")

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Copies the run to a new or empty directory, for `load`, `resume` and `uhmc`."""
        self._check_unchanged(_native.summary(self._directory.path))
        _native.copy(self._directory.path, Path(directory))

    def to_html(self, *, title: str = "Posterior") -> str:
        """The page that `uhmc report` writes."""
        self._check_unchanged(_native.summary(self._directory.path))
        return _native.page(self._directory.path, title)

    @cached_property
    def draws(self) -> dict[str, NDArray[np.float64]]:
        """Each variable's posterior draws, of shape (draws, *its own shape).

        Unlike the estimates they are approximate: `to_dict()["draws"]` bounds their distance from the
        posterior.
        """
        return self._draws(None).variables

    def generate(
        self,
        program: models.Model | str | os.PathLike[str],
        data: "models._Data | None" = None,
        *,
        seed: int = 1,
    ) -> dict[str, NDArray[np.float64]]:
        """The variables of a Stan program at this run's draws, laid out as `draws` is.

        The program has the run's parameters. Its data and its other blocks may be new, as for
        predictions. `seed` is for its `_rng` functions.
        """
        if not isinstance(program, models.Model):
            program = models.stan(program, data)
        elif data is not None:
            raise InputError("this model already has its own data, so drop data")
        return self._draws((program, seed)).variables

    def _draws(self, generating: tuple[models.Model, int] | None) -> Draws:
        (values, summary), sampler_columns, names = _native.draws(self._directory.path, generating)
        self._check_unchanged(summary)
        return Draws.from_table(values, sampler_columns, names)

    def to_arviz(
        self,
        *,
        coords: Mapping[str, ArrayLike] | None = None,
        dims: Mapping[str, Sequence[str]] | None = None,
        log_likelihood: _arviz.Names = None,
        posterior_predictive: _arviz.Names = None,
        observed_data: Mapping[str, ArrayLike] | None = None,
    ) -> Any:
        """The draws as four chains: an `InferenceData`, or from ArviZ 1 a `DataTree`.

        The groups' attributes bound the draws' distance from the posterior.

        Args:
            coords: The labels along each named dimension.
            dims: The names of each variable's dimensions.
            log_likelihood: The variables of that group, or a dict from new names to them. By default
                `log_lik`, or for NumPyro and PyMC that of each observed variable.
            posterior_predictive: The same. By default the variables named like `y_rep` or `y_pred`,
                each under the name of the data that it predicts.
            observed_data: By default, those data. A loaded result does not have them.
        """
        self._check_has_estimates()
        terms, draws = self._terms, self._draws(None)
        observed = terms.observed if observed_data is None else observed_data
        own_dims = {name: axes for name, axes in terms.dims.items() if name in {*draws.variables, *observed}}
        coords, dims = {**terms.coords, **(coords or {})}, {**own_dims, **(dims or {})}
        layout = _arviz.Layout(coords, dims, log_likelihood, posterior_predictive, observed)
        if log_likelihood is None and terms.log_likelihood is not None:
            layout.computed_likelihoods = terms.log_likelihood(draws.variables)
        bound = self.to_dict()["draws"]["total_variation"]
        return _arviz.to_arviz(draws, layout, _arviz.attributes(bound, self.settings["k"], self.distance))

    def plot_estimates(self, names: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """The mean and the 90% posterior interval of each of `names`, by default the first 30."""
        chosen = self.names[:30] if names is None else [names] if isinstance(names, str) else names
        self._check_has_estimates()
        return _plots.estimates(self.summary.iloc[[self._index(name) for name in chosen]], ax)

    def plot_marginal(self, name: str, *, ax: "Axes | None" = None) -> "Axes":
        """The unbiased histogram of one quantity, with a 95% band for its Monte Carlo error."""
        self._check_has_estimates()
        return _plots.marginal(name, self.to_dict()["estimates"][self._index(name)]["histogram"], ax)

    def plot_meeting_times(self, *, ax: "Axes | None" = None) -> "Axes":
        """A histogram of the meeting times."""
        return _plots.meeting_times(self.meeting_times, self.met, ax)

    def plot_distance(self, *, ax: "Axes | None" = None) -> "Axes":
        """The bound on total variation, by iteration."""
        if self.distance.empty:
            raise InputError("a run that is not to be trusted has no distance bounds; see its warnings")
        return _plots.distance(self.distance, ax)

    def _check_has_estimates(self) -> None:
        if not self.names:
            raise InputError("this result has no estimates: it has too few pairs, or is from `uhmc meet`")

    def _index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"there is no quantity {name!r}; `names` lists them, from {self.names[0]!r}")
        return self.names.index(name)
