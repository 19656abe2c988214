"""Runs a search to its criterion or its limit of rounds, with cold restarts if asked."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from common.arrays import Floats
from mtdfrun.search.bounded_step import bounded_step
from mtdfrun.search.interface import Ended, Search, State
from mtdfrun.search.objective import Objective, SearchOfLikelihood
from mtdfrun.searches import SEARCHES
from mtdfrun.settings import Plan

MOST_RESTARTS = 50
WORTH_A_RESTART = 1e-5  # fall in -2 log L
MOST_HALVINGS = 8
PROBE = 2e-4  # O'Neill's step, as a share of the trait's variance


@dataclass
class Course:
    """How far a run has come."""

    search: Search
    rounds: int = 0
    restarts: int = 0
    met_criterion: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """A search holds its solver, which cannot be pickled."""
        return vars(self) | {"search": Ended(self.search)}


def run_search(
    objective: Objective, plan: Plan, start: Floats, state: State | None, observe: Callable[[Course], None]
) -> Course:
    """`observe` is called whenever the search is in a state that can be saved."""
    course = Course(_begin(objective, plan.method, start, state, restarted=False))
    iterate(course, plan, observe, resumed=state is not None)
    if plan.restart and len(start):
        _restart(objective, plan, course, observe)
    return course


def _restart(objective: Objective, plan: Plan, course: Course, observe: Callable[[Course], None]) -> None:
    """A restart must resolve the improvement that it is judged by, so it may tighten the criterion."""
    resolution = WORTH_A_RESTART / 10
    plan = replace(plan, criterion=min(plan.criterion, resolution**2 if plan.method == "simplex" else resolution))
    start: Floats | None = _best_neighbour(objective, course.search)
    while start is not None and course.restarts < MOST_RESTARTS:
        before = course.search.value
        course.search = _begin(objective, plan.method, start, None, restarted=True)
        course.restarts += 1
        iterate(course, plan, observe, resumed=False)
        improved = before - course.search.value > WORTH_A_RESTART
        start = _best_neighbour(objective, course.search) if improved else _downhill(objective, course.search)
    course.met_criterion &= start is None


def _downhill(objective: Objective, search: Search) -> Floats | None:
    """A clearly better point that the gradient shows, as along a ridge or a boundary that no axis follows."""
    point = search.best
    step = bounded_step(objective.space, point, objective.gradient(point), objective.average_information(point))
    trials = (point + step.change / 2**k for k in range(MOST_HALVINGS if step.gain > WORTH_A_RESTART else 0))
    return next((trial for trial in trials if objective(trial) < search.value - WORTH_A_RESTART), None)


def _begin(objective: Objective, method: str, start: Floats, state: State | None, restarted: bool) -> Search:
    kind: type[SearchOfLikelihood] = SEARCHES[method if len(start) else "simplex"].load()
    return kind.begin(objective, start, state, restarted)


def iterate(course: Course, plan: Plan, observe: Callable[[Course], None], resumed: bool) -> None:
    search, last = course.search, course.rounds + plan.rounds
    course.met_criterion = len(search.best) == 0 or (resumed and search.meets_criterion(plan.criterion))
    observe(course)
    while not (course.met_criterion or search.stalled or course.rounds == last):
        search.round()
        course.rounds += 1
        course.met_criterion = search.meets_criterion(plan.criterion)
        observe(course)


def _best_neighbour(objective: Objective, search: Search) -> Floats:
    """Try both sides of each parameter: close by (O'Neill), and as far as the last simplex was wide (Gill)."""
    best, value = search.best, search.value
    scales = objective.space.scales(best)
    for radius in sorted({PROBE, float(np.linalg.norm(search.last_extent() / scales))} - {0.0}):
        for move in (*np.diag(radius * scales), *np.diag(-radius * scales)):
            if (probed := objective(search.best + move)) < value:
                best, value = search.best + move, probed
    return best
