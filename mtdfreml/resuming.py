"""Keeps the state of a long run, so that the same command goes on after a kill."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import UserError
from common.files.folder import Batch
from common.files.stored import StoredFile, fingerprint
from mtdfreml.observing import Listener, Progress
from mtdfreml.results.identity import design_fingerprint
from mtdfrun.equations.parameters import Space

LONG_SECONDS, BETWEEN_SECONDS = 5.0, 2.0
SHARE_OF_TIME = 0.03  # that saving may take
CONDITIONED = "conditioned"  # a file without this key has random regressions in the basis that was stated


def runs_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mtdfreml", "runs")


class Keeper(Progress):
    """Keeps a run in a file that the user named, or else in the user's cache folder once it has proved long."""

    what, suffix = "search", ".json"

    def __init__(self, listener: Listener, where: Path | bool, space: Space, how: str, began: float) -> None:
        """`space` is as it was stated, and `how` is whatever else makes it this very analysis."""
        super().__init__(listener)
        self.listener, self.space, self.how, self.is_named = listener, space, how, isinstance(where, Path)
        self.path = where if isinstance(where, Path) else None
        self.folder = runs_folder()
        self.is_wanted, self.is_saved, self._mark = bool(where), False, ""
        self.due = began if self.is_named else began + LONG_SECONDS
        self.last_state: Callable[[], Mapping[str, Any]] | None = None  # that is whole
        self.has_resumed = False

    def warn(self, text: str) -> None:
        self.listener.warn(text)

    def keep(self, snapshot: Any, is_last: bool) -> None:
        self.last_state = snapshot.checkpoint.plain
        if self.is_due(is_last):
            self.save(snapshot.checkpoint.plain())

    def is_due(self, is_last: bool) -> bool:
        return self.is_wanted and (time.monotonic() >= self.due or (is_last and (self.is_named or self.is_saved)))

    def stored(self) -> dict[str, Any] | None:
        """Returns what was stored of this very analysis, from the same start."""
        if not (
            self.is_wanted and (self.is_named or any(self.folder.glob(f"*{self.suffix}"))) and self._file.path.exists()
        ):
            return None
        try:
            stored = self.read(self._file)
        except UserError:
            if self.is_named:
                raise
            return None
        if stored["fingerprint"] != self.mark:
            self.listener.warn(f"{self._file.path} is from another analysis, so the {self.what} starts afresh.")
            return None
        self.is_saved = self.has_resumed = True
        return stored

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as stop:
            if self.last_state and self.is_wanted and (self._mark or time.monotonic() >= self.due):
                self.save(self.last_state())
            if self.is_saved:
                stop.args = (f"The {self.what} so far is kept: the same command goes on from there.",)
            raise

    def secure(self) -> str:
        """Keeps the run after the results could not be written. Returns what to tell the user."""
        if self.last_state and self.is_wanted and not self.is_saved:
            self.save(self.last_state())
        return f"The {self.what} is kept: the same command goes on from its end." * self.is_saved

    def discard(self) -> None:
        """Once the results are safe. A file that the user named stays."""
        if self._mark and not self.is_named:
            with contextlib.suppress(OSError):
                self._file.path.unlink()

    @property
    def mark(self) -> str:
        if not self._mark:
            design, start, held = self.space.design, dict(self.space.start), dict(self.space.held)
            for name in design.structure_parameters:  # as release 2ac581d marked a correlation
                start[name] = np.array([[1, start[name]], [start[name], 1]])
                held |= {name: [1, 2, 3]} if held.get(name) else {}
            self._mark = fingerprint(
                design_fingerprint(design), *start.values(), repr((sorted(held.items()), self.how))
            )
        return self._mark

    @property
    def _file(self) -> StoredFile:
        return StoredFile(
            self.path or self.folder / f"{self.mark}{self.suffix}", "Name another file with --checkpoint."
        )

    def read(self, file: StoredFile) -> dict[str, Any]:
        return file.read_document()

    def write(self, batch: Batch, file: StoredFile, content: Mapping[str, Any]) -> None:
        file.write_document(batch, content)

    def save(self, content: Mapping[str, Any]) -> None:
        began = time.monotonic()
        try:
            with Batch() as batch:
                self.write(batch, self._file, {"fingerprint": self.mark, CONDITIONED: True, **content})
            self.is_saved = True
        except UserError as problem:
            self.is_wanted = False
            self.listener.warn(f"the {self.what} goes on, but cannot be continued after a kill: {problem}")
        self.due = (now := time.monotonic()) + max(BETWEEN_SECONDS, (now - began) / SHARE_OF_TIME)
