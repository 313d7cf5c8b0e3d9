"""Models in NumPyro and PyMC."""

import pickle

import arviz
import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pymc as pm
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
    found = evidence(model)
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
