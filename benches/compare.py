"""Runs `uhmc` and its peers in turn on the same cores, and prints ratios.

Needs `pip install blackjax numpyro stanli`, GNU time, and `cargo build --release`.

german   German credit at the paper's settings, against sgemm and BlackJAX
cheap    the banana and a Gaussian, against BlackJAX
numpyro  German credit, against NumPyro's NUTS
stan     Stan programs, against the built-in model and against their own loops
scaling  ten times the replicates or the dimension
rows     a logistic regression with 1,000 groups and a million rows
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

# These would hold NumPy's sgemm below the machine's limit.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)
# So that JAX can run one batch or chain on each core.
os.environ["JAX_NUM_CPU_DEVICES"] = str(len(os.sched_getaffinity(0)))

import numpy as np
import peers

PROGRAMS = Path(__file__).parent / "stan"
GERMAN_OPERATIONS = 1.204e6
# The least that we run is still about as precise as NumPyro.
NUMPYRO_PRECISION = "--target-se 0.05"

Ratios = Iterator[tuple[str, float]]


@dataclass
class Run:
    result: Any
    seconds: float
    kilobytes: int

    @property
    def rate(self) -> float:
        """Gradients a second, over the whole command."""
        return float(self.result["cost"]["gradients"] / self.seconds)

    @property
    def variance(self) -> float:
        rows = self.result["estimates"]
        return sum(row["mean_se"] ** 2 + row["second_moment_se"] ** 2 for row in rows)


@dataclass
class Bench:
    uhmc: str
    scratch: Path
    seeds: range

    def run(self, options: str, verb: str = "run") -> Run:
        command = [self.uhmc, verb, "--backend", "cpu", "--json", *options.split()]
        started = time.perf_counter()
        # GNU time, since a child of this process would start with this process's peak.
        done = subprocess.run(
            ["time", "-f", "%M", *command], capture_output=True, text=True, check=False
        )
        if done.returncode not in (0, 3):
            sys.exit(done.stderr)
        seconds, peak = time.perf_counter() - started, int(done.stderr.split()[-1])
        return Run(json.loads(done.stdout), seconds, peak)

    def stan(self, program: str, name: str, **data: Any) -> str:
        path = self.scratch / f"{name}.json"
        path.write_text(json.dumps(data, default=np.ndarray.tolist))
        return f"{os.path.relpath(PROGRAMS / program)}.stan --data {path}"


def german(bench: Bench) -> Ratios:
    hmc = peers.Hmc(peers.german_credit(), 302, 0.0125, 10).fastest([64, 256, 1024])
    for seed in bench.seeds:
        limit, peer = peers.sgemm(), hmc(2)
        rate = bench.run(f"german-credit --preset paper --seed {seed}").rate
        limit, peer = (limit + peers.sgemm()) / 2, (peer + hmc(2)) / 2
        yield "German credit, share of sgemm", rate * GERMAN_OPERATIONS / limit
        yield "German credit, times BlackJAX", rate / peer


def cheap(bench: Bench) -> Ratios:
    cases = [
        ("banana", 4096, peers.Hmc(peers.banana, 2, 1 / 500, 500), [256, 1024, 8192]),
        (
            "gaussian --dim 1000",
            1024,
            peers.Hmc(peers.gaussian, 1000, 1000**-0.25, 6),
            [4, 32, 256],
        ),
    ]
    for model, replicates, kernel, batches in cases:
        hmc = kernel.fastest(batches)
        for seed in bench.seeds:
            before = hmc(1)
            options = f"--preset paper --replicates {replicates} --seed {seed}"
            rate = bench.run(f"{model} {options}").rate
            yield f"{model}, times BlackJAX", 2 * rate / (before + hmc(1))


def numpyro(bench: Bench) -> Ratios:
    for seed in bench.seeds:
        seconds, variance = peers.nuts(seed)
        for label, options in (("no flags", ""), ("its precision", NUMPYRO_PRECISION)):
            run = bench.run(f"german-credit --seed {seed} {options}")
            yield f"{label}, times sooner than NumPyro", seconds / run.seconds
            yield f"{label}, times below NumPyro's variance", variance / run.variance


def regression(rows: int, offsets: Any = 0) -> dict[str, Any]:
    random = np.random.default_rng(1)
    design = random.normal(size=(rows, 4)).round(4)
    predictor = design @ [1, -0.5, 0.25, 0] + offsets + random.logistic(size=rows)
    return {"N": rows, "K": 4, "X": design, "y": (predictor > 0).astype(int)}


def stan(bench: Bench) -> Ratios:
    design, response = peers.german_credit_data()
    written = bench.stan(
        "german_credit", "german", N=1000, K=300, X=design[:, 1:], y=response
    )
    paper = "--preset paper --step-size 0.0125 --leapfrog-steps 10"
    paper += " -k 40 -m 400 --max-iterations 400"
    data = regression(100_000)
    for seed in bench.seeds:
        own, theirs = (bench.run(f"{m} {paper}") for m in ("german-credit", written))
        yield (
            "German credit in Stan, share of the built-in's speed",
            theirs.rate / own.rate,
        )
        loop, vector = (
            bench.run(f"{bench.stan(program, 'rows', **data)} --seed {seed}")
            for program in ("logistic_loop", "logistic")
        )
        yield (
            "a loop over 100,000 rows, times the vectorised cost",
            loop.seconds / vector.seconds,
        )


def scaling(bench: Bench) -> Ratios:
    fixed = "--preset paper -k 10 -m 100 --max-iterations 100"
    cases = {
        "replicates": [f"gaussian --replicates {n}" for n in (10_000, 100_000)],
        "dimension": [
            f"gaussian --dim {n} --leapfrog-steps 10 --replicates 256"
            for n in (1_000, 10_000)
        ],
    }
    for _ in bench.seeds:
        for name, sizes in cases.items():
            small, large = (bench.run(f"{size} {fixed}") for size in sizes)
            # The same work an iteration, whatever the pairs' meeting times.
            growth = small.rate / large.rate * (10 if name == "replicates" else 1)
            yield f"ten times the {name}, times the time", growth
            yield (
                f"ten times the {name}, times the memory",
                large.kilobytes / small.kilobytes,
            )


def rows(bench: Bench) -> Ratios:
    def grouped(count: int) -> str:
        random = np.random.default_rng(2)
        effects, group = random.normal(size=1000), random.integers(1, 1001, count)
        data = {**regression(count, effects[group - 1]), "J": 1000, "group": group}
        return bench.stan("grouped", f"rows{count}", **data)

    def tuned(model: str) -> str:
        """With no map, which only the smaller would get."""
        plan = f"{model.split()[-1]}.plan"
        bench.run(f"{model} --no-reparameterise --output {plan}", "tune")
        return f"{model} --plan {plan}"

    def gradient(model: str, iterations: int) -> float:
        """The difference of two runs leaves the set-up out."""
        options = "--replicates 64 --lag 1 -k 1"
        short, long = (
            bench.run(f"{model} {options} -m {m} --max-iterations {m}")
            for m in (2, 2 + iterations)
        )
        gradients = long.result["cost"]["gradients"] - short.result["cost"]["gradients"]
        return float((long.seconds - short.seconds) / gradients)

    small, large, points = grouped(100_000), grouped(1_000_000), bench.scratch / "none"
    plans = tuned(small), tuned(large)
    points.write_text("[]")
    for _ in bench.seeds:
        compiled = bench.run(f"{large} --at {points}", "density")
        yield "compiling, seconds", compiled.seconds
        yield "compiling, MB", compiled.kilobytes * 1024 / 1e6
        yield (
            "ten times the rows, times the time",
            gradient(plans[1], 8) / gradient(plans[0], 80),
        )


def main() -> None:
    parts = {
        part.__name__: part for part in (german, cheap, numpyro, stan, scaling, rows)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--posteriordb", help="a checkout, to compare with Stan's NUTS")
    parser.add_argument("--uhmc", default="target/release/uhmc")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    for name in options.parts:
        if name not in parts:
            parser.error(f"there is no part {name}")
        ratios = defaultdict(list)
        with tempfile.TemporaryDirectory() as scratch:
            bench = Bench(options.uhmc, Path(scratch), range(1, options.rounds + 1))
            for label, ratio in parts[name](bench):
                ratios[label].append(ratio)
        for label, values in ratios.items():
            spread = f"{min(values):.2f} to {max(values):.2f}"
            print(f"{label}: {statistics.median(values):.2f} ({spread})", flush=True)
    if options.posteriordb:
        runner = Path(__file__).with_name("posteriordb.py")
        command = ["race", options.posteriordb, "--uhmc", options.uhmc]
        subprocess.run([sys.executable, runner, *command], check=True)


if __name__ == "__main__":
    main()
