"""Random well-typed Stan programs: `uhmc`'s densities, gradients and generated quantities beside Stan's.

Stan is stanli (`pip install stanli`). CmdStan judges again where stanli disagrees or refuses, and alone
judges the first --whole programs, which may use what stanli lacks. It takes minutes to compile a hundred.
stan/forms.txt has the forms that the programs are made of.
"""

import argparse
import contextlib
import json
import math
import os
import random
import re
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import stanli
from numpy.typing import NDArray

POINTS = 4
DIMENSION = 24
# The bodies that CmdStan compiles as one program.
BATCH = 128
# Relative to the largest value. Stan's solvers, and its series for the Wiener density, err by nearly this.
TOLERANCE = 2e-5
TEMPLATE = """
functions {
  real own(real a) { if (a > 0.31) return a / 2; return -a; }
  real own(int n) { return n / 2; }
* tuple(real, vector) both(real a) { return (a, [a, 1, -a]'); }
  real mine_lpdf(real y, real mu) { return cauchy_lupdf(y | mu, 2); }
  real partial(array[] real y, int a, int b, real mu) { return sum(sin(y)) * mu; }
  vector job(vector all, vector one, data array[] real r, data array[] int n) { return all .* one * r[n[1]]; }
  vector slope(real t, vector y, real rate) { return [y[2], -rate * sin(y[1]), t - y[3]]'; }
  array[] real old_slope(real t, array[] real y, array[] real p, array[] real r, array[] int n) {
    return to_array_1d(slope(t, to_vector(y), p[1]));
  }
  vector equations(vector y, vector a) { return y + tanh(reverse(y)) / 2 - a; }
  real integrand(real y, real yc, array[] real p, array[] real r, array[] int n) {
    return exp(-p[1] * square(y - r[1]));
  }
}
data { int which; }
transformed data { array[3] real d = {0.4, -1.1, 1.7}; array[3] int k = {2, 3, 1}; }
parameters {
  array[3] real x; vector[3] v; matrix[3, 3] m; real<lower=0> scale; real<lower=0, upper=1> share;
  simplex[3] weights; cholesky_factor_corr[3] factor; array[2] real parts;
}
model {
  LOCALS
  MODEL
  target += local;
* target += local * pair.1 + pairs[2].2[2] * pairs[1].1;
}
generated quantities {
  real total = 0;
  {
    LOCALS
    GENERATED
    total += local;
*   total += local * pair.1 + pairs[2].2[2] * pairs[1].1;
  }
}
"""
LOCALS = """
  real local = 0.2;
* complex z = to_complex(parts[1], parts[2]);
* tuple(real, vector[3]) pair = (x[1], v);
* array[3] tuple(real, vector[3]) pairs = {pair, (1, m[:, 1]), both(x[2])};
"""
OUTLINE = "<statement> <statement> target += tanh(<any> / 9);"
HOLE = re.compile(r"<(\w+)>")
ONLY_IN_MODEL = re.compile(r" ~ |_lupdf")
# Chains that stay at their start, so that the means are the quantities there.
STANDING = "--preset paper --step-size 1e-30 --leapfrog-steps 1 --rwmh-probability 0 -k 0 -m 0 --replicates 2"

Forms = dict[str, list[str]]
Values = dict[str, Any]
# A program's model block goes by its seed, and its generated quantities by minus that.
Bodies = dict[int, str]


class Stan(Protocol):
    """Both raise RuntimeError, or give NaN, where Stan rejects."""

    def density(self, point: list[float]) -> NDArray[np.float64]:
        """The log density, and then the gradient."""

    def total(self, values: Values) -> float: ...


def kept_lines(text: str, is_whole: bool) -> list[str]:
    lines = (line for line in text.splitlines() if is_whole or not line.startswith("*"))
    return [line.removeprefix("*") for line in lines]


@cache
def read_forms(is_whole: bool, in_model: bool) -> Forms:
    forms = defaultdict(list)
    for line in kept_lines(
        (Path(__file__).parent / "stan" / "forms.txt").read_text(), is_whole
    ):
        if (
            line
            and not line.startswith("#")
            and (in_model or not ONLY_IN_MODEL.search(line))
        ):
            kind, form = line.split(": ", 1)
            forms[kind].append(form)
    return forms


def fill(form: str, forms: Forms, depth: int, stream: random.Random) -> str:
    """At the bottom, a kind takes a form with no holes, or else its first."""

    def choose(hole: re.Match[str]) -> str:
        if hole[1] == "depth":
            return str(depth).replace("-", "_")
        choices = forms[hole[1]]
        if depth <= 0:
            choices = [each for each in choices if not HOLE.search(each)] or choices[:1]
        text = fill(stream.choice(choices), forms, depth - 1, stream)
        return text if hole[1] == "statement" else f"({text})"

    return HOLE.sub(choose, form)


def random_body(which: int, is_whole: bool) -> str:
    return fill(OUTLINE, read_forms(is_whole, which > 0), 3, random.Random(str(which)))


def random_values(stream: random.Random) -> Values:
    def uniform(*shape: int) -> NDArray[np.float64]:
        return np.reshape(
            [stream.uniform(-1, 1) for _ in range(math.prod(shape))], shape
        )

    weights, factor = np.exp(uniform(3)), np.tril(uniform(3, 3)) + 2 * np.eye(3)
    values = {"x": uniform(3), "v": uniform(3), "m": uniform(3, 3), "parts": uniform(2)}
    values |= {
        "scale": np.exp(uniform()),
        "share": 0.5 + 0.4 * uniform(),
        "weights": weights / weights.sum(),
    }
    values["factor"] = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    return {name: value.tolist() for name, value in values.items()}


def program_text(bodies: Bodies, is_whole: bool) -> str:
    """The data choose one body, so that CmdStan compiles them all at once."""
    model, generated = [], []
    for which, body in bodies.items():
        if which > 0:
            model.append(f"if (which == {which}) {{ {body} }}")
        else:
            # A draw sends the block to uhmc's interpreter. Without one it is part of the graph.
            draw = "total += bernoulli_rng(0);" if which % 2 else ""
            generated.append(
                f"if (which == {which}) {{ {draw} {body.replace('target +=', 'total +=')} }}"
            )
    text = "\n".join(kept_lines(TEMPLATE.replace("LOCALS", LOCALS), is_whole))
    return text.replace("MODEL", "\n".join(model)).replace(
        "GENERATED", "\n".join(generated)
    )


def scratch(folder: Path, name: str, value: object) -> Path:
    path = folder / f"{name}.json"
    path.write_text(json.dumps(value))
    return path


class Stanli:
    """It lacks many functions in generated quantities, so it runs every body in the model block."""

    def __init__(self, body: str) -> None:
        text = program_text({1: body}, False).split("generated quantities")[0]
        self.model = stanli.Model(stan_code=text, data={"which": 1})

    def density(self, point: list[float]) -> NDArray[np.float64]:
        return np.append(*self.model.log_prob_grad(np.array(point)))

    def total(self, values: Values) -> float:
        point = list(self.model.unconstrain(values))
        return float(self.density(point)[0] - Stanli("local = 0;").density(point)[0])


@dataclass
class CmdStan:
    executable: Path
    which: int

    def row(self, method: str) -> dict[str, float]:
        data, table = (
            scratch(self.executable.parent, "data", {"which": self.which}),
            self.executable.with_suffix(".csv"),
        )
        words = f"{method} data file={data} output file={table} sig_figs=17"
        if subprocess.run(
            [self.executable, *words.split()], capture_output=True, check=False
        ).returncode:
            raise RuntimeError
        names, numbers = (
            line.split(",")
            for line in table.read_text().splitlines()
            if not line.startswith("#")
        )
        return dict(zip(names, map(float, numbers), strict=True))

    def density(self, point: list[float]) -> NDArray[np.float64]:
        given = scratch(self.executable.parent, "point", {"params_r": point})
        return np.array(
            list(self.row(f"log_prob unconstrained_params={given}").values())
        )

    def total(self, values: Values) -> float:
        given = scratch(self.executable.parent, "init", values)
        method = f"sample num_samples=1 num_warmup=0 adapt engaged=0 algorithm=fixed_param init={given}"
        return self.row(method)["total"]


@dataclass
class Trial:
    uhmc: str
    program: Path
    which: int
    stan: Stan

    def ours(self, command: str, options: str) -> subprocess.CompletedProcess[str]:
        data = scratch(self.program.parent, "data", {"which": self.which})
        words = f"{command} {self.program} --data {data} --json {options}".split()
        return subprocess.run(
            [self.uhmc, *words],
            capture_output=True,
            text=True,
            timeout=600,
            check=False,
        )

    def judge_density(self) -> str:
        stream = random.Random(self.which)
        points = [
            [stream.uniform(-1, 1) for _ in range(DIMENSION)] for _ in range(POINTS)
        ]
        theirs = np.full((POINTS, DIMENSION + 1), np.nan)
        for index, point in enumerate(points):
            with contextlib.suppress(RuntimeError):
                theirs[index] = self.stan.density(point)
        at = scratch(self.program.parent, "points", points)
        done = self.ours("density", f"--at {at} --backend reference")
        finite = list(np.flatnonzero(np.isfinite(theirs[:, 0])))
        if done.returncode:
            return (
                "both reject"
                if not finite and "not finite" in done.stderr
                else "DISAGREES: " + done.stderr
            )
        found = json.loads(done.stdout)
        ours = np.column_stack([found["log_density"], found["gradient"]]).astype(float)
        if finite != list(np.flatnonzero(np.isfinite(ours[:, 0]))):
            return f"DISAGREES on where it is finite: {ours[:, 0]} and Stan's {theirs[:, 0]}"
        for index in finite:
            gaps = np.abs(ours[index] - theirs[index])
            gaps[0] = abs(
                (ours[index, 0] - ours[finite[0], 0])
                - (theirs[index, 0] - theirs[finite[0], 0])
            )
            # Stan's gradient is NaN wherever a side that is not taken has no slope.
            known = np.isfinite(theirs[index])
            if not np.all(
                gaps[known] <= TOLERANCE * max(1, np.abs(theirs[index, known]).max())
            ):
                return f"DISAGREES by {gaps[0]:.1e} in the density and {gaps[1:].max():.1e} in a slope"
        return "agrees" if finite else "both reject"

    def judge_generated(self) -> str:
        values, theirs = random_values(random.Random(self.which)), math.nan
        with contextlib.suppress(RuntimeError):
            theirs = self.stan.total(values)
        # Stan then loses the whole block, and uhmc only what the failed statement assigns.
        if math.isnan(theirs):
            return "rejected by stan"
        init = scratch(self.program.parent, "init", values)
        done = self.ours(
            "run", f"--init {init} --variables total --backend cpu {STANDING}"
        )
        ours = json.loads(done.stdout)["estimates"][0]["mean"] if done.stdout else None
        if ours is None:
            return (
                "agrees"
                if done.stdout and math.isinf(theirs)
                else f"DISAGREES with {theirs}: {done.stderr}"
            )
        is_close = abs(ours - theirs) <= TOLERANCE * max(1, abs(theirs))
        return "agrees" if is_close else f"DISAGREES: {ours}, and Stan's {theirs}"

    def verdict(self) -> str:
        return self.judge_density() if self.which > 0 else self.judge_generated()


def stanli_verdict(uhmc: str, program: Path, which: int, body: str) -> str:
    program.write_text(program_text({which: body}, False))
    try:
        return Trial(uhmc, program, which, Stanli(body)).verdict()
    except RuntimeError as refusal:
        return f"REFUSED: {refusal}"


def by_stanli(bodies: Bodies, uhmc: str, folder: Path) -> dict[int, str]:
    """Leaves out the bodies that stanli refuses, crashes on or disagrees on."""
    program, verdicts = folder / "program.stan", {}
    worker = ProcessPoolExecutor(1)
    for which, body in bodies.items():
        try:
            verdict = worker.submit(stanli_verdict, uhmc, program, which, body).result()
        except BrokenProcessPool:
            verdict, worker = "CRASHED", ProcessPoolExecutor(1)
        if verdict.islower():
            verdicts[which] = verdict
        else:
            print(f"{which} goes from stanli to CmdStan: {verdict}", flush=True)
    worker.shutdown()
    return verdicts


def by_cmdstan(
    bodies: Bodies, uhmc: str, folder: Path, cmdstan: Path
) -> dict[int, str]:
    program, verdicts, items = folder / "program.stan", {}, list(bodies.items())
    batches = {
        folder / f"from{first}": dict(items[first : first + BATCH])
        for first in range(0, len(items), BATCH)
    }
    for executable, batch in batches.items():
        executable.with_suffix(".stan").write_text(program_text(batch, True))
    make = ["make", "--silent", f"--jobs={os.cpu_count()}", "-C", str(cmdstan), "O=0"]
    subprocess.run([*make, *map(str, batches)], check=True)
    for executable, batch in batches.items():
        for which, body in batch.items():
            program.write_text(program_text({which: body}, True))
            verdicts[which] = Trial(
                uhmc, program, which, CmdStan(executable, which)
            ).verdict()
            if not verdicts[which].islower():
                print(f"{which} {verdicts[which]}\n  {body}", flush=True)
    return verdicts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cmdstan", type=Path, help="its folder")
    parser.add_argument("--uhmc", default="target/release/uhmc")
    parser.add_argument("--programs", type=int, default=2000)
    parser.add_argument("--whole", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1, help="that of the first program")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.programs)
    whole, plain = (
        {
            which: random_body(which, is_whole)
            for seed in some
            for which in (seed, -seed)
        }
        for some, is_whole in (
            (seeds[: options.whole], True),
            (seeds[options.whole :], False),
        )
    )
    with tempfile.TemporaryDirectory() as folder:
        verdicts = by_stanli(plain, options.uhmc, Path(folder))
        rest = whole | {
            which: body for which, body in plain.items() if which not in verdicts
        }
        print(
            f"stanli has judged {len(verdicts)} blocks, and left {len(rest)}",
            flush=True,
        )
        if rest:
            verdicts |= by_cmdstan(rest, options.uhmc, Path(folder), options.cmdstan)
    is_right = True
    for block, sign in (("model", 1), ("generated quantities", -1)):
        found = (verdicts[sign * seed] for seed in seeds)
        tally = Counter(
            verdict if verdict.islower() else "disagrees" for verdict in found
        )
        print(block, dict(tally))
        is_right &= tally["disagrees"] == 0 and tally["agrees"] >= options.programs / 2
    sys.exit(not is_right)


if __name__ == "__main__":
    main()
