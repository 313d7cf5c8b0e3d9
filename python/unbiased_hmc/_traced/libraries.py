"""Each library's model, as one JAX function of its unconstrained parameters."""

import importlib
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.scipy.special import log_ndtr

from .._errors import InputError
from .density import Arrays, Density
from .terms import Terms

# The draws whose log likelihoods are computed at once.
_DRAWS_AT_ONCE = 100


def _refuse_discrete(names: list[str]) -> None:
    if names:
        raise InputError(
            f"{', '.join(names)} is a discrete parameter, which Hamiltonian Monte Carlo cannot move; sum it out of "
            "the density, as a mixture distribution does"
        )


def _for_each_draw(
    function: Callable[[Arrays], Arrays], names: list[str], draws: Mapping[str, Any]
) -> Arrays:
    with jax.enable_x64(True):
        found = jax.lax.map(function, {name: draws[name] for name in names}, batch_size=_DRAWS_AT_ONCE)
    return {name: np.asarray(values) for name, values in found.items()}


def of_function(log_density: Callable[[Any], Any], position: Any) -> Density:
    leaves, tree = jax.tree_util.tree_flatten_with_path(position)
    init = {
        jax.tree_util.keystr(path, simple=True, separator=".") or "x": np.asarray(leaf, np.float64)
        for path, leaf in leaves
    }
    if len(init) != len(leaves):
        raise InputError("two parts of the position have the same name; rename one")

    def function(arrays: Arrays) -> tuple[Any, Arrays, Arrays]:
        return log_density(jax.tree_util.tree_unflatten(tree, list(arrays.values()))), arrays, {}

    return Density(function, {name: value.shape for name, value in init.items()}, init)


def of_numpyro(model: Callable[..., Any], args: tuple[Any, ...], kwargs: Mapping[str, Any]) -> Density:
    from numpyro import distributions, handlers
    from numpyro.infer import init_to_feasible, util

    shapes: dict[str, tuple[int, ...]] = {}
    observed: dict[str, Any] = {}
    dims: dict[str, list[str]] = {}
    flat: list[str] = []

    def survey() -> None:
        started = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_feasible)
        sites = handlers.trace(started).get_trace(*args, **kwargs)
        for name, site in sites.items():
            if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
                raise InputError(
                    f"the plate {name} takes a subsample, which would bias the run; use all its rows"
                )
        samples = {name: site for name, site in sites.items() if site["type"] == "sample"}
        latent = {name: site for name, site in samples.items() if not site["is_observed"]}
        _refuse_discrete([name for name, site in latent.items() if site["fn"].support.is_discrete])
        for name, site in samples.items():
            law, shape = site["fn"], jax.numpy.shape(site["value"])
            plates = {frame.dim: frame.name for frame in site["cond_indep_stack"]}
            if len(plates) == len(shape) - law.event_dim:
                dims[name] = [plates[axis] for axis in sorted(plates)]
            if name in latent:
                shapes[name] = tuple(distributions.biject_to(law.support).inverse_shape(shape))
                while not isinstance(law, distributions.ImproperUniform) and hasattr(law, "base_dist"):
                    law = law.base_dist
                flat.extend([name] * isinstance(law, distributions.ImproperUniform))
            elif not isinstance(law, distributions.Unit):
                is_traced = isinstance(site["value"], jax.core.Tracer)
                observed[name] = None if is_traced else np.asarray(site["value"])

    jax.eval_shape(survey)

    def function(arrays: Arrays) -> tuple[Any, Arrays, Arrays]:
        with handlers.trace() as sites:
            energy = util.potential_energy(handlers.seed(model, 0), args, kwargs, arrays)
        derived = {name: site["value"] for name, site in sites.items() if site["type"] == "deterministic"}
        derived = {name: jax.numpy.asarray(value) for name, value in derived.items()}
        return -energy, {name: sites[name]["value"] for name in shapes}, derived

    def pointwise(draw: Arrays) -> Arrays:
        found = util.log_likelihood(handlers.seed(model, 0), draw, *args, batch_ndims=0, **kwargs)
        return {name: found[name] for name in observed}

    data = {name: value for name, value in observed.items() if value is not None}
    return Density(
        function, shapes, None, Terms({}, dims, data, partial(_for_each_draw, pointwise, list(shapes)), flat)
    )


def of_pymc(model: Any) -> Density:
    import pymc
    import pytensor
    from pymc.logprob.basic import transformed_conditional_logp

    _refuse_discrete([variable.name for variable in model.discrete_value_vars])
    free = [variable.name for variable in model.free_RVs]
    derived = [variable.name for variable in model.deterministics]
    values = {variable.name: variable for variable in model.unobserved_value_vars}
    compiled = _in_jax(model.value_vars, [model.logp(), *(values[name] for name in free + derived)])
    # One evaluation is not worth compiling for.
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = model.initial_point(0)
        observed = pymc.backends.arviz.find_observations(model)
    init = {name: start[value.name] for name, value in zip(free, model.value_vars, strict=True)}

    def function(arrays: Arrays) -> tuple[Any, Arrays, Arrays]:
        log_density, *rest = map(jax.numpy.asarray, compiled(*arrays.values()))
        return (
            log_density,
            dict(zip(free, rest, strict=False)),
            dict(zip(derived, rest[len(free) :], strict=True)),
        )

    def log_likelihood(draws: Mapping[str, Any]) -> Arrays:
        names = [variable.name for variable in model.observed_RVs]
        if not names:
            return {}
        constrained = {variable: variable.type() for variable in model.free_RVs}
        terms = transformed_conditional_logp(
            model.observed_RVs, rvs_to_values={**model.rvs_to_values, **constrained}, rvs_to_transforms={}
        )
        with jax.enable_x64(True):
            pointwise = _in_jax(list(constrained.values()), terms)
        return _for_each_draw(
            lambda draw: dict(zip(names, pointwise(*(draw[name] for name in free)), strict=True)), free, draws
        )

    coords = {name: labels for name, labels in model.coords.items() if labels is not None}
    dims = {name: list(axes) for name, axes in model.named_vars_to_dims.items() if None not in axes}
    flat = [name for name in free if type(model[name].owner.op).__name__ in ("FlatRV", "HalfFlatRV")]
    shapes = {name: np.shape(value) for name, value in init.items()}
    terms = Terms(coords, dims, observed, log_likelihood, flat)
    # PyMC's own point has every effect at its mean, which is the neck of any funnel.
    return Density(function, shapes, init, terms, is_jittered=True)


def _in_jax(inputs: list[Any], outputs: list[Any]) -> Any:
    from pymc.sampling.jax import get_jaxified_graph
    from pytensor.link.jax.dispatch import jax_funcify
    from pytensor.scalar import Erfcx

    # Normal tails need this function, which PyTensor would take from TensorFlow Probability.
    theirs = jax_funcify.dispatch(Erfcx)
    jax_funcify.register(Erfcx, lambda *_, **__: _scaled_erfc)
    try:
        function = get_jaxified_graph(inputs=inputs, outputs=outputs)
    except NotImplementedError as cause:
        raise InputError(f"PyMC cannot write this model in JAX: {cause}; use models.callback") from cause
    finally:
        jax_funcify.register(Erfcx, theirs)

    def call(*arrays: Any) -> Any:
        try:
            return function(*arrays)
        except (TypeError, IndexError):
            # PyTensor may compute a shape from constants. JAX then needs each constant at once, which is slower.
            with jax.ensure_compile_time_eval():
                return function(*arrays)

    return call


def _scaled_erfc(x: Any) -> Any:
    return 2 * jax.numpy.exp(x**2 + log_ndtr(-np.sqrt(2) * x))


def import_pymc() -> None:
    """Importing PyMC's JAX back end changes the user's settings, so they are put back."""
    flags, is_64_bit = os.environ.get("XLA_FLAGS"), jax.config.values["jax_enable_x64"]
    importlib.import_module("pymc.sampling.jax")
    importlib.import_module("pytensor.link.jax.dispatch")
    jax.config.update("jax_enable_x64", is_64_bit)  # type: ignore[no-untyped-call]
    os.environ.pop("XLA_FLAGS", None)
    os.environ.update({} if flags is None else {"XLA_FLAGS": flags})
