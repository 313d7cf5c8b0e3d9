"""Runs a JAX trace on values that are either known or cells of a program."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from scipy import special

from . import algebra, indexing
from .patterns import log_sum_exp
from .program import Cells, Program, Unsupported, Value

# With NumPy's function for known operands, since JAX would compile one for each shape.
_ELEMENT_WISE: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name)
        for name in ["abs", "square", "sqrt", "exp", "expm1", "log", "log1p", "sign", "floor", "ceil", "add"]
    },
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "sinh", "cosh", "tanh", "logaddexp"]},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ["sin", "cos", "tan", "sinh", "tanh", "tan2"]},
    **{
        name: getattr(special, name)
        for name in ["erf", "erfc", "digamma", "logit", "log_ndtr", "ndtri", "xlogy", "xlog1py"]
    },
    "neg": np.negative,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.float_power,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "max": np.maximum,
    "min": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "not": np.invert,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "is_finite": np.isfinite,
    "logistic": special.expit,
    "lgamma": special.gammaln,
    "erf_inv": special.erfinv,
    "igamma": special.gammainc,
    "igammac": special.gammaincc,
    "bessel_i0e": special.i0e,
    "bessel_i1e": special.i1e,
    "regularized_incomplete_beta": special.betainc,
}
# JAX builds these from primitives, in a way that would hide that they are smooth.
_WHOLE_FUNCTIONS = {"logaddexp": 2, "xlogy": 2, "xlog1py": 2, "log_ndtr": 1, "logit": 1, "ndtri": 1}
_REDUCTIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
_ACCUMULATIONS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "logsumexp": "logaddexp"}
_CALLS = {
    "jit",
    "pjit",
    "closed_call",
    "core_call",
    "remat2",
    "checkpoint",
    "custom_jvp_call",
    "custom_vjp_call",
}
# A gradient that differs from the density's own would change no answer, so the density's is used.
_UNCHANGED = {"copy", "copy_p", "stop_gradient", "device_put", "name", "optimization_barrier", "real"}
_MAX_WHILE_TURNS = 100_000


def run(program: Program, closed: Any, arguments: Sequence[Value]) -> list[Value]:
    """A result is an `Unsupported` if it needs something that is. So what no result needs does no harm."""
    jaxpr = getattr(closed, "jaxpr", closed)
    constants = map(_plain, getattr(closed, "consts", []))
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *arguments], strict=True))

    def read(variable: Any) -> Value:
        dtype = getattr(variable.aval, "dtype", None)
        return np.asarray(variable.val, dtype) if isinstance(variable, Literal) else values[variable]

    makers = {id(equation.outvars[0]): equation for equation in jaxpr.eqns if equation.outvars}
    for number, equation in enumerate(jaxpr.eqns):
        try:
            with program.scope(number):
                operands = [read(variable) for variable in equation.invars]
                results: Any = log_sum_exp(program, equation, makers, read) or _apply(
                    program, equation, operands
                )
            if not equation.primitive.multiple_results:
                results = [results]
        except Unsupported as cause:
            results = [cause] * len(equation.outvars)
        for variable, result in zip(equation.outvars, results, strict=True):
            is_numpy = isinstance(result, np.ndarray | np.generic)
            values[variable] = np.asarray(result, variable.aval.dtype) if is_numpy else result
    return [read(variable) for variable in jaxpr.outvars]


def _plain(value: Any) -> Value:
    is_key = isinstance(value, jax.Array) and jax.numpy.issubdtype(value.dtype, jax.dtypes.prng_key)
    return value if is_key else np.asarray(value)


def _apply(program: Program, equation: Any, operands: list[Value]) -> Any:
    name, options = equation.primitive.name.replace("-", "_"), equation.params
    if name in _CALLS:
        return _call(program, options.get("jaxpr") or options["call_jaxpr"], operands)
    if name in _LOOPS:
        return _LOOPS[name](program, operands, **options)
    if not equation.outvars:
        return []
    for operand in operands:
        if isinstance(operand, Unsupported):
            raise operand
    is_known = not any(isinstance(operand, Cells) for operand in operands)
    kind = getattr(equation.outvars[0].aval.dtype, "kind", "key")
    if name in _UNCHANGED:
        return operands if equation.primitive.multiple_results else operands[0]
    # Integers divide and truth values combine in ways of their own.
    is_special = kind not in "biuf" or (kind in "iu" and name in ("div", "not", "and", "or"))
    if not is_special and not any(isinstance(operand, jax.Array) for operand in operands):
        if name in _ELEMENT_WISE:
            return _each(program, name, *operands)
        if name in indexing.MOVES:
            return program.move(partial(indexing.MOVES[name], **options), *operands)
        if name in _FOR_ANY or (name in _FOR_CELLS and not is_known):
            return (_FOR_ANY.get(name) or _FOR_CELLS[name])(program, *operands, **options)
    if not is_known:
        raise Unsupported(f"the primitive {name}")
    typed = (
        jax.numpy.asarray(own, variable.aval.dtype)
        for own, variable in zip(operands, equation.invars, strict=True)
    )
    results = equation.primitive.bind(*typed, **options)
    return list(map(_plain, results)) if equation.primitive.multiple_results else _plain(results)


def _each(program: Program, name: str, *operands: Value) -> Value:
    if any(isinstance(operand, Cells) for operand in operands):
        return program.each(name, *operands)
    return _ELEMENT_WISE[name](*operands)


def _call(program: Program, closed: Any, operands: list[Value]) -> list[Value]:
    name, _, file = getattr(closed, "jaxpr", closed).debug_info.func_src_info.partition(" at ")
    is_whole = "/jax/_src/" in file.replace("\\", "/") and _WHOLE_FUNCTIONS.get(name) == len(operands)
    if is_whole and not any(isinstance(operand, Unsupported) for operand in operands):
        return [_each(program, name, *operands)]
    return run(program, closed, operands)


def _differs(program: Program, left: Value, right: Value) -> Value:
    if left is right and isinstance(left, Cells):
        return program.each("not", program.each("is_number", left))
    return _each(program, "not", _each(program, "eq", left, right))


def _convert(program: Program, value: Value, *, new_dtype: Any, **_: Any) -> Value:
    if not isinstance(value, Cells) or np.dtype(new_dtype).kind == "f":
        return value
    return (
        _differs(program, value, np.zeros(())) if new_dtype == np.bool_ else program.each("truncate", value)
    )


def _select(program: Program, which: Value, *cases: Value) -> Value:
    if not isinstance(which, Cells):
        if not any(isinstance(case, Cells) for case in cases):
            return np.choose(which.astype(int), cases, mode="clip")
        if which.size and which.min() == which.max():
            return cases[int(which.flat[0])]
    if len(cases) == 2:
        return program.each("select", which, cases[1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        result = program.each("select", _each(program, "eq", which, np.array(number)), case, result)
    return result


def _scan(program: Program, operands: list[Value], *, jaxpr: Any, length: int, **options: Any) -> list[Value]:
    carried = slice(options["num_consts"], options["num_consts"] + options["num_carry"])
    constants, carry, inputs = operands[: carried.start], operands[carried], operands[carried.stop :]
    order, outputs = slice(None, None, -1 if options["reverse"] else 1), []
    for turn in program.turns(length):
        index = range(length)[order][turn]
        own = [each if isinstance(each, Unsupported) else _row(program, each, index) for each in inputs]
        results = run(program, jaxpr, [*constants, *carry, *own])
        carry = results[: len(carry)]
        outputs.append(results[len(carry) :])

    def stacked(number: int, kind: Any) -> Value:
        rows = [output[number] for output in outputs[order]]
        if unfit := [row for row in rows if not isinstance(row, Cells | np.ndarray)]:
            return unfit[0] if isinstance(unfit[0], Unsupported) else Unsupported("random keys from a scan")
        return program.move(lambda *own: np.stack(own), *rows) if rows else np.zeros((0, *kind.shape))

    return [*carry, *(stacked(*output) for output in enumerate(jaxpr.out_avals[len(carry) :]))]


def _row(program: Program, array: Value, index: int) -> Value:
    return array[index] if isinstance(array, jax.Array) else indexing.take(program, array, index, 0)


def _while(program: Program, operands: list[Value], **options: Any) -> list[Value]:
    body = slice(options["cond_nconsts"], options["cond_nconsts"] + options["body_nconsts"])
    carry = operands[body.stop :]
    turns = program.turns(_MAX_WHILE_TURNS)
    with closing(turns):
        for _ in turns:
            (goes_on,) = run(program, options["cond_jaxpr"], [*operands[: body.start], *carry])
            if not isinstance(goes_on, np.ndarray):
                break
            if not goes_on:
                return carry
            with program.scope("body"):
                carry = run(program, options["body_jaxpr"], [*operands[body], *carry])
    raise Unsupported("the primitive while, with an end that depends on the parameters or is far off")


def _cond(program: Program, operands: list[Value], *, branches: Any, **_: Any) -> list[Value]:
    which, *arguments = operands
    if isinstance(which, Unsupported):
        raise which
    if not isinstance(which, Cells):
        return run(program, branches[min(max(int(which), 0), len(branches) - 1)], arguments)
    outcomes = []
    for number, branch in enumerate(branches):
        with program.scope(("branch", number)):
            # A branch that is not taken may have no finite slope, which must not reach the parameters.
            taken, one = program.each("eq", which, np.array(number)), np.ones(())
            own = [
                program.each("select", taken, each, one) if isinstance(each, Cells) else each
                for each in arguments
            ]
            outcomes.append(run(program, branch, own))
    for case in (case for outcome in outcomes for case in outcome if isinstance(case, Unsupported)):
        raise case
    return [_select(program, which, *cases) for cases in zip(*outcomes, strict=True)]


def _iota(_: Program, *, shape: Any, dimension: int, **__: Any) -> Value:
    later = tuple(range(1, len(shape) - dimension))
    return np.broadcast_to(np.expand_dims(np.arange(shape[dimension]), later), shape)


def _reduce(name: str, program: Program, array: Value, *, axes: Any, **_: Any) -> Value:
    if isinstance(array, Cells) or array.size == 0:
        return algebra.reduce(name, program, array, axes=axes)
    function: Any = _ELEMENT_WISE[name]
    return function.reduce(array, tuple(axes))


_LOOPS: dict[str, Callable[..., list[Value]]] = {"scan": _scan, "while": _while, "cond": _cond}
_FOR_ANY: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": partial(_reduce, pairwise) for name, pairwise in _REDUCTIONS.items()},
    "gt": lambda program, left, right: _each(program, "lt", right, left),
    "ge": lambda program, left, right: _each(program, "le", right, left),
    "ne": _differs,
    "add_any": lambda program, left, right: _each(program, "add", left, right),
    "exp2": lambda program, x, **_: _each(program, "exp", _each(program, "mul", x, np.array(math.log(2)))),
    "integer_pow": lambda program, x, *, y: _each(program, "pow", x, np.array(float(y))),
    "clamp": lambda program, low, x, high: _each(program, "min", _each(program, "max", x, low), high),
    "convert_element_type": _convert,
    "select_n": _select,
    "iota": _iota,
    "split": indexing.split,
    "unstack": indexing.unstack,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": indexing.scatter,
    "dot_general": algebra.dot_general,
}
_FOR_CELLS: dict[str, Callable[..., Any]] = {
    **{f"cum{name}": partial(algebra.accumulate, pairwise) for name, pairwise in _ACCUMULATIONS.items()},
    "xor": _differs,
    **{f"scatter_{name}": partial(indexing.scatter_with, name) for name in ["mul", "sub", "min", "max"]},
    "scatter_add": indexing.scatter_add,
    "cholesky": algebra.cholesky,
    "triangular_solve": algebra.triangular_solve,
}
