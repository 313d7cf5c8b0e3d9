"""Draws, in Python and in the files that other tools read."""

import pickle
import shutil
from collections.abc import Callable
from pathlib import Path

import arviz
import cmdstanpy
import numpy as np
import pytest

from unbiased_hmc import InputError, Result, load, models, sample

SHAPES = """
parameters { matrix[2, 3] m; array[2] vector[3] a; }
model { for (i in 1:2) for (j in 1:3) { m[i, j] ~ normal(10 * i + j, 0.1); a[i, j] ~ normal(-10 * i - j, 0.1); } }
generated quantities { complex z = to_complex(m[1, 1], a[1, 1]); tuple(real, vector[3]) t = (m[2, 1], a[2]); }
"""
CENTRES = np.array([[11, 12, 13], [21, 22, 23]])

MEAN = """
data { int N; vector[N] y; }
parameters { real mu; }
model { y ~ normal(mu, 1); }
generated quantities {
  vector[N] log_lik; array[N] real y_rep = normal_rng(rep_vector(mu, N), 1);
  for (n in 1:N) log_lik[n] = normal_lpdf(y[n] | mu, 1);
}
"""
Y = np.random.default_rng(1).normal(3, 1, size=30)


@pytest.fixture(scope="module")
def fitted() -> Result:
    return sample(MEAN, {"N": len(Y), "y": Y})


def test_cmdstanpy_and_arviz_read_the_files_in_order(tmp_path: Path, uhmc: Callable[[str], str]) -> None:
    drawn = sample(SHAPES, output=tmp_path / "run").draws
    uhmc("draws run")
    fit = cmdstanpy.from_output_files(tmp_path / "run")
    # ArviZ cannot parse CmdStan's names for complex numbers and tuples.
    plain = sample(SHAPES.split("generated")[0], output=tmp_path / "plain").draws
    uhmc("draws plain")
    files = sorted(map(str, (tmp_path / "plain").glob("draws-?.csv")))
    posterior = arviz.from_cmdstan(files).posterior
    for name, centres in [("m", CENTRES), ("a", -CENTRES)]:
        np.testing.assert_allclose(drawn[name].mean(axis=0), centres, atol=0.02)
        np.testing.assert_allclose(fit.stan_variable(name), drawn[name], rtol=1e-14)
        np.testing.assert_allclose(posterior[name].values.reshape(4000, 2, 3), plain[name], rtol=1e-14)
    np.testing.assert_allclose(fit.stan_variable("z").imag, drawn["a"][:, 0, 0], rtol=1e-14)
    np.testing.assert_allclose(fit.stan_variable("t")[5][1], drawn["a"][5, 1], rtol=1e-14)


@pytest.mark.filterwarnings("ignore:from_csv is deprecated")
def test_cmdstanpy_reads_a_run_of_format_1(tmp_path: Path, uhmc: Callable[[str], str]) -> None:
    shutil.copytree(Path(__file__).parents[2] / "tests/runs/format-1", tmp_path / "old")
    uhmc("draws old")
    x = cmdstanpy.from_csv(str(tmp_path / "old/draws-*.csv")).stan_variable("x")
    assert x.shape[1] == 2 and abs(x.std() - 1) < 0.2


def test_loo_and_predictive_checks_work(fitted: Result) -> None:
    converted = fitted.to_arviz(
        coords={"row": np.arange(100, 130)}, dims={"y_rep": ["row"], "log_lik": ["row"]}
    )
    variance = 1 + 1 / (len(Y) - 1)
    left_out = Y - (Y.sum() - Y) / (len(Y) - 1)
    exact = (-0.5 * left_out**2 / variance - 0.5 * np.log(2 * np.pi * variance)).sum()
    assert arviz.loo(converted).elpd_loo == pytest.approx(exact, abs=0.15)
    assert (converted.observed_data["y"] == Y).all() and converted.posterior_predictive["y"].row[0] == 100
    assert not converted.sample_stats["diverging"].any()
    arviz.plot_ppc(converted, num_pp_samples=5).figure.canvas.draw()
    with pytest.raises(InputError, match="coords gives 'row' 2 labels"):
        fitted.to_arviz(coords={"row": [1, 2]}, dims={"y_rep": ["row"]})


def test_quantities_are_generated_for_new_data(fitted: Result, tmp_path: Path) -> None:
    fitted.save(tmp_path / "run")
    new = load(tmp_path / "run").generate(MEAN, {"N": 2, "y": [0.0, 1.0]})
    mu = fitted.draws["mu"]
    np.testing.assert_allclose(new["log_lik"][:, 1], -0.5 * (1 - mu) ** 2 - 0.5 * np.log(2 * np.pi))
    noise = new["y_rep"] - mu[:, None]
    assert abs(noise.mean()) < 4.5 / np.sqrt(8000) and abs(noise.var() - 1) < 4.5 * np.sqrt(2 / 8000)
    with pytest.raises(InputError, match="has the parameter other, and the draws do not"):
        fitted.generate("parameters { real other; }")


def test_a_model_carries_its_included_files_as_it_must_to_a_worker(tmp_path: Path) -> None:
    (tmp_path / "centre.stan").write_text("7")
    (tmp_path / "prior.stan").write_text("x ~ normal(\n#include centre.stan\n, 0.01);")
    (tmp_path / "model.stan").write_text("parameters { real x; } model {\n#include prior.stan\n}")
    sent = pickle.dumps(models.stan(tmp_path / "model.stan"))
    for file in tmp_path.iterdir():
        file.unlink()
    assert sample(pickle.loads(sent)).summary.loc["x", "mean"] == pytest.approx(7, abs=0.01)
