"""A solver that keeps its last fit, as everything else that is asked of it refers to that."""

from abc import abstractmethod

from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import same_matrices
from mtdfrun.solvers.direct.derivatives import SparseFit
from mtdfrun.solvers.interface import Likelihood


class WithLastFit(Likelihood):
    _fit: SparseFit | None = None

    def at(self, matrices: Matrices) -> SparseFit:
        if not (self._fit and same_matrices(matrices, self._fit.matrices)):
            self._fit = None  # a failure leaves the factor of neither point
            self._fit = self._fitted(matrices)
        return self._fit

    @property
    def fit(self) -> SparseFit:
        assert self._fit is not None
        return self._fit

    @abstractmethod
    def _fitted(self, matrices: Matrices) -> SparseFit: ...
