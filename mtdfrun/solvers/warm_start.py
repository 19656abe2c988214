"""Takes solutions on the user's scale to the solver's equations, for an iteration to start from."""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Mask
from common.design import Design
from common.terms.effects import Effect, Kind
from mtdfrun.equations.building import fitted_deviations
from mtdfrun.equations.conditioning import working_solutions
from mtdfrun.equations.rank.constraints import Constraints


class Guess(NamedTuple):
    solution: Floats  # by equation
    marker_effects: Floats | None  # as `Design.marker_rows` lays them out, for each unit of Z


def for_solver(design: Design, constraints: Constraints, earlier: Guess) -> Guess:
    """Unknown solutions are NaN. A new fixed level starts from its records, and anything else from zero."""
    guess, effects = earlier
    for name, rows in design.marker_rows.items():
        if effects is not None and (basis := design.random_terms[name].basis) is not None:
            effects[:, rows] = np.linalg.solve(basis, effects[:, rows].T).T
    is_new, is_zeroed = np.isnan(guess), np.isin(np.arange(design.equations), constraints.zeroed_for_solver)
    solution = working_solutions(design, np.nan_to_num(guess))
    for k, trait in enumerate(design.traits):
        if trait.intercept is not None and not is_new[trait.intercept]:
            solution[trait.intercept] -= trait.mean
        for effect in (effect for effect in design.of_kind(Kind.FIXED, trait=k) if effect.covariate is None):
            levels = solution[effect.equations]
            if (new := is_new[effect.equations]).any():
                levels[new] = _mean_residuals(design, effect, solution, new)
            if trait.intercept is not None and len(references := levels[is_zeroed[effect.equations]]):
                levels -= references[0]  # the earlier run may have had another reference level
                solution[trait.intercept] += references[0]
    solution = constraints.basis.from_user(solution)
    solution[constraints.zeroed_for_solver] = 0.0
    return Guess(solution, effects)


def _mean_residuals(design: Design, effect: Effect, solution: Floats, levels: Mask) -> Floats:
    residuals = design.values[effect.trait].copy()
    residuals[design.valid(effect.trait)] -= fitted_deviations(design, effect.trait, solution)
    return (design.level_sums(effect, residuals) / design.level_sums(effect).clip(1))[levels]
