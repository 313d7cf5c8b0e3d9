"""Holds `uhmc evidence` against marginal likelihoods that are known exactly, over many seeds.

Usage: evidence.py UHMC [SEEDS] [NAME...]. It needs NumPy and SciPy.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import integrate, special, stats

# A program, its data and its log marginal likelihood.
Case = tuple[str, dict[str, Any], float]


def regression(rows: int, columns: int) -> Case:
    """Normal and inverse gamma, so the data are multivariate t."""
    random = np.random.default_rng(columns)
    x = random.normal(size=(rows, columns)) / np.sqrt(columns)
    y = x @ random.normal(size=columns) + random.normal(size=rows)
    program = """data { int N; int K; matrix[N, K] x; vector[N] y; }
        parameters { real<lower=0> v; vector[K] b; }
        model { v ~ inv_gamma(3, 3); b ~ normal(0, sqrt(v)); y ~ normal(x * b, sqrt(v)); }"""
    exact = stats.multivariate_t(shape=np.eye(rows) + x @ x.T, df=6).logpdf(y)
    return program, {"N": rows, "K": columns, "x": x.tolist(), "y": y.tolist()}, exact


def groups(count: int, centred: bool) -> Case:
    """Given the scale, the data are Gaussian. The scale is integrated by quadrature."""
    random = np.random.default_rng(count)
    s = random.uniform(1, 2, count)
    y = random.normal(1, np.hypot(s, 0.7))
    effects = "theta ~ normal(mu, tau); y ~ normal(theta, s);"
    effects = (
        effects if centred else "theta ~ std_normal(); y ~ normal(mu + tau * theta, s);"
    )
    program = f"""data {{ int J; vector[J] y; vector[J] s; }}
        parameters {{ real mu; real<lower=0> tau; vector[J] theta; }}
        model {{ mu ~ normal(0, 5); tau ~ exponential(0.5); {effects} }}"""

    def joint(tau: float) -> Any:
        return (
            stats.multivariate_normal(cov=25 + np.diag(s**2 + tau**2)).logpdf(y)
            + np.log(0.5)
            - tau / 2
        )

    area = integrate.quad(
        lambda tau: np.exp(joint(tau) - joint(0.7)), 0, 30, points=[0.7, 3]
    )[0]
    return (
        program,
        {"J": count, "y": y.tolist(), "s": s.tolist()},
        joint(0.7) + np.log(area),
    )


def simplex() -> Case:
    counts = [0, 1, 3, 8, 20, 2]
    program = """data { array[6] int y; } parameters { simplex[6] p; }
        model { p ~ dirichlet(rep_vector(0.7, 6)); y ~ multinomial(p); }"""
    return (
        program,
        {"y": counts},
        stats.dirichlet_multinomial([0.7] * 6, sum(counts)).logpmf(counts),
    )


def covariance() -> Case:
    rows, size, freedom = 20, 4, 6
    y = np.random.default_rng(4).normal(size=(rows, size)) @ np.triu(
        np.ones((size, size))
    )
    program = """data { array[20] vector[4] y; } parameters { cov_matrix[4] S; }
        model { S ~ inv_wishart(6, identity_matrix(4)); y ~ multi_normal(zeros_vector(4), S); }"""
    gammas = special.multigammaln((freedom + rows) / 2, size) - special.multigammaln(
        freedom / 2, size
    )
    scatter = np.linalg.slogdet(np.eye(size) + y.T @ y)[1]
    exact = gammas - rows * size / 2 * np.log(np.pi) - (freedom + rows) / 2 * scatter
    return program, {"y": y.tolist()}, exact


def two_modes() -> Case:
    program = "parameters { real x; } model { x ~ normal(0.5, 2); 4 ~ normal(square(x), 0.5); }"
    area = integrate.quad(
        lambda x: stats.norm.pdf(x, 0.5, 2) * stats.norm.pdf(4, x * x, 0.5),
        -5,
        5,
        points=[-2, 2],
    )[0]
    return program, {}, np.log(area)


CASES: dict[str, Callable[[], Case]] = {
    "regression-3": partial(regression, 30, 3),
    "regression-50": partial(regression, 100, 50),
    "regression-1000": partial(regression, 300, 1000),
    "centred-8": partial(groups, 8, True),
    "non-centred-8": partial(groups, 8, False),
    "centred-100": partial(groups, 100, True),
    "non-centred-100": partial(groups, 100, False),
    "simplex": simplex,
    "covariance": covariance,
    "two-modes": two_modes,
}


def timed(command: list[str]) -> tuple[dict[str, Any], float]:
    start = time.perf_counter()
    done = subprocess.run(
        [*command, "--json"], capture_output=True, text=True, timeout=600, check=False
    )
    if not done.stdout:
        sys.exit(done.stderr)
    return json.loads(done.stdout), time.perf_counter() - start


def study(uhmc: str, name: str, seeds: int, folder: Path) -> list[float]:
    """Prints a line, and returns each run's miss in its own standard errors."""
    program, data, exact = CASES[name]()
    (folder / "model.stan").write_text(program)
    (folder / "data.json").write_text(json.dumps(data))
    model = [str(folder / "model.stan"), "--data", str(folder / "data.json")]
    runs = [
        timed([uhmc, "evidence", *model, "--seed", str(seed + 1)])
        for seed in range(seeds)
    ]
    trusted = [result for result, _ in runs if result["unbiased"]]
    misses = np.array(
        [
            (result["log_evidence"] - exact) / result["log_evidence_se"]
            for result in trusted
        ]
    )
    ordinary = np.median(
        [
            timed([uhmc, "run", *model, "--seed", str(seed)])[1]
            for seed in (1, 2, 3)[:seeds]
        ]
    )
    largest = max((result["log_evidence_se"] for result in trusted), default=np.nan)
    print(
        f"{name:16} {len(trusted)} of {seeds} trusted, {np.sum(abs(misses) < 1.96)} cover;",
        f"misses have mean {misses.mean():.2f} and sd {misses.std():.2f}; largest error {largest:.3f};",
        f"{np.median([seconds for _, seconds in runs]) / ordinary:.1f} times a run of {ordinary:.2f} s",
        flush=True,
    )
    return list(misses)


def main() -> None:
    uhmc, seeds, names = (
        sys.argv[1],
        int((sys.argv[2:] or ["50"])[0]),
        sys.argv[3:] or CASES,
    )
    with tempfile.TemporaryDirectory() as folder:
        misses = np.concatenate(
            [study(uhmc, name, seeds, Path(folder)) for name in names]
        )
    print(f"{np.mean(abs(misses) < 1.96):.1%} of {len(misses)} intervals cover")


if __name__ == "__main__":
    main()
