"""Phenotypic (co)variances, heritabilities, proportions and correlations."""

from collections.abc import Mapping

import numpy as np

from common.arrays import Floats
from common.design import Covariance, Role
from mtdfrun.equations.parameters import Matrices, Space

PHENOTYPIC = "P"


def phenotypic(space: Space, matrices: Matrices, shares: Mapping[str, Floats]) -> Floats:
    """The sum of the matrices' elements, each times its share, by pair of traits."""
    traits = np.eye(len(space.design.traits))
    parts = ((traits[:, list(space.layout[name].traits)], matrices[name] * share) for name, share in shares.items())
    return sum((of_trait @ matrix @ of_trait.T for of_trait, matrix in parts), np.zeros_like(traits))


def summaries(space: Space, matrices: Matrices) -> dict[str, Floats]:
    """The matrices and P, and for each `NAME_ratios`: proportions of P on the diagonal, correlations off it.

    P is averaged over the records. A proportion is NaN where it would differ between them, and a
    correlation where a variance is 0. All are on the user's scale. Complex input is carried through, for derivatives.
    """
    shares = {name: space.moments[name].shares for name, one in space.layout.items() if one.traits}
    total = phenotypic(space, matrices, shares)
    result = {**space.stated(matrices), PHENOTYPIC: total}
    for name, share in shares.items():
        layout = space.layout[name]
        proportions = np.diag(matrices[name] * share) / np.diag(total)[list(layout.traits)]
        result[f"{name}_ratios"] = _with_diagonal(result[name], np.where(acts_alike(layout), proportions, np.nan))
    result[f"{PHENOTYPIC}_ratios"] = _with_diagonal(total, np.ones(len(total)))
    return result


def acts_alike(layout: Covariance) -> list[bool]:
    """For each row, whether it adds the same variance to every record of its trait."""
    if layout.role is Role.RESIDUAL:
        return [layout.lines is None] * len(layout.labels)
    regressions = {(effect.trait, effect.classes) for effect in layout.effects if effect.covariate}
    return [(effect.trait, effect.classes) not in regressions for effect in layout.effects]


def correlations(matrix: Floats) -> Floats:
    spread = np.sqrt(np.diag(matrix))
    with np.errstate(invalid="ignore", divide="ignore"):
        return matrix / np.outer(spread, spread)


def _with_diagonal(matrix: Floats, diagonal: Floats) -> Floats:
    ratios = correlations(matrix)
    np.fill_diagonal(ratios, diagonal)
    return ratios
