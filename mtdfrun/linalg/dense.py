"""Dense matrices."""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from common.arrays import Floats


class NotPositiveDefinite(ArithmeticError):
    """The matrix has a zero or negative pivot."""


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """L from the lower triangle, in place if that is in Fortran's order; and the log determinant."""
    root, failed = lapack.dpotrf(matrix, lower=True, overwrite_a=True)
    if failed:
        raise NotPositiveDefinite
    return root, 2 * float(np.log(root.diagonal()).sum())


def by_root(root: Floats, sides: Floats, transposed: bool = False) -> Floats:
    """L^-1 b, or L'^-1 b."""
    return solve_triangular(root, sides, int(transposed), lower=True, check_finite=False) if sides.size else sides


def invert(covariance: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, through the correlations so that units do not matter."""
    if covariance.shape == (1, 1):
        return 1 / covariance, float(np.log(covariance[0, 0]))
    spread = np.sqrt(np.diag(covariance))
    units = np.outer(spread, spread)
    inverse, log_det = np.linalg.inv(covariance / units), np.linalg.slogdet(covariance / units)[1]
    return (inverse + inverse.T) / (2 * units), float(log_det + 2 * np.log(spread).sum())
