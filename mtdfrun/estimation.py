"""Option 1: runs the search, keeps MTDF54 and MTDF68 up to date, and assesses where it ended."""

import time
from dataclasses import dataclass

import numpy as np

from common.files import names
from common.files.folder import Batch
from common.files.model import Model
from mtdfrun import saved
from mtdfrun.direct import Direct
from mtdfrun.inference.standard_errors import Precision, standard_errors
from mtdfrun.inference.verdict import Verdict, judge
from mtdfrun.parameters import Matrices
from mtdfrun.progress import Progress
from mtdfrun.questions.run import Start
from mtdfrun.search.driver import Course, Plan, run_search
from mtdfrun.search.objective import Objective

CHECKPOINT_SECONDS = 2.0


@dataclass(frozen=True)
class Estimation:
    plan: Plan
    course: Course
    matrices: Matrices
    likelihoods: int
    non_permissible: int
    precision: Precision
    verdict: Verdict
    history: list[str]  # the lines of MTDF68


def estimate(
    objective: Objective, plan: Plan, start: Start, direct: Direct, model: Model, fingerprint: str
) -> Estimation:
    space, earlier = objective.space, start.checkpoint
    keeper = _Keeper(objective, plan, start, direct, model, fingerprint)
    state = earlier.state if earlier and earlier.method == plan.method else None
    with Progress() as progress:

        def observe(course: Course) -> None:
            keeper.note(course)
            measure = f"{course.search.measure:.3e}" if course.search.measure < 1e30 else "-"
            progress.update(f"round {course.rounds}   -2 log L {course.search.value:.6f}   convergence {measure}")

        try:
            course = run_search(objective, plan, space.vector(space.start), state, observe)
            keeper.note(course)
            keeper.save()
            precision, verdict = _assess(objective, course.search.best)
        except KeyboardInterrupt as stop:
            if keeper.save():
                stop.args = (f"{names.CHECKPOINT} holds the search so far. To go on, answer 1 to continuation.",)
            raise
    counts = len(objective.evaluations), objective.non_permissible
    return Estimation(plan, course, space.matrices(course.search.best), *counts, precision, verdict, keeper.history)


def _assess(objective: Objective, point: np.ndarray) -> tuple[Precision, Verdict]:
    space, gradient, information = objective.space, np.zeros(0), np.zeros((0, 0))
    if len(point):
        gradient, information = objective.gradient(point), objective.average_information(point)
    return standard_errors(space, point, information), judge(space, point, gradient, information)


class _Keeper:
    """Holds a copy of the last complete round, since an interruption can come in the middle of the next."""

    def __init__(
        self, objective: Objective, plan: Plan, start: Start, direct: Direct, model: Model, fingerprint: str
    ) -> None:
        self.objective, self.plan, self.start, self.fingerprint = objective, plan, start, fingerprint
        self.direct, self.model = direct, model
        self.earlier = start.checkpoint.likelihoods if start.checkpoint else 0
        self.history = saved.read_likelihood_lines(self.earlier) if self.earlier else []
        self.kept_lines = len(self.history)
        self.latest: saved.Checkpoint | None = None
        self.saved_at: float | None = None

    def note(self, course: Course) -> None:
        space, search = self.objective.space, course.search
        self.latest = saved.Checkpoint(
            fingerprint=self.fingerprint,
            matrices=space.matrices(search.best),
            minus2logl=search.value,
            held={name: list(positions) for name, positions in space.held.items()},
            constraints=self.start.constraints,
            converged=course.converged,
            likelihoods=self.earlier + len(self.objective.evaluations),
            method=self.plan.method,
            state=search.state(),
        )
        if self.saved_at is None or time.monotonic() - self.saved_at > CHECKPOINT_SECONDS:
            self.save()

    def save(self) -> bool:
        if self.latest is None:
            return False
        space = self.objective.space
        for k in range(len(self.history) - self.kept_lines, self.latest.likelihoods - self.earlier):
            value, point = self.objective.evaluations[k]
            parameters = space.vector(space.matrices(point), space.nonzero)
            self.history.append(saved.likelihood_line(self.earlier + k + 1, value, parameters))
        with Batch() as batch:
            if self.saved_at is None:
                saved.write_order(batch, self.model, self.direct.order)
            batch.write_lines(names.LIKELIHOODS, self.history)
            saved.write_checkpoint(batch, self.latest)
        self.saved_at = time.monotonic()
        return True
