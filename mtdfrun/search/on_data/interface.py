"""What they offer besides rounds, and how they begin."""

from abc import abstractmethod

import numpy as np

from common.arrays import Floats
from mtdfrun.inference.standard_errors import Uncertainty
from mtdfrun.search.descent import by_trait_variances, times_common_factor
from mtdfrun.search.interface import OUTSIDE, Search, State
from mtdfrun.search.verdict import Verdict
from mtdfrun.settings import Observer, Plan
from mtdfrun.solvers.monte_carlo.surface import IteratedSurface


class SearchOnData(Search):
    """Round k draws from the generator seeded with (seed, k), so a continuation ends where one run would."""

    value, measure = np.nan, OUTSIDE
    samples: int  # simulated data sets or subsets that the estimates rest on

    def __init__(self, surface: IteratedSurface, plan: Plan, state: State | None, observer: Observer) -> None:
        self.surface, self.space, self.plan, self.observer = surface, surface.space, plan, observer
        self.best, self.rounds = self.space.vector(self.space.start), (state or {}).get("rounds", 0)

    @abstractmethod
    def assess(self) -> tuple[Uncertainty, Uncertainty, Verdict]:
        """The sampling error, the Monte Carlo error, and the verdict."""

    def remarks(self) -> tuple[str, ...]:
        """Warnings about its course."""
        return ()

    def rescaled(self, point: Floats) -> Floats:
        if len(self.space.free) < len(self.space.nonzero):
            return point
        point = by_trait_variances(self.space, point)
        factor = self.surface.at(self.space.matrices(point)).quadratic / self.surface.degrees_of_freedom
        return times_common_factor(self.space, point, factor)
