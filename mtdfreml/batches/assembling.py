"""Full (co)variance matrices from the fits of all pairs of traits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from common.arrays import Floats
from mtdfrun.inference.ratios import correlations

SMALLEST, MOST_STEPS = 1e-3, 5000  # an eigenvalue of the correlations


@dataclass(frozen=True)
class Assembled:
    """NaN stands for a pair that has no fit. Such a matrix is not bent."""

    labels: list[str]
    unbent: Floats
    errors: Floats
    matrix: Floats
    smallest_eigenvalue: float  # of the correlations, before bending
    largest_change: float  # of a correlation


def assemble(traits: Sequence[str], fits: Mapping[tuple[int, ...], Mapping[str, Any] | None]) -> dict[str, Assembled]:
    """A variance is the mean over its pairs. Each pair's correlations are kept, and so are applied to those means."""
    sound = {pair: fit for pair, fit in fits.items() if fit}
    names = dict.fromkeys(name for fit in sound.values() for name in fit["rows"])
    return {name: _one_matrix(name, len(traits), sound, [pair for pair in fits if pair not in sound]) for name in names}


def _one_matrix(
    name: str, count: int, fits: Mapping[tuple[int, ...], Mapping[str, Any]], failed: list[tuple[int, ...]]
) -> Assembled:
    having = {pair: (fit, np.array(pair)[fit["rows"][name]]) for pair, fit in fits.items() if name in fit["rows"]}
    labels = {
        t: np.array(fit["labels"][name])[of == t].tolist() for fit, of in having.values() for t in set(of.tolist())
    }
    of_row = np.repeat(np.arange(count), [len(labels.get(trait, ())) for trait in range(count)])
    sums, ratios, errors, times = np.zeros((4, len(of_row), len(of_row)))
    for pair, (fit, _) in having.items():
        place, matrix = np.ix_(*[np.isin(of_row, pair)] * 2), np.array(fit["estimates"][name], float)
        sums[place] += matrix
        ratios[place] += np.nan_to_num(correlations(matrix))
        errors[place] += np.array(fit["standard_errors"][name], float)
        times[place] += 1
    means, ratios, errors = (array / times.clip(1) for array in (sums, ratios, np.where(times > 0, errors, np.nan)))
    spread = np.outer(*[np.sqrt(means.diagonal())] * 2)
    unbent = np.where(of_row[:, None] == of_row, means, ratios * spread)
    for first, other in failed:
        unbent[np.ix_(of_row == first, of_row == other)] = unbent[np.ix_(of_row == other, of_row == first)] = np.nan
    rows, whole = np.ix_(*[means.diagonal() > 0] * 2), [label for trait in sorted(labels) for label in labels[trait]]
    if np.isnan(unbent).any() or not spread.any():
        return Assembled(whole, unbent, errors, unbent, np.nan, np.nan)
    before, matrix = correlations(unbent[rows]), unbent.copy()
    matrix[rows] += ((after := nearest_correlations(before)) - before) * spread[rows]
    return Assembled(
        whole, unbent, errors, matrix, float(np.linalg.eigvalsh(before)[0]), float(np.abs(after - before).max())
    )


def nearest_correlations(matrix: Floats) -> Floats:
    """Finds the nearest correlations with no eigenvalue much below SMALLEST, by Higham's (2002) projections."""
    if np.linalg.eigvalsh(matrix)[0] >= SMALLEST:
        return matrix
    current, correction = matrix.copy(), np.zeros_like(matrix)
    for _ in range(MOST_STEPS):
        values, vectors = np.linalg.eigh(moved := current - correction)
        definite = (vectors * values.clip(SMALLEST)) @ vectors.T
        current, correction = definite.copy(), definite - moved
        np.fill_diagonal(current, 1.0)
        if np.abs(definite.diagonal() - 1).max() < 1e-10:
            break
    return correlations((definite + definite.T) / 2)
