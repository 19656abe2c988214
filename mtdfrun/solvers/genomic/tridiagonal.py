"""One genomic and one residual variance: after ZGZ' = QTQ', a likelihood takes time linear in the records."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.linalg.dense import NotPositiveDefinite, by_root, cholesky
from mtdfrun.solvers.direct.derivatives import add_slope
from mtdfrun.solvers.interface import Surface, Value


class Tridiagonal(Surface):
    """It serves the search. Solutions at the estimates come from the dense V."""

    def __init__(self, exact: Surface, design: sparse.csr_array, whole: Floats) -> None:
        """`design` has the fixed columns, and `whole` is ZGZ', which is overwritten."""
        self.equations, self.order, self.degrees_of_freedom = exact.equations, exact.order, exact.degrees_of_freedom
        self.terms, size = sorted(exact.equations.terms, key=lambda term: term.is_residual), len(whole)
        room = int(lapack.dsytrd_lwork(size, lower=True)[0])
        whole, self.diagonal, self.beside, factors, _ = lapack.dsytrd(whole.T, lower=True, lwork=room, overwrite_a=True)
        columns = np.column_stack([design.toarray(), exact.equations.observations])
        # The reflectors start one row down. Seen from there they are those of a QR factorization, with a row to spare.
        reflectors = whole.ravel("F")[1 : size * (size - 1) + 1].reshape((size, size - 1), order="F")
        reflectors[-1] = 0.0
        below = np.pad(columns[1:], [(0, 1), (0, 0)])
        columns[1:] = lapack.dormqr("L", "T", reflectors, factors, below, 64 * (columns.shape[1] + 80))[0][:-1]
        self.design, self.values = columns[:, :-1], columns[:, -1:]

    def at(self, matrices: Matrices) -> Value:
        self.matrices = matrices
        genetic, residual = (term.block.of(matrices).item() for term in self.terms)
        self.of_v = genetic * self.diagonal + residual, genetic * self.beside
        self.pivots, self.multipliers, failed = lapack.dpttrf(*self.of_v)
        if failed:
            raise NotPositiveDefinite
        weighed = self._divided(self.design)
        root, log_det = cholesky(self.design.T @ weighed)
        self.absorbed = by_root(root, weighed.T).T
        self.projected = self._projected(self.values)
        quadratic = float(np.vdot(self.values, self.projected))
        return Value(matrices, np.log(self.pivots).sum() + log_det + self.equations.log_det + quadratic, quadratic)

    def gradient(self, space: Space) -> Floats:
        """The diagonal of V^-1 follows from the pivots taken from either end."""
        from_below = lapack.dpttrf(self.of_v[0][::-1], self.of_v[1][::-1])[0][::-1]
        on = 1 / (self.pivots + from_below - self.of_v[0])
        traces = on @ self.diagonal - 2 * (self.multipliers * on[1:]) @ self.beside, on.sum()
        known, result = np.hstack([self.absorbed, self.projected]), np.zeros(len(space.free))
        for term, trace, moved in zip(self.terms, traces, (self._times(known), known)):
            add_slope(result, space, term, self.matrices, np.array([[trace - np.vdot(known, moved)]]))
        return result

    def average_information(self, space: Space) -> Floats:
        working = np.zeros((len(self.values), len(space.free)))
        for term, variate in zip(self.terms, (self._times(self.projected), self.projected)):
            for number, _, column in space.slopes(term.block, self.matrices).products(variate):
                working[:, number] = column
        return working.T @ self._projected(working)

    def _divided(self, columns: Floats) -> Floats:
        return lapack.dpttrs(self.pivots, self.multipliers, columns)[0] if columns.size else columns

    def _projected(self, columns: Floats) -> Floats:
        return self._divided(columns) - self.absorbed @ (self.absorbed.T @ columns)

    def _times(self, columns: Floats) -> Floats:
        product = self.diagonal[:, None] * columns
        product[1:] += self.beside[:, None] * columns[:-1]
        product[:-1] += self.beside[:, None] * columns[1:]
        return product
