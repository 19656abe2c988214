"""Blocks of the inverse, contrasts and expectations of solutions, at the likelihood's last fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from mtdfrun.likelihood import Fit, Likelihood
from mtdfrun.relationships import Relationships

VALUES_AT_A_TIME = 5_000_000
ESTIMABLE = 1e-6  # relative size of a contrast's weight on a zeroed equation
ROUNDING = 1e-8


@dataclass(frozen=True)
class Contrast:
    elements: Sequence[tuple[int, float]]  # equation, counted from 0, and coefficient
    value: float
    error: float
    depends_on: Ints  # the zeroed equations that make it not estimable


class Sampling:
    def __init__(self, likelihood: Likelihood, fit: Fit, zeroed: Ints, relationships: Relationships) -> None:
        self.likelihood, self.fit, self.zeroed, self.relationships = likelihood, fit, zeroed, relationships
        self.design = likelihood.design.matrix
        self.genetic = [term for term in likelihood.design.terms if term.fixed_levels]
        self.scale = self._equation_scales()

    def inverse_block(self, equations: range) -> Floats:
        return self._by_columns(equations, equations, self.likelihood.solve)

    def contrast(self, elements: Sequence[tuple[int, float]]) -> Contrast:
        """k's is estimable when C C^- k = k, which can fail only in the zeroed equations."""
        weights = np.zeros((self.design.shape[1], 1))
        for equation, coefficient in elements:
            weights[equation] += coefficient
        solved = self.likelihood.solve(weights)
        misfit = np.abs(self._times_coefficients(solved) - weights)[:, 0] / self.scale
        depends_on = self.zeroed[misfit[self.zeroed] > ESTIMABLE * np.abs(weights[:, 0] / self.scale).max()]
        variance = max(float(np.vdot(weights, solved)), 0.0)
        return Contrast(elements, float(weights[:, 0] @ self.fit.solution), variance**0.5, depends_on)

    def expectations(self, parameters: range, solutions: range) -> Floats:
        """Parameters x solutions: what a unit of each parameter adds to the expectation of each solution."""

        def effect_of(units: Floats) -> Floats:
            for term in self.genetic:  # a group reaches the records through its descendants
                for equations in term.index.T:
                    groups = equations[: term.fixed_levels]
                    inherited = self.relationships.from_groups(units[groups])
                    units[groups] = 0.0
                    units[equations] += inherited
            return self.likelihood.solve(self._times_least_squares(units))

        table = self._by_columns(parameters, solutions, effect_of).T
        natural = np.outer(self.scale[parameters], 1 / self.scale[solutions])
        return np.where(np.abs(table) > ROUNDING * natural, table, 0.0)

    def _by_columns(self, columns: range, rows: range, transform: Callable[[Floats], Floats]) -> Floats:
        size, parts = self.design.shape[1], []
        step = max(VALUES_AT_A_TIME // max(self.design.shape), 1)
        for start in range(columns.start, columns.stop, step):
            parts.append(transform(np.eye(size, min(step, columns.stop - start), -start))[rows])
        return np.hstack(parts)

    def _times_least_squares(self, vectors: Floats) -> Floats:
        return self.design.T @ self.likelihood.weigh(self.fit.inverses, self.design @ vectors)

    def _times_coefficients(self, vectors: Floats) -> Floats:
        """C x in the fixed equations, zeroed ones included. Of the random terms only groups reach those."""
        product = self._times_least_squares(vectors)
        for term, inverse in zip(self.likelihood.design.terms, self.fit.inverses):
            if term.fixed_levels:
                product[term.index, 0] += term.structure @ vectors[term.index, 0] @ inverse
        return product

    def _equation_scales(self) -> Floats:
        """Near the root of C's diagonal, to make tolerances free of units."""
        by_observation, diagonal = np.zeros(self.design.shape[0]), np.zeros(self.design.shape[1])
        for term in self.likelihood.design.terms:
            (by_observation if term.is_residual else diagonal)[term.index] = 1 / np.diag(
                term.block.of(self.fit.matrices)
            )
        diagonal += self.design.power(2).T @ by_observation
        return np.sqrt(np.where(diagonal > 0, diagonal, by_observation.min()))
