"""What must work in both ArviZ 0.23 and 1. scripts/test runs this file with each."""

import arviz
import numpy as np

from unbiased_hmc import sample

COUNTS = """
data { int N; array[N] int y; }
parameters { real<lower=0> rate; }
model { y ~ poisson(rate); }
generated quantities {
  vector[N] log_lik; array[N] int y_rep = poisson_rng(rep_vector(rate, N));
  for (n in 1:N) log_lik[n] = poisson_lpmf(y[n] | rate);
}
"""


def test_counts_are_checked_and_cross_validated() -> None:
    y = np.random.default_rng(1).poisson(4, size=30)
    result = sample(COUNTS, {"N": len(y), "y": y})
    converted = result.to_arviz()
    assert converted.posterior_predictive["y"].dtype.kind == "i"
    assert (converted.log_likelihood["log_lik"].values.reshape(-1, 30) == result.draws["log_lik"]).all()
    assert list(converted.log_likelihood["log_lik_dim_0"]) == list(range(1, 31))
    by_default, by_name = arviz.loo(converted), arviz.loo(converted, var_name="log_lik")
    if arviz.__version__.startswith("0."):
        assert by_default.elpd_loo == by_name.elpd_loo
        ranks = arviz.loo_pit(converted, y="y")
    else:
        assert by_default.elpd == by_name.elpd
        ranks = arviz.loo_pit(converted)["y"].values
        arviz.plot_ppc_rootogram(converted)
        arviz.plot_ppc_dist(converted, num_samples=5)
    assert np.corrcoef(ranks, y)[0, 1] > 0.8
