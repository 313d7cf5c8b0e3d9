"""What the package raises and warns of."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._result import Result


class InputError(ValueError):
    """A setting, the data or the model must change."""


class Failure(RuntimeError):
    """The machine failed the job: no adapter, a lost device or a full disk."""


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `result` has its finished blocks, or is None if tuning had not ended."""

    result: "Result | None" = None


class SamplingWarning(UserWarning):
    """A result may be biased, or worse than its errors say."""


@contextmanager
def needs(extra: str) -> Iterator[None]:
    """Says what to install if an import inside fails."""
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = f"install it, or unbiased-hmc with the extra [{extra}]"
        raise ModuleNotFoundError(f"this needs {error.name}; {remedy}", name=error.name) from error
