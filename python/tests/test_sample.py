"""Every kind of model, and what goes wrong with them."""

import json
import re
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

import unbiased_hmc
from common import Points, assert_mean, bits, shifted_gaussian
from unbiased_hmc import InputError, Interrupted, SamplingWarning, models, resume, sample


def test_a_built_in_model_gives_the_commands_bits(uhmc: Callable[[str], str]) -> None:
    printed = uhmc("run pines --grid 2 --seed 4 --replicates 100 --metric diagonal --json")
    result = sample(models.pines(2), seed=4, replicates=100, metric="diagonal")
    assert bits(result) == bits(json.loads(printed))
    assert_mean(sample("banana"), "x[2]", 1.5)


def test_a_frame_is_the_same_data_as_its_file(tmp_path: Path, uhmc: Callable[[str], str]) -> None:
    generator = np.random.default_rng(1)
    frame = pd.DataFrame({"x": generator.normal(size=200), "y": generator.uniform(size=200)})
    frame.to_csv(tmp_path / "points.csv", index=False)
    frame["paid"] = generator.uniform(size=200) < 1 / (1 + np.exp(-2 * frame["x"] - 4 * frame["y"]))
    frame.to_csv(tmp_path / "loans.csv", index=False)
    method = "--preset paper --step-size 0.02 --leapfrog-steps 9 --replicates 64 --json"
    for model, line in [
        (models.logistic(frame, "paid"), "logistic --data loans.csv --response paid"),
        (
            models.cox(frame[["x", "y"]], (-5, 5, 0, 1), grid=2),
            "cox --data points.csv --window -5,5,0,1 --grid 2",
        ),
    ]:
        result = sample(model, preset="paper", step_size=0.02, leapfrog_steps=9, replicates=64)
        assert result.to_dict()["estimates"] == json.loads(uhmc(f"run {line} {method}"))["estimates"]
    frame.loc[3, "x"] = np.nan
    with pytest.raises(InputError, match="line 5, column 1"):
        sample(models.logistic(frame, "paid"))


def test_a_numpy_function() -> None:
    result = sample(models.callback(shifted_gaussian, names=["a", "b"], init=np.array([1, -2])))
    assert_mean(result, "a", 1.0)
    assert_mean(result, "b", -2.0)


def test_a_jax_function_sees_few_shapes() -> None:
    import jax

    jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call]
    shapes = []

    @jax.jit
    def density(points: Any) -> Any:
        shapes.append(points.shape)
        return jax.vmap(jax.value_and_grad(lambda x: -0.5 * ((x - 3.0) ** 2).sum()))(points)

    assert_mean(sample(density, dim=2), "x[2]", 3.0)
    assert len(shapes) <= 8


def test_a_density_in_float32_is_warned_of() -> None:
    def rough(points: Points) -> tuple[Any, Points]:
        log_densities, gradients = shifted_gaussian(points)
        return log_densities.astype(np.float32), gradients

    with pytest.warns(SamplingWarning, match="float32"):
        sample(rough, dim=2)


@pytest.mark.parametrize("calls", [0, 200])
def test_a_functions_own_exception_comes_through(calls: int) -> None:
    left = iter(range(calls, -1, -1))

    def failing(points: Points) -> tuple[Points, Points]:
        if next(left, 0) == 0:
            raise ZeroDivisionError("in the model")
        return shifted_gaussian(points)

    with pytest.raises(ZeroDivisionError, match="in the model"):
        sample(failing, dim=2)


@pytest.mark.parametrize(
    ("model", "keywords", "kind", "expected"),
    [
        ("bananas", {}, InputError, "no model 'bananas'"),
        ("absent.stan", {}, InputError, "absent.stan: there is no such file"),
        (3, {}, TypeError, "type int is not a model"),
        ("banana", {"data": {}}, InputError, "data is for a Stan program"),
        ("banana", {"dim": 2}, InputError, "dim is for"),
        ("banana", {"replicate": 5}, TypeError, "no setting 'replicate'"),
        ("banana", {"replicates": -5}, InputError, "replicates: invalid value: integer `-5`"),
        ("banana", {"replicates": 1}, InputError, "replicates is 1"),
        ("banana", {"kernel": "nuts"}, InputError, "kernel: unknown variant `nuts`, expected one of `hmc`"),
        ("banana", {"step_size": float("nan")}, InputError, "step_size is not finite"),
        ("banana", {"seed": object()}, InputError, "seed: a value of type object"),
        ("banana", {"client": "localhost"}, TypeError, "distributed.Client"),
        (shifted_gaussian, {}, InputError, "needs dim="),
        (shifted_gaussian, {"dim": 10**12}, InputError, "from 1 to 100000"),
        (models.callback(shifted_gaussian, names=["a", "a"]), {}, InputError, '"a" stands for two'),
        (lambda x: -x.sum(), {"dim": 2}, InputError, "must return two arrays"),
        (lambda x: (x.sum(), x), {"dim": 2}, InputError, "log densities of shape ()"),
        (lambda x: (x[:, 0], x.T), {"dim": 3}, InputError, "gradients of shape (3, "),
        (lambda x: (x[:, 0] * np.nan, x), {"dim": 2}, InputError, "not finite"),
    ],
)
def test_bad_input_is_named(model: Any, keywords: Any, kind: type[Exception], expected: str) -> None:
    with pytest.raises(kind, match=re.escape(expected)):
        sample(model, **keywords)


def test_an_untrusted_run_warns() -> None:
    with pytest.warns(SamplingWarning, match="had not met"):
        result = sample("banana", preset="paper", max_iterations=5)
    assert not result.unbiased and not result.met.any() and "NOT TO BE TRUSTED" in repr(result)


def test_progress_goes_to_standard_error_unless_turned_off(capsys: pytest.CaptureFixture[str]) -> None:
    sample(models.gaussian(2), progress=False)
    assert capsys.readouterr() == ("", "")
    sample(models.gaussian(2))
    shown = capsys.readouterr()
    assert shown.out == "" and "%|" in shown.err


def press_ctrl_c_at(file: Path) -> None:
    """From a Python thread, which gets its turns only if the run has released the GIL."""

    def watch() -> None:
        while not file.exists():
            threading.Event().wait(0.001)
        signal.raise_signal(signal.SIGINT)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=watch, daemon=True).start()


def test_ctrl_c_gives_the_finished_blocks(tmp_path: Path) -> None:
    press_ctrl_c_at(tmp_path / "blocks" / "0000000.block")
    with pytest.raises(KeyboardInterrupt) as caught:
        sample(models.gaussian(2), replicates=100_000_000, output=tmp_path)
    assert isinstance(caught.value, Interrupted) and (result := caught.value.result) is not None
    assert result.partial and result.replicates > 0 and result.replicates % 64 == 0
    assert result.replicate_means.shape == (result.replicates, 2)


def test_ctrl_c_ends_tuning(tmp_path: Path) -> None:
    press_ctrl_c_at(tmp_path / "run.json")
    # These pilot pairs would run for days.
    with pytest.raises(Interrupted) as caught:
        sample(
            "banana",
            preset="paper",
            step_size=1e-9,
            rwmh_probability=0,
            max_iterations=10**8,
            output=tmp_path,
        )
    assert caught.value.result is None


def test_resume_gives_the_unbroken_runs_bits(tmp_path: Path) -> None:
    whole = sample(shifted_gaussian, dim=2, replicates=200, output=tmp_path)
    (tmp_path / "blocks" / "0000001.block").write_bytes(b"damaged")
    assert unbiased_hmc.load(tmp_path).partial
    with pytest.raises(InputError, match="data have changed"):
        resume(tmp_path, lambda points: shifted_gaussian(points + 0.01), dim=2)
    resumed = resume(tmp_path, shifted_gaussian, dim=2)
    assert bits(resumed) == bits(whole) and "0000001.block was damaged" in resumed.repairs[-1]
