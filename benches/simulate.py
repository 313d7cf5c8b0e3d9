"""Simulated data for the programs in `large/`."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Data = dict[str, Any]
# From a count at full size to the count that is wanted.
Size = Callable[[int], int]


def coin(rng: Generator, logit: Array) -> Array:
    return (rng.random(len(logit)) < 1 / (1 + np.exp(-logit))).astype(int)


def predictors(rng: Generator, rows: int, columns: int, factors: int = 5) -> Array:
    x = (
        rng.normal(size=(rows, columns))
        + rng.normal(size=(rows, factors)) @ rng.normal(size=(factors, columns)) / 3
    )
    return np.round(x / x.std(0), 3)


def uneven(rng: Generator, levels: int, rows: int, spread: float = 1.0) -> Array:
    """Each row's group, where the groups' sizes are lognormal."""
    weight = np.exp(spread * rng.normal(size=levels))
    return rng.choice(levels, rows, p=weight / weight.sum())


def dense(rng: Generator, size: Size) -> Data:
    n, k = size(50_000), 200
    x = predictors(rng, n, k)
    return {"N": n, "K": k, "x": x, "y": coin(rng, -0.5 + x @ rng.normal(0, 0.1, k))}


def matches(rng: Generator, size: Size) -> Data:
    n, p = size(160_000), size(4_800)
    a, b = uneven(rng, p, 2 * n, 1.5).reshape(2, n)
    b = np.where(a == b, (b + 1) % p, b)
    skill = rng.normal(size=p)
    first = coin(rng, skill[a] - skill[b]) == 1
    return {
        "N": n,
        "P": p,
        "winner": np.where(first, a, b) + 1,
        "loser": np.where(first, b, a) + 1,
    }


def items(rng: Generator, size: Size) -> Data:
    people, count = size(2_000), 100
    person, item = np.nonzero(rng.random((people, count)) < 0.75)
    logit = np.exp(rng.normal(0, 0.3, count))[item] * (
        rng.normal(size=people)[person] - rng.normal(0.3, 1, count)[item]
    )
    return {
        "N": len(item),
        "I": count,
        "J": people,
        "item": item + 1,
        "person": person + 1,
        "y": coin(rng, logit),
    }


def survey(rng: Generator, size: Size) -> Data:
    n, levels = size(100_000), [50, 6, 5, 300]
    state, age, school = (
        uneven(rng, 50, n),
        uneven(rng, 6, n, 0.3),
        uneven(rng, 5, n, 0.3),
    )
    index, x = [state, age, school, 6 * state + age], predictors(rng, n, 4)
    logit = (
        0.2
        + x @ rng.normal(0, 0.3, 4)
        + sum(
            rng.normal(0, s, m)[i]
            for s, m, i in zip([0.4, 0.3, 0.3, 0.1], levels, index)
        )
    )
    return dict(
        N=n,
        K=4,
        x=x,
        L=levels,
        ones=np.ones(n),
        y=coin(rng, logit),
        **{k: i + 1 for k, i in zip(["state", "age", "school", "cell"], index)},
    )


def slopes(rng: Generator, size: Size) -> Data:
    n, j = size(60_000), size(5_000)
    subject, time, z = (
        np.sort(uneven(rng, j, n, 0.5)),
        np.round(rng.uniform(-1, 1, n), 3),
        rng.normal(size=(2, j)),
    )
    rate = (0.5 + 0.6 * z[0])[subject] + (0.2 + 0.3 * (0.4 * z[0] + 0.917 * z[1]))[
        subject
    ] * time
    return {
        "N": n,
        "J": j,
        "subject": subject + 1,
        "time": time,
        "y": rng.poisson(np.exp(rate)),
    }


def volatility(rng: Generator, size: Size) -> Data:
    h = 0.2 * rng.normal(size=size(2_500))
    for t in range(1, len(h)):
        h[t] += 0.96 * h[t - 1]
    return {
        "T": len(h),
        "y": np.round(np.exp((h - 1) / 2) * rng.normal(size=len(h)), 5),
    }


def areas(rng: Generator, size: Size) -> Data:
    side = round(size(2_025) ** 0.5)
    cell = np.arange(side * side).reshape(side, side)
    start, end = (
        np.r_[cell[:-1].ravel(), cell[:, :-1].ravel()],
        np.r_[cell[1:].ravel(), cell[:, 1:].ravel()],
    )
    wave = np.pi * np.arange(side) / side
    basis = np.cos(np.outer(np.arange(side) + 0.5, wave))
    basis /= np.linalg.norm(basis, axis=0)
    precision = np.add.outer(2 - 2 * np.cos(wave), 2 - 2 * np.cos(wave))
    precision[0, 0] = np.inf
    field = (
        basis @ (rng.normal(size=(side, side)) / np.sqrt(precision)) @ basis.T
    ).ravel()
    log_expected = np.round(rng.normal(2, 0.5, side * side), 3)
    y = rng.poisson(
        np.exp(log_expected + 0.5 * field + 0.15 * rng.normal(size=side * side))
    )
    return dict(
        N=side * side,
        E=len(start),
        to=end + 1,
        log_expected=log_expected,
        y=y,
        **{"from": start + 1},
    )


def genes(rng: Generator, size: Size) -> Data:
    n, k = 100, size(1_500)
    x = predictors(rng, n, k)
    return {"N": n, "K": k, "x": x, "y": coin(rng, x[:, :4] @ [2, -1.5, 1, 1])}


def million(rng: Generator, size: Size) -> Data:
    n, j = size(1_000_000), size(1_000)
    x, group = predictors(rng, n, 4), uneven(rng, j, n)
    return {
        "N": n,
        "K": 4,
        "J": j,
        "x": x,
        "group": group + 1,
        "y": coin(rng, rng.normal(-0.5, 0.5, j)[group] + x @ rng.normal(0, 0.3, 4)),
    }


MODELS = [dense, matches, items, survey, slopes, volatility, areas, genes, million]


NAMES = [model.__name__ for model in MODELS]


def simulate(name: str, scale: float, seed: int) -> Data:
    """The scale multiplies the rows and the groups."""
    number = NAMES.index(name)
    rng = np.random.default_rng([seed, number])
    return MODELS[number](rng, lambda count: max(2, round(count * scale)))


def write(name: str, folder: Path, scale: float, seed: int) -> None:
    """Puts NAME.stan and NAME.json in the folder."""
    data = simulate(name, scale, seed)
    shutil.copy(Path(__file__).with_name("large") / f"{name}.stan", folder)
    text = json.dumps(data, default=np.ndarray.tolist, separators=(",", ":"))
    (folder / f"{name}.json").write_text(text)
