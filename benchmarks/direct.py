"""One likelihood, one AI round and all SEP at 100,000 animals, against one factorization."""

import tracemalloc
from itertools import count

import numpy as np

from benchmarks.baseline import BareCholmod, likelihood_with
from benchmarks.measure import best_times, folder_with, load, run, show
from benchmarks.workload import Workload
from mtdfrun.relationships import Relationships
from mtdfrun.search.bounded_step import bounded_step
from mtdfrun.search.objective import Objective


def measure(traits: int) -> None:
    run("mtdfnrm")
    run("mtdfprep")
    inputs, space = load()
    cholmod, own = (likelihood_with(engine, inputs, space) for engine in ("cholmod", "kachman"))
    bare, objective = BareCholmod(cholmod, space), Objective(cholmod, space, Relationships(inputs), np.ones(traits))
    values = cholmod.coefficients.values(cholmod.at(space.start).inverses)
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
    tracemalloc.start()
    cholmod.traces()
    extra = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    show("memory on top for SEP / the factor's", extra / (8 * cholmod.factor.nodes.first_value[-1]), 2)
    one, both = run("mtdfrun", "--search", "ai", "--threads", "1"), run("mtdfrun", "--search", "ai")
    show("whole run with --search ai, seconds", both.seconds)
    show("its peak memory, GB", both.gigabytes, 2)
    show("its time on one core / on all", one.seconds / both.seconds, least=1)


if __name__ == "__main__":
    for number_of_traits in (1, 2):
        with folder_with(Workload(100_000, number_of_traits)):
            measure(number_of_traits)
