"""The yardstick: CHOLMOD alone on the workload's matrix, with its best ordering and number of threads."""

from itertools import product

import numpy as np
from scipy import sparse

from benchmarks.measure import best_times
from common.machine.resources import available_cores
from mtdfrun.analysis import Analysis, Start
from mtdfrun.equations.parameters import Space
from mtdfrun.linalg import cholmod
from mtdfrun.linalg.threads import blas_threads, openmp_tamed
from mtdfrun.settings import Settings
from mtdfrun.solvers.direct.likelihood import SparseLikelihood


def likelihood_with(engine: str, space: Space) -> SparseLikelihood:
    likelihood = Analysis(Start(space), Settings(engine=engine, threads=available_cores())).set_up(estimating=False)[1]
    assert isinstance(likelihood, SparseLikelihood)
    return likelihood


class BareCholmod:
    def __init__(self, likelihood: SparseLikelihood, space: Space, orders: tuple[str, ...] = ("amd",)) -> None:
        lower = likelihood.coefficients.lower.copy()
        lower.data = likelihood.coefficients.values(likelihood.at(space.start).precisions)
        by_equation = np.argsort(likelihood.kept)
        whole = sparse.csc_array(lower + sparse.tril(lower, -1).T)[by_equation][:, by_equation]
        self.matrix = cholmod.as_input(sparse.tril(whole, format="csc"))
        factors, times = {order: cholmod.analyse(self.matrix, order)[0] for order in orders}, {}
        for order, threads in product(orders, sorted({1, available_cores()})):
            self.factor, self.threads = factors[order], threads
            times[order, threads] = best_times(self.refactor, repeats=1)[0]
        order, self.threads = min(times, key=times.__getitem__)
        self.factor = factors[order]

    def refactor(self) -> None:
        with blas_threads(self.threads), openmp_tamed():
            (self.factor.factorize if cholmod.NEW_INTERFACE else self.factor.cholesky_inplace)(self.matrix)

    def refactor_and_solve(self) -> None:
        self.refactor()
        (self.factor.solve if cholmod.NEW_INTERFACE else self.factor.solve_A)(np.ones(self.matrix.shape[0]))
