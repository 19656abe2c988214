"""Wald tests of fixed terms, at the fitted (co)variances.

The statistic is the rise in y'Py when the term is left out, and its degrees of freedom are the fall in
rank. That holds whichever equations were set to zero, and for any number of levels. For few equations it
follows from their block of the inverse, and otherwise from a fit without them.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from common.structures.parameter import Matrices
from common.terms.effects import Effect
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.rank.constraints import find_constraints
from mtdfrun.inference.sampling import Sampling
from mtdfrun.settings import Errors, Settings
from mtdfrun.solvers import choice

MOST_IN_BLOCK, MOST_VALUES = 200, 20_000_000  # equations; those times the records or equations of the model


@dataclass(frozen=True)
class WaldTest:
    statistic: float
    degrees_of_freedom: int


class WaldTests:
    def __init__(self, space: Space, matrices: Matrices, sampling: Sampling, settings: Settings) -> None:
        self.space, self.matrices, self.settings = space, matrices, replace(settings, errors=Errors.NO)
        self.sampling, self.order = sampling, sampling.likelihood.order
        self._known: dict[frozenset[Effect], tuple[float, int]] = {frozenset(): (0.0, 0)}

    def test(self, effects: Collection[Effect], containing: Collection[Effect]) -> WaldTest:
        """Tests some effects after all others, except the interactions that contain them."""
        with_them, without = self._without(frozenset(containing)), self._without(frozenset([*effects, *containing]))
        return WaldTest(max(without[0] - with_them[0], 0.0), without[1] - with_them[1])

    def _without(self, effects: frozenset[Effect]) -> tuple[float, int]:
        """The rise in y'Py, and the fall in rank."""
        if effects not in self._known:
            equations = sorted(k for effect in effects for k in range(effect.first, effect.equations.stop))
            is_few = len(equations) <= min(
                MOST_IN_BLOCK, max(MOST_VALUES // max(self.sampling.equations.matrix.shape), 4)
            )
            self._known[effects] = (is_few and self.sampling.wald(np.array(equations))) or self._refitted(equations)
        return self._known[effects]

    def _refitted(self, equations: list[int]) -> tuple[float, int]:
        constraints = find_constraints(self.space.design, equations, self.settings.memory)
        fit = choice.set_up(self.space, constraints, self.settings, self.order).at(self.matrices)
        return fit.quadratic - self.sampling.fit.quadratic, len(constraints.zeroed) - len(self.sampling.zeroed)
