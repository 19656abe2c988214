"""The two engines and the orderings on matrices of several shapes, which is what their choice rests on."""

import time
from functools import partial

import numpy as np

from benchmarks.baseline import likelihood_with
from benchmarks.measure import best_times, folder_with, load, prepare, show
from benchmarks.workload import Workload
from mtdfrun.equations.parameters import Space
from mtdfrun.linalg import ordering
from mtdfrun.linalg.dissection import by_metis
from mtdfrun.linalg.factor import Cholesky
from mtdfrun.solvers.direct.likelihood import SparseLikelihood

SHAPES = {
    "500 animals": Workload(500),
    "30,000 animals": Workload(30_000),
    "10,000 animals, four traits": Workload(10_000, 4),
    "100,000 animals, two traits": Workload(100_000, 2),
    "100,000 animals, a crossed effect": Workload(100_000, random_levels=3000),
    "100,000 animals, a large crossed effect": Workload(100_000, random_levels=12_000),
    "300,000 animals, two traits": Workload(300_000, 2),
}


def ai_round(factor: Cholesky, values: np.ndarray) -> None:
    factor.factorize(values)
    factor.selected_inverse()


def engines(space: Space) -> SparseLikelihood:
    pair = [likelihood_with(engine, space) for engine in ("cholmod", "kachman")]
    values = [one.coefficients.values(one.equations.precisions(space.start)) for one in pair]
    for what, step in (("factorization", lambda factor, own: factor.factorize(own)), ("with the inverse", ai_round)):
        theirs, ours = best_times(*(partial(step, one.factor, own) for one, own in zip(pair, values)), repeats=2)
        show(f"{what} ({pair[1].factor.ordering.operations:.1g} operations): CHOLMOD / built-in", theirs / ours)
    return pair[1]


def orderings(likelihood: SparseLikelihood) -> None:
    lower, chosen = likelihood.coefficients.lower.tocoo(), likelihood.factor.ordering
    graph = ordering.graph_of(lower.row, lower.col, lower.shape[0])
    print(f"  chosen in {likelihood.elimination.seconds:.2f} s: {chosen.name}")
    for name, orderer in (("minimum degree", ordering.by_minimum_degree), ("METIS", by_metis)):
        began, order = time.perf_counter(), orderer(graph)
        seconds, other = time.perf_counter() - began, ordering.evaluate(name, graph, order)
        show(f"operations of {name} ({seconds:.2f} s) / the chosen", other.operations / chosen.operations)


if __name__ == "__main__":
    for shape, workload in SHAPES.items():
        with folder_with(workload):
            prepare()
            print(shape)
            orderings(engines(load()))
