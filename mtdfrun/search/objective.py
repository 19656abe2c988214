"""-2 log L as a function of the free parameters, with a record of every evaluation."""

from dataclasses import dataclass, field

import numpy as np

from common.arrays import Floats
from mtdfrun.derivatives import Derivatives
from mtdfrun.likelihood import Fit, Likelihood
from mtdfrun.linalg.factor import NotPositiveDefinite
from mtdfrun.parameters import Space
from mtdfrun.relationships import Relationships
from mtdfrun.search.interface import OUTSIDE


@dataclass
class Objective:
    likelihood: Likelihood
    space: Space
    relationships: Relationships
    trait_variances: Floats
    evaluations: list[tuple[float, Floats]] = field(default_factory=list)
    non_permissible: int = 0

    def __post_init__(self) -> None:
        self._derivatives = Derivatives(self.likelihood, self.space, self.relationships)
        self._known: dict[str, tuple[bytes, Floats]] = {}

    def __call__(self, point: Floats) -> float:
        try:
            if self.space.permissible(point) and np.isfinite(value := self.fit(point).minus2logl):
                self.evaluations.append((value, point.copy()))
                return value
        except NotPositiveDefinite:
            pass
        self.non_permissible += 1
        return OUTSIDE

    def fit(self, point: Floats) -> Fit:
        return self.likelihood.at(self.space.matrices(point))

    def gradient(self, point: Floats) -> Floats:
        return self._remembered("gradient", point)

    def average_information(self, point: Floats) -> Floats:
        return self._remembered("average_information", point)

    def complete_information(self, point: Floats) -> Floats:
        return self._remembered("complete_information", point)

    def _remembered(self, derivative: str, point: Floats) -> Floats:
        if derivative not in self._known or self._known[derivative][0] != point.tobytes():
            self._known[derivative] = point.tobytes(), getattr(self._derivatives, derivative)(self.fit(point))
        return self._known[derivative][1]
