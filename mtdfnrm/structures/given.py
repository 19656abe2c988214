"""A user's own matrix, or its inverse."""

import numpy as np
from scipy.linalg import eigh, lapack

from common.arrays import Floats
from common.errors import DataError
from common.structures.inverse import UsersInverse
from common.structures.structure import Structure
from common.structures.triangle import Triangle
from common.table.matrix import MatrixElements
from mtdfnrm.structures.inverse_or_not import diagonal_of, doubts_of_inverse, doubts_of_matrix

ASYMMETRY = 1e-5  # of the root of the two diagonal elements; files are rounded
SINGULAR = 1e-10  # a squared pivot, of its diagonal element
LEAST_EIGENVALUE = 1e-7  # of a singular matrix's correlations; it moves the estimates by about as much
UNREMARKED, INDEFINITE = 1e-4, 0.05  # of a negative one
USUAL, FAR = 3.0, 30.0  # factors between the mean diagonal and 1
BYTES_PER_PAIR = 40
NOT_DEFINITE = (
    "Its row is a combination of the rows before it, or asks for a correlation beyond 1. "
    "Correct it, or add a small constant to the diagonal."
)


def given(elements: MatrixElements, is_inverse: bool, memory: float) -> tuple[Structure, list[str]]:
    """Checks the matrix, inverts it unless it is an inverse, and returns the structure with any warnings."""
    name, ids = elements.name, elements.ids
    if not is_inverse and BYTES_PER_PAIR * len(ids) ** 2 > memory:
        raise DataError(f"{name} has {len(ids)} rows, too many to invert in this memory. Give its sparse inverse.")
    lower = symmetric(elements)
    if is_inverse:
        structure = UsersInverse(name, ids, lower, 0.0, np.full(len(ids), np.nan))
        structure.is_checked, structure.magnitude = False, _magnitude(1 / diagonal_of(lower).mean(), FAR**2)
        structure.remedy = f"{NOT_DEFINITE} If it is a singular G itself, leave out the word inverse."
        return structure, doubts_of_inverse(name, lower)
    variances, warnings = diagonal_of(lower), list[str]()
    root, failed_at = lapack.dpotrf(lower.whole(len(ids)).toarray(), lower=True, overwrite_a=True)
    weak = np.flatnonzero(root.diagonal() ** 2 < SINGULAR * variances)
    if is_singular := bool(failed_at or len(weak)):
        del root
        root, warnings = _root_of_singular(elements, lower, min([*weak[:1], failed_at - 1 if failed_at else len(ids)]))
    log_det = 2 * float(np.log(root.diagonal()).sum())
    inverse: Floats = np.tril(lapack.dpotri(root, lower=True, overwrite_c=True)[0])
    spread = np.sqrt(inverse.diagonal())
    rows, columns = np.nonzero(np.abs(inverse) > 1e-14 * np.outer(spread, spread))
    structure = UsersInverse(name, ids, Triangle(rows, columns, inverse[rows, columns]), log_det, variances)
    warnings += [] if is_singular else doubts_of_matrix(name, lower, spread**2)
    if not (warnings or 1 / USUAL < variances.mean() < USUAL):
        warnings.append(
            f"{name} has a mean diagonal of {variances.mean():.3g}. Its variance, its proportion and the phenotypic "
            "variance are those of a level whose diagonal is 1. For the usual scale, divide the matrix by that mean."
        )
    structure.magnitude, structure.is_singular = _magnitude(float(variances.mean()), FAR), is_singular
    return structure, warnings


def _magnitude(diagonal: float, far: float) -> float:
    return 1.0 if 1 / far < diagonal < far else float(diagonal)


def _root_of_singular(elements: MatrixElements, lower: Triangle, first_row: int) -> tuple[Floats, list[str]]:
    """Factors the nearest matrix with a little variance in every direction, as rounding leaves some below 0."""
    spread = np.sqrt(diagonal_of(lower))
    correlations = lower.whole(len(spread)).toarray() / np.outer(spread, spread)
    values, vectors = eigh(correlations, overwrite_a=True)
    if values[0] < -INDEFINITE:
        raise DataError(
            f"{elements.name} is not positive definite: see ID {elements.ids[first_row]}. Its correlations have an "
            f"eigenvalue of {values[0]:.3g}. Correct it, write it with more digits, or add a constant to the diagonal."
        )
    vectors *= spread[:, None] * np.sqrt(values.clip(LEAST_EIGENVALUE))
    said = (
        f"the correlations of {elements.name} have eigenvalues down to {values[0]:.2g}, as rounding or missing "
        "genotypes leave them in a singular matrix. They are taken as 0."
    )
    return lapack.dpotrf(vectors @ vectors.T, lower=True, overwrite_a=True)[0], [said] * bool(values[0] < -UNREMARKED)


def symmetric(elements: MatrixElements, may_lack_variance: bool = False) -> Triangle:
    """Either triangle may be given, or both."""
    ids, rows, columns, values = elements.ids, elements.rows, elements.columns, elements.values
    diagonal = np.zeros(len(ids))
    diagonal[rows[rows == columns]] = values[rows == columns]
    if len(lacking := np.flatnonzero(diagonal < 0 if may_lack_variance else diagonal <= 0)):
        raise DataError(
            f"{elements.name} has no positive diagonal element for ID {ids[lacking[0]]}. Add or correct it."
        )
    keys = np.maximum(rows, columns).astype(np.int64) * len(ids) + np.minimum(rows, columns)
    positions, first, which = np.unique(keys, return_index=True, return_inverse=True)
    differs = np.abs(values - values[first][which]) > ASYMMETRY * np.sqrt(diagonal[rows] * diagonal[columns])
    if differs.any():
        earlier, other = first[which[differs.argmax()]], differs.argmax()
        places = (
            f"row {ids[rows[k]]}, column {ids[columns[k]]} is {values[k]:g} (line {elements.lines[k]})"
            for k in (earlier, other)
        )
        fault = "gives an element twice" if rows[earlier] == rows[other] else "is not symmetric"
        raise DataError(f"{elements.name} {fault}: {' but '.join(places)}. Make them equal, or give only one.")
    means = np.bincount(which, values) / np.bincount(which)
    return Triangle(positions[means != 0] // len(ids), positions[means != 0] % len(ids), means[means != 0])
