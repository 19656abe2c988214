"""What every search offers to the driver."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from common.arrays import Floats

OUTSIDE = 1e37  # the value of a point outside the parameter space
State = dict[str, Any]  # plain lists and numbers, which JSON can hold


class Search(ABC):
    """Minimises -2 log L a round at a time. Built from a starting point, or from a saved `state()`."""

    best: Floats
    value: float
    measure: float  # what the convergence criterion is compared with
    stalled = False  # another round would change nothing

    @abstractmethod
    def round(self) -> None: ...

    @abstractmethod
    def state(self) -> State: ...

    def meets_criterion(self, criterion: float) -> bool:
        return self.measure < criterion

    def last_extent(self) -> Floats:
        """The difference between the best and the worst point still in play."""
        return np.zeros_like(self.best)


class Ended(Search):
    """The point where a search stopped, without the means to go on."""

    def __init__(self, search: Search) -> None:
        self.best, self.value, self.measure, self.stalled = search.best, search.value, search.measure, search.stalled
        self._state = search.state()

    def round(self) -> None:
        self.stalled = True

    def state(self) -> State:
        return self._state
