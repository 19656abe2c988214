"""What every program does around its own work: the screen, the folder lock, and errors without tracebacks."""

import contextlib
import io
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import TextIO

from common.errors import FaultyFile, UserError
from common.files.folder import Batch
from common.files.lock import locked_folder


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C."""


def say(text: str, end: str = "\n", stream: TextIO | None = None) -> None:
    """Print to the screen. A reader that has gone away, as `head` does, must not cost the results."""
    try:
        print(text, end=end, file=stream, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())


def warn(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"WARNING: {text}", file=sys.stderr, flush=True)


def run_program(program: str, work: Callable[[], None]) -> int:
    """Do the work with the folder locked, and return the exit status."""

    def locked_work() -> int:
        with locked_folder(warn):
            _fault_listing(program).unlink(missing_ok=True)
            try:
                work()
            except FaultyFile as problem:
                problem.afterword = _list_all_faults(program, problem) + problem.afterword
                raise
        return 0

    return run_command(program, locked_work)


def run_command(program: str, work: Callable[[], int]) -> int:
    """The exit status of the work, or of what stopped it."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        return work()
    except UserError as problem:
        message, status = f"error: {problem}{problem.afterword}", 1
    except OSError as problem:
        message, status = f"error: {problem.filename or 'a file'}: {problem.strerror or problem}.", 1
    except MemoryError:
        message, status = "error: out of memory. Close other programs, or use a smaller model or a larger machine.", 1
    except KeyboardInterrupt as stop:
        message = f"interrupted. {str(stop) or 'Earlier results are unchanged.'}"
        status = 143 if isinstance(stop, Terminated) else 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    print(f"{program}: {message}", file=sys.stderr)
    return status


def _terminate(_signal: int, _frame: FrameType | None) -> None:
    raise Terminated


def _fault_listing(program: str) -> Path:
    return Path(f"{program}-faults.txt")


def _list_all_faults(program: str, problem: FaultyFile) -> str:
    if problem.full_text is None:
        return ""
    listing = _fault_listing(program)
    try:
        with Batch() as batch:
            batch.write_lines(listing, [problem.full_text])
    except UserError:
        return ""
    return f"\n\nEvery fault is listed in {listing}."
