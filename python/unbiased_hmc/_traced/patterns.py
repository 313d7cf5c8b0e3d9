"""A function that JAX writes out in primitives, and that is quicker and smooth when it is whole."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from . import algebra
from .program import Cells, Program, Value


def log_sum_exp(
    program: Program, equation: Any, makers: Mapping[int, Any], read: Callable[[Any], Value]
) -> Cells | None:
    """The result of an `equation` that is `log(sum(exp(a - shift))) + shift`, whatever the shift.

    `makers` has the equation behind each variable, by its id.
    """
    if equation.primitive.name != "add":
        return None
    chain, variable = [], equation.invars[0]
    for name in ["log", "abs", "broadcast_in_dim", "reduce_sum", "exp", "sub"]:
        maker = makers.get(id(variable))
        if maker is not None and maker.primitive.name == name:
            chain.append(maker)
            variable = maker.invars[0]
        elif name not in ("abs", "broadcast_in_dim"):
            return None
    axes, shape = chain[-3].params["axes"], equation.outvars[0].aval.shape
    terms, inner, outer = map(read, [*chain[-1].invars, equation.invars[1]])
    if not all(isinstance(value, Cells) for value in (terms, inner, outer)):
        return None
    kept = [1 if axis in axes else size for axis, size in enumerate(terms.shape)]
    is_whole = terms.shape == chain[-1].outvars[0].aval.shape and outer.shape == shape
    if (
        not is_whole
        or outer.numbers.size != np.prod(kept)
        or (inner.numbers != outer.numbers.reshape(kept)).any()
    ):
        return None
    return Cells(algebra.reduce("logaddexp", program, terms, axes=axes).numbers.reshape(shape))
