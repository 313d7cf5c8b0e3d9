"""What a library's model knows about its variables, for ArviZ."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Terms:
    coords: Mapping[str, Any] = field(default_factory=dict)
    dims: Mapping[str, Sequence[str]] = field(default_factory=dict)
    observed: Mapping[str, Any] = field(default_factory=dict)
    # From the draws by variable to the pointwise log likelihood of each observed variable.
    log_likelihood: Callable[[Mapping[str, Any]], Mapping[str, Any]] | None = None
    # The parameters whose priors do not integrate to 1.
    flat: Sequence[str] = ()

    def __getstate__(self) -> dict[str, Any]:
        """A function that holds the user's model cannot be pickled."""
        return {**vars(self), "log_likelihood": None}
