"""Safe writing: one run to a folder, and files replaced whole or not at all."""

import contextlib
import errno
import os
import shutil
import signal
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock, Timeout

from common.errors import UserError

LOCK = Path(".mtdf.lock")
UNFINISHED = ".mtdf-part"


@contextlib.contextmanager
def locked_folder() -> Iterator[None]:
    """Hold the current folder. The system releases the lock however the process ends."""
    lock = FileLock(LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise UserError(
            "another mtdfnrm, mtdfprep or mtdfrun is at work in this folder. Wait for it, or use another folder."
        ) from None
    except OSError as problem:
        raise _cannot_write("in this folder", problem) from None
    try:
        for leftover in Path().glob(f".*{UNFINISHED}"):
            leftover.unlink(missing_ok=True)
        yield
    finally:
        lock.release()


def require_writable(path: Path, is_folder: bool = False) -> None:
    """Refuse a path named in a flag before the work is done, not after."""
    if path.name.upper().startswith("MTDF") and path.name[4:].isdigit():
        raise UserError(f"{path} has the name of a numbered file. Choose another name.")
    if path.exists() and not (path.is_dir() if is_folder else path.is_file()):
        raise UserError(f"{path} exists and is not a {'folder' if is_folder else 'plain file'}. Choose another name.")
    folder = next(p for p in (path, *path.absolute().parents) if p.exists()) if is_folder else path.parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UserError(f"cannot write {path}: {folder} is not a folder open to writing. Choose another place.")


class Batch:
    """Files that take their places together, once all are safely on disk."""

    def __init__(self) -> None:
        self._staged: dict[Path, Path] = {}

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_details: object) -> None:
        try:
            if failure is None:
                self._commit()
        finally:
            for part in self._staged.values():
                with contextlib.suppress(OSError):
                    part.unlink(missing_ok=True)

    @contextlib.contextmanager
    def open(self, path: Path) -> Iterator[BinaryIO]:
        part = self._staged[path] = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
        try:
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "a folder has that name")
            path.parent.mkdir(parents=True, exist_ok=True)
            with part.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if path.exists():
                shutil.copymode(path, part)
        except OSError as problem:
            raise _cannot_write(str(path), problem) from None

    def write_lines(self, path: Path, lines: Iterable[str], encoding: str = "utf-8") -> None:
        with self.open(path) as stream:
            for line in lines:
                stream.write(f"{line}\n".encode(encoding, "replace"))

    def _commit(self) -> None:
        blocked = []
        with _signals_deferred():
            for path, part in self._staged.items():
                try:
                    part.replace(path)
                except PermissionError:  # Windows cannot replace a file that is open
                    blocked.append(str(part.replace(f"{path}.new")))
        if blocked:
            raise UserError(f"a file is in use. Close it, then remove '.new' from the name of {', '.join(blocked)}.")


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block is done."""
    received: list[int] = []
    stops = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(stop, lambda number, _frame: received.append(number)) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, handlers):
            signal.signal(stop, handler)
    if received:
        signal.raise_signal(received[0])


def _cannot_write(what: str, problem: OSError) -> UserError:
    if problem.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = "the disk is full or a size limit is reached. Free some space and run again"
    elif problem.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = "it is read-only. Change its permissions, or work in a copy of the folder"
    else:
        cause = problem.strerror or str(problem)
    return UserError(f"cannot write {what}: {cause}. Earlier results are unchanged.")
