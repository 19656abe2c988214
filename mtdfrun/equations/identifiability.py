"""Parameters that the design cannot estimate, found before any search."""

from collections.abc import Iterator

import numpy as np

from common.arrays import Mask
from common.design import Covariance, Design, Effect, Kind, Role
from mtdfrun.equations.parameters import Space


def never_together(design: Design, covariance: Covariance, i: int, j: int) -> bool:
    """Whether a (co)variance has no pair of records to act on."""
    if covariance.role is Role.RESIDUAL:
        both = design.valid(i) & design.valid(j)
        return not np.any(both if covariance.lines is None else both & covariance.lines)
    if covariance.role is Role.CORRELATION or covariance.structure is not None:
        return False
    return not np.any(_levels_in_use(design, covariance.effects[i]) & _levels_in_use(design, covariance.effects[j]))


def _levels_in_use(design: Design, effect: Effect) -> Mask:
    assert effect.classes is not None
    found = np.zeros(len(effect.classes.labels), bool)
    found[effect.codes] = True if effect.covariate is None else design.level_sums(effect) > 0
    return found


def without_idle_covariances(space: Space) -> tuple[Space, list[str]]:
    """Set to zero the estimated covariances that do not enter the likelihood: a search would print any number."""
    start, warnings = {name: matrix.copy() for name, matrix in space.start.items()}, []
    for p in space.free:
        if never_together(space.design, covariance := space.layout[p.matrix], p.row, p.column):
            start[p.matrix][p.row, p.column] = start[p.matrix][p.column, p.row] = 0.0
            why = "the traits have no level in common"
            if covariance.role is Role.RESIDUAL:
                why = "it has no records" if p.row == p.column else "the traits are never on the same line"
            warnings.append(f"the {space.describe(p)} cannot be estimated: {why}. It is set to 0.")
    return Space(space.design, start, space.held), warnings


def confounded_variances(space: Space, remedy: str) -> Iterator[str]:
    design = space.design
    free_residuals = {p.row for p in space.free if space.layout[p.matrix].role is Role.RESIDUAL and p.row == p.column}
    for p in space.free:
        covariance = space.layout[p.matrix]
        if p.row != p.column or covariance.role is not Role.RANDOM:
            continue
        effect = covariance.effects[p.row]
        if fixed := [one for one in design.of_kind(Kind.FIXED, trait=effect.trait) if _same_column(one, effect)]:
            why = f"its column is also the fixed effect {fixed[0].name}"
        elif effect.trait in free_residuals and _acts_as_residual(design, covariance, effect):
            lone = "A = I and each animal" if covariance.is_genetic else "each level"
            why = f"{lone} has a single record, so it is confounded with the residual"
        else:
            continue
        yield f"the {space.describe(p)} cannot be estimated: {why}. {remedy}"


def _same_column(fixed: Effect, random: Effect) -> bool:
    if fixed.classes is None or random.classes is None or random.covariate is not None:
        return False
    return fixed.classes is random.classes or fixed.classes.column == random.classes.column >= 0


def _acts_as_residual(design: Design, covariance: Covariance, effect: Effect) -> bool:
    if structure := covariance.structure:
        elements = structure.elements
        if (
            not covariance.is_genetic
            or structure.markers
            or structure.addition
            or np.any((elements.rows != elements.columns) & (elements.columns >= structure.groups))
        ):
            return False
    return effect.covariate is None and design.weights is None and design.level_sums(effect).max() == 1
