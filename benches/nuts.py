"""Runs of NUTS that `posteriordb.py` times beside `uhmc`: Stan's, and nutpie's with its low-rank metric."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from program import Program
from truth import CHAINS, DRAWS, WARM_UP

LEAP_FROG_COLUMN = 4


@dataclass
class Run:
    # For each quantity, its draws by chain.
    draws: dict[str, NDArray[Any]]
    # Of all chains, warm-up included.
    gradients: float
    # On the processor, over all threads.
    seconds: float

    @property
    def worst_variance(self) -> float:
        """Of a mean, over its posterior variance."""
        return max(1 / effective_size(chains) for chains in self.draws.values())


def effective_size(chains: NDArray[Any]) -> float:
    """Geyer's initial positive sequence, on autocorrelations about the common mean."""
    length = chains.shape[1]
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum)[:, :length].mean(axis=0)
    pairs = (covariances / covariances[0])[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    positive = pairs[: np.argmax(np.append(pairs, 0) <= 0)]
    return float(chains.size / max(2 * positive.sum() - 1, 0.1))


def stan(program: Program, names: list[str], seed: int) -> Run:
    """With its defaults, and no C++ to compile."""
    started = time.process_time()
    fit = program.stan().sample(
        chains=CHAINS,
        warmup=WARM_UP,
        samples=DRAWS,
        seed=seed,
        save_warmup=True,
        parallel_chains=1,
        refresh=0,
    )
    seconds = time.process_time() - started
    draws = {name: fit.draws(name)[:, -DRAWS:] for name in names}
    return Run(draws, float(fit.sampler_stats[:, :, LEAP_FROG_COLUMN].sum()), seconds)


def nutpie(program: Program, seed: int, gradient_seconds: float) -> Run:
    """With its own warm-up, on Stan's unconstrained density.

    The density reaches it through Python, which would be unfair to time. So it pays `gradient_seconds`
    for each gradient, and nothing for its metric.
    """
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    model = program.stan()
    size = model.n_unconstrained

    def density(point: NDArray[Any]) -> Any:
        try:
            return model.log_prob_grad(point)
        except RuntimeError:
            return -np.inf, np.zeros(size)

    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda point: {"x": point},
        [np.dtype("float64")],
        [(size,)],
        ["x"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
            -2, 2, size
        ),
    )
    trace = nutpie.sample(
        compiled,
        chains=CHAINS,
        draws=DRAWS,
        cores=1,
        seed=seed,
        low_rank_modified_mass_matrix=True,
        progress_bar=False,
    )
    stages = trace.sample_stats, trace.warmup_sample_stats
    gradients = float(sum(stage.n_steps.sum() for stage in stages))
    points = trace.posterior.x.values
    draws = {f"x[{index + 1}]": points[:, :, index] for index in range(size)}
    return Run(draws, gradients, gradients * gradient_seconds)
