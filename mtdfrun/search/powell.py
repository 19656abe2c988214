"""Powell's conjugate directions, as in the manual's chapter 8."""

from collections.abc import Callable

import numpy as np

from common.arrays import Floats
from mtdfrun.search.interface import OUTSIDE, Search, State
from mtdfrun.search.objective import Objective, SearchOfLikelihood

MOST_TRIALS = 30  # of one line search
PRECISION = 0.02  # of the minimum on a line, as a share of the distance moved


class Powell(SearchOfLikelihood):
    """A round minimises along every direction in turn. The measure is the fall in -2 log L in the last round."""

    def __init__(self, function: Callable[[Floats], float], start: Floats, state: State | None, steps: Floats) -> None:
        self.function, self.best = function, start
        state = state or {"value": function(start), "measure": OUTSIDE, "directions": np.diag(steps), "fresh": True}
        self.value, self.measure, self.fresh = state["value"], state["measure"], state["fresh"]
        self.directions = np.array(state["directions"], float)
        self.axes = np.array(state.get("axes", steps), float)

    @classmethod
    def begin(cls, objective: Objective, start: Floats, state: State | None, restarted: bool) -> Search:
        return cls(objective, start, state, objective.first_steps(start))

    def round(self) -> None:
        origin, first, falls = self.best, self.value, []
        for direction in self.directions:
            before = self.value
            direction *= self._minimise_along(direction)
            falls.append(before - self.value)
        fall, largest, travelled = first - self.value, max(falls), self.best - origin
        if fall > 0 and (beyond := self.function(self.best + travelled)) < first:
            curvature = first - 2 * self.value + beyond
            if 2 * curvature * (fall - largest) ** 2 < largest * (first - beyond) ** 2:
                travelled *= self._minimise_along(travelled)
                self.directions = np.vstack([np.delete(self.directions, falls.index(largest), axis=0), travelled])
                self.fresh = False
        self.measure = first - self.value
        if self.measure == 0:  # the directions may have become dependent: go back to the axes once before giving up
            self.stalled, self.fresh = self.fresh, True
            self.directions = np.diag(self.axes * 0.01)

    def _minimise_along(self, direction: Floats) -> float:
        """Move to the minimum on a line by fitting parabolas, and return a good length for the next step there."""
        tried = {0.0: self.value}
        distance: float | None = 1.0
        while distance is not None and len(tried) <= MOST_TRIALS:
            tried[distance] = self.function(self.best + distance * direction)
            distance = _next_trial(tried)
        moved = min(tried, key=tried.__getitem__)
        self.best, self.value = self.best + moved * direction, tried[moved]
        return max(abs(moved), 0.3)

    def state(self) -> State:
        lists = {"directions": self.directions.tolist(), "axes": self.axes.tolist()}
        return {"value": self.value, "measure": self.measure, "fresh": self.fresh, **lists}


def _next_trial(tried: dict[float, float]) -> float | None:
    places, best = sorted(tried), min(tried, key=tried.__getitem__)
    at = places.index(best)
    if at in (0, len(places) - 1):  # not bracketed yet
        return best + (best - places[1 if at == 0 else -2]) * (1 if len(places) == 2 else 2)
    left, right = places[at - 1] - best, places[at + 1] - best
    rise_left, rise_right = tried[places[at - 1]] - tried[best], tried[places[at + 1]] - tried[best]
    if max(rise_left, rise_right) > OUTSIDE / 2:
        return best + (left if rise_left > rise_right else right) / 2
    denominator = 2 * (rise_left * right - rise_right * left)
    shift = (rise_left * right**2 - rise_right * left**2) / denominator if denominator > 0 else 0.0
    return best + shift if abs(shift) > PRECISION * max(abs(best), 0.01) and best + shift not in tried else None
