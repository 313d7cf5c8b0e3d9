"""A Stan program with its data, for `uhmc` and for Stan."""

import json
import re
import resource
import signal
import subprocess
import tempfile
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


def doubted_means(result: dict[str, Any]) -> set[str]:
    """The quantities whose means a warning says cannot be relied on."""
    pattern = r"heavy tail .* was seen in (.*): the mean and sd cannot"
    lists = (re.search(pattern, warning) for warning in result["warnings"])
    return {name for found in lists if found for name in re.split(", | ", found[1])}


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

    def run_and_save(
        self, uhmc: str, *options: object, seconds: int | None = None
    ) -> subprocess.CompletedProcess[str]:
        """R and Python save every run, and a saved run reads its own plan and blocks back."""
        with tempfile.TemporaryDirectory() as folder:
            return self.uhmc(uhmc, "run", "--output", folder, *options, seconds=seconds)
