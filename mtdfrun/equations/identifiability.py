"""Parameters that the design cannot estimate, found before any search."""

from collections.abc import Iterator

import numpy as np

from common.arrays import Mask
from common.design import Design
from common.structures.parameter import Parameter
from common.terms.covariance import Covariance, RandomTerm, Residual
from common.terms.effects import Effect, Kind
from mtdfrun.equations.parameters import Space


def never_together(design: Design, covariance: Covariance, i: int, j: int) -> bool:
    """Tells whether a (co)variance has no pair of records to act on."""
    if isinstance(covariance, Residual):
        if covariance.structure and i != j:
            return never_together(design, covariance, i, i) or never_together(design, covariance, j, j)
        both = design.valid(i) & design.valid(j)
        return not np.any(both if covariance.lines is None else both & covariance.lines)
    if covariance.structure or not isinstance(covariance, RandomTerm):
        return False
    return not np.any(_levels_in_use(design, covariance.effects[i]) & _levels_in_use(design, covariance.effects[j]))


def _levels_in_use(design: Design, effect: Effect) -> Mask:
    assert effect.classes is not None
    is_shared = np.zeros(len(effect.classes.labels), bool)
    is_shared[effect.codes] = True if effect.covariate is None else design.level_sums(effect) > 0
    return is_shared


def without_idle_covariances(space: Space) -> tuple[Space, list[str]]:
    """Set to zero the estimated covariances that do not enter the likelihood: a search would print any number."""
    start, warnings = {name: matrix.copy() for name, matrix in space.start.items()}, []
    for parameter in (parameter for parameter in space.free if parameter.is_element):
        name, (i, j) = parameter.matrix, parameter.rows
        if never_together(space.design, space.layout[name], i, j):
            start[name][i, j] = start[name][j, i] = 0.0
            why = "the traits have no level in common"
            if name in space.design.residuals:
                why = "it has no records" if i == j else "the traits are never on the same line"
            warnings.append(f"the {parameter.title} cannot be estimated: {why}. It is set to 0.")
    return Space(space.design, start, space.held), warnings


def confounded_variances(space: Space, remedy: str) -> Iterator[str]:
    """Names the variances that the design shows to be confounded. The information matrix shows any others later."""
    return (f"the {parameter.title} cannot be estimated: {why}. {remedy}" for parameter, why in confounded(space))


def confounded(space: Space) -> Iterator[tuple[Parameter, str]]:
    """Yields each variance that the design confounds with something else, and the cause."""
    design, variances = space.design, [parameter for parameter in space.free if parameter.is_variance]
    plain = {name for name, residual in design.residuals.items() if not residual.structure}
    free_residuals = {parameter.rows[0] for parameter in variances if parameter.matrix in plain}
    seen: dict[object, Parameter] = {}
    for parameter in (parameter for parameter in variances if parameter.matrix in design.random_terms):
        term = design.random_terms[parameter.matrix]
        effect = term.effects[parameter.rows[0]]
        twin = seen.setdefault((effect.trait, effect.classes, effect.covariate, term.structure), parameter)
        if fixed := [other for other in design.of_kind(Kind.FIXED, trait=effect.trait) if _same_column(other, effect)]:
            why = f"its column is also the fixed effect {fixed[0].name}"
        elif effect.trait in free_residuals and _acts_as_residual(design, term, effect):
            lone = "A = I and each animal" if term.is_genetic else "each level"
            why = f"{lone} has a single record, so it is confounded with the residual"
        elif twin.matrix != parameter.matrix:
            why = f"it has the same levels and structure as {twin.matrix}, and is confounded with that"
        else:
            continue
        yield parameter, why


def _same_column(fixed: Effect, random: Effect) -> bool:
    if fixed.classes is None or random.classes is None or random.covariate or random.classes.spread:
        return False
    return fixed.classes is random.classes or fixed.classes.column == random.classes.column >= 0


def _acts_as_residual(design: Design, term: RandomTerm, effect: Effect) -> bool:
    if structure := term.structure:
        if structure.scored_markers or structure.addition or structure.parameters:
            return False
        elements = structure.elements
        if np.any((elements.rows != elements.columns) & (elements.columns >= structure.groups)):
            return False
        if np.ptp(structure.variances[structure.groups :]) > 0:
            return False
    is_plain = effect.covariate is None and not (effect.classes and effect.classes.spread) and design.weights is None
    return is_plain and design.level_sums(effect).max() == 1
