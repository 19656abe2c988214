"""The derivatives of -2 log L by the free parameters, from the solutions of the mixed model equations.

The average information is that of Gilmour, Thompson and Cullis (1995) and of Johnson and Thompson (1995).
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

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
    space: Space, equations: Equations, fit: SparseFit, inverse_form: Callable[[Floats], Floats]
) -> Floats:
    """`inverse_form` gives B'C^- B for right-hand sides B."""
    working = np.ascontiguousarray(working_variates(space, equations, fit))
    weighed = equations.weigh(fit.precisions, working)
    information = working.T @ weighed - inverse_form(equations.matrix.T @ weighed)
    return (information + information.T) / 2


def working_variates(space: Space, equations: Equations, fit: SparseFit, kind: type = np.float64) -> Floats:
    """Returns, in a column for each parameter, the derivative of V times Py."""
    working: Floats = np.zeros((len(space.free), equations.matrix.shape[0]), kind)
    for term, precision in zip(equations.terms, fit.precisions):
        index = np.ascontiguousarray(term.index.T)
        for number, parts in groupby(_moved_values(space, equations, fit, term, precision), itemgetter(0)):
            if term.is_residual:
                for _, member, values in parts:
                    working[number, index[member]] += values
                continue
            effects = np.zeros(equations.matrix.shape[1])
            for _, member, values in parts:
                effects[index[member]] = values
            working[number] += equations.matrix @ effects
    return working.T


def _moved_values(
    space: Space, equations: Equations, fit: SparseFit, term: Term, precision: Precision
) -> Iterator[tuple[int, int, Floats]]:
    """Yields a parameter's number, a member of the term, and its part of d(variance) Z'Py, wherever it is not zero."""
    values, structure = (fit.residuals if term.is_residual else fit.solution)[term.index], term.structure
    if structure and term.fixed_levels:
        values = values - from_groups(structure, values[: term.fixed_levels])
    weighted = values @ precision.inverse  # K Z'Py
    if term.is_singular:
        weighted = (equations.matrix.T @ equations.weigh(fit.precisions, fit.residuals))[term.index]
        weighted = structure.times(weighted, fit.matrices) if structure else weighted
    yield from space.slopes(term.block, fit.matrices).products(weighted)
    for number, k in free_parameters(space, term):
        assert structure is not None
        yield from ((number, *column) for column in enumerate(structure.moved(values, fit.matrices, k).T))
