"""How much each element of a (co)variance matrix adds to the variance of a record."""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.design import Design
from common.terms.covariance import Covariance, RandomTerm, Residual
from common.terms.effects import Effect, Kind

ABSORBED = 1e-4  # a share left of a coefficient, below which its variance is measured by that share


class Moments(NamedTuple):
    shares: Floats  # of each element in the phenotypic (co)variance, averaged over the records, at weight 1
    reach: Floats  # of each variance: the same at the records' own weights
    unit: Floats  # of each variance: the same among only the records that it acts on


def moments(design: Design, covariance: Covariance) -> Moments:
    size = len(covariance.labels)
    if isinstance(covariance, Residual):
        return _of_residuals(design, covariance)
    assert isinstance(covariance, RandomTerm)
    shares, acts_on = overlap(covariance), np.ones(size)
    if any(effect.covariate for effect in covariance.effects):
        values = [e.covariate.values if e.covariate else np.ones(len(design.lines)) for e in covariance.effects]
        for i, j in covariance.elements:
            products = (values[i] * values[j])[design.valid(covariance.traits[i]) | design.valid(covariance.traits[j])]
            shares[i, j] = shares[j, i] = shares[i, j] * np.nansum(products) / max(np.isfinite(products).sum(), 1)
            acts_on[i] = np.mean(products != 0) if i == j else acts_on[i]
    left = np.array(
        [share if (share := unabsorbed(design, effect)) < ABSORBED else 1.0 for effect in covariance.effects]
    )
    reach = np.diag(shares) * left * (covariance.structure.magnitude if covariance.structure else 1.0)
    return Moments(
        shares * (not covariance.effects[0].is_curve),
        reach,
        np.where(reach > 0, reach / np.maximum(acts_on, 1e-300), 1.0),
    )


def unabsorbed(design: Design, effect: Effect) -> float:
    """Returns the share of a random coefficient's squares that is left where its levels also have a fixed effect.

    It is 1 without such an effect, and where nothing at all is left.
    """
    if effect.covariate is None or effect.classes is None or effect.classes.spread:
        return 1.0
    valid = design.valid(effect.trait)
    values, levels = effect.covariate.values[valid], effect.classes.codes[valid]
    for fixed in design.of_kind(Kind.FIXED, trait=effect.trait):
        assert fixed.classes is not None
        codes, level_of = fixed.classes.codes[valid], np.zeros(len(fixed.classes.labels), levels.dtype)
        level_of[codes] = levels
        if np.array_equal(level_of[codes], levels):
            within = values - (np.bincount(codes, values) / np.bincount(codes).clip(1))[codes]
            return share if (share := float(within @ within / max(values @ values, 1e-300))) > 1e-24 else 1.0
    return 1.0


def overlap(term: RandomTerm) -> Floats:
    """Returns, for each pair of rows, the mean relationship between the levels that they use on one record."""
    return np.ones((len(term.effects),) * 2) if term.overlap is None else term.overlap.copy()


def _of_residuals(design: Design, covariance: Residual) -> Moments:
    share, unit = np.ones((2, len(design.traits)))
    if covariance.lines is not None or design.weights is not None:
        for k, trait in enumerate(design.traits):
            observed = design.valid(k) if covariance.lines is None else design.valid(k) & covariance.lines
            share[k] = np.count_nonzero(observed) / trait.records
            unit[k] = np.mean(1 / design.weights[k, observed]) if design.weights is not None and observed.any() else 1.0
    return Moments(np.sqrt(np.outer(share, share)), share * unit, unit)
