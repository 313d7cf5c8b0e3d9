"""Times the nine programs of `large/` with no settings, beside another build if one is given.

Needs NumPy. Each program is run by one build and then the other, so that both see the same machine.
Times are on the clock, for the whole command.

ess     the least effective sample of a mean
set-up  seconds in fits, probes and building engines, from `--profile`
z       the largest difference between the builds' means, in standard errors

With --keep the programs and data stay in a folder, where corpus.py can judge them against Stan.
"""

import argparse
import json
import math
import statistics
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import simulate

# The other stages with no gradients of chains are set-up.
NOT_SET_UP = ("reading the model and data", "choosing the device", "other")


@dataclass
class Run:
    seconds: float
    # None if it was stopped.
    result: dict[str, Any] | None

    def describe(self) -> str:
        if self.result is None:
            return f"over {self.seconds:.0f} s"
        sizes = (row["effective_sample_size"] for row in self.result["estimates"])
        verdict = "" if self.result["unbiased"] else ", UNTRUSTED"
        thousands = self.result["cost"]["gradients"] / 1000
        return f"{self.seconds:.1f} s, {thousands:.0f}k gradients, ess {min(filter(None, sizes)):.0f}{verdict}"


def run(uhmc: str, model: list[str], limit: float, *options: str) -> Run:
    words = [uhmc, "run", *model, "--json", *options]
    started = time.monotonic()
    try:
        done = subprocess.run(
            words, capture_output=True, text=True, check=False, timeout=limit
        )
    except subprocess.TimeoutExpired:
        return Run(limit, None)
    if not done.stdout:
        raise SystemExit(done.stderr)
    return Run(time.monotonic() - started, json.loads(done.stdout))


def set_up_seconds(result: dict[str, Any]) -> float:
    stages = (stage for stage in result["profile"]["stages"] if not stage["gradients"])
    return sum(stage["seconds"] for stage in stages if stage["name"] not in NOT_SET_UP)


def largest_z(ours: dict[str, Any], theirs: dict[str, Any]) -> float:
    return max(
        abs(one["mean"] - other["mean"]) / math.hypot(one["mean_se"], other["mean_se"])
        for one, other in zip(ours["estimates"], theirs["estimates"], strict=True)
        if one["mean_se"] and other["mean_se"]
    )


def compare(options: argparse.Namespace, folder: Path) -> None:
    ratios = []
    for name in options.only.split(","):
        simulate.write(name, folder, options.scale, options.seed)
        program = [str(folder / f"{name}.stan"), f"--data={folder / name}.json"]
        ours = run(options.uhmc, program, options.seconds, "--profile")
        line = f"{name:10} {ours.describe()}"
        if ours.result:
            line += f", set-up {set_up_seconds(ours.result):.1f} s"
        if options.against:
            theirs = run(options.against, program, options.seconds)
            ratios.append(theirs.seconds / ours.seconds)
            line += f" | {theirs.describe()} | {ratios[-1]:.1f} times sooner"
            if ours.result and theirs.result:
                line += f", z {largest_z(ours.result, theirs.result):.1f}"
        print(line, flush=True)
    if ratios:
        print(
            f"times sooner: median {statistics.median(ratios):.1f}, least {min(ratios):.1f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("uhmc")
    parser.add_argument("--against", help="another build")
    parser.add_argument("--scale", type=float, default=1, help="of the rows and groups")
    parser.add_argument("--only", default=",".join(simulate.NAMES))
    parser.add_argument("--seed", type=int, default=1, help="of the data")
    parser.add_argument("--seconds", type=float, default=300, help="the most for a run")
    parser.add_argument("--keep", type=Path, help="a folder for the programs and data")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        compare(options, folder)


if __name__ == "__main__":
    main()
