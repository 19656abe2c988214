"""Safe writing: files are replaced whole or not at all."""

import contextlib
import errno
import os
import shutil
import signal
import sys
import threading
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from common.errors import ModelError, UserError

UNFINISHED = ".mtdf-part"


def require_writable(path: Path, is_folder: bool = False) -> None:
    """Refuse a path named in a flag before the work is done, not after."""
    if path.name.upper().startswith("MTDF") and path.name[4:].isdigit():
        raise UserError(f"{path} has the name of a numbered file. Choose another name.")
    if path.exists() and not (path.is_dir() if is_folder else path.is_file()):
        raise UserError(f"{path} exists and is not a {'folder' if is_folder else 'plain file'}. Choose another name.")
    folder = next(p for p in (path, *path.absolute().parents) if p.exists()) if is_folder else path.parent
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise UserError(f"cannot write {path}: {folder} is not a folder open to writing. Choose another place.")


def require_inputs_spared(outputs: Iterable[Path | None], inputs: Collection[Path]) -> None:
    """Refuses an output that would replace an input, under any spelling of their names."""
    for output in (path for path in outputs if path and os.path.exists(path)):
        if any(os.path.exists(path) and output.samefile(path) for path in inputs):
            raise ModelError(f"an output would overwrite {output}, which is an input. Choose another name for it.")


class Batch:
    """Files that take their places together, once all are safely on disk."""

    def __init__(self) -> None:
        self._staged: dict[Path, Path] = {}

    def __enter__(self) -> "Batch":
        return self

    def __contains__(self, path: Path) -> bool:
        return path in self._staged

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
            with part.open("w+b") as stream:
                yield stream
                stream.flush()
                _sync(stream.fileno())
            with contextlib.suppress(OSError):  # there is no earlier file, or the file system has no modes
                shutil.copymode(path, part)
        except OSError as problem:
            raise cannot_write(str(path), problem) from None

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
                except PermissionError:
                    blocked.append(str(part.replace(f"{path}.new")))
        if blocked:
            cause = "is in use. Close it" if sys.platform == "win32" else "belongs to another user. Have it removed"
            raise UserError(f"a file {cause}, then take '.new' off the name of {', '.join(blocked)}.")


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as problem:
        if problem.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):  # some network drives lack it
            raise


@contextlib.contextmanager
def _signals_deferred() -> Iterator[None]:
    """Put off Ctrl-C and SIGTERM until the block is done."""
    received: list[int] = []
    in_main_thread = threading.current_thread() is threading.main_thread()  # the only one that signals reach
    stops = [stop for stop in (signal.SIGINT, signal.SIGTERM) if in_main_thread and signal.getsignal(stop) is not None]
    handlers = [signal.signal(stop, lambda number, _frame: received.append(number)) for stop in stops]
    try:
        yield
    finally:
        for stop, handler in zip(stops, handlers):
            signal.signal(stop, handler)
    if received:
        signal.raise_signal(received[0])


def cannot_write(what: str, problem: OSError) -> UserError:
    if problem.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        cause = "the disk is full or a size limit is reached. Free some space and run again"
    elif problem.errno in (errno.EACCES, errno.EPERM, errno.EROFS):
        cause = "it is read-only. Change its permissions, or work in a copy of the folder"
    else:
        cause = problem.strerror or str(problem)
    return UserError(f"cannot write {what}: {cause}. Earlier results are unchanged.")
