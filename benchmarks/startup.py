"""Small analyses against the import of SciPy, and the first run after `pip install` against a warm one.

`python -m benchmarks.startup DATA PEDIGREE MODEL` also times `mtdfreml fit` on files of your own.
"""

import os
import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.genotypes import write_population
from benchmarks.measure import best_times, in_scratch_folder, show
from benchmarks.workload import Workload

CHECKOUT = Path(__file__).parent.parent
SOURCE = "common", "mtdfnrm", "mtdfprep", "mtdfrun", "mtdfreml"


def quietly(*command: object, answers: str | None = None) -> None:
    subprocess.run([*map(str, command)], input=answers and Path(answers).read_bytes(), capture_output=True, check=True)


def mouse(programs: Path) -> None:
    quietly(programs / "mtdfnrm", answers="pedigree.nrm")
    quietly(programs / "mtdfprep", answers="one-trait.prep")
    quietly(programs / "mtdfrun", answers="one-trait.run")


def installed() -> Path:
    """From a copy without compiled files, into an environment of its own."""
    for name in SOURCE:
        shutil.copytree(CHECKOUT / name, f"source/{name}", ignore=shutil.ignore_patterns("__pycache__", "installed"))
    for name in ("pyproject.toml", "setup.cfg", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, "source")
    venv.create("fresh", with_pip=True)
    show("pip install, seconds", seconds(partial(quietly, "fresh/bin/pip", "install", "./source")))
    return Path("fresh/bin").resolve()


def seconds(task: Callable[[], None]) -> float:
    began = time.perf_counter()
    task()
    return time.perf_counter() - began


def first_genomic_runs(programs: Path) -> None:
    write_population(Workload(5000), 1500, 3000)
    by_markers = "--by-markers", "--solver=pcg", "--pev", "--start=single_step=0.3", "--start=residual=0.7"
    for verb, factor, *flags in ("fit", "genomic"), ("fit", "single_step"), ("solve", "single_step", *by_markers):
        files = "--data=records.csv", "--pedigree=pedigree.csv", "--genotypes=sim.bed", "--csv=tables"
        task = partial(quietly, programs / "mtdfreml", verb, f"y = herd + {factor}(id)", *files, *flags)
        show(f"{verb} with {factor}: seconds of the first run over a warm one", seconds(task) - seconds(task), 5)


if __name__ == "__main__":
    os.environ.pop("PYTHONPATH", None)  # or the installed programs would run the checkout
    files = [Path(name).resolve() for name in sys.argv[1:3]]
    with in_scratch_folder():
        shutil.copytree(CHECKOUT / "mouse_data", ".", dirs_exist_ok=True)
        programs = installed()
        tasks = {"mouse pipeline": (partial(mouse, programs), 3)}
        if files:
            arguments = "fit", sys.argv[3], "--data", files[0], "--pedigree", files[1]
            tasks["mtdfreml fit"] = partial(quietly, programs / "mtdfreml", *arguments), 1
        for name, (task, processes) in tasks.items():
            first, bare = seconds(task), partial(quietly, programs / "python", "-c", "import scipy.sparse.linalg")
            warm, importing = best_times(task, bare, repeats=15)
            show(f"{name} ({warm:.2f} s) / {processes} imports of {importing:.2f} s", warm / processes / importing)
            show("its first run / a warm one", first / warm, 4)
        first_genomic_runs(programs)
