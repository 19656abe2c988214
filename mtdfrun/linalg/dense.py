"""Small dense matrices."""

import numpy as np

from common.arrays import Floats


def invert(covariance: Floats) -> tuple[Floats, float]:
    """The inverse and the log determinant, through the correlations so that units do not matter."""
    spread = np.sqrt(np.diag(covariance))
    units = np.outer(spread, spread)
    inverse, log_det = np.linalg.inv(covariance / units), np.linalg.slogdet(covariance / units)[1]
    return (inverse + inverse.T) / (2 * units), float(log_det + 2 * np.log(spread).sum())
