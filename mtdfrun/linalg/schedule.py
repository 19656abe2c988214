"""Shares supernodes among threads. The few large ones at the top of the tree are left to BLAS's own threads."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel
from mtdfrun.linalg.symbolic import Supernodes
from mtdfrun.linalg.threads import blas_threads

PIECES = 32  # the same for any number of threads, so that sums keep their order
WORTH_SHARING = 5e7  # operations
NODE_COST, SCATTER_COST = 3000, 30  # in operations of BLAS: of a supernode, and of one element sent to another


class TreeSchedule:
    """`branches` are lists of whole subtrees, independent of one another; `top` is the rest. All are ascending."""

    def __init__(self, nodes: Supernodes, threads: int) -> None:
        widths, heights = np.diff(nodes.first_column), np.diff(nodes.first_row)
        work = (widths + SCATTER_COST) * np.square(heights, dtype=float) + NODE_COST
        self.threads, self.top = threads, np.arange(len(work))
        self.branches: list[Ints] = []
        self.lower = self.top[:0]
        if work.sum() > WORTH_SHARING:
            first_below = nodes.rows[np.minimum(nodes.first_row[:-1] + widths, len(nodes.rows) - 1)]
            parent = np.where(heights > widths, nodes.of_column[first_below], -1)
            is_top = np.append(_subtree_sums(parent, work) > work.sum() / PIECES, True)
            self.top, self.lower = np.flatnonzero(is_top[:-1]), np.flatnonzero(~is_top)
            ends = np.flatnonzero(is_top[parent[self.lower]])
            piece = np.cumsum(work[self.lower])[ends] * PIECES // work.sum()
            self.branches = np.split(self.lower, ends[np.flatnonzero(np.diff(piece))] + 1)

    def share(self, task: Callable[[Any], object], parts: Iterable[Any]) -> None:
        if self.branches:
            with blas_threads(1), ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(task, parts))


@kernel()
def _subtree_sums(parent: Ints, work: Floats) -> Floats:
    sums = work.copy()
    for node in range(len(parent)):
        if parent[node] >= 0:
            sums[parent[node]] += sums[node]
    return sums
