"""Finds the dense block in a user's inverse, such as H-inverse, so that it need not be handled element by element."""

import numpy as np

from common.design import Design
from common.structures.inverse import StoredBlock, UsersInverse
from common.structures.structure import Structure
from common.structures.triangle import Triangle

SMALLEST, DENSITY = 300, 0.25


def with_dense_blocks(design: Design) -> Design:
    return design.with_structures(_split)


def _split(structure: Structure) -> Structure:
    """The diagonal and the groups stay among the sparse elements."""
    if not isinstance(structure, UsersInverse) or structure.addition:
        return structure
    rows, columns, values = structure.elements.rows, structure.elements.columns, structure.elements.values
    counts = np.bincount(rows, minlength=structure.size) + np.bincount(columns, minlength=structure.size)
    counts[: structure.first_animal] = 0  # a group's equation may be zeroed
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
    return structure.with_block(sparse, StoredBlock(levels, matrix + matrix.T))
