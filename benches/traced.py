"""Times the programs of `large/` through `models.jax`, beside their twins in Stan.

Usage: traced.py SCALE [NAME...]. It needs this package and JAX. Times include tracing and compiling.
"""

import sys
import time
import warnings
from pathlib import Path

import large_jax
import numpy as np
import simulate
from unbiased_hmc import SamplingWarning, models, sample

PROGRAMS = Path(__file__).parent / "large"


def compare(name: str, scale: float) -> float:
    data, function = simulate.simulate(name, scale, 1), large_jax.model(name, scale)
    start = time.perf_counter()
    from_stan = sample(PROGRAMS / f"{name}.stan", data, progress=False)
    middle = time.perf_counter()
    model = models.jax(*function)
    traced = time.perf_counter()
    from_jax = sample(model, progress=False)
    end = time.perf_counter()
    ratio = (end - middle) / (middle - start)
    print(
        f"{name:11} Stan {middle - start:.1f} s; JAX {end - middle:.1f} s, of which tracing {traced - middle:.1f};",
        f"ratio {ratio:.2f}; trusted {from_stan.unbiased} and {from_jax.unbiased}",
        flush=True,
    )
    return ratio


def main() -> None:
    warnings.simplefilter("ignore", SamplingWarning)
    names = sys.argv[2:] or sorted(path.stem for path in PROGRAMS.glob("*.stan"))
    print(
        f"median ratio {np.median([compare(name, float(sys.argv[1])) for name in names]):.2f}"
    )


if __name__ == "__main__":
    main()
