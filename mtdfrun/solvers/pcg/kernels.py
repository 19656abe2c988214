"""The passes of one iteration, each over a range that one thread owns. Vectors are levels x (traits, sides)."""

from typing import Any, NamedTuple

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.machine.compiling import kernel
from mtdfrun.solvers.pcg.lanes import (
    load,
    load_by_trait,
    prefetch,
    spread,
    store,
    through_triangle,
    times_matrix,
    total_of,
)

BATCH = 128  # records, whose fitted values stay in the nearest cache
AHEAD = 24  # elements between asking for a row and using it
Traits = tuple[tuple[int, ...], ...]  # the sides of each; only the lengths matter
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


class Column(NamedTuple):
    """One coefficient on every record: ((value - centre) * factor) ** degree, by trait; 1 without values."""

    values: Floats
    centres: Floats
    factors: Floats
    degree: int


@kernel(inline="always")
def _regressions(
    elements: RecordElements, origin: Any, count: Any, fitted: Floats, slopes: Floats, transposed: bool, traits: Traits
) -> None:
    """For the covariates X of a batch: add X slopes to `fitted`, or if transposed X' fitted to `slopes`."""
    row = 0
    for k in range(len(elements.orders)):
        centre, factor = load_by_trait(elements.centres, k, traits), load_by_trait(elements.factors, k, traits)
        for degree in range(elements.orders[k]):
            slope = load(slopes, row, traits)
            for i in range(count):
                power = deviation = (spread(elements.covariates[k, origin + i], traits) - centre) * factor
                for _ in range(degree):
                    power = power * deviation
                if transposed:
                    slope = slope + power * load(fitted, i, traits)
                else:
                    store(fitted, i, load(fitted, i, traits) + power * slope)
            if transposed:
                store(slopes, row, slope)
            row += 1


@kernel(nogil=True)
def add_records(
    start: int, stop: int, elements: RecordElements, x: Floats, y: Floats, shared: Floats, out: Floats, traits: Traits
) -> None:
    """Add W'R^-1 (W x + y), where y starts at record `start` or is empty. Rows beyond `shared` go into `out`.

    A batch of records goes through one effect at a time, so that the processor can overlap their memory reads.
    """
    rows, pattern, precisions = elements.rows, elements.pattern, elements.precisions
    sloped, slopes, roots = elements.sloped_rows, elements.slopes, elements.roots
    fitted, no_slopes = np.empty((BATCH, x.shape[1])), np.empty(0)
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
            if rows[k, origin] < len(shared):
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
        store(into, rows[origin + i], load(into, rows[origin + i], traits) + added)


@kernel(nogil=True)
def combine_levels(
    start: int, stop: int, matrix: Rows, x: Floats, across: Floats, out: Floats, add: bool, traits: Traits
) -> None:
    """Set or add to `out` (a sparse matrix) x (x) x (`across`, a matrix over traits, or empty for none)."""
    indptr, indices, shares = matrix
    end = indptr[stop] - 1
    for level in range(start, stop):
        total = spread(0.0, traits)
        for k in range(indptr[level], indptr[level + 1]):
            prefetch(x, indices[min(k + AHEAD, end)], traits)
            total = total + spread(shares[k], traits) * load(x, indices[k], traits)
        if len(across):
            total = times_matrix(across, 0, total)
        store(out, level, total + load(out, level, traits) if add else total)


@kernel(nogil=True, fastmath=True)
def dot(start: int, stop: int, left: Floats, right: Floats) -> float:
    a, b, total = left[start:stop].ravel(), right[start:stop].ravel(), 0.0
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@kernel(nogil=True, fastmath=True)
def precondition(
    start: int, stop: int, length: float, residual: Floats, product: Floats, triangles: Floats, traits: Traits
) -> float:
    """Take `length` times the product off the residual r, replace the product by z = M^-1 r, and return r'z."""
    total = spread(0.0, traits)
    for level in range(start, stop):
        left = load(residual, level, traits) - spread(length, traits) * load(product, level, traits)
        store(residual, level, left)
        fresh = through_triangle(triangles, level, left)
        store(product, level, fresh)
        total = total + left * fresh
    return float(total_of(total))


@kernel(nogil=True, fastmath=True)
def advance(start: int, stop: int, length: float, turn: float, solution: Floats, direction: Floats, z: Floats) -> None:
    x, p, fresh = solution[start:stop].ravel(), direction[start:stop].ravel(), z[start:stop].ravel()
    for k in range(len(x)):
        x[k] += length * p[k]
        p[k] = fresh[k] + turn * p[k]


@kernel(nogil=True)
def sum_blocks(levels: Ints, column: Column, pattern: Ints, roots: Floats, precisions: Floats, blocks: Floats) -> None:
    """Add each record's R-inverse, times its coefficients, to the block of its level, or without levels to the first.

    Blocks and `precisions` are lower triangles packed by rows.
    """
    values, centres, factors, degree = column
    own = np.ones(len(centres))
    for record in range(len(pattern)):
        level, which = levels[record] if len(levels) else 0, pattern[record]
        if len(values) == 0 and len(roots) == 0:
            for k in range(blocks.shape[1]):
                blocks[level, k] += precisions[which, k]
            continue
        for i in range(len(own)):
            own[i] = roots[record, i] if len(roots) else 1.0
            for _ in range(degree if len(values) else 0):
                own[i] *= (values[record] - centres[i]) * factors[i]
            for j in range(i + 1):
                blocks[level, i * (i + 1) // 2 + j] += own[i] * own[j] * precisions[which, i * (i + 1) // 2 + j]


@kernel(nogil=True)
def invert_blocks(blocks: Floats, weight: Floats, prior: Floats, active: Mask, triangles: Floats) -> None:
    """L^-1 of each block plus `weight` times the prior, over its active traits. Rounded, M^-1 stays definite."""
    size = active.shape[1]
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for level in range(len(blocks)):
        for i in range(size):
            for j in range(i + 1):
                value = blocks[level, i * (i + 1) // 2 + j] + weight[level] * prior[i, j] if active[level, i] else 0.0
                original = value
                for k in range(j):
                    value -= factor[i, k] * factor[j, k]
                if j < i:
                    factor[i, j] = value * inverse[j, j]
                else:
                    inverse[i, i] = 1 / np.sqrt(value) if value > 1e-14 * original else 0.0
            for j in range(i):
                value = 0.0
                for k in range(j, i):
                    value -= factor[i, k] * inverse[k, j]
                inverse[i, j] = value * inverse[i, i]
            for j in range(i + 1):
                triangles[level, i * (i + 1) // 2 + j] = inverse[i, j]
