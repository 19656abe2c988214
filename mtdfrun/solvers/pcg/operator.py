"""C x, the right-hand side and the preconditioner, from the elements and on several threads."""

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from common.structure import Addition
from mtdfrun.solvers.pcg import kernels
from mtdfrun.solvers.pcg.elements import Elements, Prior, Slot

RECORDS_AT_A_TIME = 200_000  # of observations, which only the right-hand side needs


class Operator:
    """Threads own whole animals. What else their records touch goes to a buffer of their own, added up afterwards."""

    def __init__(self, elements: Elements, pool: Executor, threads: int) -> None:
        self.elements, self.pool, self.threads = elements, pool, threads
        self.each = pool.map if threads > 1 else map
        levels, traits = elements.shape
        design = elements.design
        self.record_cuts = np.arange(threads + 1) * len(design.lines) // threads
        if design.sorted_by:
            self.record_cuts[1:-1] = np.searchsorted(codes := design.sorted_by.codes, codes[self.record_cuts[1:-1]])
        self._make_room(1, np.float64)
        self.on_markers = [
            (slot, prior.structure.markers, [effect.trait for effect in slot.effects])
            for prior in elements.priors
            if prior.structure and prior.structure.markers
            for slot in prior.slots
        ]
        self.triangles = np.zeros((levels, traits * (traits + 1) // 2), np.float32)
        list(pool.map(self._invert_diagonal_blocks, elements.slots))

    def widened(self, sides: int, kind: type) -> "Operator":
        """For vectors with so many sides, of this type."""
        other = copy.copy(self)
        other._make_room(sides, kind)
        return other

    def _make_room(self, sides: int, kind: type) -> None:
        elements, (levels, traits) = self.elements, self.elements.shape
        self.sides, self.kind, self.shape = sides, kind, (levels, traits * sides)
        self.traits, self.nothing = ((0,) * sides,) * traits, np.zeros((0, traits))
        self.buffers = np.zeros((self.threads, elements.shared_rows, traits * sides))
        most = max((prior.inner.shape[0] for prior in elements.priors if prior.outer is not None), default=0)
        self.deviations: Floats = np.empty((most, traits * sides), kind)

    def columns_of(self, traits: list[int]) -> Ints:
        return (np.array(traits)[:, None] * self.sides + np.arange(self.sides)).ravel()

    def over(self, cuts: Ints | int, kernel: Callable[..., Any], *arguments: Any) -> list[Any]:
        """Run a kernel on the ranges between the cuts, or on equal shares of a count."""
        bounds = np.arange(self.threads + 1) * cuts // self.threads if isinstance(cuts, int) else cuts
        return list(self.each(lambda k: kernel(int(bounds[k]), int(bounds[k + 1]), *arguments), range(self.threads)))

    def multiply(self, x: Floats, out: Floats) -> None:
        out[: self.buffers.shape[1]] = 0.0
        for prior in self.elements.priors:
            for i, slot in enumerate(prior.slots):
                into = out[slot.unknowns] if prior.outer is None else self.deviations
                for j, other in enumerate(prior.slots):
                    self._combine(prior.inner, x[other.unknowns], prior.precision[j, i], into, add=j > 0)
                if prior.outer is not None:
                    self._combine(prior.outer, into, self.nothing, out[slot.rows], add=False)
            if addition := prior.structure and prior.structure.addition:
                self._add_dense(prior, addition, x, out)
        for slot, markers, traits in self.on_markers:
            own = self.columns_of(traits)
            x[slot.rows, own], out[slot.rows] = markers.times(x[slot.marker_rows, own]), 0.0

        def own_records(start: int, stop: int, buffer: Floats) -> None:
            kernels.add_records(start, stop, self.elements.records, x, self.nothing, buffer, out, self.traits)

        self._over_records(own_records, out)

    def _add_dense(self, prior: Prior, addition: Addition, x: Floats, out: Floats) -> None:
        values = np.stack([x[slot.rows][addition.levels] for slot in prior.slots], axis=1)
        used, products = values.any(axis=0), np.zeros(values.shape)
        if used.any():
            products[:, used] = addition.times(values[:, used].astype(float))
        for i, slot in enumerate(prior.slots):
            across = np.kron(prior.precision[:, i].reshape(-1, len(self.traits)), np.eye(self.sides))
            out[slot.rows][addition.levels] += products.reshape(len(products), -1) @ across

    def right_hand_side(self) -> Floats:
        zero, out = np.zeros((2, *self.elements.shape))

        def own_records(start: int, stop: int, buffer: Floats) -> None:
            for first in range(start, stop, RECORDS_AT_A_TIME):
                last = min(first + RECORDS_AT_A_TIME, stop)
                y = (
                    np.nan_to_num(np.ascontiguousarray(self.elements.design.values[:, first:last].T))
                    / self.elements.unit
                )
                kernels.add_records(first, last, self.elements.records, zero, y, buffer, out, self.traits)

        self._over_records(own_records, out)
        return out

    def _over_records(self, work: Callable[[int, int, Floats], None], out: Floats) -> None:
        def gather(start: int, stop: int) -> None:
            for buffer in self.buffers:
                out[start:stop] += buffer[start:stop]
                buffer[start:stop] = 0.0

        list(self.each(work, self.record_cuts[:-1].tolist(), self.record_cuts[1:].tolist(), self.buffers))
        self.over(self.buffers.shape[1], gather)
        self.pass_to_markers(out)

    def pass_to_markers(self, out: Floats) -> None:
        for slot, markers, traits in self.on_markers:
            own = self.columns_of(traits)
            out[slot.marker_rows, own] += markers.transposed_times(out[slot.rows, own])
            out[slot.rows] = 0.0

    def _combine(self, matrix: sparse.csr_array, x: Floats, across: Floats, out: Floats, add: bool) -> None:
        shares = (np.arange(self.threads + 1) * matrix.nnz // self.threads).astype(matrix.indptr.dtype)
        cuts = np.append(np.searchsorted(matrix.indptr, shares[:-1]), matrix.shape[0])
        rows = matrix.indptr, matrix.indices, matrix.data
        self.over(cuts, kernels.combine_levels, rows, x, across, out, add, self.traits)

    def _invert_diagonal_blocks(self, slot: Slot) -> None:
        elements, records, size = self.elements, self.elements.records, len(self.traits)
        blocks, (rows, columns) = np.zeros(self.triangles[slot.rows].shape), np.tril_indices(size)
        packed = np.ascontiguousarray(records.precisions.reshape(-1, size, size)[:, rows, columns])
        of_records = records.pattern, records.roots, packed
        if slot.classes is None:
            k = elements.polynomials.index(slot)
            for power in range(len(blocks)):
                column = kernels.Column(records.covariates[k], records.centres[k], records.factors[k], power + 1)
                kernels.sum_blocks(np.zeros(0, np.int32), column, *of_records, blocks[power:])
        else:
            values = np.nan_to_num(slot.covariate.values) if slot.covariate else np.zeros(0)
            for levels in slot.rows_on_records():
                levels -= slot.rows.start
                kernels.sum_blocks(
                    levels, kernels.Column(values, np.zeros(size), np.ones(size), 1), *of_records, blocks
                )
        for markers in (markers for own, markers, _ in self.on_markers if own is slot):
            blocks = markers.transposed_times(blocks, markers.tables**2)
        weight, precision = np.zeros(len(blocks)), np.zeros((size, size))
        for prior in elements.priors:
            if slot in prior.slots:
                weight, precision = prior.diagonal, prior.precision[(prior.slots.index(slot),) * 2]
        kernels.invert_blocks(blocks, weight, precision, elements.active[slot.unknowns], self.triangles[slot.unknowns])
