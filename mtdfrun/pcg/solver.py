"""Preconditioned conjugate gradients."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from common.files.a_inverse import FILE as A_INVERSE_FILE
from mtdfrun.pcg import kernels
from mtdfrun.pcg.elements import Elements
from mtdfrun.pcg.operator import Operator
from mtdfrun.pcg.result import Iterated

RECORDS_PER_THREAD = 20_000  # fewer would not repay handing them over
MOST_FRESH_STARTS = 3


def solve(
    elements: Elements, tolerance: float, most_iterations: int, threads: int, observe: Callable[[int, float], None]
) -> Iterated:
    threads = max(min(threads, len(elements.records.pattern) // RECORDS_PER_THREAD), 1)
    with ThreadPoolExecutor(threads) as pool:
        state = Iteration(Operator(elements, pool, threads))
        began, iterations, residual = time.perf_counter(), 0, state.relative_residual
        for _ in range(MOST_FRESH_STARTS):  # the recurrence can drift from the true residual
            while state.relative_residual > tolerance and iterations < most_iterations and state.step():
                iterations += 1
                observe(iterations, state.relative_residual)
            state.start_afresh()
            if (residual := state.relative_residual) <= tolerance or iterations == most_iterations:
                break
    seconds = (time.perf_counter() - began) / max(iterations, 1)
    return Iterated(elements.in_equation_order(state.solution), iterations, residual, tolerance, threads, seconds)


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
        self.size = self._precondition(1.0)
        self.direction[:] = self.product

    def step(self) -> bool:
        """False when rounding leaves no direction to go in."""
        operator = self.operator
        operator.multiply(self.direction, self.product)
        curvature = sum(operator.over(self.levels, kernels.dot, self.direction, self.product))
        if not curvature > 0:
            if self.relative_residual > 1e-6:
                raise A_INVERSE_FILE.error("is not positive definite")
            return False
        length, previous = self.size / curvature, self.size
        self.size = self._precondition(length)
        turn = self.size / previous
        operator.over(self.levels, kernels.advance, length, turn, self.solution, self.direction, self.product)
        return True

    def _precondition(self, length: float) -> float:
        arguments = length, self.residual, self.product, self.operator.triangles, self.operator.traits
        return float(sum(self.operator.over(self.levels, kernels.precondition, *arguments)))
