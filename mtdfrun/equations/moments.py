"""How much each element of a (co)variance matrix adds to the variance of a record."""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats
from common.design import Covariance, Design, Role


class Moments(NamedTuple):
    shares: Floats  # of each element in the phenotypic (co)variance, averaged over the records, at weight 1
    reach: Floats  # of each variance: the same at the records' own weights
    unit: Floats  # of each variance: the same among only the records that it acts on


def moments(design: Design, covariance: Covariance) -> Moments:
    size = len(covariance.labels)
    if covariance.role is Role.CORRELATION:
        return Moments(np.zeros((size, size)), np.zeros(size), np.ones(size))
    if covariance.role is Role.RESIDUAL:
        return _of_residuals(design, covariance)
    shares, acts_on = relatedness(covariance), np.ones(size)
    if any(effect.covariate for effect in covariance.effects):
        values = [e.covariate.values if e.covariate else np.ones(len(design.lines)) for e in covariance.effects]
        for i, j in covariance.elements:
            products = (values[i] * values[j])[design.valid(covariance.traits[i]) | design.valid(covariance.traits[j])]
            shares[i, j] = shares[j, i] = shares[i, j] * np.nansum(products) / max(np.isfinite(products).sum(), 1)
            acts_on[i] = np.mean(products != 0) if i == j else acts_on[i]
    reach = np.diag(shares) * (covariance.structure.magnitude if covariance.structure else 1.0)
    return Moments(shares, reach, np.where(reach > 0, reach / np.maximum(acts_on, 1e-300), 1.0))


def relatedness(covariance: Covariance) -> Floats:
    """Between the levels that two rows use on one record."""
    base = covariance.structure.base_variance if covariance.structure else 1.0
    return base * (np.ones((len(covariance.effects),) * 2) if covariance.related is None else covariance.related)


def _of_residuals(design: Design, covariance: Covariance) -> Moments:
    share, unit = np.ones((2, len(design.traits)))
    if covariance.lines is not None or design.weights is not None:
        for k, trait in enumerate(design.traits):
            own = design.valid(k) if covariance.lines is None else design.valid(k) & covariance.lines
            share[k] = np.count_nonzero(own) / trait.records
            unit[k] = np.mean(1 / design.weights[k, own]) if design.weights is not None and own.any() else 1.0
    return Moments(np.sqrt(np.outer(share, share)), share * unit, unit)
