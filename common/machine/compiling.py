"""`kernel` compiles a loop with numba, and keeps the result in a cache whose failure never costs a run.

Numba's own cache raises when its folder is full or damaged, and misses changes to helpers in other
files. Here an entry is one file with a checksum, named after everything that the code depends on.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])
CHECKSUM_BYTES = 32
_unsaved: list[str] = []  # why kernels could not be kept


def kernel(**options: Any) -> Callable[[Function], Function]:
    """Takes the options of `numba.njit`. A kernel may call only kernels of its own folder."""

    def decorate(function: Function) -> Function:
        dispatcher: Any = numba.njit(**options)(function)
        dispatcher._cache = _Cache(function)
        return cast(Function, dispatcher)

    return decorate


@contextlib.contextmanager
def compiling_announced(tell: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait when compiling begins, and say afterwards if it will have to be done again."""
    _unsaved.clear()
    with event.install_listener("numba:compile", _Announcer(tell)):
        yield
    if _unsaved:
        tell(
            f" The kernel cache cannot be written ({_unsaved[0]}), so every run compiles again. "
            "To save that time, set NUMBA_CACHE_DIR to a folder with room."
        )


class _Announcer(event.Listener):
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.tell, self.announced = tell, False

    def on_start(self, _event: event.Event) -> None:
        if not self.announced:
            self.tell(" Compiling for this machine, once. It can take up to a minute.")
        self.announced = True

    def on_end(self, _event: event.Event) -> None:
        """Nothing to add."""


class _Cache(NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.source = Path(function.__code__.co_filename).parent
        self.edition = _edition(self.source)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        for folder in self._folders():
            with contextlib.suppress(Exception):  # whatever is wrong with an entry, compiling mends it
                stored = (folder / self._entry(signature, context.codegen())).read_bytes()
                checksum, content = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
                if hashlib.sha256(content).digest() == checksum:
                    return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        content, causes = dumps(compiled._reduce()), []
        for folder in self._folders():
            try:
                self._write(folder / self._entry(signature, compiled.codegen), content)
                return
            except OSError as problem:
                causes.append(f"{folder}: {problem.strerror}")
        _unsaved.append(causes[0])

    def _write(self, entry: Path, content: bytes) -> None:
        entry.parent.mkdir(parents=True, exist_ok=True)
        part = entry.with_name(f"{uuid.uuid4().hex}.part")
        try:
            part.write_bytes(hashlib.sha256(content).digest() + content)
            part.replace(entry)
        finally:
            part.unlink(missing_ok=True)
        for other in entry.parent.glob(f"{self.name}-*.kernel"):
            if self.edition not in other.name:
                with contextlib.suppress(OSError):
                    other.unlink()

    def _entry(self, signature: Any, codegen: Any) -> str:
        arguments = [(str(kind), getattr(kind, "types", "")) for kind in signature]
        variant = _digest(repr((arguments, codegen.magic_tuple(), sys.version, numba.__version__)).encode())
        return f"{self.name}-{self.edition}-{variant}.kernel"

    def _folders(self) -> list[Path]:
        own = Path("mtdfreml", _digest(bytes(self.source)))  # installations must not evict one another
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            return [chosen / own]
        return [self.source / "__pycache__", (os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / own]


@cache
def _edition(folder: Path) -> str:
    return _digest(b"".join(path.read_bytes() for path in sorted(folder.glob("*.py"))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
