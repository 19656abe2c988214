"""Levels that correlate as rho to the power of their distance.

Each level is r times the one before plus news of variance 1 - r^2, where r is rho to the power of their
gap. So the inverse is I plus, for each neighbouring pair, [[r^2, -r], [-r, r^2]] / (1 - r^2).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Ints
from common.labels import Labels
from common.structure import Expansion, Structure, Triangle


@dataclass(frozen=True)
class Autoregression:
    """The parts are I, then for each distinct gap its pairs' diagonal elements, then their off-diagonal ones."""

    levels: Ints  # ascending

    @cached_property
    def _gaps(self) -> tuple[Ints, Ints]:
        return np.unique(np.diff(self.levels), return_counts=True)

    @cached_property
    def parts(self) -> list[Triangle]:
        def ones(rows: Ints, columns: Ints) -> Triangle:
            return Triangle(rows, columns, np.ones(len(rows)))

        earlier = [np.flatnonzero(np.diff(self.levels) == gap) for gap in self._gaps[0]]
        diagonals = [np.arange(len(self.levels)), *(np.concatenate([rows, rows + 1]) for rows in earlier)]
        return [*(ones(rows, rows) for rows in diagonals), *(ones(rows + 1, rows) for rows in earlier)]

    def expansion(self, correlation: float) -> Expansion:
        gaps, counts = self._gaps
        r, slope = correlation**gaps, gaps * correlation ** (gaps - 1)
        news = 1 - r**2
        return Expansion(
            weights=np.concatenate([[1], r**2 / news, -r / news]),
            log_det=float(counts @ np.log(news)),
            weight_slopes=np.concatenate([[0], 2 * r * slope / news**2, -(1 + r**2) * slope / news**2]),
            log_det_slope=float(counts @ (-2 * r * slope / news)),
            information=float(counts @ (2 * (1 + r**2) * (slope / news) ** 2)),
        )


def autoregression(name: str, levels: Labels, correlation: float | None) -> Structure:
    """`levels` are whole numbers in ascending order. Without a correlation it is left to be estimated."""
    family = Autoregression(levels.numbers)
    expansion = family.expansion(value := 0.5 if correlation is None else correlation)
    elements = Triangle(
        np.concatenate([part.rows for part in family.parts]),
        np.concatenate([part.columns for part in family.parts]),
        np.concatenate([weight * part.values for weight, part in zip(expansion.weights, family.parts)]),
    )
    estimated = family if correlation is None else None
    return Structure(
        name, levels, elements, expansion.log_det, np.ones(len(levels)), family=estimated, correlation=value
    )
