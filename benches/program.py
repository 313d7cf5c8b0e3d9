"""A Stan program with its data, for `uhmc` and for Stan."""

import json
import resource
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import stanli

BAD_INPUT, UNTRUSTED = 2, 3
OUT_OF_TIME = -signal.SIGXCPU


def limit_processor(seconds: int | None) -> None:
    """Ends this process after that long. A clock on the wall would count others' work."""
    if seconds is not None:
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5))


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@dataclass
class Program:
    source: Path
    data: Path | None

    def stan(self) -> Any:
        data = json.loads(self.data.read_text()) if self.data else None
        return stanli.Model(str(self.source), data=data)

    def uhmc(
        self, uhmc: str, command: str, *options: object, seconds: int | None = None
    ) -> subprocess.CompletedProcess[str]:
        data = ["--data", self.data] if self.data else []
        words = [uhmc, command, self.source, *data, "--json", *options]
        return subprocess.run(
            [str(word) for word in words],
            capture_output=True,
            text=True,
            check=False,
            preexec_fn=lambda: limit_processor(seconds),
        )
