"""The gradient and the average information of -2 log L, by the free parameters."""

import numpy as np

from common.arrays import Floats
from mtdfrun.likelihood import Fit, Likelihood
from mtdfrun.parameters import Space, trace_products
from mtdfrun.relationships import Relationships


class Derivatives:
    """Each method takes the fit that the likelihood computed last."""

    def __init__(self, likelihood: Likelihood, space: Space, relationships: Relationships) -> None:
        self.likelihood, self.relationships, self.size = likelihood, relationships, len(space.free)
        self.terms = likelihood.design.terms
        self.places = [space.within(*term.block) for term in self.terms]

    def gradient(self, fit: Fit) -> Floats:
        """By a term's matrix V: rank V^-1 - V^-1 (u'Ku + tr(C^- K)) V^-1."""
        result = np.zeros(self.size)
        for k, trace in enumerate(self.likelihood.traces()):
            inverse, (numbers, rows, columns) = fit.inverses[k], self.places[k]
            slope = self.terms[k].rank * inverse - inverse @ (fit.squares[k] + trace) @ inverse
            result[numbers] += slope[rows, columns] * np.where(rows == columns, 1, 2)
        return result

    def average_information(self, fit: Fit) -> Floats:
        """F'PF, where each column of F is the derivative of var(y) by a parameter, times Py."""
        design = self.likelihood.design.matrix
        by_equation, working = np.zeros((design.shape[1], self.size)), np.zeros((design.shape[0], self.size))
        for term, inverse, places in zip(self.terms, fit.inverses, self.places):
            values = fit.values_of(term)
            if term.fixed_levels:
                values = values - self.relationships.from_groups(values[: term.fixed_levels])
            weighted, into = values @ inverse, working if term.is_residual else by_equation
            for number, i, j in zip(*places):
                into[term.index[:, i], number], into[term.index[:, j], number] = weighted[:, j], weighted[:, i]
        working += design @ by_equation
        weighed = self.likelihood.weigh(fit.inverses, working)
        sides = design.T @ weighed
        information = working.T @ weighed - sides.T @ self.likelihood.solve(sides)
        return (information + information.T) / 2

    def complete_information(self, fit: Fit) -> Floats:
        """The curvature if all random effects and residuals were observed. A Newton step with it is a step of EM."""
        result = np.zeros((self.size, self.size))
        for term, inverse, (numbers, rows, columns) in zip(self.terms, fit.inverses, self.places):
            result[numbers[:, None], numbers] += term.rank * trace_products(inverse, rows, columns)
        return result
