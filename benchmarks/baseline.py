"""The yardstick: CHOLMOD alone, with its own AMD ordering, on the workload's coefficient matrix."""

import numpy as np
from scipy import sparse

from common.machine.resources import available_cores
from mtdfrun.analysis import Analysis
from mtdfrun.equations.parameters import Space
from mtdfrun.linalg import cholmod
from mtdfrun.linalg.threads import openmp_tamed
from mtdfrun.settings import Settings, Start
from mtdfrun.solvers.direct.likelihood import SparseLikelihood


def likelihood_with(engine: str, space: Space) -> SparseLikelihood:
    likelihood = Analysis(Start(space), Settings(engine=engine, threads=available_cores())).set_up(estimating=False)[1]
    assert isinstance(likelihood, SparseLikelihood)
    return likelihood


class BareCholmod:
    def __init__(self, likelihood: SparseLikelihood, space: Space) -> None:
        lower = likelihood.coefficients.lower.copy()
        lower.data = likelihood.coefficients.values(likelihood.at(space.start).precisions)
        by_equation = np.argsort(likelihood.kept)
        whole = sparse.csc_array(lower + sparse.tril(lower, -1).T)[by_equation][:, by_equation]
        self.matrix = cholmod.as_input(sparse.tril(whole, format="csc"))
        self.factor = cholmod.analyse(self.matrix, "amd")[0]

    def refactor(self) -> None:
        with openmp_tamed():
            (self.factor.factorize if cholmod.NEW_INTERFACE else self.factor.cholesky_inplace)(self.matrix)

    def refactor_and_solve(self) -> None:
        self.refactor()
        (self.factor.solve if cholmod.NEW_INTERFACE else self.factor.solve_A)(np.ones(self.matrix.shape[0]))
