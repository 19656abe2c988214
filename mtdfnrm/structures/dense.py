"""A dense covariance matrix among some animals, as the block that a sparse inverse can carry."""

import numpy as np
from scipy.linalg import lapack

from common.arrays import Floats, Ints
from common.errors import TooLargeError
from common.machine.resources import GIGABYTE
from common.structures.inverse import StoredBlock
from common.structures.triangle import Triangle

BYTES_PER_PAIR = 32  # the inverse, and its share of the factor and of the selected inverse
MOST_DENSE = 30_000
STRIP = 256


def require_room(what: str, count: int, memory: float, remedy: str) -> None:
    if count > MOST_DENSE:
        raise TooLargeError(f"{what} is dense, and {count} are above the limit of {MOST_DENSE}. {remedy}")
    if (needed := BYTES_PER_PAIR * count**2) > memory:
        raise TooLargeError(
            f"{what} is dense, and {count} need about {needed / GIGABYTE:.3g} GB, where {memory / GIGABYTE:.3g} GB "
            f"are available. {remedy}"
        )


def inverted(matrix: Floats, levels: Ints) -> tuple[Triangle, StoredBlock, float] | None:
    """Inverts in place, and returns the inverse's diagonal, the rest of it, and the log determinant of the matrix.

    It returns None if the matrix is not positive definite.
    """
    root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        return None
    log_det = 2 * float(np.log(root.diagonal()).sum())
    inverse = mirrored(lapack.dpotri(root, lower=True, overwrite_c=True)[0])
    diagonal = Triangle(levels, levels, inverse.diagonal().copy())
    np.fill_diagonal(inverse, 0.0)
    return diagonal, StoredBlock(levels, inverse), log_det


def mirrored(lower: Floats) -> Floats:
    """Fills in the upper triangle, in place and a strip at a time."""
    for start in range(0, len(lower), STRIP):
        strip = slice(start, start + STRIP)
        lower[:start, strip] = lower[strip, :start].T
        lower[strip, strip] = np.tril(lower[strip, strip]) + np.tril(lower[strip, strip], -1).T
    return lower.T
