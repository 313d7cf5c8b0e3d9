"""A user's density function, as the native code calls it."""

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError, SamplingWarning

Density = Callable[[NDArray[np.float64]], tuple[ArrayLike, ArrayLike]]

_SMALLEST_PADDED_BATCH = 16


class Callback:
    def __init__(self, function: Density, dimension: int) -> None:
        self._function = function
        self._dimension = dimension
        self._pads = False
        self._warned = False

    def __call__(self, points_bytes: bytes) -> bytes:
        points = np.frombuffer(points_bytes).reshape(-1, self._dimension)
        count = len(points)
        # JAX compiles again for each shape, so it sees only a few. The padding repeats real points.
        rows = max(_SMALLEST_PADDED_BATCH, 1 << (count - 1).bit_length()) if self._pads else count
        # Trajectories overflow now and then, and the sampler counts those itself.
        with np.errstate(all="ignore"):
            answer = self._function(np.resize(points, (rows, self._dimension)))
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise InputError("the model's function must return two arrays: log densities and gradients")
        self._pads = type(answer[0]).__module__.startswith("jax")
        log_densities = self._checked(answer[0], "log densities", (rows,))
        gradients = self._checked(answer[1], "gradients", (rows, self._dimension))
        return log_densities[:count].tobytes() + gradients[:count].tobytes()

    def _checked(self, values: ArrayLike, what: str, shape: tuple[int, ...]) -> NDArray[np.float64]:
        array = np.asarray(values)
        if array.shape != shape or array.dtype.kind not in "fiu":
            raise InputError(
                f"the model's function returned {what} of shape {array.shape} and type {array.dtype} "
                f"for {shape[0]} points; it must return real numbers of shape {shape}"
            )
        # A rough gradient only lowers the acceptance rate. A rough density biases the result.
        if len(shape) == 1 and array.dtype.kind == "f" and array.dtype.itemsize < 8 and not self._warned:
            self._warned = True
            warnings.warn(
                f"the model's log densities are {array.dtype}, whose rounding can bias the estimates; "
                'compute them in float64, in JAX after jax.config.update("jax_enable_x64", True)',
                SamplingWarning,
                stacklevel=1,
            )
        return array.astype(np.float64, copy=False)
