"""Preconditioned conjugate gradients."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mtdfrun.settings import Observer, Settings
from mtdfrun.solvers.iterated import Iterated
from mtdfrun.solvers.pcg import kernels
from mtdfrun.solvers.pcg.elements import Elements
from mtdfrun.solvers.pcg.operator import Operator

RECORDS_PER_THREAD = 20_000  # fewer would not repay handing them over
ROUNDING = 1e-15  # no relative residual is truly smaller
NEAR_ROUNDING, DIVERGING = 1e-11, 100  # where equations are dependent, a residual that has come this low turns round


def solve(elements: Elements, settings: Settings, observer: Observer) -> Iterated:
    threads = max(min(settings.threads, len(elements.records.pattern) // RECORDS_PER_THREAD), 1)
    tolerance, most = settings.tolerance, settings.max_iterations
    with ThreadPoolExecutor(threads) as pool:
        state = Iteration(Operator(elements, pool, threads))
        began, iterations, residual = time.perf_counter(), 0, np.inf
        while tolerance < residual and iterations < most:  # the recurrence can drift from the true residual
            while state.relative_residual > max(tolerance, ROUNDING) and iterations < most and state.step():
                iterations += 1
                observer.progress(f"iteration {iterations}   relative residual {state.relative_residual:.3e}")
            state.start_afresh()
            before, residual = residual, state.relative_residual
            if not ROUNDING < residual < before / 2:
                break
    seconds = (time.perf_counter() - began) / max(iterations, 1)
    solution = elements.in_equation_order(state.solution)
    return Iterated(
        solution,
        iterations,
        residual,
        tolerance,
        iterations < most,
        threads,
        seconds,
        "pcg",
        elements.marker_effects(state.solution),
    )


class Iteration:
    def __init__(self, operator: Operator) -> None:
        self.operator, self.levels = operator, operator.elements.shape[0]
        self.right_hand_side = operator.right_hand_side()
        self.solution, self.residual, self.direction, self.product = np.zeros((4, *operator.elements.shape))
        self.start_afresh()
        self.first_size = self.size

    @property
    def relative_residual(self) -> float:
        return float(np.sqrt(self.size / self.first_size)) if self.first_size else 0.0

    def start_afresh(self) -> None:
        self.operator.multiply(self.solution, self.product)
        self.residual[:] = self.right_hand_side
        self.size = self.least_size = self._precondition(1.0)
        self.direction[:] = self.product

    def step(self) -> bool:
        """False when rounding leaves no direction to go in."""
        operator = self.operator
        operator.multiply(self.direction, self.product)
        curvature = sum(operator.over(self.levels, kernels.dot, self.direction, self.product))
        if not curvature > 0:
            structures = [prior.structure for prior in operator.elements.priors if prior.structure]
            if (
                unchecked := [one for one in structures if not one.checked]
            ) and self.least_size > 1e-12 * self.first_size:
                raise unchecked[0].error("is not positive definite")
            return False
        length, previous = self.size / curvature, self.size
        self.size = self._precondition(length)
        turn = self.size / previous
        operator.over(self.levels, kernels.advance, length, turn, self.solution, self.direction, self.product)
        self.least_size = min(self.least_size, self.size)
        return self.least_size > NEAR_ROUNDING**2 * self.first_size or self.size < DIVERGING**2 * self.least_size

    def _precondition(self, length: float) -> float:
        arguments = length, self.residual, self.product, self.operator.triangles, self.operator.traits
        return float(sum(self.operator.over(self.levels, kernels.precondition, *arguments)))
