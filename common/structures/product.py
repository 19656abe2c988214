"""The Kronecker product of structures, such as the AR1 x AR1 of a field (Gilmour, Cullis and Verbyla 1997).

Independent factors divide the levels into blocks. A block holds every combination of the other factors' levels that
occur in it, so a gap in a grid is a level without records, and two sites need not have the same grid.
"""

import copy
from collections.abc import Callable, Sequence
from functools import cached_property, partial, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.errors import ModelError
from common.labels import TEXT, Labels
from common.structures.parameter import Matrices
from common.structures.structure import Blocked, Expansion, Structure
from common.structures.triangle import Triangle

MOST_LEVELS, MOST_ELEMENTS = 20_000_000, 300_000_000


class _Elements(NamedTuple):
    """Both triangles of all the parts of a matrix, in the order of the blocks."""

    rows: Ints  # counted within the block
    columns: Ints
    values: Floats
    part: Ints
    block: Ints


class Grid(NamedTuple):
    axes: list[str]
    sites: list[str]
    site: Ints
    rows: Ints
    columns: Ints


class Product(Structure):
    """A Kronecker product of structures. Its parts are the products of one part from each factor."""

    def __init__(self, name: str, factors: Sequence[tuple[Structure | None, Labels, Ints]]) -> None:
        """Each factor comes with its labels and its level in each entry. `codes` gets the product's level for those."""
        independent = [codes for structure, _, codes in factors if structure is None]
        blocks, first = np.zeros(len(factors[0][2]), np.int64), np.zeros(1, int)
        for codes in independent:
            _, first, blocks = np.unique(blocks * (codes.max() + 1) + codes, return_index=True, return_inverse=True)
        self.factors = [structure for structure, _, _ in factors if structure]
        _require_few(name, len(first) * max((f.size for f in self.factors if not f.correlations), default=1), "levels")
        self.layouts = [structure.in_blocks(blocks, codes) for structure, _, codes in factors if structure]
        self.sizes = np.array([np.bincount(layout.block) for layout in self.layouts], int).reshape(-1, len(first))
        _require_few(name, self.sizes.astype(float).prod(axis=0).sum(), "levels")
        self.block_sizes = self.sizes.prod(axis=0)
        self.starts = self.block_sizes.cumsum() - self.block_sizes
        self.codes = self._places(blocks, [codes for structure, _, codes in factors if structure]).astype(np.int32)

        block, levels = self._levels()
        related = iter(levels)
        columns = [
            (labels, next(related) if structure else codes[first][block]) for structure, labels, codes in factors
        ]
        apart = [(labels, codes[first]) for structure, labels, codes in factors if structure is None]
        self.block_names = _joined(apart).as_typed() if apart else [""]
        variances = [factor.variances[level] for factor, level in zip(self.factors, levels)]
        super().__init__(name, _joined(columns), reduce(np.multiply, variances, np.ones(len(block))))
        self.parameters = tuple(parameter for factor in self.factors for parameter in factor.parameters)
        self.is_checked = all(factor.is_checked for factor in self.factors)
        self.is_singular = any(factor.is_singular for factor in self.factors)
        self.magnitude = prod(factor.magnitude for factor in self.factors)
        self.remedy, self._log_det_shift = " ".join(factor.remedy for factor in self.factors).strip(), 0.0

    def _places(self, blocks: Ints, by_factor: list[Ints]) -> Ints:
        places = np.zeros(len(blocks), np.int64)
        for factor, layout, sizes, levels in zip(self.factors, self.layouts, self.sizes, by_factor):
            positions = np.searchsorted(
                layout.block * np.int64(factor.size) + layout.level, blocks * factor.size + levels
            )
            places = places * sizes[blocks] + positions - (sizes.cumsum() - sizes)[blocks]
        return self.starts[blocks] + places

    def _levels(self) -> tuple[Ints, list[Ints]]:
        """Returns the block of each level of the product, and its level of each factor."""
        block = np.repeat(np.arange(len(self.starts)), self.block_sizes)
        rest, levels = np.arange(len(block)) - self.starts[block], list[Ints]()
        for layout, sizes in zip(self.layouts[::-1], self.sizes[::-1]):
            rest, place = np.divmod(rest, sizes[block])
            levels.insert(0, layout.level[(sizes.cumsum() - sizes)[block] + place])
        return block, levels

    @property
    def correlations(self) -> dict[str, float | None]:
        return {name: value for factor in self.factors for name, value in factor.correlations.items()}

    @cached_property
    def parts(self) -> list[Triangle]:
        blocks = len(self.starts)
        zeros, count = np.zeros(blocks, np.int64), 1
        left = _Elements(zeros, zeros, np.ones(blocks), zeros, np.arange(blocks))
        for layout, sizes in zip(self.layouts, self.sizes):
            parts = layout.parts
            right = _elements(parts, layout.block, sizes.cumsum() - sizes)
            counts = np.bincount(right.block, minlength=blocks)
            _require_few(self.name, counts[left.block].sum(), "elements")
            a, b = _each_with_run((counts.cumsum() - counts)[left.block], counts[left.block])
            block, count = left.block[a], count * len(parts)
            rows, columns = (ours[a] * sizes[block] + theirs[b] for ours, theirs in zip(left[:2], right[:2]))
            part = left.part[a] * len(parts) + right.part[b]
            left = _Elements(rows, columns, left.values[a] * right.values[b], part, block)
        lower = np.flatnonzero(left.rows >= left.columns)
        lower = lower[np.argsort(left.part[lower], kind="stable")]
        return [
            Triangle(
                self.starts[left.block[k]] + left.rows[k], self.starts[left.block[k]] + left.columns[k], left.values[k]
            )
            for k in np.split(lower, np.bincount(left.part[lower], minlength=count).cumsum()[:-1])
        ]

    def expansion(self, point: Matrices) -> Expansion:
        """In a block of n levels, log|K| is the sum over factors of n / (the factor's levels) times its own."""
        each, copies = [layout.expansion(point) for layout in self.layouts], self.block_sizes / self.sizes
        owners = [(k, number) for k, factor in enumerate(each) for number in range(len(factor.weight_slopes))]

        def weights(moved: int = -1, number: int = 0) -> Floats:
            vectors = (f.weight_slopes[number] if k == moved else f.weights for k, f in enumerate(each))
            return reduce(lambda left, right: np.outer(left, right).ravel(), vectors, np.ones(1))

        def information(first: int, i: int, second: int, j: int) -> float:
            if first == second:
                return float(copies[first] @ each[first].information[i, j])
            return float(
                copies[first] / self.sizes[second] @ (each[first].log_det_slopes[i] * each[second].log_det_slopes[j])
            )

        whole = weights()
        return Expansion(
            whole,
            self._log_det_shift + sum(float(times @ factor.log_det) for times, factor in zip(copies, each)),
            np.reshape([weights(*owner) for owner in owners], (len(owners), len(whole))),
            np.array([copies[k] @ each[k].log_det_slopes[number] for k, number in owners]),
            np.reshape([[information(*first, *second) for second in owners] for first in owners], (len(owners),) * 2),
        )

    def times(self, values: Floats, point: Matrices) -> Floats:
        for k, layout in enumerate(self.layouts):
            values = self._along(k, partial(_times, layout, point), values)
        return values

    def moved(self, values: Floats, point: Matrices, number: int) -> Floats:
        """The other factors cancel, so this solves with one factor alone."""
        k, number = [(k, n) for k, factor in enumerate(self.factors) for n in range(len(factor.parameters))][number]
        layout = self.layouts[k]
        slope = _weighted(layout, layout.expansion(point).weight_slopes[number])
        return self._along(k, lambda columns: -_times(layout, point, slope @ columns), values)

    def _along(self, k: int, operation: Callable[[Floats], Floats], values: Floats) -> Floats:
        """Applies an operation on one factor's levels, with a column for each combination of the others' levels."""
        block = np.repeat(np.arange(len(self.starts)), self.block_sizes)
        sizes, inner = self.sizes[k], self.sizes[k + 1 :].prod(axis=0)[block]
        rest, faster = np.divmod(np.arange(self.size) - self.starts[block], inner)
        slower, level = np.divmod(rest, sizes[block])
        places = (sizes.cumsum() - sizes)[block] + level, slower * inner + faster
        table = np.zeros((sizes.sum(), (self.block_sizes // sizes).max(), values.shape[1]))
        table[places] = values
        return operation(table.reshape(len(table), -1)).reshape(table.shape)[places]

    def identity_at_zero(self) -> list[Any]:
        return [part for factor in self.factors for part in factor.identity_at_zero()]

    def grid(self) -> "Grid | None":
        """Returns the place of each level in its field, if this is a product of two autoregressions."""
        if len(self.factors) != 2 or any(factor.identity_at_zero() for factor in self.factors):
            return None
        block, levels = self._levels()
        rows, columns = (factor.levels.numbers[level] for factor, level in zip(self.factors, levels))
        return Grid([factor.name for factor in self.factors], self.block_names, block, rows, columns)

    def checked(self, log_det: float, variances: Floats) -> "Product":
        other = copy.copy(self)
        other._log_det_shift += log_det - self.expansion(self.start).log_det
        other.variances, other.is_checked = variances, True
        return other


def _weighted(layout: Blocked, weights: Floats) -> Any:
    return Triangle.sum_of(layout.parts, weights).whole(len(layout.block))


def _times(layout: Blocked, point: Matrices, values: Floats) -> Floats:
    from common.structures.solving import solve

    weights = layout.expansion(point).weights
    return solve(layout, weights.tobytes(), partial(_weighted, layout, weights), None, values)


def _each_with_run(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Pairs each item with every place in its own run, and returns the items and the places."""
    items = np.repeat(np.arange(len(counts)), counts)
    return items, np.arange(len(items)) + (starts - (counts.cumsum() - counts))[items]


def _elements(parts: list[Triangle], block_of: Ints, starts: Ints) -> _Elements:
    mirrored = [part.mirrored() for part in parts]
    rows, columns, values = map(np.concatenate, zip(*mirrored))
    part, block = np.repeat(np.arange(len(parts)), [len(rows) for rows, _, _ in mirrored]), block_of[rows]
    order = np.argsort(block, kind="stable")
    return _Elements(*(array[order] for array in (rows - starts[block], columns - starts[block], values, part, block)))


def _joined(columns: list[tuple[Labels, Ints]]) -> Labels:
    texts = [np.array([label.encode() for label in labels.as_typed()], "S")[levels] for labels, levels in columns]
    spelling = reduce(lambda left, right: np.strings.add(np.strings.add(left, b":"), right), texts)
    return Labels(np.full(len(spelling), TEXT), spelling)


def _require_few(name: str, count: float, what: str) -> None:
    if count > (most := MOST_LEVELS if what == "levels" else MOST_ELEMENTS):
        raise ModelError(
            f"{name} would have {count:.3g} {what}, above the limit of {most:.3g}. Keep sites or herds apart with a "
            "further factor iid(), or use coarser levels."
        )
