"""Runs a search, offers each round for keeping, and assesses where it ended."""

from dataclasses import dataclass

import numpy as np

from common.structures.parameter import Matrices
from mtdfrun.inference.standard_errors import Uncertainty, uncertainty
from mtdfrun.search.checkpoint import Checkpoint, Snapshot
from mtdfrun.search.driver import Course, run_search
from mtdfrun.search.objective import Objective
from mtdfrun.search.verdict import Verdict, judge
from mtdfrun.settings import Observer, Plan


@dataclass(frozen=True)
class Estimation:
    plan: Plan
    course: Course
    matrices: Matrices
    trace: list[float]  # every -2 log L of this run
    non_permissible: int
    uncertainty: Uncertainty
    verdict: Verdict
    noise: Uncertainty | None = None  # the Monte Carlo error, of a search on data
    samples: int = 0
    remarks: tuple[str, ...] = ()


def search(objective: Objective, plan: Plan, earlier: Checkpoint | None, observer: Observer) -> Estimation:
    space = objective.space

    def observe(course: Course, is_last: bool = False) -> None:
        checkpoint = Checkpoint(
            matrices=space.matrices(course.search.best),
            minus2logl=course.search.value,
            held={name: list(positions) for name, positions in space.held.items()},
            met_criterion=course.met_criterion,
            likelihoods=(earlier.likelihoods if earlier else 0) + len(objective.evaluations),
            method=plan.method,
            state=course.search.state(),
            likelihood=objective.likelihood.kind,
        )
        observer.keep(Snapshot(checkpoint, space, objective.likelihood, objective.evaluations), is_last)
        measure = f"{course.search.measure:.3e}" if course.search.measure < 1e30 else "-"
        if not is_last:
            observer.progress(f"round {course.rounds}   -2 log L {course.search.value:.6f}   convergence {measure}")

    state = earlier.state_for(plan.method, objective.likelihood.kind) if earlier else None
    try:
        course = run_search(objective, plan, space.vector(space.start), state, observe)
        observe(course, is_last=True)
        point, gradient, information = course.search.best, np.zeros(0), np.zeros((0, 0))
        if len(point):
            gradient, information = objective.gradient(point), objective.average_information(point)
    finally:
        observer.pause()
    return Estimation(
        plan,
        course,
        space.matrices(point),
        [value for value, _ in objective.evaluations],
        objective.non_permissible,
        uncertainty(space, point, information),
        judge(space, point, gradient, information),
    )
