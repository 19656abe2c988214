"""Keeps machine code in files whose failure never costs a run.

An entry is one file with a checksum, named after everything that the code depends on.
"""

import contextlib
import hashlib
import marshal
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

CHECKSUM_BYTES = 32
INSTALLED = Path(__file__).parent / "installed"  # what the installation compiled
ADDRESSES: dict[str, Callable[[], int]] = {}  # of the C routines that kernels call
UNSAVED: list[str] = []  # why entries could not be kept


class Code(NamedTuple):
    object_file: bytes
    entry: str  # the symbol to call
    needs: list[str]  # symbols from elsewhere
    result: tuple[Any, ...] | None  # its kind


class Entry:
    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        self.kernel = f"{function.__module__}.{function.__qualname__}"
        self.source = Path(function.__code__.co_filename).parent
        self.edition = edition_of(function)
        self.name = f"{self.kernel}-{self.edition}-{_digest(variant.encode())}.kernel"

    def read(self) -> Code | None:
        for folder in (INSTALLED, *self._folders()):
            with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
                stored = (folder / self.name).read_bytes()
                checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return Code(*marshal.loads(content))
        return None

    def write(self, code: Code) -> None:
        causes = []
        for folder in self._folders():
            try:
                self._write(folder, marshal.dumps(tuple(code)))
                return
            except OSError as problem:
                causes.append(f"{folder}: {problem.strerror}")
        UNSAVED.append(causes[0])

    def _write(self, folder: Path, content: bytes) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        part = folder / f"{os.urandom(16).hex()}.part"
        try:
            part.write_bytes(hashlib.sha256(content).digest() + content)
            part.replace(folder / self.name)
        finally:
            part.unlink(missing_ok=True)
        for other in folder.glob(f"{self.kernel}-*.kernel"):
            if self.edition not in other.name:
                with contextlib.suppress(OSError):
                    other.unlink()

    def _folders(self) -> list[Path]:
        subfolder = Path("mtdfreml", _digest(bytes(self.source)))  # installations must not evict one another
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [chosen / subfolder]
        return [
            self.source / "__pycache__",
            (os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / subfolder,
        ]


def edition_of(function: Callable[..., Any]) -> str:
    """Changes with any source file of the kernel's folder, or of this one."""
    return _digest((_edition(Path(function.__code__.co_filename).parent) + _edition(Path(__file__).parent)).encode())


@cache
def _edition(folder: Path) -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
