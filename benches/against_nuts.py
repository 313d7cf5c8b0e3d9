"""German credit: `uhmc run` beside NumPyro's NUTS, by wall time x summed variance.

Usage: python benches/against_nuts.py target/release/uhmc [ROUNDS]

Needs `pip install numpyro`. The programs alternate, and each has all cores. The variance is that
of the 604 first and second moments. NUTS's comes from its effective sample sizes.
"""

import itertools
import json
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

CHAINS = 2
DATA = Path(__file__).parent.parent / "data" / "german_credit.csv"
# A target error that gives about the accuracy of the NUTS run.
MATCHED = ["--target-se", "0.025"]


def standardise(columns: NDArray[Any]) -> NDArray[Any]:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0, ddof=1)


def load() -> tuple[NDArray[Any], NDArray[Any]]:
    table = np.loadtxt(DATA, delimiter=",", skiprows=1)
    columns, response = standardise(table[:, :-1]), table[:, -1]
    pairs = itertools.combinations(columns.T, 2)
    products = standardise(np.column_stack([a * b for a, b in pairs]))
    design = np.column_stack([np.ones(len(table)), columns, products])
    return design.astype(np.float32), response.astype(np.float32)


def run_nuts(seed: int) -> tuple[float, float]:
    design, response = load()

    def potential(point: jax.Array) -> jax.Array:
        slopes, log_variance = point[:-1], point[-1]
        predictor = design @ slopes
        likelihood = jnp.sum(response * predictor - jax.nn.softplus(predictor))
        prior = -0.5 * (slopes @ slopes * jnp.exp(-log_variance))
        prior += (1 - len(slopes) / 2) * log_variance - 0.01 * jnp.exp(log_variance)
        return -(likelihood + prior)

    starts = np.random.default_rng(seed).uniform(-2, 2, (CHAINS, design.shape[1] + 1))
    started = time.perf_counter()
    mcmc = MCMC(
        NUTS(potential_fn=potential),
        num_warmup=1000,
        num_samples=5000,
        num_chains=CHAINS,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(seed), init_params=jnp.asarray(starts))
    draws = np.asarray(mcmc.get_samples(group_by_chain=True), dtype=np.float64)
    seconds = time.perf_counter() - started
    moments = np.concatenate([draws, draws**2], axis=2)
    variance = moments.var(axis=(0, 1)) / effective_sample_size(moments)
    return seconds, float(variance.sum())


def run_ours(program: str, seed: int, options: list[str]) -> tuple[float, float]:
    command = [program, "run", "german-credit", "--backend", "cpu", "--json"]
    started = time.perf_counter()
    output = subprocess.check_output([*command, "--seed", str(seed), *options])
    seconds = time.perf_counter() - started
    estimates = json.loads(output)["estimates"]
    return seconds, sum(
        row["mean_se"] ** 2 + row["second_moment_se"] ** 2 for row in estimates
    )


def main() -> None:
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    numpyro.set_host_device_count(CHAINS)
    ratios: dict[str, list[float]] = {"same accuracy": [], "no flags": []}
    for seed in range(1, 1 + int(sys.argv[2] if len(sys.argv) == 3 else 3)):
        nuts_seconds, nuts_variance = run_nuts(seed)
        print(f"NUTS: {nuts_seconds:.1f} s, variance {nuts_variance:.5f}")
        for name, options in zip(ratios, [MATCHED, []], strict=True):
            seconds, variance = run_ours(sys.argv[1], seed, options)
            ratios[name].append(nuts_seconds * nuts_variance / (seconds * variance))
            print(f"uhmc, {name}: {seconds:.1f} s, variance {variance:.5f}")
    for name, values in ratios.items():
        median, low, high = statistics.median(values), min(values), max(values)
        print(f"{name}: {median:.1f} times lower ({low:.1f} to {high:.1f})")


if __name__ == "__main__":
    main()
