"""Timing, running the programs, and printing a ratio beside its target."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import TextIO

from benchmarks.workload import Workload
from common.dialogue.conversation import Dialogue
from common.dialogue.sources import Piped
from mtdfrun.equations.parameters import Space
from mtdfrun.program.inputs import read_inputs
from mtdfrun.program.questions.run import ask

PEAK_MEMORY = """
import os, subprocess, sys
status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL).pid, 0)[1:]
print(usage.ru_maxrss)
sys.exit(os.waitstatus_to_exitcode(status) not in (0, 3))
"""  # a child's peak starts at its parent's size, so the parent must be small


@dataclass(frozen=True)
class Cost:
    seconds: float
    gigabytes: float

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.gigabytes:.2f} GB"


def best_times(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """The least time of each task, taken in turns so that they meet the same machine. The first turn warms up."""
    times: list[list[float]] = [[] for _ in tasks]
    for _ in range(repeats + 1):
        for task, own in zip(tasks, times):
            began = time.perf_counter()
            task()
            own.append(time.perf_counter() - began)
    return [min(own[1:]) for own in times]


def run(program: str, *flags: str, folder: Path | None = None) -> Cost:
    """Run an installed program on the workload in the current folder."""
    with Path(f"sim.{program.removeprefix('mtdf')}").open() as answers:
        return run_command(str(folder / program) if folder else program, *flags, answers=answers)


def prepare() -> None:
    """The numbered files that mtdfrun reads."""
    run("mtdfnrm")
    run("mtdfprep")


def run_command(program: str, *arguments: str, answers: TextIO | None = None) -> Cost:
    """One of ours, or else one on the path."""
    own = Path(sys.executable).parent / program
    command = [sys.executable, "-S", "-c", PEAK_MEMORY, str(own) if own.exists() else program, *arguments]
    began = time.perf_counter()
    done = subprocess.run(command, stdin=answers or subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return Cost(time.perf_counter() - began, int(done.stdout) / 2 ** (30 if sys.platform == "darwin" else 20))


def has_r_package(name: str) -> bool:
    """Says so if it has not."""
    command = ["Rscript", "-e", f"library({name})"]
    if not (found := bool(shutil.which("Rscript")) and subprocess.run(command, capture_output=True).returncode == 0):
        print(f"The R package {name} is not installed: skipped")
    return found


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """For this process and those that it starts."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(allowed)})
    yield
    os.sched_setaffinity(0, allowed)


@contextlib.contextmanager
def in_scratch_folder() -> Iterator[Path]:
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as name:
        os.chdir(name)
        yield Path(name)
        os.chdir(home)


@contextlib.contextmanager
def folder_with(workload: Workload) -> Iterator[None]:
    """Written by another process, so that this one stays small."""
    with in_scratch_folder() as folder:
        writer = get_context("spawn").Process(target=workload.write, args=(folder,))
        writer.start()
        writer.join()
        yield


def load() -> Space:
    inputs = read_inputs()
    answers = Dialogue(Piped(Path("sim.run").read_text())).run(lambda dialogue: ask(dialogue, inputs))
    return answers.start.space


def show(what: str, value: float, most: float | None = None, least: float | None = None) -> None:
    target = ""
    if most is not None:
        target = f"   target at most {most:g}: {'met' if value <= most else 'MISSED'}"
    if least is not None:
        target = f"   target at least {least:g}: {'met' if value >= least else 'MISSED'}"
    print(f"  {what:<58} {value:10.3g}{target}", flush=True)
