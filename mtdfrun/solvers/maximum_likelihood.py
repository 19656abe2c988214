"""-2 log L of ML: log|V| + y'Py. The first part is the REML value of zeros under a model without fixed effects."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations
from mtdfrun.solvers.direct import derivatives
from mtdfrun.solvers.direct.derivatives import SparseFit
from mtdfrun.solvers.direct.factors import FactorEquations
from mtdfrun.solvers.genomic.terms import GenomicLikelihood
from mtdfrun.solvers.interface import Likelihood, Surface, Value


class MaximumLikelihood(Surface):
    kind = "ml"

    def __init__(self, whole: Likelihood, log_det_shift: float, set_up: Callable[[Equations], Likelihood]) -> None:
        """`log_det_shift` is what constraints have added to the REML value."""
        self.whole, self.equations, self.order = whole, whole.equations, whole.order
        equations, self.degrees_of_freedom = whole.equations, whole.equations.records
        zeros = replace(equations, observations=np.zeros(len(equations.observations)))
        random = replace(zeros, in_use=zeros.in_use & zeros.is_random, log_det=zeros.log_det - log_det_shift)
        self.random = set_up(random) if random.in_use.any() else None
        self.of_weights = random.log_det
        self.of_zeros = set_up(zeros) if isinstance(whole, GenomicLikelihood | FactorEquations) else None

    def at(self, matrices: Matrices) -> Value:
        self.fit = fit = self.whole.at(matrices)
        if self.random:
            log_det = self.random.at(matrices).minus2logl
        else:
            log_det = self.of_weights + sum(precision.log_det for precision in self.equations.precisions(matrices))
        return Value(matrices, log_det + fit.quadratic, fit.quadratic)

    def gradient(self, space: Space) -> Floats:
        """The gradient of y'Py follows from the sums of squares, or from the records' part in the REML gradient."""
        fit, terms = self.fit, self.equations.terms
        if self.of_zeros and self.random:
            self.of_zeros.at(fit.matrices)
            return self.random.gradient(space) + self.whole.gradient(space) - self.of_zeros.gradient(space)
        assert isinstance(fit, SparseFit)
        without = derivatives.by_expected(space, terms, fit.precisions, [0 * square for square in fit.squares])
        of_log_det = self.random.gradient(space) if self.random else without
        return of_log_det + derivatives.by_expected(space, terms, fit.precisions, fit.squares) - without

    def average_information(self, space: Space) -> Floats:
        return self.whole.average_information(space)
