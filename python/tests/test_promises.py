"""The names that users' code relies on. A release may add to these, and never take one away."""

import inspect
import re
from collections.abc import Callable
from typing import Any

import unbiased_hmc
from unbiased_hmc import Result, models, sample
from unbiased_hmc._sampling import ResumeSettings, Settings


def arguments(value: Any) -> str:
    """A function's arguments, with `*` before those that must be named. Nothing for other values."""
    if not inspect.isfunction(value):
        return ""
    parameters = inspect.signature(value).parameters.values()
    bare = [one.replace(annotation=one.empty) for one in parameters if one.name != "self"]
    return str(inspect.Signature(bare))


def described(owner: Any, names: list[str]) -> set[str]:
    return {name + arguments(getattr(owner, name, None)) for name in names}


def test_the_packages_names() -> None:
    assert described(unbiased_hmc, unbiased_hmc.__all__) == {
        *("Failure", "InputError", "Interrupted", "Result", "SamplingWarning", "models"),
        "load(directory)",
        "evidence(model, data=None, *, dim=None, init=None, output=None, client=None, progress=True, **settings)",
        "resume(directory, model, data=None, *, dim=None, init=None, given=None, client=None, progress=True, **settings)",
        "sample(model, data=None, *, dim=None, init=None, given=None, output=None, client=None, progress=True, **settings)",
    }


def test_the_models() -> None:
    assert described(models, models.__all__) == {
        *("Model", "banana()", "gaussian(dim=100)", "german_credit()", "pines(grid=16)"),
        *("truncated_gaussian()", "jax(log_density, position)", "pymc(model)"),
        "numpyro(model, /, *args, **kwargs)",
        "callback(function, *, dim=None, names=None, init=None)",
        "cox(data, window, *, grid=16, prior_mean=None, prior_variance=None, length_scale=None)",
        "logistic(data, response, *, interactions=False, standardize=True)",
        "stan(program, data=None, *, init=None, given=None, variables=None, include_path=())",
    }


def test_a_results_members() -> None:
    members = [name for name in dir(sample(models.gaussian(1))) if not name.startswith("_")]
    assert described(Result, members) == {
        *("unbiased", "partial", "warnings", "notes", "repairs", "replicates", "settings", "names"),
        *("summary", "distance", "replicate_means", "replicate_second_moments", "meeting_times", "met"),
        *("log_evidence", "log_evidence_se"),
        *("save(directory)", "to_dict()", "to_html(*, title='Posterior')"),
        *("plot_estimates(names=None, *, ax=None)", "plot_marginal(name, *, ax=None)"),
        *("draws", "generate(program, data=None, *, seed=1)"),
        "to_arviz(*, coords=None, dims=None, log_likelihood=None, posterior_predictive=None, observed_data=None)",
        *("plot_distance(*, ax=None)", "plot_meeting_times(*, ax=None)"),
    }


def test_the_settings_are_the_commands_options(uhmc: Callable[[str], str]) -> None:
    def options(text: str) -> set[str]:
        found = re.findall(r"^ {2,6}--?(?:no-)?([a-z-]+)(?= |$)", text, re.MULTILINE)
        return {option.replace("-", "_") for option in found}

    assert Settings.__optional_keys__ == options(uhmc("run --help").partition("\nWhere:")[2])
    assert ResumeSettings.__optional_keys__ == options(uhmc("resume --help")) - {"json", "all"}
