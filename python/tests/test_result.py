"""What a result offers."""

import gc
import json
import pickle
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from common import Points, bits
from unbiased_hmc import Failure, InputError, Result, load, models, resume, sample

NAMES = ["b[1,1]", "b[2,1]", "b[1,2]", "b[2,2]", "draw", "c[2]", "=1+1", 'a,"b"', "<script>$^$"]


def centred_on_their_columns(points: Points) -> tuple[Points, Points]:
    offsets = points - 10.0 * np.arange(len(NAMES))
    return -0.5 * (offsets**2).sum(axis=1), -offsets


@pytest.fixture(scope="module")
def result() -> Result:
    return sample(models.callback(centred_on_their_columns, names=NAMES), replicates=600)


def test_the_arrays_are_those_behind_the_summary(result: Result) -> None:
    summary, means = result.summary, result.replicate_means
    assert list(summary.index) == NAMES and means.shape == (600, len(NAMES))
    np.testing.assert_allclose(means.mean(axis=0), summary["mean"], atol=1e-12)
    np.testing.assert_allclose(means.std(axis=0, ddof=1) / np.sqrt(600), summary["mean_se"])
    np.testing.assert_allclose(result.replicate_second_moments.mean(axis=0), summary["second_moment"])
    assert result.met.all() and result.meeting_times.max() == result.to_dict()["meeting_time"]["max"]


def test_a_saved_result_is_a_run_directory(
    result: Result, tmp_path: Path, uhmc: Callable[[str], str]
) -> None:
    result.save(tmp_path / "run")
    assert bits(load(tmp_path / "run")) == bits(result)
    with pytest.raises(InputError, match="a run here already"):
        result.save(tmp_path / "run")

    summary = pd.read_csv(tmp_path / "run/summary.csv", index_col="name")
    pd.testing.assert_frame_equal(summary.rename({"'=1+1": "=1+1"}), result.summary, check_exact=True)
    means = pd.read_csv(tmp_path / "run/replicate_means.csv")
    assert (means.to_numpy() == result.replicate_means).all()
    assert pd.read_csv(tmp_path / "run/meeting_times.csv")["met"].dtype == bool
    uhmc("report run")
    assert "<script>$^$" not in (tmp_path / "run/report.html").read_text() + result.to_html()


def test_the_command_and_the_package_read_each_others_runs(
    tmp_path: Path, uhmc: Callable[[str], str]
) -> None:
    printed = json.loads(uhmc("run gaussian --dim 2 --replicates 70 --output run --json"))
    loaded = load(tmp_path / "run")
    assert bits(loaded) == bits(printed)
    assert resume(tmp_path / "run", models.gaussian(2), replicates=130).replicates == 130
    with pytest.raises(Failure, match="has changed"):
        _ = loaded.replicate_means

    sample(models.gaussian(2), replicates=70).save(tmp_path / "copy")
    resumed = uhmc("resume copy --replicates 130 --json -- gaussian --dim 2")
    assert bits(json.loads(resumed)) == bits(load(tmp_path / "run"))


def test_a_result_survives_pickling_and_cleans_up_after_itself() -> None:
    first = sample(models.gaussian(2))
    pickled, means, place = pickle.dumps(first), first.replicate_means, first._directory.path
    del first
    gc.collect()
    assert not place.exists()
    assert (pickle.loads(pickled).replicate_means == means).all()


def test_arviz_gets_late_draws_with_their_bound(result: Result) -> None:
    import arviz

    converted = result.to_arviz()
    posterior = converted.posterior
    assert posterior["b"].shape == (4, 1000, 2, 2) and result.draws["b"].shape == (4000, 2, 2)
    for draws, centre in [(posterior["b"][..., 1, 0], 10), (posterior["draw_"], 40), (posterior["c[2]"], 50)]:
        # No pair keeps more than 7, so these are from different ones.
        apart = np.asarray(draws).ravel()[::8]
        assert abs(apart.mean() - centre) < 4.5 / np.sqrt(500) and abs(apart.var() - 1) < 4.5 * np.sqrt(
            2 / 500
        )
    assert "not unbiased" in posterior.attrs["approximate"]
    assert len(arviz.summary(converted)) == len(NAMES)


def test_draws_that_are_too_early_have_a_bound_above_zero() -> None:
    early = sample(models.gaussian(2), preset="paper", k=10, m=14, replicates=3000, lag=10)
    bound = early.to_arviz().posterior.attrs["total_variation_bound"]
    estimate = np.ceil((early.meeting_times[:, None] - 10 - np.arange(10, 15)) / 10).clip(0).mean()
    assert min(estimate, 1) <= bound <= 1.1 * estimate


def test_the_plots_show_the_result(result: Result) -> None:
    estimates = result.plot_estimates()
    assert np.array_equal(estimates.lines[0].get_xdata(), result.summary["mean"])
    marginal = result.plot_marginal(NAMES[-1])
    density, edges, _ = marginal.patches[1].get_data()  # type: ignore[attr-defined]
    assert 0.98 < (density * np.diff(edges)).sum() <= 1.01 and edges[0] < 80 < edges[-1]
    meetings = result.plot_meeting_times()
    assert sum(bar.get_height() for bar in meetings.containers[0]) == 600
    distance = result.plot_distance()
    assert np.asarray(distance.lines[0].get_ydata())[-1] == 0
    for axes in [estimates, marginal, meetings, distance]:
        axes.figure.canvas.draw()
    with pytest.raises(InputError, match="no quantity 'z'"):
        result.plot_marginal("z")
