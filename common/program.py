"""What every program does around its own work: common flags, the folder lock, and errors without tracebacks."""

import argparse
import codecs
import contextlib
import io
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from types import FrameType

from common import VERSION
from common.errors import FaultyFile, UserError
from common.files.folder import Batch
from common.files.lock import locked_folder


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled like Ctrl-C."""


def argument_parser(program: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=program,
        description=description,
        epilog=f"Answer the questions at the terminal, or pipe them in: {program} < ANSWERS. "
        "The numbered files are read and written in the current folder.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"{program} {VERSION}")
    parser.add_argument(
        "--save-answers", type=Path, metavar="FILE", help="save the answers as a file that replays them"
    )
    parser.add_argument(
        "--encoding",
        type=_code_page,
        default="cp1252",
        metavar="NAME",
        help="code page of input that is not Unicode (default: cp1252, Western European Windows)",
    )
    return parser


def _code_page(name: str) -> str:
    try:
        "a".encode(name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name} is not a known encoding; examples are cp1250 and cp1251") from None
    return codecs.lookup(name).name


def say(text: str, end: str = "\n") -> None:
    """Print to the screen. A reader that has gone away, as `head` does, must not cost the results."""
    try:
        print(text, end=end, flush=True)
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(text: str) -> None:
    with contextlib.suppress(OSError):
        print(f"WARNING: {text}", file=sys.stderr, flush=True)


def run_program(program: str, work: Callable[[], None]) -> int:
    """Do the work with the folder locked, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        with locked_folder(warn):
            _fault_listing(program).unlink(missing_ok=True)
            work()
        return 0
    except FaultyFile as problem:
        message, status = f"error: {problem}{_list_all_faults(program, problem)}", 1
    except UserError as problem:
        message, status = f"error: {problem}", 1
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
