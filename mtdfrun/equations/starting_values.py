"""Starting values suggested from the data. Saved runs are recognised by them, so a change needs a migration."""

import numpy as np

from common.arrays import Floats, Mask
from common.design import Design
from common.forms.loadings import LoadingsForm
from common.terms.covariance import Covariance, RandomTerm
from common.terms.effects import Effect, Kind
from mtdfrun.equations.identifiability import never_together
from mtdfrun.equations.moments import moments
from mtdfrun.equations.parameters import smallest_correlation_eigenvalue

SHARES = {Kind.ANIMAL: 0.3, Kind.SECOND_ANIMAL: 0.1, Kind.UNCORRELATED: 0.1, Kind.CORRELATED: 0.1}
RESIDUAL_SHARE = 0.6
CORRELATION = 0.2  # less in a large matrix, which keeps it positive definite
SHRINKAGE, FEWEST_SHARED = 0.8, 4  # of the correlations between the levels' means; the levels that one needs


def suggest(design: Design, covariance: Covariance) -> Floats:
    """Suggests usual shares of the variance within fixed levels, and small covariances so that they are estimated."""
    shares = (
        _shares(covariance.effects) if isinstance(covariance, RandomTerm) else [RESIDUAL_SHARE] * len(covariance.traits)
    )
    within = {trait: _variance_within_levels(design, trait) for trait in set(covariance.traits)}
    variances = np.array([share * within[trait] for share, trait in zip(shares, covariance.traits)])
    spread = np.sqrt(variances / moments(design, covariance).unit)
    correlations = np.zeros((len(spread),) * 2)
    for i, j in covariance.elements:
        if covariance.may_covary(i, j) and not never_together(design, covariance, i, j):
            correlations[i, j] = correlations[j, i] = 1 if i == j else CORRELATION / max(len(spread) / 4, 1)
    if isinstance(covariance, RandomTerm) and isinstance(covariance.form, LoadingsForm):
        correlations = (1 - SHRINKAGE) * correlations + SHRINKAGE * _seen_correlations(design, covariance)
    return correlations * np.outer(spread, spread)


def _seen_correlations(design: Design, term: RandomTerm) -> Floats:
    """Correlates the rows' least-squares solutions over their levels, which shows where the factors lie."""
    assert term.effects[0].classes is not None
    adjusted = {trait: _within_levels(design, trait) for trait in set(term.traits)}
    solutions = np.zeros((len(term.effects), len(term.effects[0].classes.labels)))
    for row, effect in zip(solutions, term.effects):
        coefficients = effect.covariate.values if effect.covariate else np.ones(len(design.lines))
        sums, squares = (design.level_sums(effect, coefficients * x) for x in (adjusted[effect.trait], coefficients))
        row[effect.codes] = sums / np.where(squares > 0, squares, np.inf)
    lengths = np.square(solutions) @ (is_seen := solutions != 0).T
    seen = solutions @ solutions.T / np.sqrt(lengths * lengths.T).clip(1e-300)
    seen *= 1.0 * is_seen @ is_seen.T >= FEWEST_SHARED
    np.fill_diagonal(seen, 1.0)
    roots, axes = np.linalg.eigh(seen)
    definite = axes * roots.clip(0.01) @ axes.T
    return definite / np.sqrt(np.outer(definite.diagonal(), definite.diagonal()))


def _within_levels(design: Design, trait: int) -> Floats:
    """Takes the means of each fixed class off a trait's values, in turn."""
    values = design.values[trait] - np.nanmean(design.values[trait])
    for effect in design.of_kind(Kind.FIXED, trait=trait):
        assert effect.classes is not None
        means = design.level_sums(effect, values) / design.level_sums(effect).clip(1)
        values = values - means[effect.level_of(effect.classes.codes)]
    return values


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
        polynomials = [multiplier.polynomial for multiplier in effect.covariate.multipliers] if effect.covariate else []
        degree = sum(polynomial.degree() for polynomial in polynomials if polynomial is not None)
        shares.append(SHARES[effect.kind] / (1 + degree) ** 2)
    return shares


def _variance_within_levels(design: Design, trait: int) -> float:
    """Returns the variance within the levels of the fixed effect that explains most."""
    records, variance = design.traits[trait].records, design.traits[trait].variance
    variances = [variance]
    for effect in design.of_kind(Kind.FIXED, trait=trait):
        if effect.size < records:
            counts, means = design.level_totals(effect)
            between = float(counts @ (means - counts @ means / records) ** 2)
            variances.append((variance * (records - 1) - between) / (records - effect.size))
    return max(min(variances), 1e-6 * variance)
