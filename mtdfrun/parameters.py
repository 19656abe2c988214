"""The (co)variance matrices G, C and R, and the vector of those elements that are estimated."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.files.model import GENETIC, Effect, Kind, Model

Matrices = Mapping[str, Floats]
Held = Mapping[str, Collection[int]]  # positions, counted from 1
SMALLEST_EIGENVALUE = 1e-8  # of a correlation matrix; below it the likelihood is mostly rounding error
SMALLEST_RESIDUAL = 1e-10  # as a share of the trait's variance, for the same reason
NEXT_TO_NOTHING = 1e-18  # stands for a covariance that lands on 0, which MTDF4 and MTDF54 would fix there


@dataclass(frozen=True)
class Layout:
    """What the rows of one matrix stand for."""

    title: str
    labels: tuple[str, ...]
    traits: tuple[int, ...]
    effects: tuple[Effect, ...] = ()

    @cached_property
    def elements(self) -> list[tuple[int, int]]:
        """Row and column of positions 1, 2, ...: the upper triangle by rows."""
        return [(i, j) for i in range(len(self.labels)) for j in range(i, len(self.labels))]

    @cached_property
    def positions(self) -> dict[tuple[int, int], int]:
        return {at: k for k, at in enumerate(self.elements, 1)}

    def may_covary(self, i: int, j: int) -> bool:
        if i == j or not self.effects or self.effects[i].kind in GENETIC:
            return True
        return self.effects[i].position == self.effects[j].position and self.traits[i] != self.traits[j]

    def describe(self, i: int, j: int) -> str:
        return f"variance of {self.labels[i]}" if i == j else f"covariance of {self.labels[i]} and {self.labels[j]}"


def layouts(model: Model) -> dict[str, Layout]:
    genetic, uncorrelated = model.of_kind(*GENETIC), model.of_kind(Kind.UNCORRELATED)
    traits = range(len(model.traits))

    def layout(title: str, effects: list[Effect], labels: list[str]) -> Layout:
        return Layout(title, tuple(labels), tuple(effect.trait for effect in effects), tuple(effects))

    found = {
        "G": layout("genetic", genetic, [f"{'a' if e.kind == Kind.ANIMAL else 'm'}{e.trait + 1}" for e in genetic]),
        "C": layout("uncorrelated", uncorrelated, [f"T{e.trait + 1} C{e.position}" for e in uncorrelated]),
        "R": Layout("residual", tuple(f"e{k + 1}" for k in traits), tuple(traits)),
    }
    return {name: one for name, one in found.items() if one.labels}


def independent_blocks(matrix: Floats) -> list[Ints]:
    """The sets of rows linked by non-zero covariances. A row of zeros is in none."""
    linked = matrix != 0
    for _ in range(len(matrix).bit_length()):
        linked = linked @ linked
    return [np.flatnonzero(row) for i, row in enumerate(linked) if row.any() and row.argmax() == i]


def is_positive_definite(matrix: Floats) -> bool:
    variances = np.diag(matrix)
    if not (np.isfinite(matrix).all() and np.all(variances > 0)):
        return False
    spread = np.sqrt(variances)
    return len(matrix) == 1 or bool(np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0] > SMALLEST_EIGENVALUE)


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

    def __init__(self, layout: Mapping[str, Layout], start: Matrices, held: Held) -> None:
        self.layout, self.start, self.held = layout, start, held
        numbered = [(Parameter(name, *at), k) for name, one in layout.items() for k, at in enumerate(one.elements, 1)]
        self.nonzero = [p for p, _ in numbered if start[p.matrix][p.row, p.column] != 0]
        self.free = [
            p for p, k in numbered if start[p.matrix][p.row, p.column] != 0 and k not in held.get(p.matrix, ())
        ]
        self.blocks = [Block(name, members) for name in layout for members in independent_blocks(start[name])]
        self._estimated = {name: np.zeros(len(one.labels), bool) for name, one in layout.items()}
        for p in self.free:
            self._estimated[p.matrix][p.row] |= p.row == p.column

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
        return bool(np.all(np.diag(matrices["R"]) > SMALLEST_RESIDUAL * self.row_scales(matrices)["R"] ** 2))

    def row_scales(self, matrices: Matrices) -> dict[str, Floats]:
        """A standard deviation to measure each row by: of all the trait's estimated variances, or a held one's own."""
        total = np.zeros(len(matrices["R"]))
        for name, one in self.layout.items():
            total += np.bincount(one.traits, np.diag(matrices[name]) * self._estimated[name], len(total))
        return {
            name: np.sqrt(np.where(self._estimated[name], total[list(one.traits)], np.diag(matrices[name])))
            for name, one in self.layout.items()
        }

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
        place = {member: k for k, member in enumerate(members.tolist())}
        found = [
            (k, place[p.row], place[p.column])
            for k, p in enumerate(self.free)
            if p.matrix == matrix and p.row in place and p.column in place
        ]
        numbers, rows, columns = np.array(found, int).reshape(-1, 3).T
        return numbers, rows, columns

    def describe(self, p: Parameter) -> str:
        return f"{self.layout[p.matrix].title} {self.layout[p.matrix].describe(p.row, p.column)}"


def trace_products(inverse: Floats, rows: Ints, columns: Ints) -> Floats:
    """tr(S E_a S E_b) for S = `inverse`, where E_a is the derivative of a symmetric matrix by its element a."""
    half = np.where(rows == columns, 0.5, 1.0)
    straight = inverse[rows[:, None], rows] * inverse[columns[:, None], columns]
    crossed = inverse[rows[:, None], columns] * inverse[columns[:, None], rows]
    return 2 * np.outer(half, half) * (straight + crossed)
