"""Finds the dense block in a user's inverse, such as H-inverse, so that it need not be handled element by element."""

from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Floats, Ints
from common.design import Design
from common.structure import Structure, Triangle

SMALLEST, DENSITY = 300, 0.25


@dataclass(frozen=True)
class StoredBlock:
    levels: Ints
    matrix: Floats

    def times(self, values: Floats) -> Floats:
        return self.matrix @ values

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def low_rank(self) -> None:
        return None


def with_dense_blocks(design: Design) -> Design:
    covariances = {
        name: replace(one, structure=_split(own))
        for name, one in design.covariances.items()
        if (own := one.structure) and own.is_users and not (own.groups or own.addition)
    }
    return replace(design, covariances={**design.covariances, **covariances}) if covariances else design


def _split(structure: Structure) -> Structure:
    """The diagonal stays among the sparse elements."""
    rows, columns, values = structure.elements.rows, structure.elements.columns, structure.elements.values
    counts = np.bincount(rows, minlength=structure.size) + np.bincount(columns, minlength=structure.size)
    fullest = np.argsort(-counts, kind="stable")
    size = np.count_nonzero(counts[fullest] >= DENSITY * np.arange(1, structure.size + 1))
    if size < SMALLEST:
        return structure
    levels, place = np.sort(fullest[:size]), np.full(structure.size, -1, np.int32)
    place[levels] = np.arange(size)
    inside = (place[rows] >= 0) & (place[columns] >= 0) & (rows != columns)
    if 2 * np.count_nonzero(inside) < DENSITY * size**2:
        return structure
    places = place[rows[inside]] * np.int64(size) + place[columns[inside]]
    matrix = np.bincount(places, values[inside], size**2).reshape(size, size)
    sparse = Triangle(rows[~inside], columns[~inside], values[~inside])
    return replace(structure, elements=sparse, addition=StoredBlock(levels, matrix + matrix.T))
