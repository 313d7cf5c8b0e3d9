"""Spreading blocks over a Dask cluster.

A block depends only on the plan, the seed and its number. So Dask may run a task anywhere, or
again after losing a worker, and the result stays the same.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import distributed

from . import _native
from ._encode import keywords_json
from .models import Model

# Enough tasks to even out the workers, each small enough that losing one costs little.
_TASKS_PER_THREAD = 4
_MAX_TASK_BLOCKS = 64


class _Order:
    """The model and the run. A worker builds them once, and keeps them as long as Dask keeps this."""

    def __init__(self, model: Model, manifest: str, plan: str) -> None:
        self._parts = (model, manifest, plan)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Order, self._parts

    @cached_property
    def worker(self) -> _native.Worker:
        return _native.Worker(*self._parts)


def _run_blocks(order: _Order, blocks: list[int], keywords: str) -> list[bytes]:
    return order.worker.compute(blocks, keywords)


class Dispatch:
    def __init__(
        self,
        client: distributed.Client,
        model: Model,
        settings: Mapping[str, Any],
        show: Callable[[str, float | None], None],
    ) -> None:
        if not isinstance(client, distributed.Client) or client.asynchronous:
            raise TypeError(f"client must be a blocking distributed.Client, not {client!r}")
        # distributed has too few types for a strict check.
        self._client: Any = client
        self._model, self._show = model, show
        # Dask already runs a task on each of a worker's threads.
        place = {"threads": settings.get("threads") or 1, "device": settings.get("device")}
        self._keywords = keywords_json(place)

    def __call__(self, manifest: str, plan: str, blocks: list[int]) -> Iterator[bytes]:
        client, stage = self._client, "running the pairs on Dask"
        self._show(stage, 0.0)
        threads = max(1, sum(client.nthreads().values()))
        size = min(math.ceil(len(blocks) / (_TASKS_PER_THREAD * threads)), _MAX_TASK_BLOCKS)
        # Scattered data would die with its worker. The scheduler can always run a task again.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            order = client.submit(_Order, self._model, manifest, plan, pure=False)
        # Early blocks go first, since a stopped run sums up only an unbroken prefix.
        pending = {
            client.submit(
                _run_blocks, order, blocks[first : first + size], self._keywords, pure=False, priority=-first
            )
            for first in range(0, len(blocks), size)
        }
        done = 0
        try:
            for task in distributed.as_completed(pending, loop=client.loop):  # type: ignore[no-untyped-call]
                files = task.result()
                pending.remove(task)
                task.release()
                yield from files
                done += len(files)
                self._show(stage, done / len(blocks))
        finally:
            client.cancel([order, *pending])
