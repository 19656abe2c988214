"""Runs such a search, offers each round for keeping, and assesses where it ended."""

from mtdfrun.search.checkpoint import Checkpoint, Snapshot
from mtdfrun.search.driver import Course, iterate
from mtdfrun.search.estimation import Estimation
from mtdfrun.searches import SEARCHES
from mtdfrun.settings import Observer, Plan
from mtdfrun.solvers.monte_carlo.surface import IteratedSurface


def search_on_data(surface: IteratedSurface, plan: Plan, earlier: Checkpoint | None, observer: Observer) -> Estimation:
    space, kind = surface.space, SEARCHES[plan.method].load()
    state = earlier.state_for(plan.method, surface.settings.likelihood) if earlier else None
    search, held = kind(surface, plan, state, observer), {name: list(held) for name, held in space.held.items()}
    likelihoods = earlier.likelihoods if earlier else 0

    def observe(course: Course, is_last: bool = False) -> None:
        matrices, state = space.matrices(search.best), search.state()
        kept = Checkpoint(
            matrices, None, held, course.met_criterion, likelihoods, plan.method, state, surface.settings.likelihood
        )
        observer.keep(Snapshot(kept, space, None, []), is_last)

    try:
        iterate(course := Course(search), plan, observe, resumed=state is not None)
        observe(course, is_last=True)
        errors, noise, verdict = search.assess()
    finally:
        observer.pause()
    remarks = search.remarks()
    return Estimation(plan, course, space.matrices(search.best), [], 0, errors, verdict, noise, search.samples, remarks)
