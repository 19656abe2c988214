"""One genomic and one residual variance: after ZGZ' = QTQ', a likelihood takes time linear in the records."""

import numpy as np
from scipy import sparse

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.linalg.block_tridiagonal import ShiftedFactor, reduced
from mtdfrun.linalg.dense import by_root, cholesky
from mtdfrun.solvers.direct.derivatives import add_slope
from mtdfrun.solvers.interface import Surface, Value


class Tridiagonal(Surface):
    """It serves the search. Solutions at the estimates come from the dense V."""

    def __init__(self, exact: Surface, design: sparse.csr_array, whole: Floats) -> None:
        """`design` has the fixed columns, and `whole` is ZGZ', which is overwritten."""
        self.equations, self.order, self.degrees_of_freedom = exact.equations, exact.order, exact.degrees_of_freedom
        self.terms = sorted(exact.equations.terms, key=lambda term: term.is_residual)
        self.band, columns = reduced(whole, np.column_stack([design.toarray(), exact.equations.observations]))
        self.design, self.values = columns[:, :-1], columns[:, -1:]

    def at(self, matrices: Matrices) -> Value:
        self.matrices = matrices
        genetic, residual = (term.block.of(matrices).item() for term in self.terms)
        self.factor = ShiftedFactor(self.band, genetic, residual)
        weighed = self._divided(self.design)
        root, log_det = cholesky(self.design.T @ weighed)
        self.absorbed = by_root(root, weighed.T).T
        self.projected = self._projected(self.values)
        quadratic = float(np.vdot(self.values, self.projected))
        return Value(matrices, self.factor.log_det + log_det + self.equations.log_det + quadratic, quadratic)

    def gradient(self, space: Space) -> Floats:
        inverse = self.factor.selected_inverse()
        traces = inverse.trace_with(self.band), inverse.trace()
        known, result = np.hstack([self.absorbed, self.projected]), np.zeros(len(space.free))
        for term, trace, moved in zip(self.terms, traces, (self.band.times(known), known)):
            add_slope(result, space, term, self.matrices, np.array([[trace - np.vdot(known, moved)]]))
        return result

    def average_information(self, space: Space) -> Floats:
        working = np.zeros((len(self.values), len(space.free)))
        for term, variate in zip(self.terms, (self.band.times(self.projected), self.projected)):
            for number, _, column in space.slopes(term.block, self.matrices).products(variate):
                working[:, number] = column
        return working.T @ self._projected(working)

    def _divided(self, columns: Floats) -> Floats:
        return self.factor.solve(columns) if columns.size else columns

    def _projected(self, columns: Floats) -> Floats:
        return self._divided(columns) - self.absorbed @ (self.absorbed.T @ columns)
