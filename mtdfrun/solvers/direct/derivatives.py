"""The derivatives of -2 log L by the free parameters, from the solutions of the mixed model equations.

The average information is that of Gilmour, Thompson and Cullis (1995) and of Johnson and Thompson (1995).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.equations.groups import from_groups
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations, Precision, Term, free_parameters
from mtdfrun.solvers.interface import Fit


@dataclass(frozen=True)
class SparseFit(Fit):
    """The precisions follow the terms, and the squares those of them that have equations of their own."""

    residuals: Floats
    precisions: list[Precision]
    squares: list[Floats]  # u' K u, or e'e, among the members, for each part K


def add_slope(gradient: Floats, space: Space, term: Term, matrices: Matrices, slope: Floats) -> None:
    """Adds a slope that is given by each element of the term's matrix, as if they were all apart."""
    slopes = space.slopes(term.block, matrices)
    gradient[slopes.numbers] += slopes.chained(slope)


def slope_by_matrix(term: Term, precision: Precision, expected: Floats) -> Floats:
    """Returns the slope by a term's matrix M: rank M^-1 - M^-1 E M^-1. E = u'Ku + tr(C^- K) comes for each part K."""
    inverse = precision.inverse
    return term.rank * inverse - inverse @ np.tensordot(precision.expansion.weights, expected, 1) @ inverse


def add_by_structure(gradient: Floats, space: Space, term: Term, precision: Precision, expected: Floats) -> None:
    inverse, expansion = precision.inverse, precision.expansion
    for number, k in free_parameters(space, term):
        by_parts = np.vdot(inverse, np.tensordot(expansion.weight_slopes[k], expected, 1))
        gradient[number] += len(inverse) * expansion.log_det_slopes[k] + by_parts


def add_expected(gradient: Floats, space: Space, term: Term, precision: Precision, expected: Floats) -> None:
    add_slope(gradient, space, term, precision.point, slope_by_matrix(term, precision, expected))
    add_by_structure(gradient, space, term, precision, expected)


def by_expected(space: Space, terms: list[Term], precisions: list[Precision], expected: list[Floats]) -> Floats:
    """Returns the gradient, from each term's E."""
    gradient = np.zeros(len(space.free))
    for term, precision, squares in zip(terms, precisions, expected):
        add_expected(gradient, space, term, precision, squares)
    return gradient


def average_information(
    space: Space, equations: Equations, fit: SparseFit, solve: Callable[[Floats], Floats]
) -> Floats:
    working = working_variates(space, equations, fit)
    weighed = equations.weigh(fit.precisions, working)
    sides = equations.matrix.T @ weighed
    information = working.T @ weighed - sides.T @ solve(sides)
    return (information + information.T) / 2


def working_variates(space: Space, equations: Equations, fit: SparseFit) -> Floats:
    """Returns, for each parameter, the derivative of V times Py."""
    size, matrices = len(space.free), fit.matrices
    by_equation, working = np.zeros((size, equations.matrix.shape[1])), np.zeros((size, equations.matrix.shape[0]))
    for term, precision in zip(equations.terms, fit.precisions):
        values, structure = (fit.residuals if term.is_residual else fit.solution)[term.index], term.structure
        if structure and term.fixed_levels:
            values = values - from_groups(structure, values[: term.fixed_levels])
        weighted = values @ precision.inverse  # K Z'Py
        if term.is_singular:
            weighted = (equations.matrix.T @ equations.weigh(fit.precisions, fit.residuals))[term.index]
            weighted = structure.times(weighted, matrices) if structure else weighted
        into, index = working if term.is_residual else by_equation, np.ascontiguousarray(term.index.T)
        for number, member, product in space.slopes(term.block, matrices).products(weighted):
            into[number, index[member]] = product
        for number, k in free_parameters(space, term):
            assert structure is not None
            into[number, term.index] = structure.moved(values, matrices, k)
    variates = equations.matrix @ by_equation.T
    variates += working.T
    return variates
