"""-2 log L = log|R| + log|G| + log|C| + y'Py, from one numeric factorization and one solve."""

import time
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from mtdfrun.design import Design, Term
from mtdfrun.equations import Coefficients
from mtdfrun.linalg.factor import Factor
from mtdfrun.parameters import Matrices


@dataclass(frozen=True)
class Fit:
    """The equations solved at one set of (co)variances. Lists follow the terms of the design."""

    matrices: Matrices
    minus2logl: float
    quadratic: float  # y'Py
    solution: Floats
    residuals: Floats
    inverses: list[Floats]
    squares: list[Floats]  # u' K u, or e'e, among the members

    def values_of(self, term: Term) -> Floats:
        return (self.residuals if term.is_residual else self.solution)[term.index]


class Likelihood:
    """Holds one factor at a time. `kept` lists the equations that are not zeroed, in elimination order."""

    def __init__(
        self, design: Design, coefficients: Coefficients, factor: Factor, kept: Ints, log_det_shift: float
    ) -> None:
        self.design, self.coefficients, self.factor, self.kept = design, coefficients, factor, kept
        self.constant = log_det_shift + sum(term.log_det * term.index.shape[1] for term in design.terms)
        random = sum(term.rank * term.index.shape[1] for term in design.terms if not term.is_residual)
        self.degrees_of_freedom = len(design.observations) - (len(kept) - random)
        self.seconds = {"Factorization": 0.0, "Solve": 0.0}
        self._fit: Fit | None = None
        self._error_variances: Floats | None = None

    def at(self, matrices: Matrices) -> Fit:
        """Raises NotPositiveDefinite if rounding has defeated the factorization."""
        if self._fit and all(np.array_equal(matrices[name], kept) for name, kept in self._fit.matrices.items()):
            return self._fit
        self._fit = self._error_variances = None
        design, log_det, inverses = self.design, self.constant, []
        for term in design.terms:
            inverse, own_log_det = invert(term.block.of(matrices))
            inverses.append(inverse)
            log_det += term.rank * own_log_det
        began = time.perf_counter()
        log_det += self.factor.factorize(self.coefficients.values(inverses))
        factored = time.perf_counter()
        solution = self.solve(design.matrix.T @ self.weigh(inverses, design.observations))
        self.seconds = {"Factorization": factored - began, "Solve": time.perf_counter() - factored}
        residuals = design.observations - design.matrix @ solution
        squares = []
        for term in design.terms:
            values = (residuals if term.is_residual else solution)[term.index]
            squares.append(values.T @ (values if term.structure is None else term.structure @ values))
        # A sum of squares, unlike y'R^-1 y - s'r, loses no digits when the model fits closely.
        quadratic = float(sum(np.vdot(inverse, square) for inverse, square in zip(inverses, squares)))
        self._fit = Fit(matrices, log_det + quadratic, quadratic, solution, residuals, inverses, squares)
        return self._fit

    def weigh(self, inverses: list[Floats], by_observation: Floats) -> Floats:
        """R^-1 x, for a vector or each column of a matrix."""
        result = np.empty_like(by_observation)
        for term, inverse in zip(self.design.terms, inverses):
            if term.is_residual:
                result[term.index.T] = np.tensordot(inverse, by_observation[term.index.T], 1)
        return result

    def solve(self, sides: Floats) -> Floats:
        """C^- b at the last fit, with zeros for the zeroed equations."""
        solution = np.zeros(sides.shape)
        solution[self.kept] = self.factor.solve(sides[self.kept])
        return solution

    def traces(self) -> list[Floats]:
        """At the last fit, tr(C^- M_i' K M_j) for each term."""
        selected = self.factor.selected_inverse()
        self._error_variances = np.zeros(self.design.matrix.shape[1])
        self._error_variances[self.kept] = selected[self.factor.diagonal]
        return self.coefficients.traces(selected)

    def error_variances(self) -> Floats:
        """At the last fit, the diagonal of C^-."""
        if self._error_variances is None:
            self.traces()
        assert self._error_variances is not None
        return self._error_variances


def invert(covariance: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, through the correlations so that units do not matter."""
    spread = np.sqrt(np.diag(covariance))
    units = np.outer(spread, spread)
    inverse = np.linalg.inv(covariance / units)
    return (inverse + inverse.T) / (2 * units), float(
        np.linalg.slogdet(covariance / units)[1] + 2 * np.log(spread).sum()
    )
