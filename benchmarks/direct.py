"""One likelihood, one AI round and all SEP at 100,000 animals, against one factorization."""

import ctypes
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from itertools import count

import psutil

from benchmarks.baseline import BareCholmod, likelihood_with
from benchmarks.measure import best_times, folder_with, load, prepare, run, show
from benchmarks.workload import Workload
from mtdfrun.search.bounded_step import bounded_step
from mtdfrun.search.objective import Objective

WATCH = """
import psutil, select, sys
watched, peak = psutil.Process(int(sys.argv[1])), 0
print(flush=True)
while not select.select([sys.stdin], [], [], 0.001)[0]:
    peak = max(peak, watched.memory_info().rss)
print(peak)
"""


def growth_of_memory(task: Callable[[], object]) -> tuple[int, int]:
    """Resident bytes gained at the end and at the peak. Another process watches, since CHOLMOD holds the GIL."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)
    watcher = subprocess.Popen(
        [sys.executable, "-c", WATCH, str(os.getpid())], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    assert watcher.stdout is not None
    trim(0)
    before = psutil.Process().memory_info().rss
    watcher.stdout.readline()
    task()
    peak = int(watcher.communicate(b"\n")[0])
    trim(0)
    return psutil.Process().memory_info().rss - before, peak - before


def measure(traits: int) -> None:
    prepare()
    space = load()
    cholmod, own = (likelihood_with(engine, space) for engine in ("cholmod", "kachman"))
    bare, objective = BareCholmod(cholmod, space), Objective(cholmod, space)
    values = cholmod.coefficients.values(cholmod.at(space.start).precisions)
    points = (space.vector(space.start) * (1 + k / 1000) for k in count(1))

    def ai_round() -> None:
        objective(point := next(points))
        bounded_step(space, point, objective.gradient(point), objective.average_information(point))

    bare_time, factorization, likelihood, without, whole_round, errors = best_times(
        bare.refactor_and_solve,
        lambda: cholmod.factor.factorize(values),
        lambda: objective(next(points)),
        lambda: own.at(space.matrices(next(points))),
        ai_round,
        cholmod.traces,
    )
    print(f"100,000 animals, {traits} trait(s): {cholmod.factor.ordering.entries} entries in L")
    show("bare CHOLMOD refactorization and solve, seconds", bare_time)
    show("our factorization by CHOLMOD, seconds", factorization)
    show("likelihood / bare refactorization and solve", likelihood / bare_time, 1.3)
    show("likelihood without CHOLMOD / with it", without / likelihood, 3)
    show("AI round / factorization", whole_round / factorization, 4)
    show("SEP of all animals / factorization", errors / factorization, 3)
    for engine in ("cholmod", "kachman"):
        fresh = likelihood_with(engine, space)
        factor_memory = growth_of_memory(partial(fresh.factor.factorize, values))[0]
        show(f"{engine}: memory on top for SEP / the factor's", growth_of_memory(fresh.traces)[1] / factor_memory, 2)
        whole_run = partial(run, "mtdfrun", "--search", "ai", "--engine", engine)
        one, both = best_times(partial(whole_run, "--threads", "1"), whole_run, repeats=3)
        show(f"{engine}: whole run with --search ai, seconds", both)
        show(f"{engine}: its time on one core / on all", one / both, least=1)
        show(f"{engine}: its peak memory, GB", whole_run().gigabytes, 2)


if __name__ == "__main__":
    for number_of_traits in (1, 2):
        with folder_with(Workload(100_000, number_of_traits)):
            measure(number_of_traits)
