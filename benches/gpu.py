"""Measures a GPU on the nine programs of `large/` and on German credit, with no settings, and on two runs of the paper.

Needs NumPy. With JAX, NumPyro and BlackJAX installed, --peers times their samplers on the same card.

By default each program is run with `gpu`, `cpu` and `auto`. Times are on the clock, for the whole command.
The counts are from `--profile`, and those for a step or a batch are from the pairs' stage.

With --count, any adapter will do. Each program is tuned and run on the CPU, at the width that hardware would get.
All of that run but its chains' moves is the host's own work, and is timed. A few pairs then take two iterations of
its plan in the kernels that hardware gets, which gives the counts for a step. The device's seconds are projected from
those counts and an H100's rates. The paper's runs have fixed settings, and are projected from their first chains. Their
host's seconds are scaled up from a few pairs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import simulate
from large import run

GERMAN = "german-credit"
CHAINS = 256
# A batch of the usual stages has about so many lanes.
BATCH = 128
# Each of the paper's runs: its model and settings, and its k and pairs. Its m is 10 k.
PAPER = {
    "table-1": (f"{GERMAN} --preset paper", 330, 1000),
    "pines": ("pines --grid 64 --metric model --preset paper", 71, 256),
}
# Measured on an H100 through wgpu, with hand-written kernels.
START_SECONDS = 0.6
DISPATCH_SECONDS = 2.5e-6
PRODUCT_OPERATION_SECONDS = 1 / 3.2e13
# These two give about the times of the hand-written kernels for `million` and `matches`.
ROW_VALUE_SECONDS = 5.4e-14
ROW_GATHER_SECONDS = 1.2e-12
# The longest that a generated shader took to compile.
SHADER_SECONDS = 0.03
# A round trip with so many bytes in both directions together.
TRIP_SECONDS = {0: 64e-6, 8e6: 1e-3, 64e6: 34e-3}
# Not measured. A turn is two loads from the card's second-level cache, and an operand is 16 bytes from there at 5 TB/s.
SCRIPT_TURN_SECONDS = 5e-7
SCRIPT_OPERAND_SECONDS = 3.2e-12
# The most that a run compiles.
SHADERS = 8

Counts = dict[str, float]


def model_words(name: str, folder: Path) -> list[str]:
    if name == GERMAN:
        return [name]
    if name in PAPER:
        words, k, pairs = PAPER[name]
        return f"{words} -k {k} -m {10 * k} --replicates {pairs}".split()
    return [str(folder / f"{name}.stan"), "--data", str(folder / f"{name}.json")]


def pairs_stage(result: dict[str, Any]) -> dict[str, Any]:
    stages = result["profile"]["stages"]
    return next(stage for stage in stages if stage["name"] == "running the pairs")


def host_seconds(stages: list[dict[str, Any]]) -> float:
    return sum(float(stage["seconds"] - stage["moving_seconds"]) for stage in stages)


def measure(options: argparse.Namespace, name: str, folder: Path) -> str:
    runs = {
        backend: run(
            options.uhmc,
            model_words(name, folder),
            options.seconds,
            "--profile",
            "--backend",
            backend,
        )
        for backend in ("gpu", "cpu", "auto")
    }
    parts = [f"{backend} {own.describe()}" for backend, own in runs.items()]
    result = runs["gpu"].result
    if result and "gpu" in (stage := pairs_stage(result)):
        counts, profile = stage["gpu"], result["profile"]
        parts += [
            f"on {result['device']}",
            f"{host_seconds(profile['stages']):.1f} s of it on the host",
            f"{profile['shaders']} shaders, {profile['engines']} engines",
            f"{counts['dispatches'] / counts['steps']:.1f} dispatches a step",
            f"{counts['lanes'] / counts['round_trips']:.0f} lanes a batch of {result['replicates']} pairs",
            f"{1e6 * CHAINS * stage['moving_seconds'] / stage['gradients']:.0f} us for {CHAINS} gradients",
        ]
    if options.peers and name not in PAPER:
        parts += [time_peer(options, sampler, name) for sampler in ("nuts", "chees")]
    return " | ".join(parts)


def time_peer(options: argparse.Namespace, sampler: str, name: str) -> str:
    script = Path(__file__).with_name("large_peers.py")
    words = [sys.executable, str(script), sampler, name, f"--scale={options.scale}"]
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, check=True, timeout=options.seconds
        )
    except subprocess.TimeoutExpired:
        return f"{sampler} over {options.seconds:.0f} s"
    return f"{sampler} {done.stdout.strip()}"


def brief_run(uhmc: str, words: list[str], options: str) -> dict[str, Any]:
    """Two iterations, in the kernels that hardware gets."""
    brief = "--lag 1 -k 1 -m 1 --max-iterations 2 --draws 0 --backend gpu --profile"
    done = subprocess.run(
        [uhmc, "run", *words, *brief.split(), *options.split(), "--json"],
        capture_output=True,
        text=True,
        check=False,
        env={**os.environ, "UHMC_HARDWARE_KERNELS": "1"},
    )
    if not done.stdout:
        raise SystemExit(done.stderr)
    result: dict[str, Any] = json.loads(done.stdout)
    return result


def few_pairs(uhmc: str, words: list[str], pairs: int, steps: int) -> Counts:
    """What the pairs' stage asks of the adapter, in trajectories of so many steps."""
    options = f"--replicates {pairs} --leapfrog-steps {steps}"
    result = brief_run(uhmc, words, options)
    if "f64" in result["device"]:
        print(f"this one runs on {result['device']}")
    stage = pairs_stage(result)
    return {**stage["gpu"], "gradients": stage["gradients"]}


def trip_seconds(size: float) -> float:
    """On straight lines between the measured sizes, and at the last one's rate beyond it."""
    sizes, seconds = zip(*TRIP_SECONDS.items(), strict=True)
    return float(np.interp(size, sizes, seconds)) * max(size / sizes[-1], 1)


@dataclass
class Size:
    """Of a whole run."""

    depth: float
    gradients: float
    moves: float
    # On the host: between the chains' moves, and all the rest.
    between_seconds: float
    other_seconds: float
    # Two take turns on the device, each while the host works on the other.
    batches: int = 1


def project(uhmc: str, words: list[str], size: Size) -> str:
    # Differences leave out the ends of a move, and tell a lane's own bytes from those that all lanes share.
    short, long, wider_short, wider_long = (
        few_pairs(uhmc, words, pairs, steps) for pairs in (2, 4) for steps in (2, 4)
    )
    step, wider = (
        {
            key: (more[key] - fewer[key]) / (more["steps"] - fewer["steps"])
            for key in more
        }
        for fewer, more in ((short, long), (wider_short, wider_long))
    )
    lanes = wider["gradients"] - step["gradients"]
    each = {key: (wider[key] - step[key]) / lanes for key in step}
    memory = step["memory_bytes"] + each["memory_bytes"] * (CHAINS - step["gradients"])
    waits = (
        step["dispatches"] * DISPATCH_SECONDS
        + step["script_turns"] * SCRIPT_TURN_SECONDS
    )
    lane = (
        each["product_operations"] * PRODUCT_OPERATION_SECONDS
        + each["row_values"] * ROW_VALUE_SECONDS
        + each["row_gathers"] * ROW_GATHER_SECONDS
        + each["script_operands"] * SCRIPT_OPERAND_SECONDS
    )
    batch = max(BATCH, size.gradients / size.depth / size.batches)
    start = START_SECONDS + SHADERS * SHADER_SECONDS
    steps = size.batches * size.depth * waits + size.gradients * lane
    bus = size.moves / batch * trip_seconds(batch * long["bus_bytes"] / long["lanes"])
    moving = max(steps + bus, size.between_seconds + (steps + bus) / size.batches)
    host = size.between_seconds + size.other_seconds
    return (
        f"{step['dispatches']:.1f} dispatches, {step['script_turns']:.0f} turns and "
        f"{memory / 1e6:.0f} MB a step of {CHAINS} | {host:.1f} s on this host | "
        f"projected: {1e6 * (waits + CHAINS * lane):.0f} us a step; {start:.1f} s to start, {steps:.1f} s of steps, "
        f"{bus:.1f} s on the bus; {start + size.other_seconds + moving:.1f} s in all"
    )


def count_paper(options: argparse.Namespace, name: str) -> str:
    text, k, pairs = PAPER[name]
    words, iterations, few = text.split(), 10 * k, 32
    brief = f"--replicates {few} -k {k} -m {iterations} --backend cpu --profile"
    result = run(options.uhmc, words, options.seconds, *brief.split()).result
    if result is None:
        return f"over {options.seconds:.0f} s on the cpu"
    depth = iterations * result["settings"]["leapfrog_steps"]
    between = host_seconds([pairs_stage(result)])
    other = host_seconds(result["profile"]["stages"]) - between
    size = Size(
        depth,
        depth * pairs,
        iterations * pairs,
        between * pairs / few,
        other,
        batches=2,
    )
    return project(options.uhmc, words, size)


def count(options: argparse.Namespace, name: str, folder: Path) -> str:
    if name in PAPER:
        return count_paper(options, name)
    words, saved = model_words(name, folder), folder / f"{name}-plan.json"
    untuned = "--preset paper --step-size 1e-6 --leapfrog-steps 1 --replicates 2"
    width = brief_run(options.uhmc, words, untuned)["settings"]["width"]
    # Narrower plans are alike, and their depth would count each batch as several.
    wide = ["--backend=cpu", f"--width={max(width, BATCH)}"]
    whole = run(options.uhmc, words, options.seconds, *wide, "--profile").result
    if whole is None:
        return f"over {options.seconds:.0f} s on the cpu"
    tuning = [options.uhmc, "tune", *words, *wide, f"--output={saved}"]
    subprocess.run(tuning, capture_output=True, check=True)
    gradients, depth = whole["cost"]["gradients"], whole["cost"]["depth"]
    moves = gradients / (whole["settings"]["leapfrog_steps"] + 1)
    stages = whole["profile"]["stages"]
    between = host_seconds([stage for stage in stages if stage["gradients"]])
    size = Size(depth, gradients, moves, between, host_seconds(stages) - between)
    return project(options.uhmc, [*words, "--plan", str(saved)], size)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("uhmc")
    parser.add_argument("--count", action="store_true")
    parser.add_argument("--peers", action="store_true")
    parser.add_argument("--scale", type=float, default=1, help="of the rows and groups")
    parser.add_argument("--only", default=",".join([GERMAN, *simulate.NAMES, *PAPER]))
    parser.add_argument("--seconds", type=float, default=300, help="the most for a run")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only.split(","):
            if name in simulate.NAMES:
                simulate.write(name, Path(scratch), options.scale, 1)
            line = (count if options.count else measure)(options, name, Path(scratch))
            print(f"{name:14} {line}", flush=True)


if __name__ == "__main__":
    main()
