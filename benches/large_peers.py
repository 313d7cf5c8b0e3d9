"""Times what a user with a GPU would pick instead, on one of the large programs. Compiling counts, and both run in f32.

nuts   NumPyro's NUTS with its defaults: 4 vectorised chains of 1,000 + 1,000.
chees  BlackJAX's ChEES with a diagonal metric: 256 chains of 500 + 100, started near 0 so that none sticks.

Needs jax, numpyro, blackjax and optax.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import large_jax
import numpy as np
from jax.flatten_util import ravel_pytree

Density = Callable[[jax.Array], jax.Array]


def starts(chains: int, dimension: int) -> jax.Array:
    return jax.random.uniform(
        jax.random.key(1), (chains, dimension), minval=-2, maxval=2
    )


def nuts(density: Density, dimension: int) -> float:
    """Returns the least effective sample."""
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    kernel = NUTS(potential_fn=lambda point: -density(point))
    chains = MCMC(
        kernel,
        num_warmup=1000,
        num_samples=1000,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    chains.run(jax.random.key(0), init_params=starts(4, dimension))
    sizes = effective_sample_size(np.asarray(chains.get_samples(group_by_chain=True)))
    return float(sizes[sizes > 0].min())


def chees(density: Density, dimension: int, chains: int = 256) -> float:
    """Returns the least effective sample, from the spread of the chains' means."""
    import blackjax
    import optax

    warm_up = blackjax.chees_adaptation(
        density,
        num_chains=chains,
        adaptation_info_fn=blackjax.adaptation.base.get_filter_adapt_info_fn(),
        mass_matrix_estimation="diagonal",
    )
    optimiser = optax.adam(0.025, b1=0, b2=0.95)
    (states, settings), _ = warm_up.run(
        jax.random.key(0), starts(chains, dimension) / 10, 0.001, optimiser, 500
    )
    kernel = jax.vmap(blackjax.dhmc(density, **settings).step)

    def step(states: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        states, _ = kernel(jax.random.split(key, chains), states)
        return states, states.position

    _, draws = jax.lax.scan(step, states, jax.random.split(jax.random.key(2), 100))
    return float((chains * draws.var((0, 1)) / draws.mean(0).var(0, ddof=1)).min())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sampler", choices=["nuts", "chees"])
    parser.add_argument("program")
    parser.add_argument("--scale", type=float, default=1, help="of the rows and groups")
    options = parser.parse_args()
    jax.config.update("jax_default_matmul_precision", "highest")
    density, zeros = large_jax.model(options.program, options.scale)
    flat, unflatten = ravel_pytree(zeros)
    started = time.monotonic()
    sample = nuts if options.sampler == "nuts" else chees
    least = sample(lambda point: density(unflatten(point)), flat.size)
    print(f"{time.monotonic() - started:.1f} s, ess {least:.0f}")


if __name__ == "__main__":
    main()
