"""One run to a folder. Where the file system cannot lock, the run goes on and says so."""

import contextlib
import errno
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

from common.errors import UserError
from common.files.folder import UNFINISHED, cannot_write

LOCK = Path(".mtdf.lock")
OPEN_TO_ALL = 0o666  # colleagues share folders


@contextlib.contextmanager
def locked_folder(warn: Callable[[str], None]) -> Iterator[None]:
    """Hold the current folder. The system releases the lock however the process ends."""
    with contextlib.ExitStack() as stack:
        try:
            stack.callback(os.close, descriptor := _open())
            _lock(descriptor)
        except BlockingIOError:
            raise UserError(
                "another mtdfnrm, mtdfprep or mtdfrun is at work in this folder. Wait for it, or use another folder."
            ) from None
        except OSError as problem:
            if not os.path.lexists(LOCK):
                raise cannot_write("in this folder", problem) from None
            warn(f"{LOCK} cannot be locked ({problem.strerror}). Take care to run one program at a time here.")
        else:
            for leftover in Path().glob(f".*{UNFINISHED}"):
                with contextlib.suppress(OSError):
                    leftover.unlink()
        yield


def _open() -> int:
    try:
        descriptor = os.open(LOCK, os.O_RDWR | os.O_CREAT | os.O_EXCL, OPEN_TO_ALL)
    except FileExistsError:
        try:
            return os.open(LOCK, os.O_RDWR)
        except PermissionError:  # another user's file can still be locked, except over NFS
            return os.open(LOCK, os.O_RDONLY)
    with contextlib.suppress(OSError):
        LOCK.chmod(OPEN_TO_ALL)
    return descriptor


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            raise BlockingIOError(errno.EAGAIN, "locked") from None
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
