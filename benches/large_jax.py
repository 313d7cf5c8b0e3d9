"""The programs of `large/`, and German credit, as JAX functions of their unconstrained parameters."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import simulate
from jax import Array

Data = dict[str, Any]
# The parameters' shapes, and the log density, which takes them by name.
Model = tuple[dict[str, Any], Callable[..., Array]]


def normal(x: Array, sd: Any = 1.0) -> Array:
    return -0.5 * jnp.sum((x / sd) ** 2)


def half_normal(log_x: Array, sd: float = 1.0) -> Array:
    return normal(jnp.exp(log_x), sd) + jnp.sum(log_x)


def half_t3(log_x: Array, scale: float) -> Array:
    return jnp.sum(log_x - 2 * jnp.log1p((jnp.exp(log_x) / scale) ** 2 / 3))


def coins(y: Any, logit: Array) -> Array:
    return jnp.sum(jax.nn.log_sigmoid((2 * y - 1) * logit))


def counts(y: Any, log_rate: Array) -> Array:
    return jnp.sum(y * log_rate - jnp.exp(log_rate))


def german_credit(d: Data) -> Model:
    def density(b: Array, s: Array) -> Array:
        prior = normal(b, jnp.exp(s / 2)) - 149.5 * s - 0.01 * jnp.exp(s)
        return prior + coins(d["y"], jnp.dot(d["x"], b))

    return {"b": 301, "s": ()}, density


def dense(d: Data) -> Model:
    def density(alpha: Array, beta: Array) -> Array:
        return (
            normal(alpha, 2)
            + normal(beta)
            + coins(d["y"], alpha + jnp.dot(d["x"], beta))
        )

    return {"alpha": (), "beta": d["K"]}, density


def matches(d: Data) -> Model:
    def density(spread: Array, z: Array) -> Array:
        skill = jnp.exp(spread) * z
        lead = skill[d["winner"] - 1] - skill[d["loser"] - 1]
        return half_normal(spread) + normal(z) + coins(1, lead)

    return {"spread": (), "z": d["P"]}, density


def items(d: Data) -> Model:
    def density(
        ability: Array,
        difficulty: Array,
        slope: Array,
        mu: Array,
        sigma: Array,
        tau: Array,
    ) -> Array:
        item = d["item"] - 1
        prior = (
            normal(mu, 2) + half_normal(sigma, 2) + half_normal(tau) + normal(ability)
        )
        prior += normal(difficulty - mu, jnp.exp(sigma)) + normal(slope, jnp.exp(tau))
        logit = jnp.exp(slope)[item] * (ability[d["person"] - 1] - difficulty[item])
        return prior - d["I"] * (sigma + tau) + coins(d["y"], logit)

    sizes = {"ability": d["J"], "difficulty": d["I"], "slope": d["I"]}
    return {**sizes, "mu": (), "sigma": (), "tau": ()}, density


def survey(d: Data) -> Model:
    def density(alpha: Array, beta: Array, s: Array, **z: Array) -> Array:
        total = normal(alpha, 2) + normal(beta) + half_normal(s)
        logit = alpha + jnp.dot(d["x"], beta)
        for number, name in enumerate(["state", "age", "school", "cell"]):
            effects = z[f"z{number + 1}"]
            total += normal(effects)
            logit += (jnp.exp(s[number]) * effects)[d[name] - 1]
        return total + coins(d["y"], logit)

    levels = {f"z{number + 1}": size for number, size in enumerate(d["L"])}
    return {"alpha": (), "beta": d["K"], "s": 4, **levels}, density


def slopes(d: Data) -> Model:
    def density(beta: Array, s: Array, rho: Array, z: Array) -> Array:
        r, subject = jnp.tanh(rho / 2), d["subject"] - 1
        level = beta[0] + jnp.exp(s[0]) * z[0]
        trend = beta[1] + jnp.exp(s[1]) * (r * z[0] + jnp.sqrt(1 - r * r) * z[1])
        prior = normal(beta, 2) + half_normal(s) + jnp.log1p(-r * r) + normal(z)
        return prior + counts(d["y"], level[subject] + trend[subject] * d["time"])

    return {"beta": 2, "s": 2, "rho": (), "z": (2, d["J"])}, density


def volatility(d: Data) -> Model:
    def compose(
        first: tuple[Array, Array], then: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        return first[0] * then[0], then[0] * first[1] + then[1]

    def density(mu: Array, phi: Array, sigma: Array, z: Array) -> Array:
        r = jnp.tanh(phi / 2)
        shocks = (z * jnp.exp(sigma)).at[0].divide(jnp.sqrt(1 - r * r))
        h = mu + jax.lax.associative_scan(compose, (jnp.full(d["T"], r), shocks))[1]
        prior = normal(mu, 5) + half_normal(sigma) + jnp.log1p(-r * r) + normal(z)
        return prior + normal(d["y"], jnp.exp(h / 2)) - jnp.sum(h) / 2

    return {"mu": (), "phi": (), "sigma": (), "z": d["T"]}, density


def areas(d: Data) -> Model:
    def density(
        alpha: Array, smooth: Array, rough: Array, phi: Array, theta: Array
    ) -> Array:
        prior = normal(phi[d["from"] - 1] - phi[d["to"] - 1]) + normal(
            phi.sum(), 0.001 * d["N"]
        )
        prior += (
            normal(theta) + normal(alpha, 2) + half_normal(smooth) + half_normal(rough)
        )
        effect = alpha + jnp.exp(smooth) * phi + jnp.exp(rough) * theta
        return prior + counts(d["y"], d["log_expected"] + effect)

    return {
        "alpha": (),
        "smooth": (),
        "rough": (),
        "phi": d["N"],
        "theta": d["N"],
    }, density


def genes(d: Data) -> Model:
    def density(alpha: Array, tau: Array, local: Array, z: Array) -> Array:
        scale = jnp.exp(tau + local)
        prior = normal(alpha, 2) + half_t3(tau, 0.005) + half_t3(local, 1) + normal(z)
        return prior + coins(
            d["y"], alpha + jnp.dot(d["x"], z * scale / jnp.sqrt(1 + scale**2 / 4))
        )

    return {"alpha": (), "tau": (), "local": d["K"], "z": d["K"]}, density


def million(d: Data) -> Model:
    def density(alpha: Array, beta: Array, tau: Array, a: Array) -> Array:
        prior = normal(alpha, 2) + normal(beta) + half_normal(tau)
        prior += normal(a - alpha, jnp.exp(tau)) - d["J"] * tau
        return prior + coins(d["y"], a[d["group"] - 1] + jnp.dot(d["x"], beta))

    return {"alpha": (), "beta": d["K"], "tau": (), "a": d["J"]}, density


def model(name: str, scale: float) -> tuple[Callable[[Data], Array], Data]:
    """The log density of a position, and a position of zeros. The data are those of seed 1."""
    if name == "german-credit":
        from peers import german_credit_data

        shapes, density = german_credit(
            dict(zip("xy", german_credit_data(), strict=True))
        )
    else:
        shapes, density = globals()[name](simulate.simulate(name, scale, 1))
    zeros = {key: np.zeros(shape) for key, shape in shapes.items()}
    return lambda position: density(**position), zeros
