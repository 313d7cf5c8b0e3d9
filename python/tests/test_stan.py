"""Stan programs, with data from NumPy and pandas."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest

from common import assert_mean, bits
from unbiased_hmc import InputError, models, sample

COUNTS = """
data { int N; array[N] int y; matrix[N, 2] X; }
parameters { real<lower=0> rate; }
model { rate ~ gamma(2, 1); y ~ poisson(rate * X[, 2]); }
generated quantities { real twice = 2 * rate; }
"""
FRAME = pd.DataFrame({"y": [3, 5, 4, 8], "other": [9, 9, 9, 9], "exposure": [1.0, 0.5, 2.0, 1.5]})
DATA = {"N": np.int64(4), "y": FRAME["y"].astype("Int64"), "X": FRAME[["other", "exposure"]]}
# The posterior is gamma(2 + 20, 1 + 5).
RATE = 22 / 6


def test_text_with_a_dict_equals_files_on_the_command_line(
    tmp_path: Path, uhmc: Callable[[str], str]
) -> None:
    result = sample(COUNTS, DATA)
    assert_mean(result, "rate", RATE)
    (tmp_path / "counts.stan").write_text(COUNTS)
    (tmp_path / "counts.json").write_text('{"N": 4, "y": [3,5,4,8], "X": [[9,1], [9,0.5], [9,2], [9,1.5]]}')
    assert bits(sample(tmp_path / "counts.stan", tmp_path / "counts.json")) == bits(result)
    assert bits(json.loads(uhmc("run counts.stan --data counts.json --output run --json"))) == bits(result)
    assert bits(json.loads(uhmc("resume run --json"))) == bits(result)


def test_a_model_outlives_its_files_as_it_must_on_a_worker(tmp_path: Path) -> None:
    (tmp_path / "counts.stan").write_text(COUNTS)
    model = models.stan(tmp_path / "counts.stan", DATA, init={"rate": 3}, variables=["twice"])
    (tmp_path / "counts.stan").unlink()
    result = sample(model)
    assert result.names == ["twice"]
    assert_mean(result, "twice", 2 * RATE)


def test_data_may_be_infinite_or_true_or_false() -> None:
    program = """
    data { real top; array[2] int on; }
    parameters { real x; }
    model { x ~ normal(fmin(top, on[1] + 2 * on[2]), 1); }
    """
    assert_mean(sample(program, {"top": np.inf, "on": np.array([False, True])}), "x", 2.0)


def test_a_frames_text_and_gaps_matter_only_in_the_columns_that_are_used() -> None:
    program = "data { vector[2] y; } parameters { real x; } model { y ~ normal(x, 1); }"
    days = pd.to_datetime(["2020-01-01", "2020-01-02"])
    frame = pd.DataFrame({"y": [1.0, 3.0], "name": ["a", "b"], "gap": [1.0, None], "day": days})
    assert_mean(sample(program, frame), "x", 2.0)
    for column, found in [("name", 'the text "a" at [1]'), ("gap", "null at [2]")]:
        with pytest.raises(InputError, match=re.escape(found)):
            sample(program, frame.assign(y=frame[column]))


def test_data_may_be_complex_or_tuples() -> None:
    program = """
    data { array[2] tuple(real, complex_vector[2]) pairs; }
    parameters { real x; }
    model { x ~ normal(pairs[2].1 + get_imag(pairs[1].2[2]), 1); }
    """
    pairs = [{1: 0, 2: np.array([1j, 2 + 3j])}, {1: 10, 2: [0j, 0j]}]
    assert_mean(sample(program, {"pairs": pairs}), "x", 13.0)


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"y": pd.Series([1, None, 2, 3], dtype="Int64")}, "data['y'] has missing values"),
        ({"y": np.ma.masked_equal([1, 2, 3, 4], 2)}, "data['y'] has masked values"),
        ({"y": ["a", "b", "c", "d"]}, "data['y'] is not made of real numbers"),
        ({"X": [[1, 2], [3]]}, "data['X'] has rows of different lengths"),
        ({"N": 5}, "5"),
    ],
)
def test_bad_data_are_named(change: dict[str, Any], expected: str) -> None:
    with pytest.raises(InputError, match=re.escape(expected)):
        sample(COUNTS, DATA | change)


CUT = "data { real phi; } parameters { real theta; } model { theta ~ normal(10 * phi, 0.1); }"


def test_a_result_or_a_list_of_data_sets_is_given() -> None:
    first = sample("parameters { real phi; } model { phi ~ normal(1, 0.5); }")
    assert_mean(sample(CUT, given=first), "theta", 10)
    assert_mean(sample(CUT, given=[{"phi": 1}, {"phi": 4}]), "theta", 25)
    with pytest.raises(InputError, match="a list of data sets"):
        sample(CUT, given={"phi": 1})


@pytest.mark.parametrize(
    "init", [0, 0.5, {}, {"theta": 3}, [{"theta": 1}, {"theta": 2}], lambda: {"theta": 3}]
)
def test_initial_values_come_in_every_form(init) -> None:
    assert_mean(sample(CUT, {"phi": 1}, init=init), "theta", 10)


def test_initial_values_are_used() -> None:
    far = "parameters { real x; } model { if (x < 1e3) reject(1); x ~ normal(1e4, 1); }"
    assert_mean(sample(far, init=lambda: {"x": 9999}), "x", 1e4)
