"""A sweep updates each effect, and at once the residuals. It returns the sum of (misfit of its equation)^2 / diagonal.

With a `length` of 0 it only measures.
"""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel

Compressed = tuple[Ints, Ints, Floats]


class EquationColumns(NamedTuple):
    """The columns of W, of R^-1 W and of the priors."""

    plain: Compressed
    weighed: Compressed
    priors: Compressed
    diagonal: Floats


class Member(NamedTuple):
    """The observation, level and value of each element of Z, and of R^-1 Z."""

    plain: Compressed
    weighed: Compressed


@kernel(fastmath=True)
def sweep(equations: Ints, columns: EquationColumns, length: float, solution: Floats, residuals: Floats) -> float:
    total = 0.0
    for equation in equations:
        misfit = _dot(columns.weighed, equation, residuals) - _dot(columns.priors, equation, solution)
        step = misfit / columns.diagonal[equation]
        total, step = total + misfit * step, length * step
        solution[equation] += step
        starts, rows, values = columns.plain
        for k in range(starts[equation], starts[equation + 1]):
            residuals[rows[k]] -= step * values[k]
    return total


@kernel(inline="always")
def _dot(matrix: Compressed, column: int, vector: Floats) -> float:
    total = 0.0
    for k in range(matrix[0][column], matrix[0][column + 1]):
        total += matrix[2][k] * vector[matrix[1][k]]
    return total


@kernel(fastmath=True)
def sweep_markers(
    genotypes: tuple[Ints, Ints, Floats, Ints],
    member: Member,
    equations: tuple[Floats, Floats, float],
    length: float,
    effects: Floats,
    residuals: Floats,
) -> float:
    """The genotypes are packed rows, those kept, their tables and the order to go in.

    The equations are given by their diagonal, by what the priors have from other members, and by their own precision.
    """
    (packed, kept, tables, order), (diagonal, from_others, precision), total = genotypes, equations, 0.0
    values = np.empty(4 * packed.shape[1])
    for marker in order:
        row, table = packed[kept[marker]], tables[marker]
        for k in range(len(row)):
            for place in range(4):
                values[4 * k + place] = table[np.uint8((row[k] >> 2 * place) & 3)]
        observations, levels, coefficients = member.weighed
        misfit = -from_others[marker] - precision * effects[marker]
        for k in range(len(levels)):
            misfit += coefficients[k] * values[levels[k]] * residuals[observations[k]]
        step = misfit / diagonal[marker]
        total, step = total + misfit * step, length * step
        effects[marker] += step
        observations, levels, coefficients = member.plain
        for k in range(len(levels)):
            residuals[observations[k]] -= step * coefficients[k] * values[levels[k]]
    return total
