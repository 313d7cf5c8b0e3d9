"""Runs and saves a folder of Stan programs with no settings, beside Stan, and judges each answer.

Needs `pip install stanli`. The folder holds NAME.stan, its data as NAME.json, and perhaps
NAME.answer.json, which maps quantities to [mean, its standard error, sd]. Stan's runs are kept
as NAME.stan-result.json; delete that when the program changes. Arguments after `--` go to uhmc.

stan   clean, or warned: a divergence, R-hat above 1.01, or an effective size below 400
truth  answer: NAME.answer.json       stan: Stan's clean run
       long: a longer run with small steps     long~: the same, with a few divergences
       none: nothing that can be trusted
ours   right, WRONG, rough: exit 0, judged against the truth; rough has an error above sd / 20
       unchecked: exit 0, with no truth     untrusted, refused, slow, FAILED: no answer

A mean that a warning names for its heavy tail is not judged.
Times are processor seconds. The exit status is 1 after WRONG or FAILED, or if nothing was judged.
"""

import argparse
import json
import math
import re
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist, median
from typing import Any

from program import (
    BAD_INPUT,
    OUT_OF_TIME,
    UNTRUSTED,
    Program,
    children_seconds,
    doubted_means,
)
from truth import Means, StanRun, default_run, truth

# The chance that a sound run is called wrong, however many quantities it has.
FALSE_ALARM = 1e-4
# In posterior sds: the largest error of a useful answer, and what rounding may add to one.
ROUGH = 1 / 20
ROUNDING = 1 / 1000
# Stan is called slow beyond this many seconds.
SLOW = 15
ANSWERED = ("right", "WRONG", "rough", "unchecked")


@dataclass
class Ours:
    verdict: str
    seconds: float = math.nan
    z: float = math.nan
    quantity: str = ""
    warning: str = ""
    # The least effective sample among the means that were judged.
    least_ess: float = math.nan


@dataclass
class Row:
    name: str
    stan: StanRun | str
    truth: str
    ours: Ours

    @property
    def stan_verdict(self) -> str:
        if isinstance(self.stan, str):
            return self.stan
        return "clean" if self.stan.clean else "warned"


def distance(
    estimate: dict[str, Any] | None, mean: float, error: float, sd: float
) -> float:
    """In combined standard errors. An estimate that is missing is infinitely far."""
    if not estimate or estimate["mean"] is None or estimate["mean_se"] is None:
        return math.inf
    combined = math.hypot(estimate["mean_se"], error, ROUNDING * sd)
    return float(abs(estimate["mean"] - mean) / combined)


def judge(result: dict[str, Any], means: Means) -> Ours:
    estimates = {row["name"]: row for row in result.get("estimates", [])}
    # A mean that is said not to exist is not judged, since Stan's average is no truth then.
    if any("has no mean" in warning for warning in result["warnings"]):
        absent = {name for name, row in estimates.items() if row["mean"] is None}
        means = {name: known for name, known in means.items() if name not in absent}
    doubted = doubted_means(result)
    means = {name: known for name, known in means.items() if name not in doubted}
    if not means:
        return Ours("unchecked")
    z, quantity = max(
        (distance(estimates.get(name), *known), name) for name, known in means.items()
    )
    if z > NormalDist().inv_cdf(1 - FALSE_ALARM / (2 * len(means))):
        return Ours("WRONG", z=z, quantity=quantity)
    rough = any(
        estimates[name]["mean_se"] > ROUGH * sd for name, (_, _, sd) in means.items()
    )
    least_ess = min(
        (sd / estimates[name]["mean_se"]) ** 2 for name, (_, _, sd) in means.items()
    )
    return Ours(
        "rough" if rough else "right", z=z, quantity=quantity, least_ess=least_ess
    )


def run_ours(program: Program, means: Means, options: argparse.Namespace) -> Ours:
    before = children_seconds()
    done = program.run_and_save(
        options.uhmc, "--seed", options.seed, *options.extra, seconds=options.seconds
    )
    seconds = children_seconds() - before
    if done.returncode not in (0, UNTRUSTED):
        verdict = {BAD_INPUT: "refused", OUT_OF_TIME: "slow"}.get(
            done.returncode, "FAILED"
        )
        error = re.search(r"error: (.*)", done.stderr)
        return Ours(verdict, seconds, warning=error[1] if error else "")
    result = json.loads(done.stdout)
    ours = judge(result, means)
    ours.seconds, ours.warning = seconds, next(iter(result["warnings"]), "")
    if done.returncode == UNTRUSTED:
        ours.verdict = "untrusted"
    return ours


def figure(value: float) -> str:
    return f"{'-':>5}" if math.isnan(value) else f"{value:5.1f}"


def line(row: Row, width: int) -> str:
    ours = row.ours
    stan_seconds = math.nan if isinstance(row.stan, str) else row.stan.seconds
    cells = [
        f"{row.name:{width}}",
        f"{row.stan_verdict:6} {figure(stan_seconds)}",
        f"{row.truth:6}",
        f"{ours.verdict:9} {figure(ours.seconds)}",
        f"{figure(ours.z)} {ours.quantity:18}",
        ours.warning[:120],
    ]
    return "  ".join(cells).rstrip()


def tally(words: list[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())


def print_totals(rows: list[Row]) -> None:
    clean, warned = (
        [row.ours.verdict for row in rows if row.stan_verdict == kind]
        for kind in ("clean", "warned")
    )
    answered = sum(verdict in ANSWERED for verdict in warned)
    right = [row.ours for row in rows if row.ours.verdict == "right"]
    alarms = sum(bool(ours.warning) for ours in right)
    print(
        f"Stan is clean: {clean.count('right')} of {len(clean)} right ({tally(clean)})"
    )
    print(f"Stan warns: {answered} of {len(warned)} answered ({tally(warned)})")
    print(f"Warnings on right runs: {alarms} of {len(right)}")


def print_speeds(rows: list[Row], stan_seconds: int) -> None:
    """A run that was stopped counts as if it had ended then. If both were, neither is sooner."""
    slow, quick, whole, rougher = [], [], [], 0
    for row in rows:
        stan, ours = row.stan, row.ours
        if stan == "failed" or ours.verdict not in (*ANSWERED, "slow"):
            continue
        if stan == "slow" and (ours.verdict == "slow" or stan_seconds == 0):
            continue
        seconds = stan_seconds if isinstance(stan, str) else stan.seconds
        whole.append(seconds / ours.seconds)
        if seconds > SLOW:
            slow.append(whole[-1])
        elif row.stan_verdict == "clean":
            quick.append(whole[-1])
        if not isinstance(stan, str) and stan.means:
            rougher += ours.least_ess < min(
                (sd / error) ** 2 for _, error, sd in stan.means.values()
            )
    for label, ratios in (
        (f"Stan needs over {SLOW} s", slow),
        ("Stan is clean in less", quick),
        ("All", whole),
    ):
        if ratios:
            print(
                f"{label}: {len(ratios)} programs, a median of {median(ratios):.1f} times sooner, "
                f"least {min(ratios):.2f}, {sum(ratio < 1 for ratio in ratios)} later"
            )
    print(f"Worst means rougher than Stan's: {rougher}")


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("uhmc")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a pattern of programs' names")
    parser.add_argument("--seed", type=int, default=1, help="ours")
    parser.add_argument("--seconds", type=int, default=120, help="the most for ours")
    parser.add_argument(
        "--stan-seconds",
        type=int,
        default=20,
        help="for Stan's run; 0 uses only kept runs",
    )
    parser.add_argument(
        "--long-seconds", type=int, default=40, help="the same, for its long run"
    )
    parser.add_argument(
        "--stan-only", action="store_true", help="only make Stan's runs"
    )
    words = sys.argv[1:]
    end = words.index("--") if "--" in words else len(words)
    return parser.parse_args(words[:end], argparse.Namespace(extra=words[end + 1 :]))


def main() -> None:
    options = parse_options()
    sources = [
        path
        for path in sorted(options.folder.glob("*.stan"))
        if re.search(options.only, path.stem)
    ]
    if not sources:
        sys.exit(f"no program in {options.folder} was chosen")
    width, rows = max(len(source.stem) for source in sources), []
    print(f"{'':{width}}  stan       s  truth   ours          s  worst z{'':19}warning")
    for source in sources:
        data = source.with_suffix(".json")
        program = Program(source, data if data.exists() else None)
        stan = default_run(program, options.stan_seconds)
        origin, means = truth(program, stan, options.long_seconds)
        ours = Ours("") if options.stan_only else run_ours(program, means, options)
        rows.append(Row(source.stem, stan, origin, ours))
        print(line(rows[-1], width), flush=True)
    print(f"\nStan: {tally([row.stan_verdict for row in rows])}")
    print(f"Truth: {tally([row.truth for row in rows])}")
    if options.stan_only:
        return
    print_totals(rows)
    print_speeds(rows, options.stan_seconds)
    verdicts = {row.ours.verdict for row in rows}
    if verdicts & {"WRONG", "FAILED"}:
        sys.exit(1)
    if not verdicts & {"right", "rough"}:
        sys.exit("no answer was judged")


if __name__ == "__main__":
    main()
