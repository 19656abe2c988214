"""The tail of chi-square, whose import from SciPy would take a tenth of a small run."""

import math


def upper_tail(degrees: int, value: float) -> float:
    """For whole degrees of freedom it is a finite sum."""
    if degrees < 1 or not 0 < (half := value / 2) < math.inf:
        return math.nan if degrees < 1 or math.isnan(value) else float(value <= 0)
    powers = (degrees / 2 - k for k in range(1, degrees // 2 + 1))
    terms = [math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers]
    return min(math.fsum(terms) + degrees % 2 * math.erfc(half**0.5), 1.0)
