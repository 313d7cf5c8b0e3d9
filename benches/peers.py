"""The programs that `compare.py` times beside `uhmc`, each set up to do its best."""

import itertools
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS

CORES = len(os.sched_getaffinity(0))
DATA = Path(__file__).parent.parent / "data" / "german_credit.csv"

Density = Callable[[jax.Array], jax.Array]


def standardise(columns: NDArray[Any]) -> NDArray[Any]:
    return (columns - columns.mean(axis=0)) / columns.std(axis=0, ddof=1)


def german_credit_data() -> tuple[NDArray[Any], NDArray[Any]]:
    table = np.loadtxt(DATA, delimiter=",", skiprows=1)
    columns, response = standardise(table[:, :-1]), table[:, -1]
    pairs = itertools.combinations(columns.T, 2)
    products = standardise(np.column_stack([a * b for a, b in pairs]))
    return np.column_stack([np.ones(len(table)), columns, products]), response


def german_credit() -> Density:
    design, response = german_credit_data()
    signed = (design * (1 - 2 * response)[:, None]).astype(np.float32)

    def density(point: jax.Array) -> jax.Array:
        slopes, log_variance = point[:-1], point[-1]
        prior = -0.5 * (slopes @ slopes * jnp.exp(-log_variance))
        prior += (1 - len(slopes) / 2) * log_variance - 0.01 * jnp.exp(log_variance)
        return prior - jnp.sum(jax.nn.softplus(signed @ slopes))

    return density


def banana(x: jax.Array) -> jax.Array:
    return -((1 - x[0]) ** 2) - 10 * (x[1] - x[0] ** 2) ** 2


def gaussian(x: jax.Array) -> jax.Array:
    return -0.5 * jnp.sum(x * x)


def sgemm() -> float:
    """Operations a second."""
    matrix = np.random.default_rng(1).random((4096, 4096), np.float32)
    started = time.perf_counter()
    matrix @ matrix
    return 2 * 4096**3 / (time.perf_counter() - started)


class Hmc:
    """BlackJAX's HMC in f32, jitted and vmapped. It keeps only the last states."""

    def __init__(self, density: Density, dimension: int, step_size: float, steps: int):
        self.kernel = blackjax.hmc(density, step_size, jnp.ones(dimension), steps)
        self.dimension, self.steps = dimension, steps

    def fastest(self, batches: list[int]) -> Callable[[float], float]:
        """The best of the batch sizes, on one device or on one for each core."""
        options = itertools.product(batches, {1, CORES})
        return max(itertools.starmap(self.timer, options), key=lambda rate: rate(0.3))

    def timer(self, batch: int, devices: int) -> Callable[[float], float]:
        """From the seconds to run for, to leap-frog steps a second."""

        def iterate(_: int, carried: Any) -> Any:
            key, *keys = jax.random.split(carried[0])
            step = jax.vmap(self.kernel.step)
            return key, step(jax.random.split(keys[0], batch), carried[1])[0]

        def run(key: jax.Array, iterations: jax.Array) -> jax.Array:
            starts = 0.1 * jax.random.normal(key, (batch, self.dimension))
            states = jax.vmap(self.kernel.init)(starts)
            return jax.lax.fori_loop(0, iterations, iterate, (key, states))[1].position

        compiled = jax.pmap(run, in_axes=(0, None))
        keys = jax.random.split(jax.random.key(1), devices)
        compiled(keys, 1).block_until_ready()

        def rate(seconds: float) -> float:
            iterations, elapsed = 1, 0.0
            while elapsed < seconds / 2:
                iterations *= 3
                started = time.perf_counter()
                compiled(keys, iterations).block_until_ready()
                elapsed = time.perf_counter() - started
            return devices * batch * iterations * self.steps / elapsed

        return rate


def nuts(seed: int) -> tuple[float, float]:
    """NumPyro on German credit: seconds, and the summed variance of the 604 moments."""
    density = german_credit()
    starts = np.random.default_rng(seed).uniform(-2, 2, (CORES, 302))
    started = time.perf_counter()
    mcmc = MCMC(
        NUTS(potential_fn=lambda point: -density(point)),
        num_warmup=1000,
        num_samples=10_000 // CORES,
        num_chains=CORES,
        progress_bar=False,
    )
    mcmc.run(jax.random.key(seed), init_params=jnp.asarray(starts))
    draws = np.asarray(mcmc.get_samples(group_by_chain=True), dtype=np.float64)
    seconds = time.perf_counter() - started
    moments = np.concatenate([draws, draws**2], axis=2)
    variance = moments.var(axis=(0, 1)) / effective_sample_size(moments)
    return seconds, float(variance.sum())
