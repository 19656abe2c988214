"""C x, the right-hand side and the preconditioner, from the elements and on several threads."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from mtdfrun.pcg import kernels
from mtdfrun.pcg.elements import Elements, Slot

RECORDS_AT_A_TIME = 200_000  # of observations, which only the right-hand side needs


class Operator:
    """Threads own whole animals. What else their records touch goes to a buffer of their own, added up afterwards."""

    def __init__(self, elements: Elements, pool: Executor, threads: int) -> None:
        self.elements, self.pool, self.threads = elements, pool, threads
        levels, traits = elements.shape
        self.traits, self.nothing = (0,) * traits, np.zeros((0, traits))
        animal = elements.records.rows[-1]
        cuts = animal[np.arange(1, threads) * len(animal) // threads]
        self.record_cuts = np.array([0, *np.searchsorted(animal, cuts), len(animal)])
        self.buffers = np.zeros((threads, elements.slots[-1].rows.start, traits))
        self.deviations = np.empty((elements.model.animals, traits))
        self.triangles = np.zeros((levels, traits * (traits + 1) // 2), np.float32)
        list(pool.map(self._invert_diagonal_blocks, elements.classes))
        self._invert_covariate_blocks()

    def over(self, cuts: Ints | int, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run a kernel on the ranges between the cuts, or on equal shares of a count."""
        bounds = np.arange(self.threads + 1) * cuts // self.threads if isinstance(cuts, int) else cuts
        return list(
            self.pool.map(lambda k: kernel(int(bounds[k]), int(bounds[k + 1]), *arguments), range(self.threads))
        )

    def multiply(self, x: Floats, out: Floats) -> None:
        out[: self.buffers.shape[1]] = 0.0
        for prior in self.elements.priors:
            for i, slot in enumerate(prior.slots):
                into = out[slot.rows] if prior.outer is None else self.deviations
                for j, other in enumerate(prior.slots):
                    self._combine(prior.inner, x[other.rows], prior.precision[j, i], into, add=j > 0)
                if prior.outer is not None:
                    self._combine(prior.outer, into, self.nothing, out[slot.rows], add=False)

        def own_records(start: int, stop: int, buffer: Floats) -> None:
            kernels.add_records(start, stop, self.elements.records, x, self.nothing, buffer, out, self.traits)

        self._over_records(own_records, out)

    def right_hand_side(self) -> Floats:
        zero, out = np.zeros((2, *self.elements.shape))

        def own_records(start: int, stop: int, buffer: Floats) -> None:
            for first in range(start, stop, RECORDS_AT_A_TIME):
                last = min(first + RECORDS_AT_A_TIME, stop)
                y = np.nan_to_num(np.ascontiguousarray(self.elements.data.values[:, first:last].T)) / self.elements.unit
                kernels.add_records(first, last, self.elements.records, zero, y, buffer, out, self.traits)

        self._over_records(own_records, out)
        return out

    def _over_records(self, work: Callable[[int, int, Floats], None], out: Floats) -> None:
        def gather(start: int, stop: int) -> None:
            for buffer in self.buffers:
                out[start:stop] += buffer[start:stop]
                buffer[start:stop] = 0.0

        list(self.pool.map(work, self.record_cuts[:-1].tolist(), self.record_cuts[1:].tolist(), self.buffers))
        self.over(self.buffers.shape[1], gather)

    def _combine(self, matrix: sparse.csr_array, x: Floats, across: Floats, out: Floats, add: bool) -> None:
        shares = (np.arange(self.threads + 1) * matrix.nnz // self.threads).astype(matrix.indptr.dtype)
        cuts = np.append(np.searchsorted(matrix.indptr, shares[:-1]), matrix.shape[0])
        self.over(
            cuts, kernels.combine_levels, matrix.indptr, matrix.indices, matrix.data, x, across, out, add, self.traits
        )

    def _packed_precisions(self) -> Floats:
        size = len(self.traits)
        rows, columns = np.tril_indices(size)
        return np.ascontiguousarray(self.elements.records.precisions.reshape(-1, size, size)[:, rows, columns])

    def _invert_diagonal_blocks(self, slot: Slot) -> None:
        elements, size = self.elements, len(self.traits)
        blocks = np.zeros(self.triangles[slot.rows].shape)
        levels = elements.records.rows[elements.classes.index(slot)]
        kernels.sum_blocks(levels, slot.rows.start, elements.records.pattern, self._packed_precisions(), blocks)
        weight, precision = np.zeros(len(blocks)), np.zeros((size, size))
        for prior in elements.priors:
            if slot in prior.slots:
                weight, precision = prior.diagonal(), prior.precision[(prior.slots.index(slot),) * 2]
        kernels.invert_blocks(blocks, weight, precision, elements.active[slot.rows], self.triangles[slot.rows])

    def _invert_covariate_blocks(self) -> None:
        """A block's elements are sums of products of two traits' powers, so they follow from moments by pattern."""
        elements, records, size = self.elements, self.elements.records, len(self.traits)
        packed, (rows, columns) = self._packed_precisions(), np.tril_indices(size)
        for k, slot in enumerate(elements.covariates):
            centre, order = slot.effects[0].mean, records.orders[k]
            factor = records.factors[k].max() or 1.0
            deviation, power, moments = (records.covariates[k] - centre) * factor, np.ones(len(records.pattern)), []
            for _ in range(2 * order + 1):
                moments.append(np.bincount(records.pattern, power, len(packed)) @ packed)
                power *= deviation
            lines = [
                np.polynomial.Polynomial([(centre - c) * f, f / factor])
                for c, f in zip(records.centres[k], records.factors[k])
            ]
            blocks = np.zeros((order, len(rows)))
            for degree, entry in np.ndindex(blocks.shape):
                product = ((lines[rows[entry]] * lines[columns[entry]]) ** (degree + 1)).coef
                blocks[degree, entry] = product @ np.array(moments)[: len(product), entry]
            no_prior = np.zeros(order), np.zeros((size, size))
            kernels.invert_blocks(blocks, *no_prior, elements.active[slot.rows], self.triangles[slot.rows])
