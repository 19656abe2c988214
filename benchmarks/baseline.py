"""The yardstick: CHOLMOD alone, with its own AMD ordering, on the workload's coefficient matrix."""

import numpy as np
from scipy import sparse

from common.machine.resources import available_memory, share_cores
from mtdfrun.direct import set_up_direct
from mtdfrun.inputs import Inputs
from mtdfrun.likelihood import Likelihood
from mtdfrun.linalg import cholmod
from mtdfrun.linalg.engines import pick_engine
from mtdfrun.linalg.threads import openmp_tamed
from mtdfrun.parameters import Space
from mtdfrun.relationships import Relationships


def likelihood_with(engine: str, inputs: Inputs, space: Space) -> Likelihood:
    chosen = pick_engine(engine, share_cores(None))
    return set_up_direct(inputs, space, Relationships(inputs), [], chosen, available_memory()).likelihood


class BareCholmod:
    def __init__(self, likelihood: Likelihood, space: Space) -> None:
        lower = likelihood.coefficients.lower.copy()
        lower.data = likelihood.coefficients.values(likelihood.at(space.start).inverses)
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
