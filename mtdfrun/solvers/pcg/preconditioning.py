"""The preconditioner M: the block of all traits of each level, and for animals an incomplete factor of the pedigree.

Animals are eliminated from the youngest, and only the link that this leaves between their parents is dropped.
Blocks are lower triangles packed by rows. A triangle is L^-1 of a block, in float32: rounded, M^-1 stays definite.
"""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.kernels.compiling import kernel
from mtdfrun.solvers.pcg.kernels import AHEAD, PedigreeSteps, Traits
from mtdfrun.solvers.pcg.lanes import load, prefetch, spread, store, through_triangle, times_matrix, total_of


class CoefficientColumn(NamedTuple):
    """One coefficient on every record: ((value - centre) * factor) ** degree, by trait; 1 without values."""

    values: Floats
    centres: Floats
    factors: Floats
    degree: int


@kernel(fastmath=True)
def precondition(
    start: int, stop: int, length: float, residual: Floats, product: Floats, triangles: Floats, traits: Traits
) -> float:
    """Take `length` times the product off the residual r, replace the product by z = M^-1 r, and return r'z."""
    total = 0.0
    for level in range(start, stop):
        left = load(residual, level, traits) - spread(length, traits) * load(product, level, traits)
        store(residual, level, left)
        fresh = through_triangle(triangles, level, left)
        store(product, level, fresh)
        total += total_of(left * fresh)
    return total


@kernel(fastmath=True)
def update(start: int, stop: int, length: float, residual: Floats, product: Floats) -> None:
    """Works as `precondition` does, but leaves r in the product."""
    left, taken = residual[start:stop].ravel(), product[start:stop].ravel()
    for k in range(len(left)):
        left[k] = taken[k] = left[k] - length * taken[k]


@kernel()
def through_pedigree(
    lineage: PedigreeSteps, precision: Floats, triangles: Floats, values: Floats, traits: Traits
) -> float:
    """Replace r by z = M^-1 r, and return r'z."""
    animals, sires, dams, weights, dam_share = lineage
    total, half, share, last = 0.0, spread(0.5, traits), spread(dam_share, traits), len(animals) - 1
    for step in range(last, -1, -1):
        prefetch(values, sires[max(step - AHEAD, 0)], traits)
        prefetch(values, dams[max(step - AHEAD, 0)], traits)
        left = load(values, animals[step], traits)
        solved = through_triangle(triangles, animals[step], left)
        store(values, animals[step], solved)
        total, passed = (
            total + total_of(left * solved),
            times_matrix(precision, 0, spread(weights[step], traits) * solved),
        )
        if sires[step] >= 0:
            store(values, sires[step], load(values, sires[step], traits) + half * passed)
        if dams[step] >= 0:
            store(values, dams[step], load(values, dams[step], traits) + share * passed)
    for step in range(len(animals)):
        prefetch(values, sires[min(step + AHEAD, last)], traits)
        prefetch(values, dams[min(step + AHEAD, last)], traits)
        passed = half * load(values, sires[step], traits) if sires[step] >= 0 else spread(0.0, traits)
        if dams[step] >= 0:
            passed = passed + share * load(values, dams[step], traits)
        passed = times_matrix(precision, 0, spread(weights[step], traits) * passed)
        store(
            values,
            animals[step],
            load(values, animals[step], traits) + through_triangle(triangles, animals[step], passed),
        )
    return total


@kernel()
def sum_blocks(
    levels: Ints, column: CoefficientColumn, pattern: Ints, roots: Floats, precisions: Floats, blocks: Floats
) -> None:
    """Add each record's packed R-inverse, times its coefficients, to the block of its level, or else the first."""
    values, centres, factors, degree = column
    scales = np.ones(len(centres))
    for record in range(len(pattern)):
        level, which = levels[record] if len(levels) else 0, pattern[record]
        if len(values) == 0 and len(roots) == 0:
            for k in range(blocks.shape[1]):
                blocks[level, k] += precisions[which, k]
            continue
        for i in range(len(scales)):
            scales[i] = roots[record, i] if len(roots) else 1.0
            for _ in range(degree if len(values) else 0):
                scales[i] *= (values[record] - centres[i]) * factors[i]
            for j in range(i + 1):
                blocks[level, i * (i + 1) // 2 + j] += scales[i] * scales[j] * precisions[which, i * (i + 1) // 2 + j]


@kernel(fastmath=True)
def invert_blocks(
    blocks: Floats, weight: Floats, prior: Floats, active: Mask, triangles: Floats, lineage: PedigreeSteps
) -> None:
    """Inverts each block plus `weight` times the prior and what its offspring leave, over its active traits."""
    size = active.shape[1]
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))
    for step in range(len(blocks) - 1, -1, -1):
        level, share = (lineage.animals[step], lineage.weights[step]) if len(lineage.animals) else (step, 0.0)
        for i in range(size):
            for j in range(i + 1):
                value = blocks[level, i * (i + 1) // 2 + j] + (weight[level] + share) * prior[i, j]
                original = value = value if active[level, i] else 0.0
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
        for i in range(size if share else 0):
            for j in range(size):
                value = 0.0
                for k in range(i + 1):
                    value += inverse[i, k] * prior[k, j]
                factor[j, i] = share * value
        for i in range(size if share else 0):
            for j in range(i + 1):
                value = share * prior[i, j]
                for k in range(size):
                    value -= factor[i, k] * factor[j, k]
                if lineage.sires[step] >= 0:
                    blocks[lineage.sires[step], i * (i + 1) // 2 + j] += value / 4
                if lineage.dams[step] >= 0:
                    blocks[lineage.dams[step], i * (i + 1) // 2 + j] += value * lineage.dam_share**2
