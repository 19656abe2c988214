"""The (co)variance matrices, and the vector of those elements that are estimated."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.design import Design, Role
from mtdfrun.equations.moments import Moments, moments

Matrices = Mapping[str, Floats]
Held = Mapping[str, Collection[int]]  # positions, counted from 1
SMALLEST_EIGENVALUE = 1e-8  # of a correlation matrix; below it the likelihood is mostly rounding error
SMALLEST_RESIDUAL = 1e-10  # as a share of the trait's variance, for the same reason
NEXT_TO_NOTHING = 1e-18  # stands for a covariance that lands on 0, which a restart would fix there


def same_matrices(one: Matrices, other: Matrices) -> bool:
    return all(np.array_equal(one[name], matrix) for name, matrix in other.items())


def independent_blocks(matrix: Floats) -> list[Ints]:
    """The sets of rows linked by non-zero covariances. A row of zeros is in none."""
    linked = matrix != 0
    for _ in range(len(matrix).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for i, row in enumerate(linked) if row.any() and row.argmax() == i]


def is_positive_definite(matrix: Floats) -> bool:
    return bool(np.all(np.diag(matrix) > 0)) and smallest_correlation_eigenvalue(matrix) > SMALLEST_EIGENVALUE


def smallest_correlation_eigenvalue(matrix: Floats) -> float:
    """Rows of zeros are passed over. It is -1 where there are no correlations."""
    if not (in_use := matrix.any(axis=1)).all():
        matrix = matrix[np.ix_(in_use, in_use)]
    variances = np.diag(matrix)
    if not (np.isfinite(matrix).all() and np.all(variances > 0)):
        return -1.0
    spread = np.sqrt(variances)
    return 1.0 if len(matrix) <= 1 else float(np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0])


class Parameter(NamedTuple):
    matrix: str
    row: int
    column: int


class Block(NamedTuple):
    matrix: str
    members: Ints

    def of(self, matrices: Matrices) -> Floats:
        return matrices[self.matrix][self.members[:, None], self.members]


class Space:
    """Elements that start at zero stay zero, and held elements keep their starting values."""

    def __init__(self, design: Design, start: Matrices, held: Held) -> None:
        self.design, self.layout, self.start, self.held = design, design.covariances, start, held
        self.nonzero: list[Parameter] = []
        self.free: list[Parameter] = []
        for name, one in self.layout.items():
            for position, (i, j) in enumerate(one.elements, 1):
                if start[name][i, j] != 0 and not (one.role is Role.CORRELATION and i == j):
                    self.nonzero.append(Parameter(name, i, j))
                    self.free += [self.nonzero[-1]] if position not in held.get(name, ()) else []
        self.blocks = [Block(name, members) for name in self.layout for members in independent_blocks(start[name])]
        self._estimated = {name: np.zeros(len(one.labels), bool) for name, one in self.layout.items()}
        for p in self.free:
            self._estimated[p.matrix][p.row] |= p.row == p.column
        self._within: dict[tuple[str, bytes], tuple[Ints, Ints, Ints]] = {}

    def on(self, design: Design) -> "Space":
        return Space(design, self.start, self.held)

    @cached_property
    def moments(self) -> dict[str, Moments]:
        return {name: moments(self.design, one) for name, one in self.layout.items()}

    def is_free(self, matrix: str) -> Mask:
        """Of each of its elements."""
        found = np.zeros(self.start[matrix].shape, bool)
        for p in (p for p in self.free if p.matrix == matrix):
            found[p.row, p.column] = found[p.column, p.row] = True
        return found

    def stated(self, matrices: Matrices) -> dict[str, Floats]:
        """On the user's scale, where the search has a basis of its own."""
        return {name: self.layout[name].stated(matrix) for name, matrix in matrices.items()}

    def vector(self, matrices: Matrices, parameters: list[Parameter] | None = None) -> Floats:
        return np.array([matrices[p.matrix][p.row, p.column] for p in parameters or self.free], float)

    def matrices(self, vector: Floats) -> dict[str, Floats]:
        result = {name: matrix.astype(vector.dtype) for name, matrix in self.start.items()}
        for p, value in zip(self.free, vector, strict=True):
            value = value or NEXT_TO_NOTHING * self.start[p.matrix][p.row, p.column] * (p.row != p.column)
            result[p.matrix][p.row, p.column] = result[p.matrix][p.column, p.row] = value
        return result

    def permissible(self, vector: Floats) -> bool:
        matrices = self.matrices(vector)
        if not all(is_positive_definite(block.of(matrices)) for block in self.blocks):
            return False
        scales = self.row_scales(matrices)
        residuals = (block for block in self.blocks if self.layout[block.matrix].role is Role.RESIDUAL)
        return all(np.all((np.diag(matrices[n]) > SMALLEST_RESIDUAL * scales[n] ** 2)[rows]) for n, rows in residuals)

    def trait_variances(self, matrices: Matrices) -> Floats:
        """What the estimated variances add up to, on an average record of each trait."""
        total = np.zeros(len(self.design.traits))
        for name, one in self.layout.items():
            if one.traits:
                added = np.diag(matrices[name]) * self._estimated[name] * self.moments[name].reach
                total += np.bincount(one.traits, added, len(total))
        return total

    def row_scales(self, matrices: Matrices) -> dict[str, Floats]:
        """A standard deviation to measure each row by: of all the trait's estimated variances, or a held one's own."""
        total, scales = self.trait_variances(matrices), {}
        for name, one in self.layout.items():
            whole = total[list(one.traits)] / self.moments[name].unit if one.traits else 1.0
            scales[name] = np.sqrt(np.where(self._estimated[name], whole, np.diag(matrices[name])))
        return scales

    def scales(self, vector: Floats) -> Floats:
        """The natural unit of each free parameter. Dividing by it takes the traits' units away."""
        rows = self.row_scales(self.matrices(vector))
        return np.array([rows[p.matrix][p.row] * rows[p.matrix][p.column] for p in self.free], float)

    def scaled_blocks(self, vector: Floats) -> Iterator[tuple[Block, Floats]]:
        """Each block in units of its rows' scales."""
        matrices = self.matrices(vector)
        row_scales = self.row_scales(matrices)
        for block in self.blocks:
            scale = row_scales[block.matrix][block.members]
            yield block, block.of(matrices) / np.outer(scale, scale)

    def within(self, matrix: str, members: Ints) -> tuple[Ints, Ints, Ints]:
        """The free parameters among some rows of a matrix: their numbers, and their rows and columns there."""
        if (key := (matrix, members.tobytes())) not in self._within:
            place = {member: k for k, member in enumerate(members.tolist())}
            found = [
                (k, place[p.row], place[p.column])
                for k, p in enumerate(self.free)
                if p.matrix == matrix and p.row in place and p.column in place
            ]
            numbers, rows, columns = np.array(found, int).reshape(-1, 3).T
            self._within[key] = numbers, rows, columns
        return self._within[key]

    def numbers_of(self, matrix: str | None) -> list[int]:
        return [k for k, p in enumerate(self.free) if p.matrix == matrix]

    def describe(self, p: Parameter) -> str:
        return f"{self.layout[p.matrix].title} {self.layout[p.matrix].describe(p.row, p.column)}"


def trace_products(inverse: Floats, rows: Ints, columns: Ints) -> Floats:
    """tr(S E_a S E_b) for S = `inverse`, where E_a is the derivative of a symmetric matrix by its element a."""
    half = np.where(rows == columns, 0.5, 1.0)
    straight = inverse[rows[:, None], rows] * inverse[columns[:, None], columns]
    crossed = inverse[rows[:, None], columns] * inverse[columns[:, None], rows]
    return 2 * np.outer(half, half) * (straight + crossed)
