"""The rank of the fixed columns.

Kachman's rule on the cross-products is reliable for classes, but it squares the condition of covariates.
So these go last, and one with a small pivot is set aside and projected on the records themselves.
That tells a cube of years, 1e-7 of which is its own, from a true dependency.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from common.arrays import Floats, Mask
from mtdfrun.equations.rank.columns import FixedColumns
from mtdfrun.linalg.pivots import factor_within

ZERO_PIVOT, SMALL_PIVOT = 1e-9, 1e-4  # of its diagonal element
MISSED = 1e-12  # the least eigenvalue of scaled cross-products that hide no dependency
ROUNDING = 1e-14  # of a number written with 15 digits
WRITTEN_DEPENDENCY = 3e-5  # a part this small that is also within the last decimal written is no part
NATURAL_ORDER_UP_TO = 1000  # equations of a trait: the zeroed level is then the last of the later effect
MOST_MISSED, PROJECTIONS = 50, 3


@dataclass(frozen=True)
class OwnPart:
    """What is left of a column after those before it: `weights` times the columns, of length 1."""

    column: int
    weights: Floats
    values: Floats
    condition: float


class Span:
    """The span of the columns that are not `excluded`."""

    def __init__(self, columns: FixedColumns, excluded: Mask, memory: float) -> None:
        self.columns, self.memory = columns, memory
        self.lengths = np.sqrt(columns.products.diagonal())
        aside = np.zeros(len(columns), bool)
        for _ in range(MOST_MISSED):
            pivots = self._factor(excluded | aside)
            if (missed := self._missed_dependency(pivots > 0)) is None:
                break
            aside[missed] = True
        self.kept = pivots > 0
        self.log_det = 2 * float(np.log(pivots[self.kept]).sum())  # of the cross-products of those kept
        self.own_parts: list[OwnPart] = []
        self.dependencies: dict[int, Floats] = {}  # for each column found on the records, weights that give zero
        for column in np.flatnonzero((aside | columns.is_dense) & ~self.kept & ~excluded & (self.lengths > 0)):
            self._examine(int(column))

    def _factor(self, left_out: Mask) -> Floats:
        if len(self.columns) == 0:
            return np.zeros(0)
        columns, keep = self.columns, sparse.diags_array((~left_out).astype(float))
        is_sparse = ~(columns.is_dense | columns.is_group) & (columns.before_groups > NATURAL_ORDER_UP_TO)
        products = keep @ columns.products @ keep if left_out.any() else columns.products
        rank = np.where(columns.is_dense, 3, np.where(columns.is_group, 2, columns.is_covariate))
        self.factor = factor_within(products, is_sparse, self.memory, 12, rank)
        order, pivots = self.factor.ordering.order, np.empty(len(columns))
        tolerances = np.where(columns.is_dense, SMALL_PIVOT, ZERO_PIVOT)[order]
        pivots[order] = self.factor.pivots(self.factor.lower.data, tolerances)
        return pivots

    def _solve(self, sides: Floats) -> Floats:
        order, solution = self.factor.ordering.order, np.empty(len(sides))
        solution[order] = self.factor.solve(sides[order])
        return solution

    def _missed_dependency(self, kept: Mask) -> int | None:
        """Rounding can lift a zero pivot above the tolerance. Inverse iteration then shows the weakest direction."""
        if not (kept & self.columns.is_covariate).any():
            return None
        direction = np.random.default_rng(0).standard_normal(len(kept))
        for _ in range(3):
            direction = self.lengths * (weights := self._solve(self.lengths * direction / np.linalg.norm(direction)))
        if weights @ (self.columns.products @ weights) > MISSED * (direction @ direction):
            return None
        return int(np.argmax(np.abs(direction) * np.where(self.columns.is_covariate, 1, 1e-3)))

    def residual(self, values: Floats) -> tuple[Floats, Floats]:
        """What the columns leave of the values, and the weights of the columns in what they take."""
        weights = np.zeros(len(self.columns))
        for _ in range(PROJECTIONS if len(weights) else 0):
            step = self._solve(self.columns.transposed_times(values))
            values, weights = values - self.columns.times(step), weights + step
            for part in self.own_parts:
                share = part.values @ values
                values, weights = values - share * part.values, weights + share * part.weights
        return values, weights

    def _examine(self, column: int) -> None:
        unit = (np.arange(len(self.columns)) == column) * 1.0
        left, taken = self.residual(self.columns.times(unit))
        weights, length = unit - taken, float(np.linalg.norm(left))
        if length <= ROUNDING * (np.abs(weights) @ self._sensitivities) or self._is_within_last_decimal(column, left):
            self.dependencies[column] = weights
            return
        condition = float(np.abs(weights) @ self.lengths) / length
        self.own_parts.append(OwnPart(column, weights / length, left / length, condition))
        self.kept[column] = True
        self.log_det += 2 * np.log(length)

    @cached_property
    def _sensitivities(self) -> Floats:
        """The length of each column; more where taking off a mean has magnified the rounding of the data."""
        lengths, columns = self.lengths.copy(), self.columns
        for column in np.flatnonzero(columns.is_dense & columns.is_covariate).tolist():
            effect, power = columns.effect_and_power(column)
            if effect.mean and effect.covariate and last_decimal(values := effect.covariate.values[columns.rows]) != 1:
                lengths[column] *= 1 + power * abs(effect.mean) / (values.std() or np.inf)
        return lengths

    def _is_within_last_decimal(self, column: int, left: Floats) -> bool:
        """Tells whether columns are dependent but for rounding, as breed fractions that add up to 0.999999 are."""
        effect, power = self.columns.effect_and_power(column)
        if effect.covariate is None or power > 1 or np.linalg.norm(left) > WRITTEN_DEPENDENCY * self.lengths[column]:
            return False
        return bool(np.sqrt(np.mean(left**2)) <= last_decimal(effect.covariate.values[self.columns.rows]) < 1)


def last_decimal(values: Floats) -> float:
    """The unit of the last decimal that the values were written with: 1 for whole numbers, 0 where there is none."""
    largest = np.abs(values).max()
    for places in range(16):
        scaled = values * 10.0**places
        if largest * 10.0**places > (1e12 if places else 2**53):
            break
        if np.all(np.abs(scaled - np.round(scaled)) <= 4e-15 * largest * 10.0**places * (places > 0) + 1e-9):
            return 10.0**-places
    return 0.0
