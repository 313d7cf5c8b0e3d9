"""Starting and resuming runs."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from tqdm import tqdm

from . import _native, models
from ._arviz import predicted
from ._callback import Density
from ._directory import Directory
from ._encode import keywords_json
from ._errors import InputError, Interrupted, SamplingWarning, needs
from ._result import Result

if TYPE_CHECKING:
    from distributed import Client

AnyModel = models.Model | str | os.PathLike[str] | Density

_NAMED: dict[str, Callable[[], models.Model]] = {
    "german-credit": models.german_credit,
    "pines": models.pines,
    "gaussian": models.gaussian,
    "banana": models.banana,
    "truncated-gaussian": models.truncated_gaussian,
}


class ResumeSettings(TypedDict, total=False):
    replicates: int | None
    max_iterations: int | None
    backend: Literal["auto", "gpu", "cpu", "reference"] | None
    device: str | None
    threads: int | None


class Settings(ResumeSettings, total=False):
    seed: int | None
    target_se: float | None
    draws: int | None
    preset: Literal["paper"] | None
    plan: str | os.PathLike[str] | None
    kernel: Literal["hmc", "mala", "rwmh"] | None
    integrator: Literal["leapfrog", "turning"] | None
    step_size: float | None
    leapfrog_steps: int | None
    jitter: float | None
    kappa: float | None
    rwmh_scale: float | None
    rwmh_probability: float | None
    rwmh_schedule: Literal["instead", "after", "before"] | None
    rwmh_coupling: Literal["reflection", "rejection"] | None
    mala_threshold: float | None
    metric: Literal["identity", "model", "diagonal", "low-rank", "dense"] | None
    lag: int | None
    k: int | None
    m: int | None
    width: int | None
    control_variates: bool | None
    reparameterise: bool | None


@dataclass
class Job:
    """What the native code reads."""

    model: models.Model
    keywords: str
    directory: Path
    progress: Callable[[str, float | None], None]
    dispatch: Callable[[str, str, list[int]], Iterator[bytes]] | None


def sample(
    model: AnyModel,
    data: "models._Data | None" = None,
    *,
    dim: int | None = None,
    init: "models._Init | None" = None,
    given: "Result | models._Path | Sequence[models._Data] | None" = None,
    output: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **settings: Unpack[Settings],
) -> Result:
    """Unbiased estimates with standard errors. Check `Result.unbiased` before using them.

    Args:
        model: The path or text of a Stan program; a built-in model's name, such as "german-credit";
            a function as for `models.callback`; a PyMC model; or a model from `models`.
        data: For a Stan program, as for `models.stan`.
        dim: For a function, the number of its parameters.
        init: For a Stan program, as for `models.stan`. For a function, as for `models.callback`.
        given: For a Stan program, data that differ from pair to pair, as for `models.stan`.
        output: A new or empty directory in which to save the run as it goes, for `resume` and `load`.
        client: A Dask client. Tuning runs here, and the pairs on its workers.
        progress: Whether to show a progress bar on standard error.
        settings: The options of `uhmc run`, such as `replicates`, `seed`, `backend` and `step_size`.
            What is not given comes from `preset`, from the file `plan`, or from tuning.

    Raises:
        InputError: A setting, the data or the model must change.
        Failure: The machine failed the job.
        Interrupted: After Ctrl-C. Its `result` has what was finished.
    """
    _refuse_unknown("sample", settings, Settings.__optional_keys__)
    built = _model(model, data, dim, init, given)
    return _run(_native.start, built, Directory(output), client, progress, settings)


def evidence(
    model: AnyModel,
    data: "models._Data | None" = None,
    *,
    dim: int | None = None,
    init: "models._Init | None" = None,
    output: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    progress: bool = True,
    **settings: Unpack[Settings],
) -> Result:
    """The log marginal likelihood, as `Result.log_evidence` and `Result.log_evidence_se`.

    The arguments are as for `sample`, and `target_se` is in log units. A function's log density must
    have all its constants.
    """
    _refuse_unknown("evidence", settings, Settings.__optional_keys__)
    built = _model(model, data, dim, init, None)
    if flat := ", ".join(built._terms.flat):
        raise InputError(f"the prior of {flat} is flat, so the model has no evidence; give it a proper prior")
    return _run(_native.start, built, Directory(output), client, progress, {**settings, "evidence": True})


def resume(
    directory: str | os.PathLike[str],
    model: AnyModel,
    data: "models._Data | None" = None,
    *,
    dim: int | None = None,
    init: "models._Init | None" = None,
    given: "Result | models._Path | Sequence[models._Data] | None" = None,
    client: "Client | None" = None,
    progress: bool = True,
    **settings: Unpack[ResumeSettings],
) -> Result:
    """Finishes the run saved in `directory`, with the bits that it would have had unbroken.

    The model and data must be the same. `replicates` and `max_iterations` may be raised, and
    `backend`, `device` and `threads` chosen. The other arguments are as for `sample`.
    """
    _refuse_unknown("resume", settings, ResumeSettings.__optional_keys__)
    built = _model(model, data, dim, init, given)
    return _run(_native.resume, built, Directory(directory), client, progress, settings)


def _refuse_unknown(function: str, settings: Mapping[str, object], known: frozenset[str]) -> None:
    if unknown := sorted(settings.keys() - known):
        raise TypeError(f"{function}() has no setting {unknown[0]!r}; it has {', '.join(sorted(known))}")


def _model(
    model: AnyModel, data: "models._Data | None", dim: int | None, init: Any, given: Any
) -> models.Model:
    if any(kind.__module__.startswith("pymc.") for kind in type(model).__mro__):
        model = models.pymc(model)
    if dim is not None and not callable(model):
        raise InputError("dim is for a model that is a function; drop it")
    if isinstance(model, str) and model in _NAMED:
        model = _NAMED[model]()
    if isinstance(model, str) and "{" not in model and not model.endswith(".stan"):
        raise InputError(
            f"there is no model {model!r}; give a .stan file, a Stan program's text, a function, "
            f"a model from unbiased_hmc.models, or one of {', '.join(_NAMED)}"
        )
    if isinstance(model, str | os.PathLike):
        return models.stan(model, data, init=init, given=given)
    if data is not None:
        raise InputError("data is for a Stan program; this model already has its own, so drop it")
    if given is not None or (init is not None and not callable(model)):
        raise InputError("init and given are for a Stan program's path or text; or pass them to models.stan")
    if isinstance(model, models.Model):
        return model
    if not callable(model):
        raise TypeError(
            f"a value of type {type(model).__name__} is not a model; see help(unbiased_hmc.sample)"
        )
    if dim is None:
        raise InputError(
            "a function needs dim=, the number of its parameters; for a NumPyro model, call "
            "sample(models.numpyro(model, *args)), and for a density in JAX, models.jax"
        )
    return models.callback(model, dim=dim, init=init)


def _run(
    work: Callable[[Job], tuple[str, list[str]]],
    model: models.Model,
    directory: Directory,
    client: "Client | None",
    progress: bool,
    settings: Mapping[str, Any],
) -> Result:
    keywords = dict(settings)
    # A function may not be safe to call from several threads, and the GIL would hold them up.
    if model._function is not None and keywords.get("threads") is None:
        keywords["threads"] = 1
    layout = "{desc}{percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, disable=not progress, leave=False, bar_format=layout, miniters=0) as bar:

        def show(stage: str, done: float | None) -> None:
            bar.set_description(stage, refresh=False)
            bar.update((done or 0.0) - bar.n)

        job = Job(model, keywords_json(keywords), directory.path, show, None)
        if client is not None:
            with needs("dask"):
                from ._dask import Dispatch
            job.dispatch = Dispatch(client, model, settings, show)
        try:
            summary, repairs = work(job)
        except KeyboardInterrupt as cause:
            interrupted = Interrupted(*cause.args)
            with suppress(InputError):
                interrupted.result = Result(directory, _native.summary(directory.path))
            raise interrupted from None
    result = Result(directory, summary)
    result.repairs = repairs
    observed = model._numbers({predicted(name.partition("[")[0]) or "" for name in result.names} - {""})
    result._terms = replace(model._terms, observed={**model._terms.observed, **observed})
    for warning in result.warnings:
        warnings.warn(warning, SamplingWarning, stacklevel=3)
    return result
