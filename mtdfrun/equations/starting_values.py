"""Starting values suggested from the data."""

import numpy as np

from common.arrays import Floats, Mask
from common.design import Covariance, Design, Effect, Kind, Role
from mtdfrun.equations.identifiability import never_together
from mtdfrun.equations.moments import moments
from mtdfrun.equations.parameters import smallest_correlation_eigenvalue

SHARES = {Kind.ANIMAL: 0.3, Kind.SECOND_ANIMAL: 0.1, Kind.UNCORRELATED: 0.1, Kind.CORRELATED: 0.1}
RESIDUAL_SHARE = 0.6
CORRELATION = 0.2  # less in a large matrix, which keeps it positive definite
AUTOCORRELATION = 0.5


def suggest(design: Design, covariance: Covariance) -> Floats:
    """Usual shares of the variance within fixed levels, and small covariances so that they are estimated."""
    if covariance.role is Role.CORRELATION:
        return np.array([[1, AUTOCORRELATION], [AUTOCORRELATION, 1]])
    shares = _shares(covariance.effects) or [RESIDUAL_SHARE] * len(covariance.traits)
    within = {trait: _variance_within_levels(design, trait) for trait in set(covariance.traits)}
    variances = np.array([share * within[trait] for share, trait in zip(shares, covariance.traits)])
    spread = np.sqrt(variances / moments(design, covariance).unit)
    correlations = np.zeros((len(spread),) * 2)
    for i, j in covariance.elements:
        if covariance.may_covary(i, j) and not never_together(design, covariance, i, j):
            correlations[i, j] = correlations[j, i] = 1 if i == j else CORRELATION / max(len(spread) / 4, 1)
    return correlations * np.outer(spread, spread)


def with_suggested_rows(matrix: Floats, suggestion: Floats, rows: Mask) -> Floats:
    """Some rows give way to a suggestion. Their covariances with the others are small enough to keep it definite."""
    if rows.all() or not rows.any():
        return suggestion if rows.any() else matrix
    apart = np.where(np.outer(rows, rows), suggestion, np.where(np.outer(~rows, ~rows), matrix, 0.0))
    spread = np.sqrt(apart.diagonal().clip(0) / np.where(suggestion.diagonal() > 0, suggestion.diagonal(), np.inf))
    across = np.not_equal.outer(rows, rows) * suggestion * np.outer(spread, spread)
    least = smallest_correlation_eigenvalue(apart) / 2
    trials = (apart + across / 2**halvings for halvings in range(40))
    return next((trial for trial in trials if smallest_correlation_eigenvalue(trial) >= least), apart)


def _shares(effects: tuple[Effect, ...]) -> list[float]:
    """The higher a regression's degree, the less it usually explains."""
    shares = []
    for effect in effects:
        polynomials = [one.polynomial for one in effect.covariate.multipliers] if effect.covariate else []
        degree = sum(polynomial.degree() for polynomial in polynomials if polynomial is not None)
        shares.append(SHARES[effect.kind] / (1 + degree) ** 2)
    return shares


def _variance_within_levels(design: Design, trait: int) -> float:
    """Within the levels of the fixed effect that explains most."""
    records, variance = design.traits[trait].records, design.traits[trait].variance
    found = [variance]
    for effect in design.of_kind(Kind.FIXED, trait=trait):
        if effect.size < records:
            counts, means = design.level_totals(effect)
            found.append((variance * (records - 1) - float(counts @ means**2)) / (records - effect.size))
    return max(min(found), 1e-6 * variance)
