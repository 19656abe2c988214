"""The derivatives of -2 log L by the free parameters, from the solutions of the mixed model equations."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from mtdfrun.equations.groups import from_groups
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations, Precision, Term
from mtdfrun.solvers.interface import Fit


@dataclass(frozen=True)
class SparseFit(Fit):
    """Lists follow the terms."""

    residuals: Floats
    precisions: list[Precision]
    squares: list[Floats]  # u' K u, or e'e, among the members, for each part K


def gradient(space: Space, equations: Equations, fit: SparseFit, traces: list[Floats]) -> Floats:
    """By a term's matrix V: rank V^-1 - V^-1 (u'Ku + tr(C^- K)) V^-1."""
    result = np.zeros(len(space.free))
    for term, precision, square, trace in zip(equations.terms, fit.precisions, fit.squares, traces):
        inverse, expansion, expected = precision.inverse, precision.expansion, square + trace
        numbers, rows, columns = space.within(*term.block)
        slope = term.rank * inverse - inverse @ np.tensordot(expansion.weights, expected, 1) @ inverse
        result[numbers] += slope[rows, columns] * np.where(rows == columns, 1, 2)
        for number in space.numbers_of(term.correlation):
            by_parts = np.vdot(inverse, np.tensordot(expansion.weight_slopes, expected, 1))
            result[number] += len(inverse) * expansion.log_det_slope + by_parts
    return result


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
