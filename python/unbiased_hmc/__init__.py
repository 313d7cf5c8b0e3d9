"""Bayesian inference with no burn-in bias, by coupled Hamiltonian Monte Carlo.

Start with `sample`. It gives a `Result`, whose `summary` is a pandas frame.
"""

from . import _native, models
from ._errors import Failure, InputError, Interrupted, SamplingWarning
from ._result import Result, load
from ._sampling import evidence, resume, sample

__version__: str = _native.VERSION

__all__ = [
    "Failure",
    "InputError",
    "Interrupted",
    "Result",
    "SamplingWarning",
    "evidence",
    "load",
    "models",
    "resume",
    "sample",
]
