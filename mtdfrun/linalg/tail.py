"""Dense blocks among the last equations, which go straight into the panels and are never listed by element."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from mtdfrun.linalg.symbolic import Supernodes


class DenseBlock(NamedTuple):
    """A symmetric matrix, on or below the diagonal. Its corner is counted back from the end of the equations."""

    matrix: Floats
    rows_from_end: int
    columns_from_end: int


def add_block(nodes: Supernodes, panels: Floats, block: DenseBlock, weight: float) -> None:
    for stored, given in _overlaps(nodes, panels, block):
        stored += weight * given


def block_product(nodes: Supernodes, panels: Floats, block: DenseBlock) -> float:
    """The sum of its elements times those stored. On the diagonal: of one triangle, with the diagonal halved."""
    total = 0.0
    for stored, given in _overlaps(nodes, panels, block):
        square = len(stored) if block.rows_from_end == block.columns_from_end else 0
        top = np.triu(stored[:, :square]) * given[:, :square]
        total += np.einsum("ij,ij", stored[:, square:], given[:, square:]) + top.sum() - top.trace() / 2
    return total


def _overlaps(nodes: Supernodes, panels: Floats, block: DenseBlock) -> Iterator[tuple[Floats, Floats]]:
    """Columns x rows of each panel that the block reaches, which has no gaps, and the same part of the block."""
    size, first = len(block.matrix), len(nodes.of_column) - block.columns_from_end
    for node in range(nodes.of_column[first], nodes.of_column[first + size - 1] + 1):
        left, right = nodes.first_column[node : node + 2]
        panel = panels[nodes.first_value[node] : nodes.first_value[node + 1]].reshape(right - left, -1)
        start, stop = max(left, first) - first, min(right - first, size)
        skipped, top = start * (block.rows_from_end == block.columns_from_end), panel.shape[1] - block.rows_from_end
        yield (
            panel[first + start - left : first + stop - left, top + skipped : top + size],
            block.matrix[start:stop, skipped:],
        )
