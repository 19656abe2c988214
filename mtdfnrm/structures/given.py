"""A user's own matrix, or its inverse."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from common.arrays import Floats
from common.errors import DataError
from common.structure import Structure, Triangle
from common.table.matrix import Elements

ASYMMETRY = 1e-5  # of the root of the two diagonal elements; files are rounded
SINGULAR = 1e-10  # a squared pivot, of its diagonal element
NOT_DEFINITE = (
    "Its row is a combination of the rows before it, or asks for a correlation beyond 1. "
    "Correct it, or add a small constant to the diagonal."
)


def given(elements: Elements, is_inverse: bool, memory: float) -> tuple[Structure, list[str]]:
    """Returns warnings too."""
    name, ids, lower = elements.name, elements.ids, _symmetric(elements)
    warnings = _doubts(elements, lower, is_inverse)
    if is_inverse:
        unknown = np.full(len(ids), np.nan)
        return Structure(name, ids, lower, 0.0, unknown, is_users=True, checked=False, remedy=NOT_DEFINITE), warnings
    if 40 * len(ids) ** 2 > memory:
        raise DataError(f"{name} has {len(ids)} rows, too many to invert in this memory. Give its sparse inverse.")
    matrix = lower.whole(len(ids)).toarray()
    variances = matrix.diagonal().copy()
    root, failed_at = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    weak = np.flatnonzero(root.diagonal() ** 2 < SINGULAR * variances)
    if failed_at or len(weak):
        row = min([*weak[:1], failed_at - 1 if failed_at else len(ids)])
        raise DataError(f"{name} is not positive definite: see ID {ids[row]}. {NOT_DEFINITE}")
    log_det = 2 * float(np.log(root.diagonal()).sum())
    inverse: Floats = np.tril(lapack.dpotri(root, lower=True, overwrite_c=True)[0])
    spread = np.sqrt(inverse.diagonal())
    rows, columns = np.nonzero(np.abs(inverse) > 1e-14 * np.outer(spread, spread))
    return Structure(
        name, ids, Triangle(rows, columns, inverse[rows, columns]), log_det, variances, is_users=True
    ), warnings


def _symmetric(elements: Elements) -> Triangle:
    """Either triangle may be given, or both."""
    ids, rows, columns, values = elements.ids, elements.rows, elements.columns, elements.values
    diagonal = np.zeros(len(ids))
    diagonal[rows[rows == columns]] = values[rows == columns]
    if len(lacking := np.flatnonzero(diagonal <= 0)):
        raise DataError(
            f"{elements.name} has no positive diagonal element for ID {ids[lacking[0]]}. Add or correct it."
        )
    keys = np.maximum(rows, columns).astype(np.int64) * len(ids) + np.minimum(rows, columns)
    positions, first, which = np.unique(keys, return_index=True, return_inverse=True)
    differs = np.abs(values - values[first][which]) > ASYMMETRY * np.sqrt(diagonal[rows] * diagonal[columns])
    if differs.any():
        one, other = first[which[differs.argmax()]], differs.argmax()
        places = (
            f"row {ids[rows[k]]}, column {ids[columns[k]]} is {values[k]:g} (line {elements.lines[k]})"
            for k in (one, other)
        )
        fault = "gives an element twice" if rows[one] == rows[other] else "is not symmetric"
        raise DataError(f"{elements.name} {fault}: {' but '.join(places)}. Make them equal, or give only one.")
    means = np.bincount(which, values) / np.bincount(which)
    return Triangle(positions[means != 0] // len(ids), positions[means != 0] % len(ids), means[means != 0])


def _doubts(elements: Elements, lower: Triangle, is_inverse: bool) -> list[str]:
    """Relatives covary positively, so the larger elements off the diagonal of an inverse are negative."""
    spread = np.sqrt(sparse.coo_array((lower.values, (lower.rows, lower.columns))).diagonal())
    off = lower.rows != lower.columns
    skew = float(np.sum((lower.values / (spread[lower.rows] * spread[lower.columns]))[off] ** 3))
    if abs(skew) < 1e-3 * len(spread) or (skew < 0) == is_inverse:
        return []
    if is_inverse:
        return [f"{elements.name} is taken as an inverse, but its largest elements off the diagonal are positive."]
    return [
        f"{elements.name} is taken as the matrix itself, but its largest elements off the diagonal are negative. "
        'If it is the inverse, write given(ID, "FILE", inverse).'
    ]
