"""The passes of one iteration, each over a range that one thread owns. Vectors are levels x (traits, sides)."""

from typing import Any, NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel
from mtdfrun.solvers.pcg.lanes import (
    accumulate,
    load,
    load_by_trait,
    prefetch,
    spread,
    store,
    times_matrix,
)

BATCH = 128  # records, whose fitted values stay in the nearest cache
AHEAD = 24  # elements between asking for a row and using it
NEAR = 1000  # rows between the ends of a batch; a class that spreads further is asked for ahead of its use
Traits = tuple[tuple[Any, ...], ...]  # the sides of each; only the lengths and the type matter
Rows = tuple[Ints, Ints, Floats]  # a sparse matrix: where each row starts, and the columns and values


class RecordElements(NamedTuple):
    """Each record as the rows of the vector that it touches. The polynomials' rows come first in the vector."""

    rows: Ints  # classes x records
    sloped_rows: Ints  # the same for classes that a record enters with a coefficient
    slopes: Floats
    covariates: Floats  # covariates x records
    orders: Ints
    centres: Floats  # covariates x traits
    factors: Floats  # covariates x traits: one over the spread
    pattern: Ints
    precisions: Floats  # for each pattern of missing traits, the rows of R-inverse padded with zeros
    roots: Floats  # records x traits: of the weights; empty without


class PedigreeSteps(NamedTuple):
    """A pedigree in steps, with parents before their offspring."""

    animals: Ints
    sires: Ints  # -1 where unknown
    dams: Ints
    weights: Floats  # one over the Mendelian variance; 0 for a group
    dam_share: float


@kernel(inline="always")
def _regressions(
    elements: RecordElements, origin: Any, count: Any, fitted: Floats, slopes: Floats, transposed: bool, traits: Traits
) -> None:
    """Adds X slopes to `fitted`, or if transposed X' fitted to `slopes`, for the covariates X of a batch."""
    row = 0
    for k in range(len(elements.orders)):
        centre, factor = load_by_trait(elements.centres, k, traits), load_by_trait(elements.factors, k, traits)
        for degree in range(elements.orders[k]):
            slope = spread(0.0, traits) if transposed else load(slopes, row, traits)
            for i in range(count):
                power = deviation = (spread(elements.covariates[k, origin + i], traits) - centre) * factor
                for _ in range(degree):
                    power = power * deviation
                if transposed:
                    slope = slope + power * load(fitted, i, traits)
                else:
                    store(fitted, i, load(fitted, i, traits) + power * slope)
            if transposed:
                accumulate(slopes, row, slope)
            row += 1


@kernel()
def add_records(
    start: int, stop: int, elements: RecordElements, x: Floats, y: Floats, shared: Floats, out: Floats, traits: Traits
) -> None:
    """Add W'R^-1 (W x + y), where y starts at record `start` or is empty. Rows beyond `shared` go into `out`.

    A batch of records goes through one effect at a time, so that the processor can overlap their memory reads.
    """
    rows, pattern, precisions = elements.rows, elements.pattern, elements.precisions
    sloped, slopes, roots = elements.sloped_rows, elements.slopes, elements.roots
    fitted, no_slopes = np.empty((BATCH, x.shape[1]), x.dtype), np.empty(0)
    for first in range(start, stop, BATCH):
        origin, count = np.uint64(first), np.uint64(min(BATCH, stop - first))
        for i in range(count):
            store(fitted, i, load(y, origin + i - np.uint64(start), traits) if len(y) else spread(0.0, traits))
        for k in range(len(rows)):
            for i in range(count):
                store(fitted, i, load(fitted, i, traits) + load(x, rows[k, origin + i], traits))
        for k in range(len(sloped)):
            for i in range(count):
                added = spread(slopes[k, origin + i], traits) * load(x, sloped[k, origin + i], traits)
                store(fitted, i, load(fitted, i, traits) + added)
        _regressions(elements, origin, count, fitted, x, False, traits)
        for i in range(count if len(roots) else np.uint64(0)):
            store(fitted, i, load_by_trait(roots, origin + i, traits) * load(fitted, i, traits))
        for i in range(count):
            store(fitted, i, times_matrix(precisions, pattern[origin + i] * len(traits), load(fitted, i, traits)))
        for i in range(count if len(roots) else np.uint64(0)):
            store(fitted, i, load_by_trait(roots, origin + i, traits) * load(fitted, i, traits))
        _regressions(elements, origin, count, fitted, shared, True, traits)
        for k in range(len(rows)):
            is_scattered = abs(rows[k, origin] - rows[k, origin + count - np.uint64(1)]) > NEAR
            if is_scattered and rows[k, origin] < len(shared) and first + 2 * BATCH <= stop:
                for i in range(count):
                    prefetch(shared, rows[k, origin + i + np.uint64(AHEAD)], traits)
                    prefetch(x, rows[k, origin + i + count], traits)
                    accumulate(shared, rows[k, origin + i], load(fitted, i, traits))
            elif rows[k, origin] < len(shared):
                _scatter(rows[k], no_slopes, origin, count, fitted, shared, traits)
            else:
                _scatter(rows[k], no_slopes, origin, count, fitted, out, traits)
        for k in range(len(sloped)):
            if sloped[k, origin] < len(shared):
                _scatter(sloped[k], slopes[k], origin, count, fitted, shared, traits)
            else:
                _scatter(sloped[k], slopes[k], origin, count, fitted, out, traits)


@kernel()
def _scatter(rows: Ints, slopes: Floats, origin: Any, count: Any, fitted: Floats, into: Floats, traits: Traits) -> None:
    for i in range(count):
        added = spread(slopes[origin + i], traits) * load(fitted, i, traits) if len(slopes) else load(fitted, i, traits)
        accumulate(into, rows[origin + i], added)


@kernel()
def combine_levels(
    start: int, stop: int, matrix: Rows, x: Floats, across: Floats, out: Floats, add: bool, traits: Traits
) -> None:
    """Set or add to `out` (a sparse matrix) x (x) x (`across`, a matrix over traits)."""
    indptr, indices, shares = matrix
    end = indptr[stop] - 1
    for level in range(start, stop):
        total = spread(0.0, traits)
        for k in range(indptr[level], indptr[level + 1]):
            prefetch(x, indices[min(k + AHEAD, end)], traits)
            total = total + spread(shares[k], traits) * load(x, indices[k], traits)
        total = times_matrix(across, 0, total)
        store(out, level, total + load(out, level, traits) if add else total)


@kernel()
def combine_pedigree(lineage: PedigreeSteps, x: Floats, across: Floats, out: Floats, add: bool, traits: Traits) -> None:
    """Set or add to `out` A-inverse (x) `across` times x. Each animal's Mendelian term goes to it and its parents."""
    animals, sires, dams, weights, dam_share = lineage
    half, share, last = spread(0.5, traits), spread(dam_share, traits), len(animals) - 1
    for step in range(len(animals)):
        prefetch(x, sires[min(step + AHEAD, last)], traits)
        prefetch(x, dams[min(step + AHEAD, last)], traits)
        prefetch(out, sires[min(step + AHEAD, last)], traits)
        prefetch(out, dams[min(step + AHEAD, last)], traits)
        animal, sire, dam = animals[step], sires[step], dams[step]
        term = load(x, animal, traits) - half * load(x, sire, traits) if sire >= 0 else load(x, animal, traits)
        if dam >= 0:
            term = term - share * load(x, dam, traits)
        term = times_matrix(across, 0, spread(weights[step], traits) * term)
        store(out, animal, term + load(out, animal, traits) if add else term)
        if sire >= 0:
            store(out, sire, load(out, sire, traits) - half * term)
        if dam >= 0:
            store(out, dam, load(out, dam, traits) - share * term)


@kernel(fastmath=True)
def dot(start: int, stop: int, left: Floats, right: Floats) -> float:
    a, b, total = left[start:stop].ravel(), right[start:stop].ravel(), 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel(fastmath=True)
def advance(start: int, stop: int, length: float, turn: float, solution: Floats, direction: Floats, z: Floats) -> None:
    x, p, fresh = solution[start:stop].ravel(), direction[start:stop].ravel(), z[start:stop].ravel()
    for k in range(len(x)):
        x[k] += length * p[k]
        p[k] = fresh[k] + turn * p[k]
