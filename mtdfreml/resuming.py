"""Keeps the state of a long search, so that the same command goes on after a kill."""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

from common.errors import UserError
from common.files.folder import Batch
from common.files.stored import StoredFile, fingerprint
from mtdfreml.observing import Listener
from mtdfreml.results.identity import design_fingerprint
from mtdfrun.equations.parameters import Space
from mtdfrun.search.checkpoint import Checkpoint, Snapshot
from mtdfrun.settings import Observer, Plan

LONG_SECONDS, BETWEEN_SECONDS = 5.0, 2.0


def runs_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mtdfreml", "runs")


class Keeper(Observer):
    """In a file that the user named, or else in the user's cache folder once the run has proved long."""

    def __init__(self, listener: Listener, where: Path | bool, space: Space, plan: Plan, began: float) -> None:
        self.listener, self.space, self.plan, self.is_named = listener, space, plan, isinstance(where, Path)
        self.path = where if isinstance(where, Path) else None
        self.folder = runs_folder()
        self.is_wanted, self._mark = bool(where), ""
        self.due = began if self.is_named else began + LONG_SECONDS
        self.latest: Checkpoint | None = None

    def warn(self, text: str) -> None:
        self.listener.warn(text)

    def progress(self, text: str) -> None:
        self.listener.progress(text)

    def pause(self) -> None:
        self.listener.pause()

    def keep(self, snapshot: Snapshot, is_last: bool) -> None:
        self.latest = snapshot.checkpoint
        if self.is_wanted and (time.monotonic() >= self.due or (is_last and self.is_named)):
            self._save()

    def earlier(self) -> Checkpoint | None:
        """Of this very analysis, from the same start."""
        if not self.is_wanted or not (self.is_named or any(self.folder.glob("*.json"))) or not self._file.path.exists():
            return None
        try:
            stored = self._file.read_document()
        except UserError:
            if self.is_named:
                raise
            return None
        if stored["fingerprint"] != self.mark:
            self.listener.warn(f"{self._file.path} is from another analysis, so the search starts afresh.")
            return None
        return Checkpoint.from_plain(stored)

    @contextlib.contextmanager
    def guarding(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt as stop:
            if self.is_wanted and (self._mark or time.monotonic() >= self.due) and self._save():
                stop.args = ("The search so far is kept: the same command goes on from there.",)
            raise
        if self._mark and not self.is_named:
            with contextlib.suppress(OSError):
                self._file.path.unlink()

    @property
    def mark(self) -> str:
        if not self._mark:
            how = repr((sorted(self.space.held.items()), self.plan.method))
            self._mark = fingerprint(design_fingerprint(self.space.design), *self.space.start.values(), how)
        return self._mark

    @property
    def _file(self) -> StoredFile:
        return StoredFile(self.path or self.folder / f"{self.mark}.json", "Name another file with --checkpoint.")

    def _save(self) -> bool:
        if self.latest is None:
            return False
        self.due = time.monotonic() + BETWEEN_SECONDS
        try:
            with Batch() as batch:
                self._file.write_document(batch, {"fingerprint": self.mark, **self.latest.plain()})
        except UserError as problem:
            self.is_wanted = False
            self.listener.warn(f"the search goes on, but cannot be continued after a kill: {problem}")
        return self.is_wanted
