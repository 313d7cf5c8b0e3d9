"""Traced densities and their gradients, against JAX's own."""

import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from jax.scipy import linalg, special

from unbiased_hmc import InputError, _native, evidence, models, resume, sample

SIZE = 6
# Set this to 1000 for a thorough look.
PROGRAMS = int(os.environ.get("UHMC_TRACED_PROGRAMS", "40"))

Random = np.random.Generator
Step = Callable[[Any, Any, Random], Any]


def positive(x: Any) -> Any:
    return 0.3 + jnp.exp(jnp.tanh(x))


def covariance(x: Any, y: Any) -> Any:
    return jnp.outer(x, x) + jnp.diag(positive(y))


def solve(x: Any, y: Any, r: Random) -> Any:
    left, lower, transposed, ones, known = map(bool, r.random(5) < 0.5)
    matrix = covariance(r.normal(size=SIZE), np.zeros(SIZE)) if known else covariance(x, y)
    options = {"left_side": left, "lower": lower, "transpose_a": transposed, "unit_diagonal": ones}
    return lax.linalg.triangular_solve(matrix, y.reshape((-1, 1) if left else (1, -1)), **options).ravel()


def recursion(x: Any, y: Any, r: Random) -> Any:
    def turn(state: Any, inputs: Any) -> Any:
        return jnp.tanh(state * y[0] + inputs[0]) + inputs[1], state

    inputs = (jnp.tile(x, 3), r.normal(size=3 * SIZE))
    last, states = lax.scan(turn, y[1], inputs, reverse=bool(r.random() < 0.5))
    return last + states[::3]


def long_rows(x: Any, y: Any, r: Random) -> Any:
    groups, design = r.integers(SIZE, size=12_000), r.normal(size=(12_000, SIZE))
    rows = jax.nn.log_sigmoid(x[groups] + design @ y) * r.integers(2, size=12_000)
    return jax.ops.segment_sum(rows, groups[::-1], SIZE) / 1000 + jnp.log(jnp.exp(rows).sum())


@jax.custom_jvp
def cube(x: Any) -> Any:
    return x**3


cube.defjvp(lambda values, slopes: (cube(*values), 3 * values[0] ** 2 * slopes[0]))

ANY = [jnp.sin, jnp.cos, jnp.arctan, jnp.sinh, jnp.cosh, jnp.arcsinh, jnp.expm1, jnp.exp2, jnp.abs, cube]
ANY += [jax.nn.softplus, jax.nn.sigmoid, jax.nn.relu, jax.nn.softmax, jax.nn.log_softmax, jax.nn.elu]
ANY += [special.erf, special.erfc, special.ndtr, special.log_ndtr, special.i0e, special.i1e, jnp.flip]
ANY += [jnp.cumsum, jnp.cumprod, lax.cumlogsumexp, jnp.square]
POSITIVE = [jnp.log, jnp.log1p, jnp.sqrt, lax.rsqrt, special.gammaln, special.digamma, jnp.reciprocal]
UNIT = [jnp.arcsin, jnp.arccos, jnp.arctanh, jnp.tan, special.logit, special.erfinv, special.ndtri]
PAIRS = [jnp.add, jnp.subtract, jnp.multiply, jnp.logaddexp]
POSITIVE_PAIRS = [jnp.divide, jnp.power, jnp.arctan2, special.xlogy, special.xlog1py, special.gammainc]
REDUCTIONS = [jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.mean, jnp.var, special.logsumexp]


def pick(choices: list[Any], r: Random) -> Any:
    return choices[r.integers(len(choices))]


STEPS: list[Step] = [
    *[lambda x, y, r: pick(ANY, r)(x)] * 4,
    lambda x, y, r: pick(POSITIVE, r)(positive(x)),
    lambda x, y, r: pick(UNIT, r)(0.5 + 0.4 * jnp.tanh(x)),
    lambda x, y, r: pick(PAIRS, r)(x, y),
    lambda x, y, r: pick(POSITIVE_PAIRS, r)(positive(x), positive(y)),
    lambda x, y, r: pick(REDUCTIONS, r)(
        jnp.outer(x, y) + r.normal(size=(SIZE, SIZE)), axis=int(r.integers(2))
    ),
    lambda x, y, r: jnp.maximum(x, y + r.normal(size=SIZE)) + jnp.clip(y, -0.31, 0.52),
    lambda x, y, r: jnp.where((x > 0.1) & (r.random(SIZE) < 0.7) | (y <= -0.4), x, 2 * y),
    lambda x, y, r: x[r.integers(-SIZE, SIZE, SIZE)] + jnp.take(y, r.integers(9, size=SIZE), fill_value=2),
    lambda x, y, r: jnp.take_along_axis(x.reshape(2, 3), r.integers(3, size=(2, 3)), 1).T.ravel(),
    lambda x, y, r: x.at[r.integers(8, size=4)].add(y[:4]).at[r.permutation(SIZE)[:2]].set(y[4:]),
    lambda x, y, r: x.reshape(3, 2).at[r.integers(3, size=3), 1:].add(y[:3, None]).ravel(),
    lambda x, y, r: lax.dynamic_update_slice(x, lax.dynamic_slice(y, [r.integers(8)], [2]), [r.integers(8)]),
    lambda x, y, r: lax.pad(x[:3], y[0], [(2, -1, 1)]) + jnp.concatenate(jnp.split(y, [2])[::-1]),
    lambda x, y, r: r.normal(size=(SIZE, SIZE)) @ x + y @ r.normal(size=(SIZE, SIZE)),
    lambda x, y, r: jnp.einsum("bij,bj->ib", jnp.outer(x, y)[:3].reshape(2, 3, 3), y.reshape(2, 3)).ravel(),
    lambda x, y, r: jnp.linalg.cholesky(covariance(x, y)) @ y,
    lambda x, y, r: linalg.cho_solve(
        linalg.cho_factor(covariance(jnp.tile(x, 2), jnp.tile(y, 2))), np.ones(12)
    )[3:9],
    lambda x, y, r: lax.cond(x[0] > 0.1, lambda: jnp.sqrt(x[0]) * y, lambda: y + x),
    lambda x, y, r: lax.switch(r.integers(3), [jnp.sin, jnp.cos, jnp.tanh], x),
    lambda x, y, r: lax.fori_loop(0, SIZE, lambda i, own: own.at[i].add(own[i - 1] * y[i]), x),
    lambda x, y, r: x.at[r.integers(8, size=4)].max(y[:4] + 0.1).at[2].divide(positive(y[0])),
    lambda x, y, r: lax.associative_scan(jnp.logaddexp, x),
    solve,
    recursion,
    long_rows,
]


@pytest.mark.parametrize("seed", range(PROGRAMS))
def test_a_random_program_agrees_with_jax(seed: int) -> None:
    def log_density(point: Any) -> Any:
        r, values = np.random.default_rng(seed), [point[:SIZE], point[SIZE:]]
        for _ in range(5):
            values.append(jnp.arctan(pick(STEPS, r)(values[-1], pick(values, r), r)))
        return sum(value @ r.normal(size=SIZE) for value in values)

    model = models.jax(log_density, np.zeros(2 * SIZE))
    assert model._kind == "traced", model._description
    points = np.random.default_rng(seed).normal(size=(3, 2 * SIZE))
    with jax.enable_x64(True):
        own = jax.jit(jax.value_and_grad(log_density))
        expected = [np.hstack(own(point)) for point in points]
    np.testing.assert_allclose(_native.densities(model, points.tolist()), expected, rtol=1e-6, atol=1e-7)


def funnel(position: Any) -> Any:
    normal = jax.scipy.stats.norm.logpdf
    return normal(position["v"], 0, 0.5) + normal(position["deep"]["x"], 0, jnp.exp(position["v"] / 2)).sum()


def test_a_funnel_in_a_tree_is_named_mapped_and_resumed(tmp_path) -> None:
    model = models.jax(funnel, {"v": 0.0, "deep": {"x": np.ones((3, 3))}})
    result = sample(
        model, output=tmp_path / "run", reparameterise=True, control_variates=False, replicates=128
    )
    v = result.summary.loc["v"]
    assert abs(v["mean"]) < 4.5 * v["mean_se"] and abs(v["sd"] - 0.5) < 4.5 * v["sd_se"]
    assert result.draws["deep.x"].shape[1:] == (3, 3) and "funnel" in " ".join(result.notes)
    assert resume(tmp_path / "run", model, replicates=256).replicates == 256
    assert not jax.config.values["jax_enable_x64"]


def test_the_evidence_has_the_densitys_constants() -> None:
    found = evidence(models.jax(lambda x: jax.scipy.stats.t.logpdf(x, 30).sum() + 7, np.zeros(4)))
    assert abs(found.log_evidence - 7) < 4.5 * found.log_evidence_se < 0.1


def test_what_cannot_be_traced_is_named_and_still_sampled() -> None:
    result = sample(
        models.jax(lambda p: -0.5 * (jnp.sort(p["a"] - 3) ** 2).sum(), {"a": np.array([1.0, 2.0])})
    )
    assert "the primitive sort cannot be traced" in result.notes[0] and result.names == ["a[1]", "a[2]"]
    assert (abs(result.summary["mean"] - 3) < 4.5 * result.summary["mean_se"] + 1e-9).all()


def test_mistakes_are_explained() -> None:
    with pytest.raises(InputError, match=r"has shape \(2,\); sum it"):
        models.jax(lambda x: x, np.zeros(2))
    with pytest.raises(InputError, match="has no parameters"):
        models.jax(lambda x: 0.0, {})
