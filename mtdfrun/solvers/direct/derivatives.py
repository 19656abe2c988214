"""The derivatives of -2 log L by the free parameters, from the solutions of the mixed model equations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from mtdfrun.equations.groups import from_groups
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations, Precision, Term
from mtdfrun.solvers.interface import Fit


@dataclass(frozen=True)
class SparseFit(Fit):
    """The precisions follow the terms, and the squares those of them that have equations of their own."""

    residuals: Floats
    precisions: list[Precision]
    squares: list[Floats]  # u' K u, or e'e, among the members, for each part K


def add_slope(gradient: Floats, space: Space, term: Term, slope: Floats) -> None:
    """`slope` is by each element of the term's matrix, as if they were all apart."""
    numbers, rows, columns = space.within(*term.block)
    gradient[numbers] += slope[rows, columns] * np.where(rows == columns, 1, 2)


def add_expected(gradient: Floats, space: Space, term: Term, precision: Precision, expected: Floats) -> None:
    """By a term's matrix V: rank V^-1 - V^-1 E V^-1, where E = u'Ku + tr(C^- K) is given for each part K."""
    inverse, expansion = precision.inverse, precision.expansion
    add_slope(
        gradient, space, term, term.rank * inverse - inverse @ np.tensordot(expansion.weights, expected, 1) @ inverse
    )
    for number in space.numbers_of(term.correlation):
        by_parts = np.vdot(inverse, np.tensordot(expansion.weight_slopes, expected, 1))
        gradient[number] += len(inverse) * expansion.log_det_slope + by_parts


def by_expected(space: Space, terms: list[Term], precisions: list[Precision], expected: list[Floats]) -> Floats:
    """The gradient, from each term's E."""
    gradient = np.zeros(len(space.free))
    for term, precision, own in zip(terms, precisions, expected):
        add_expected(gradient, space, term, precision, own)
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
    """For each parameter, the derivative of V times Py."""
    size = len(space.free)
    by_equation, working = np.zeros((equations.matrix.shape[1], size)), np.zeros((equations.matrix.shape[0], size))
    for term, precision in zip(equations.terms, fit.precisions):
        values = (fit.residuals if term.is_residual else fit.solution)[term.index]
        if term.structure and term.fixed_levels:
            values = values - from_groups(term.structure, values[: term.fixed_levels])
        weighted, into = values @ precision.inverse, working if term.is_residual else by_equation
        for number, i, j in zip(*space.within(*term.block)):
            into[term.index[:, i], number], into[term.index[:, j], number] = weighted[:, j], weighted[:, i]
        for number in space.numbers_of(term.correlation):
            into[term.index, number] = _by_correlation(term, precision, values)
    working += equations.matrix @ by_equation
    return working


def _by_correlation(term: Term, precision: Precision, values: Floats) -> Floats:
    """dK K^-1 u, which is -K d(K^-1) u."""
    from scipy.sparse.linalg import splu

    assert term.structure is not None
    inverse, slope = map(term.structure.weighted, (precision.expansion.weights, precision.expansion.weight_slopes))
    return -splu(inverse.tocsc()).solve(slope @ values)
