"""What Stan makes of a program, and the means that a run should be held to."""

import json
import multiprocessing
import time
import warnings
from dataclasses import asdict, dataclass
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from program import OUT_OF_TIME, Program, limit_processor

# Stan's usual thresholds, for four chains.
MAX_R_HAT = 1.01
MIN_ESS = 400
# The share of a long run's transitions that may diverge, for it to be nearly clean.
FEW_DIVERGENCES = 1e-3
# Where one draw has this share of a variance, the mean's error says nothing.
HEAVY_TAIL = 0.1
CHAINS, WARM_UP, DRAWS = 4, 1000, 1000
SMALL_STEPS = 0.99
# Roughly how much dearer an iteration is with those steps than with the default's.
SMALL_STEPS_COST = 3
LONG_DRAWS = (2 * DRAWS, 20 * DRAWS)

# For each quantity: its mean, the mean's standard error, and its sd.
Means = dict[str, list[float]]


@dataclass
class StanRun:
    means: Means
    draws: int
    divergences: int
    r_hat: float
    least_ess: float
    seconds: float

    @property
    def mixed(self) -> bool:
        return self.r_hat <= MAX_R_HAT and self.least_ess >= MIN_ESS

    @property
    def clean(self) -> bool:
        return self.mixed and self.divergences == 0

    @property
    def nearly_clean(self) -> bool:
        return self.mixed and self.divergences <= FEW_DIVERGENCES * self.draws


def sample(program: Program, **options: Any) -> StanRun:
    """Summarises the parameters. What is derived from them is right if they are."""
    started = time.process_time()
    model = program.stan()
    fit = model.sample(
        chains=CHAINS, warmup=WARM_UP, parallel_chains=1, refresh=0, **options
    )
    seconds = time.process_time() - started
    names = [name for name in model.constrained_names if np.ptp(fit[name]) > 1e-12]
    summary, means = fit.summary(names), {}
    for name, (mean, error, sd) in zip(names, summary.stats[:, :3], strict=True):
        squares = (fit[name] - mean) ** 2
        if squares.max() <= HEAVY_TAIL * squares.sum():
            means[name] = [mean, error, sd]
    return StanRun(
        means=means,
        draws=CHAINS * fit.n_draws,
        divergences=int(np.sum(fit.divergences)),
        r_hat=float(summary.r_hat.max()),
        least_ess=float(np.minimum(summary.ess_bulk, summary.ess_tail).min()),
        seconds=seconds,
    )


def sample_within(seconds: int, program: Program, **options: Any) -> dict[str, Any]:
    """The fields of a `StanRun`, or why there is none. Only a process can be stopped."""

    def work(answers: Connection) -> None:
        limit_processor(seconds)
        # These are about generated quantities, which are not compared.
        warnings.filterwarnings("ignore", "stanli: .* generated quantities")
        try:
            run = sample(program, **options)
            answers.send({**asdict(run), "clean": run.clean})
        except (RuntimeError, ValueError) as error:
            answers.send({"error": str(error)})

    context = multiprocessing.get_context("fork")
    answers, sender = context.Pipe(duplex=False)
    child = context.Process(target=work, args=(sender,))
    child.start()
    sender.close()
    try:
        return dict(answers.recv())
    except EOFError:
        child.join()
        if child.exitcode != OUT_OF_TIME:
            raise RuntimeError(f"Stan ended with status {child.exitcode}") from None
        return {"slower_than": seconds}
    finally:
        child.join()


def parse(fields: dict[str, Any]) -> StanRun | str:
    if "means" not in fields:
        return "failed" if "error" in fields else "slow"
    return StanRun(**{key: value for key, value in fields.items() if key != "clean"})


def cached(
    program: Program, key: str, seconds: int, samples: int, **options: Any
) -> StanRun | str:
    """A run from `NAME.stan-result.json`, made first if need be, or "slow" or "failed"."""
    path = program.source.with_suffix(".stan-result.json")
    runs = json.loads(path.read_text()) if path.exists() else {}
    kept = parse(runs.setdefault(key, {"slower_than": 0}))
    # A run that fell short is tried again only with more time or more draws.
    if isinstance(kept, str):
        again = runs[key].get("slower_than", seconds) < seconds
    else:
        again = not kept.nearly_clean and kept.draws < CHAINS * samples
    if again:
        runs[key] = sample_within(seconds, program, samples=samples, **options)
        draft = path.with_suffix(".partial")
        draft.write_text(json.dumps(runs))
        draft.replace(path)
    return parse(runs[key])


def default_run(program: Program, seconds: int) -> StanRun | str:
    return cached(program, "default", seconds, samples=DRAWS, seed=1)


def truth(program: Program, default: StanRun | str, seconds: int) -> tuple[str, Means]:
    """The best means that can be trusted, if any, and a word for their source."""
    answer = program.source.with_suffix(".answer.json")
    if answer.exists():
        return "answer", json.loads(answer.read_text())
    if isinstance(default, str):
        return "none", {}
    if default.clean:
        return "stan", default.means
    iteration = SMALL_STEPS_COST * default.seconds / (WARM_UP + DRAWS)
    # A quarter of the time, since the cost of an iteration is only a guess.
    draws = int(np.clip(seconds / 4 / iteration - WARM_UP, *LONG_DRAWS))
    long = cached(
        program, "long", seconds, samples=draws, delta=SMALL_STEPS, max_depth=12, seed=2
    )
    if isinstance(long, str) or not long.nearly_clean:
        return "none", {}
    return "long" if long.clean else "long~", long.means
