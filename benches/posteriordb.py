"""`uhmc` beside Stan, on the posteriors of a checkout of stan-dev/posteriordb.

Needs `pip install stanli`, which is Stan's own compiler and maths library.

density    log-density differences and gradients on each back end, against Stan's
speed      gradients per second, against Stan's on the same cores
precision  whether the gradients stay in f32, which is what keeps a run on a GPU. It tunes on the CPU

These take the posteriors that have reference means, and give `uhmc` no settings:

means      the answers of saved runs, against the reference means. One that a warning names is not judged
draws      the least bulk ESS of the draws. It needs ArviZ
race       time to the answer, and time x the worst variance of a mean, against Stan's NUTS and nutpie's;
           and the depth of a wide plan against the gradients of one of Stan's chains. It needs nutpie
quantiles  time x the variance over seeds of the 5% and 95% quantiles, against Stan's

The last two count processor seconds.
"""

import argparse
import json
import math
import os
import re
import statistics
import subprocess
import tempfile
import time
import zipfile
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import nuts
from numpy.typing import NDArray
from program import (
    BAD_INPUT,
    OUT_OF_TIME,
    UNTRUSTED,
    Program,
    children_seconds,
    doubted_means,
)

CORES = len(os.sched_getaffinity(0))
POINTS = 4
# Relative to the largest log density, and to the largest slope at each point.
TOLERANCES = {"reference": 1e-8, "cpu": 1e-3, "gpu": 1e-3}
# Over all the means compared, chance alone passes this in about one run of 500.
MAX_Z = 4.5
STEPS = 63
WIDTH = 16_384
QUANTILE_SEEDS = 16
ENOUGH_DRAWS = 1000
# The share that must be compared. A few are refused by name, or untrusted.
LEAST_COMPARED = 0.9


class Refused(Exception):
    pass


@dataclass
class Posterior:
    program: Program
    folder: Path
    reference: Path
    uhmc: str

    def ours(self, command: str, *options: object) -> Any:
        done = self.program.uhmc(self.uhmc, command, *options)
        if done.returncode in (0, UNTRUSTED):
            return json.loads(done.stdout)
        error = re.search(r"error: (?:.*column \d+: )?(.*)", done.stderr)
        if done.returncode == BAD_INPUT and error and "not supported" in error[1]:
            raise Refused(error[1])
        raise RuntimeError(done.stderr)

    def timed(self, seed: int) -> tuple[Any, float]:
        before = children_seconds()
        return self.ours("run", "--seed", seed), children_seconds() - before

    def names(self) -> list[str]:
        return list(json.loads(self.reference.read_text())["names"])

    def scratch(self, name: str, value: object) -> Path:
        path = self.folder / name
        path.write_text(json.dumps(value))
        return path


# A verdict, details, and ratios by name, in which more is better for us.
Result = tuple[str, str, dict[str, float]]


def finite_points(model: Any) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    random, found = np.random.default_rng(1), []
    for _ in range(1000):
        point = random.uniform(-1, 1, model.n_unconstrained).astype(np.float32)
        try:
            density, gradient = model.log_prob_grad(point.astype(float))
        except RuntimeError:
            continue
        if np.isfinite(density) and np.isfinite(gradient).all():
            found.append((point, density, gradient))
        if len(found) == POINTS:
            break
    points, densities, gradients = zip(*found, strict=True)
    return np.array(points, float), np.array(densities), np.array(gradients)


def density(posterior: Posterior, options: argparse.Namespace) -> Result:
    posterior.ours("density", "--at", posterior.scratch("points.json", []))
    points, densities, gradients = finite_points(posterior.program.stan())
    at, errors = posterior.scratch("points.json", points.tolist()), {}
    for backend in options.backends.split(","):
        ours = posterior.ours("density", "--at", at, "--backend", backend)
        offsets = np.array(ours["log_density"], float) - densities
        slopes = np.abs(np.array(ours["gradient"], float) - gradients).max(axis=1)
        errors[backend] = np.max(
            [
                np.ptp(offsets) / np.abs(densities).max(),
                *(slopes / np.abs(gradients).max(axis=1)),
            ]
        )
    close = all(error <= TOLERANCES[backend] for backend, error in errors.items())
    details = ", ".join(f"{backend} {error:.0e}" for backend, error in errors.items())
    return "agrees" if close else "DIFFERS", details, {}


def means(posterior: Posterior, options: argparse.Namespace) -> Result:
    reference = json.loads(posterior.reference.read_text())
    folder = posterior.folder / "run"
    run = posterior.ours("run", "--seed", options.seed, "--output", folder)
    precision = "f64" if any("f64" in text for text in run["notes"]) else "f32"
    details = f"{run['seconds']:.1f} s, {precision}"
    if not run["unbiased"]:
        return "untrusted", f"{details}: {run['warnings']}", {}
    rows = {row["name"]: row for row in run["estimates"]}
    columns = (reference[key] for key in ("names", "mean_value", "mcse_mean"))
    doubted = doubted_means(run)
    details += f", warned of {', '.join(sorted(doubted))}" if doubted else ""
    worst = max(
        0.0
        if name in doubted
        else abs(rows[name]["mean"] - mean) / math.hypot(rows[name]["mean_se"], error)
        for name, mean, error in zip(*columns, strict=True)
    )
    return (
        "agrees" if worst <= MAX_Z else "DIFFERS",
        f"|z| {worst:.1f}, {details}",
        {},
    )


def precision(posterior: Posterior, options: argparse.Namespace) -> Result:
    plan = posterior.folder / "plan.json"
    done = posterior.program.uhmc(
        posterior.uhmc, "tune", "--output", plan, seconds=options.seconds
    )
    if done.returncode == OUT_OF_TIME:
        return "slow", "", {}
    if not plan.exists():
        raise RuntimeError(done.stderr)
    if "calls a solver" in done.stdout + done.stderr:
        return "solver", "", {}
    found = json.loads(plan.read_text()).get("too_rough")
    if not found:
        return "kept", "f32", {}
    return "kept" if found["keeps_gradients"] else "moved", found["finding"], {}


def rate(work: Callable[[int], float]) -> float:
    """Gradients a second. The difference of two runs leaves the set-up out."""

    def timed(iterations: int) -> tuple[float, float]:
        started = time.perf_counter()
        return work(iterations), time.perf_counter() - started

    iterations = 2
    short = long = timed(iterations)
    while long[1] < short[1] + 0.3:
        iterations *= 3
        long = timed(iterations)
    return (long[0] - short[0]) / (long[1] - short[1])


def speed(posterior: Posterior, _: argparse.Namespace) -> Result:
    """Both take tiny steps near the mode, in trajectories of one length."""
    posterior.ours("density", "--at", posterior.scratch("points.json", []))
    model = posterior.program.stan()
    start = finite_points(model)[0][0]
    options: list[object] = ["--backend", "cpu", "--preset", "paper", "-k", 1]
    options += ["--step-size", 1e-9, "--leapfrog-steps", STEPS]
    options += ["--rwmh-probability", 0, "--replicates", 64 * CORES]
    try:
        mode = model.optimize(iter=200, init=start).unconstrained
        # Further out, a bounded parameter may round to its bound.
        start = mode if np.abs(mode).max() < 30 else start
    except RuntimeError:
        pass
    fixed = {"warmup": 0, "adapt_engaged": False, "step_size": 1e-9, "refresh": 0}
    fit = model.sample(chains=1, samples=1, max_depth=1, inits=start, **fixed)
    values = {name: fit[name][0].tolist() for name in fit.variables}
    options += ["--init", posterior.scratch("init.json", values)]
    options += ["--variables", model.constrained_names[0].split("[")[0].split(".")[0]]
    notes = []

    def ours(iterations: int) -> float:
        run = posterior.ours(
            "run", *options, "-m", iterations, "--max-iterations", iterations
        )
        notes.extend(run["notes"])
        return float(run["cost"]["gradients"])

    def stan(iterations: int) -> float:
        fit = model.sample(
            chains=CORES,
            samples=iterations,
            thin=iterations,
            max_depth=STEPS.bit_length(),
            inits=start,
            **fixed,
        )
        return float(fit.sampler_stats[:, 0, 4].sum() * iterations)

    rates = rate(ours), rate(stan)
    precision = "f64" if any("f64" in text for text in notes) else "f32"
    details = f"{rates[0]:.2e} ({precision}) against {rates[1]:.2e} gradients/s"
    return "timed", details, {"faster than Stan": rates[0] / rates[1]}


def draws(posterior: Posterior, options: argparse.Namespace) -> Result:
    import arviz

    folder = posterior.folder / "run"
    run = posterior.ours("run", "--seed", options.seed, "--output", folder)
    if not run["unbiased"]:
        return "untrusted", str(run["warnings"]), {}
    subprocess.run([posterior.uhmc, "draws", folder], check=True, capture_output=True)
    kept = arviz.from_cmdstan([str(path) for path in folder.glob("draws-?.csv")])
    variables = list({name.split("[")[0] for name in posterior.names()})
    sizes = arviz.ess(kept, var_names=variables, method="bulk")
    least = min(float(sizes[name].min()) for name in variables)
    return "enough" if least > ENOUGH_DRAWS else "few", "", {"least bulk ESS": least}


def race(posterior: Posterior, options: argparse.Namespace) -> Result:
    (run, seconds), names = posterior.timed(options.seed), posterior.names()
    wide = posterior.ours("run", "--seed", options.seed, "--width", WIDTH)
    if not (run["unbiased"] and wide["unbiased"]):
        return "untrusted", str(run["warnings"] + wide["warnings"]), {}
    rows = [row for row in run["estimates"] if row["name"] in names and row["mean_se"]]
    cost = seconds * max((row["mean_se"] / row["sd"]) ** 2 for row in rows)
    stan = nuts.stan(posterior.program, names, options.seed)
    nutpie = nuts.nutpie(posterior.program, options.seed, stan.seconds / stan.gradients)
    ratios = {"shallower": stan.gradients / nuts.CHAINS / wide["cost"]["depth"]}
    for name, rival in (("Stan", stan), ("nutpie", nutpie)):
        ratios[f"sooner than {name}"] = rival.seconds / seconds
        ratios[f"cheaper than {name}"] = rival.seconds * rival.worst_variance / cost
    return "timed", f"{seconds:.2f} s against Stan's {stan.seconds:.2f}", ratios


def quantiles(posterior: Posterior, options: argparse.Namespace) -> Result:
    """Each variance is over the posterior's, and they are averaged over the quantities."""
    names, seconds = posterior.names(), np.zeros(2)
    found = np.zeros((2, QUANTILE_SEEDS, len(names), 2))
    for turn in range(QUANTILE_SEEDS):
        run, ours = posterior.timed(options.seed + turn)
        if not run["unbiased"]:
            return "untrusted", str(run["warnings"]), {}
        stan = nuts.stan(posterior.program, names, options.seed + turn)
        seconds += ours, stan.seconds
        rows = {row["name"]: row for row in run["estimates"]}
        found[0, turn] = [
            [rows[name]["quantiles"][end]["value"] for end in (0, -1)] for name in names
        ]
        found[1, turn] = [np.quantile(stan.draws[name], [0.05, 0.95]) for name in names]
    spreads = np.array([stan.draws[name].std() for name in names])
    variances = (found / spreads[:, None]).var(axis=1).mean(axis=(1, 2))
    costs = seconds * variances
    details = f"{seconds[1] / seconds[0]:.1f} times sooner"
    return "timed", details, {"cheaper than Stan": costs[1] / costs[0]}


def load(path: Path, scratch: Path, uhmc: str) -> Posterior:
    root, entry = path.parent.parent, json.loads(path.read_text())
    with zipfile.ZipFile(root / f"data/data/{entry['data_name']}.json.zip") as archive:
        (scratch / "data.json").write_bytes(archive.read(archive.namelist()[0]))
    source = root / f"models/stan/{entry['model_name']}.stan"
    return Posterior(
        Program(source, scratch / "data.json"), scratch, reference(path), uhmc
    )


def reference(path: Path) -> Path:
    folder = "reference_posteriors/summary_statistics/mean_value/mean_value"
    return path.parent.parent / folder / path.name


def main() -> None:
    jobs = {
        job.__name__: job
        for job in (density, speed, precision, means, draws, race, quantiles)
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("job", choices=jobs)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--uhmc", default="target/release/uhmc")
    parser.add_argument("--only", default="", help="a pattern of posteriors' names")
    parser.add_argument("--backends", default="reference,cpu,gpu")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--seconds", type=int, help="the most that `precision` tunes")
    options = parser.parse_args()
    paths = sorted((options.checkout / "posterior_database/posteriors").glob("*.json"))
    if options.job not in ("density", "speed", "precision"):
        paths = [path for path in paths if reference(path).exists()]
    verdicts, all_ratios = [], defaultdict(list)
    for path in (path for path in paths if re.search(options.only, path.stem)):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                posterior = load(path, Path(scratch), options.uhmc)
                verdict, details, ratios = jobs[options.job](posterior, options)
            except Refused as refusal:
                verdict, details, ratios = "refused", str(refusal), {}
            except FileNotFoundError as missing:
                verdict, details, ratios = "missing", str(missing.filename), {}
            except RuntimeError as failure:
                verdict, details, ratios = "FAILED", str(failure), {}
        verdicts.append(verdict)
        for name, ratio in ratios.items():
            all_ratios[name].append(ratio)
            details += f"; {name} {ratio:.1f}"
        print(f"{path.stem}: {verdict}, {details.lstrip('; ')}", flush=True)
    print(", ".join(f"{verdicts.count(kind)} {kind}" for kind in sorted(set(verdicts))))
    for name, values in all_ratios.items():
        middle, mean = statistics.median(values), statistics.geometric_mean(values)
        print(
            f"{name}: median {middle:.1f}, geometric mean {mean:.1f}, least {min(values):.1f}, "
            f"{sum(value < 1 for value in values)} below 1"
        )
    if "DIFFERS" in verdicts or "FAILED" in verdicts:
        raise SystemExit(1)
    compared = sum(map(verdicts.count, ("agrees", "timed", "enough", "kept")))
    if compared == 0 or compared < LEAST_COMPARED * len(verdicts):
        raise SystemExit(f"only {compared} of {len(verdicts)} posteriors were compared")


if __name__ == "__main__":
    main()
