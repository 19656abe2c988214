"""Shares supernodes among threads. The few large ones at the top of the tree are left to BLAS's own threads."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel
from mtdfrun.linalg.symbolic import Supernodes
from mtdfrun.linalg.threads import blas_threads

PIECES = 32  # the same for any number of threads, so that sums keep their order
WORTH_SHARING = 5e7  # operations
UNDISTURBED, TELLING_SECONDS = 0.75, 0.05  # the share of its time that a thread runs, and the time that shows it
NODE_COST, SCATTER_COST = 3000, 30  # in operations of BLAS: of a supernode, and of one element sent to another


class TreeSchedule:
    """`branches` are lists of whole subtrees, independent of one another; `top` is the rest. All are ascending."""

    def __init__(self, nodes: Supernodes, threads: int) -> None:
        widths, heights = np.diff(nodes.first_column), np.diff(nodes.first_row)
        work = (widths + SCATTER_COST) * np.square(heights, dtype=float) + NODE_COST
        self.threads, self.top = threads, np.arange(len(work))
        self.branches: list[Ints] = []
        self.lower, self.is_crowded = self.top[:0], False
        if work.sum() > WORTH_SHARING:
            first_below = nodes.rows[np.minimum(nodes.first_row[:-1] + widths, len(nodes.rows) - 1)]
            parent = np.where(heights > widths, nodes.of_column[first_below], -1)
            is_top = np.append(_subtree_sums(parent, work) > work.sum() / PIECES, True)
            self.top, self.lower = np.flatnonzero(is_top[:-1]), np.flatnonzero(~is_top)
            ends = np.flatnonzero(is_top[parent[self.lower]])
            piece = np.cumsum(work[self.lower])[ends] * PIECES // work.sum()
            self.branches = np.split(self.lower, ends[np.flatnonzero(np.diff(piece))] + 1)

    def share(self, task: Callable[[Any], object], parts: Iterable[Any]) -> None:
        def timed(part: Any) -> tuple[float, float]:
            began, used = time.perf_counter(), time.thread_time()
            task(part)
            return time.perf_counter() - began, time.thread_time() - used

        if self.branches:
            with blas_threads(1), ThreadPoolExecutor(self.threads) as pool:
                elapsed, running = np.sum(list(pool.map(timed, parts)), axis=0)
            self.is_crowded = running < UNDISTURBED * elapsed if elapsed > TELLING_SECONDS else self.is_crowded

    def for_blas(self) -> AbstractContextManager[Any]:
        """Keeps BLAS to one thread while other work takes the cores, as its threads spin while they wait."""
        return blas_threads(1) if self.is_crowded else nullcontext()


@kernel()
def _subtree_sums(parent: Ints, work: Floats) -> Floats:
    sums = work.copy()
    for node in range(len(parent)):
        if parent[node] >= 0:
            sums[parent[node]] += sums[node]
    return sums
