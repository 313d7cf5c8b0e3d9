"""Models in NumPyro and PyMC."""

import pickle

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

from unbiased_hmc import InputError, Result, evidence, models, sample

Y, S = np.array([3.0, -1.0, 0.5, 6.0, 2.0]), np.array([2.0, 1.0, 3.0, 2.0, 1.5])


def groups(s, y=None):
    tau = numpyro.sample("tau", dist.HalfNormal(3))
    numpyro.deterministic("variance", tau**2)
    with numpyro.plate("group", len(s)):
        numpyro.sample("y", dist.Normal(numpyro.sample("theta", dist.Normal(0, tau)), s), obs=y)


def pymc_groups() -> pm.Model:
    with pm.Model(coords={"group": list("abcde")}) as model:
        tau = pm.HalfNormal("tau", 3)
        pm.Deterministic("variance", tau**2)
        pm.Normal("y", pm.Normal("theta", 0, tau, dims="group"), S, observed=Y, dims="group")
    return model


def moment(power: int) -> float:
    def joint(tau: float) -> float:
        return tau**power * stats.halfnorm.pdf(tau, 0, 3) * stats.norm.pdf(Y, 0, np.hypot(S, tau)).prod()

    return integrate.quad(joint, 0, 30, epsabs=0)[0]


@pytest.fixture(scope="module", params=["numpyro", "pymc"])
def model(request) -> models.Model:
    return models.numpyro(groups, S, y=Y) if request.param == "numpyro" else models.pymc(pymc_groups())


@pytest.fixture(scope="module")
def fitted(model) -> Result:
    return sample(pickle.loads(pickle.dumps(model)))


def test_a_centred_model_is_right_in_its_own_terms(fitted: Result) -> None:
    for name, power in [("tau", 1), ("variance", 2)]:
        row = fitted.summary.loc[name]
        assert abs(row["mean"] - moment(power) / moment(0)) < 4.5 * row["mean_se"]
    assert "theta standardised given tau" in " ".join(fitted.notes)
    assert not jax.config.values["jax_enable_x64"]


def test_the_evidence_is_right(model) -> None:
    found = evidence(model, seed=2)
    assert abs(found.log_evidence - np.log(moment(0))) < 4.5 * found.log_evidence_se < 0.3


def test_arviz_gets_the_data_and_the_log_likelihood(model) -> None:
    converted = sample(model).to_arviz()
    theta = converted.posterior["theta"]
    assert theta.dims == ("chain", "draw", "group") and (converted.observed_data["y"] == Y).all()
    np.testing.assert_allclose(converted.log_likelihood["y"], stats.norm.logpdf(Y, theta, S))
    assert arviz.loo(converted).n_data_points == 5


def test_each_library_predicts_from_the_draws() -> None:
    draws = sample(models.numpyro(groups, S, y=Y)).draws
    noise = (numpyro.infer.Predictive(groups, draws)(jax.random.key(1), S)["y"] - draws["theta"]) / S
    assert abs(noise.std() - 1) < 0.03
    with pymc_groups() as own:
        converted = sample(own).to_arviz()
        predicted = pm.sample_posterior_predictive(converted, random_seed=1, progressbar=False)
    noise = (predicted.posterior_predictive["y"] - converted.posterior["theta"]) / S
    assert abs(noise.std() - 1) < 0.03 and list(noise.group) == list("abcde")


def test_initial_values_and_a_correlation_matrix_cause_no_trouble() -> None:
    rows = np.stack([Y, S], axis=1)
    with pm.Model() as own:
        factor, *_ = pm.LKJCholeskyCov("cov", n=2, eta=2, sd_dist=pm.HalfNormal.dist(2, size=2))
        pm.MvNormal("y", pm.Normal("mu", 0, 3, initval=[1, 2], shape=2), chol=factor, observed=rows)
    result = sample(own)
    assert not any("only one value" in warning for warning in result.warnings)
    first = result.to_arviz().isel(chain=0, draw=0)
    sds, correlations, means = (first.posterior[name].values for name in ["cov_stds", "cov_corr", "mu"])
    expected = stats.multivariate_normal(means, correlations * np.outer(sds, sds)).logpdf(rows)
    np.testing.assert_allclose(first.log_likelihood["y"], expected, rtol=1e-4)


def test_a_start_that_has_no_room_around_it_is_used_as_it_is() -> None:
    with pm.Model() as own:
        pm.Uniform("y", pm.Normal("mu", initval=0.5) - 0.5, 0.5 + own["mu"], observed=[0.001, 0.999])
    row = sample(own).summary.loc["mu"]
    assert abs(row["mean"] - 0.5) < 4.5 * row["mean_se"] + 1e-6


def test_a_series_by_scan_has_the_posterior_of_its_regression() -> None:
    def step(second, last, rho):
        new = last * rho + second / 4 + pm.Normal.dist()
        return new, pm.pytensorf.collect_default_updates([new])

    def series(before, rho, size):
        return pytensor.scan(
            step, outputs_info=[{"initial": before, "taps": [-2, -1]}], non_sequences=[rho], n_steps=3
        )[0]

    with pm.Model() as own:
        pm.CustomDist("y", pm.Data("before", Y[:2]), pm.Normal("rho"), dist=series, observed=Y[2:])
    row, last = sample(own).summary.loc["rho"], Y[1:-1]
    assert abs(row["mean"] - last @ (Y[2:] - Y[:-2] / 4) / (last @ last + 1)) < 4.5 * row["mean_se"] + 1e-6


def test_what_cannot_be_done_is_refused_by_name() -> None:
    with pytest.raises(InputError, match="coin is a discrete parameter"):
        models.numpyro(lambda: numpyro.sample("coin", dist.Bernoulli(0.5)))
    with pytest.raises(InputError, match=r"models\.numpyro"):
        sample(groups)
    with pm.Model() as own:
        pm.Normal("y", pm.Flat("mu"), observed=Y)
        with pytest.raises(InputError, match="the prior of mu is flat"):
            evidence(own)
        pm.Poisson("count", 3)
        with pytest.raises(InputError, match="count is a discrete parameter"):
            sample(own)
