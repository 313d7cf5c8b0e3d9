import os
import subprocess
from collections.abc import Callable
from pathlib import Path

import matplotlib
import pytest

matplotlib.use("agg")

ROOT = Path(__file__).parents[2]


@pytest.fixture
def uhmc(tmp_path: Path) -> Callable[[str], str]:
    """Runs the command at `UHMC`, or else that of `cargo build --release`, in the test's own directory."""
    built = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "uhmc"
    command = Path(os.environ.get("UHMC", built)).resolve()

    def run(line: str) -> str:
        return subprocess.check_output([command, *line.split()], cwd=tmp_path, text=True)

    return run
