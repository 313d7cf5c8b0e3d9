"""From one JAX function of the unconstrained parameters to a model."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from .._callback import Callback
from .._errors import InputError
from ..models import Model
from . import primitives
from .program import Cells, Numbers, Program, Unsupported
from .terms import Terms

# Derived variables are left out, from the longest on, until they have at most this many elements.
_MAX_DERIVED = 10_000
# The points at which the compiled density is held against JAX's, and how far they are from the start.
_CHECKS, _CHECK_RADIUS = 3, 0.5

Arrays = dict[str, Any]


@dataclass
class Density:
    # From the unconstrained parameters to the log density, the parameters in the model's own terms, and what
    # derives from them.
    function: Callable[[Arrays], tuple[Any, Arrays, Arrays]]
    shapes: dict[str, tuple[int, ...]]
    init: Arrays | None = None
    terms: Terms = field(default_factory=Terms)
    # Whether chains start around `init`, and not at it.
    is_jittered: bool = False


def _names(shapes: Mapping[str, tuple[int, ...]]) -> list[str]:
    return [
        f"{name}[{','.join(str(index + 1) for index in place)}]" if place else name
        for name, shape in shapes.items()
        for place in np.ndindex(*shape)
    ]


def _short(derived: Mapping[str, Any]) -> list[str]:
    kept = sorted(derived, key=lambda name: math.prod(derived[name].shape))
    while sum(math.prod(derived[name].shape) for name in kept) > _MAX_DERIVED:
        kept.pop()
    return [name for name in derived if name in kept]


def trace(density: Density) -> Model:
    """Call this with 64-bit numbers enabled."""
    ends = np.cumsum([0, *map(math.prod, density.shapes.values())])
    if ends[-1] == 0:
        raise InputError("the model has no parameters; give it something to estimate")
    reported: list[dict[str, tuple[int, ...]]] = []
    notes: list[str] = []

    def flat(point: Any) -> tuple[Any, Any, Any]:
        parts = zip(density.shapes.items(), ends, ends[1:], strict=False)
        arrays = {name: point[start:end].reshape(shape) for (name, shape), start, end in parts}
        log_density, leading, derived = density.function(arrays)
        if jax.numpy.shape(log_density) != ():
            raise InputError(f"the log density has shape {log_density.shape}; sum it to one number")
        kept = _short(derived)
        if left_out := ", ".join(name for name in derived if name not in kept):
            notes.append(f"left out, to keep the derived quantities within {_MAX_DERIVED}: {left_out}")
        groups = [leading, {name: derived[name] for name in kept}]
        reported.extend({name: value.shape for name, value in group.items()} for group in groups)
        return log_density, *(_joined(group.values()) for group in groups)

    closed = jax.make_jaxpr(flat)(np.zeros(ends[-1]))
    init = (
        None
        if density.init is None
        else np.concatenate([np.ravel(density.init[name]) for name in density.shapes])
    )
    common = {
        "names": _names(reported[0] | reported[1]),
        "parameter_names": _names(density.shapes),
        "init": init,
        "is_jittered": density.is_jittered,
    }
    program = Program(int(ends[-1]))
    with np.errstate(all="ignore"):
        results = primitives.run(program, closed, [Cells(np.arange(ends[-1]))])
    if cause := next((result for result in results if isinstance(result, Unsupported)), None):
        notes.append(
            f"{cause} cannot be traced, so JAX computes the density on the host. That is several times slower, and "
            "the run has no GPU and cannot remove funnels"
        )
        model = _untraced(closed, notes=notes, leading_len=len(_names(reported[0])), **common)
    else:
        total, *parts = (program.written(program.numbers(result)) for result in results)
        checks = _checks(closed, np.zeros(ends[-1]) if init is None else init)
        model = Model(
            "traced",
            None,
            steps=program.steps,
            log_density=total,
            reported=parts,
            checks=checks,
            notes=notes,
            **common,
        )
        model._arrays = program.arrays()
    model._terms = density.terms
    return model


def _joined(arrays: Any) -> Any:
    return jax.numpy.concatenate([np.zeros(0), *(jax.numpy.ravel(array) for array in arrays)])


def _checks(closed: Any, centre: Numbers) -> list[tuple[Numbers, float]]:
    points = centre + np.random.default_rng(0).uniform(-_CHECK_RADIUS, _CHECK_RADIUS, (_CHECKS, len(centre)))
    # The data are arguments, or the compiler would spend its time on them.
    log_density = jax.jit(
        lambda data, point: jax.core.eval_jaxpr(closed.jaxpr, data, point)[0],
        compiler_options={"xla_backend_optimization_level": 0},
    )
    values = [float(log_density(closed.consts, point)) for point in points]
    return [(point, value) for point, value in zip(points, values, strict=True) if math.isfinite(value)]


def _untraced(closed: Any, **description: Any) -> Model:
    def results(point: Any) -> Any:
        return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, point)

    dimension = len(description["parameter_names"])
    slopes = _batched(jax.value_and_grad(lambda point: results(point)[0]))
    quantities = _batched(lambda point: _joined(results(point)[1:]))

    def report(points: bytes) -> bytes:
        table = np.frombuffer(points).reshape(-1, dimension)
        # JAX compiles again for each shape, so it sees only a few.
        padded = np.resize(table, (1 << (len(table) - 1).bit_length(), dimension))
        return np.asarray(quantities(padded))[: len(table)].tobytes()

    model = Model("untraced", Callback(slopes, dimension), **description)
    model._report = report
    return model


def _batched(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    compiled = jax.jit(jax.vmap(function))

    def call(points: Any) -> Any:
        # The setting is of one thread, and this may be another.
        with jax.enable_x64(True):
            return compiled(points)

    return call
