"""Where a result's run is kept: the user's directory, or a temporary one that lives as long as it."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any, Self


class Directory:
    def __init__(self, path: str | os.PathLike[str] | None) -> None:
        self.is_temporary = path is None
        if path is None:
            parent = tempfile.mkdtemp(prefix="unbiased-hmc-")
            weakref.finalize(self, _remove, parent, os.getpid())
            path = Path(parent, "run")
        self.path = Path(path).absolute()

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle outlives a temporary directory, so it takes the files along."""
        if not self.is_temporary:
            return Directory, (self.path,)
        files = (file for file in self.path.rglob("*") if file.is_file())
        return Directory._unpack, (
            {file.relative_to(self.path).as_posix(): file.read_bytes() for file in files},
        )

    @classmethod
    def _unpack(cls, files: dict[str, bytes]) -> Self:
        directory = cls(None)
        for name, contents in files.items():
            (directory.path / name).parent.mkdir(parents=True, exist_ok=True)
            (directory.path / name).write_bytes(contents)
        return directory


def _remove(path: str, owner: int) -> None:
    # A forked child has a copy of the result, but the files are still its parent's.
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
