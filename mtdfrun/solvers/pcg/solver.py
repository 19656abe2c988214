"""Preconditioned conjugate gradients, and Jacobi's iteration on the same operator."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from common.arrays import Floats
from common.errors import ModelError
from mtdfrun.settings import Observer, Settings
from mtdfrun.solvers.iterated import Iterated
from mtdfrun.solvers.pcg import kernels
from mtdfrun.solvers.pcg.elements import Elements
from mtdfrun.solvers.pcg.operator import Operator
from mtdfrun.solvers.warm_start import Guess

RECORDS_PER_THREAD = 20_000  # fewer would not repay handing them over
ROUNDING = 1e-15  # no relative residual is truly smaller
NEAR_ROUNDING, DIVERGING = 1e-11, 100  # where equations are dependent, a residual that has come this low turns round
MOMENTUM, DIVERGED = 0.8, 1e6  # of Jacobi's iteration: the default relaxation, and a relative residual


def threads_for(elements: Elements, settings: Settings) -> int:
    return max(min(settings.threads, len(elements.records.pattern) // RECORDS_PER_THREAD), 1)


def solve(elements: Elements, settings: Settings, observer: Observer, first: Guess | None = None) -> Iterated:
    """`first` is a solution to start from."""
    threads, most = threads_for(elements, settings), settings.max_iterations
    with ThreadPoolExecutor(threads) as pool:
        operator = Operator(elements, pool, threads, settings.solver == "jacobi", settings.memory)
        state = Jacobi(operator, settings.relaxation) if settings.solver == "jacobi" else Iteration(operator)
        if first is not None:
            elements.fill(state.solution, first)
            operator.project(state.solution, transposed=False)
            for hidden in operator.hidden:
                hidden.contract(state.solution)
            state.start_afresh()
        began = time.perf_counter()
        iterations = state.converge(settings.tolerance, most, observer)
        for hidden in operator.hidden:
            hidden.expand(state.solution)
    seconds = (time.perf_counter() - began) / max(iterations, 1)
    return Iterated(
        elements.in_equation_order(state.solution),
        iterations,
        state.relative_residual,
        settings.tolerance,
        iterations < most,
        threads,
        seconds,
        "jacobi" if isinstance(state, Jacobi) else "pcg",
        elements.marker_effects(state.solution),
    )


class Iteration:
    """Several sides make one system, and take the same steps."""

    def __init__(self, operator: Operator, right_hand_side: Floats | None = None) -> None:
        self.operator, self.levels = operator, operator.shape[0]
        self.right_hand_side = operator.right_hand_side() if right_hand_side is None else right_hand_side
        self.solution, self.residual, self.direction, self.product = (operator.zeros() for _ in range(4))
        self._turn_to_residual()
        self.first_size = self.size

    def converge(self, tolerance: float, most: int, observer: Observer | None = None) -> int:
        """Returns the number of iterations, and leaves the true residual, from which the recurrence can drift."""
        iterations, residual = 0, np.inf
        while tolerance < residual and iterations < most:
            while self.relative_residual > max(tolerance, ROUNDING) and iterations < most and self.step():
                iterations += 1
                if observer:
                    observer.progress(f"iteration {iterations}   relative residual {self.relative_residual:.3e}")
            self.start_afresh()
            before, residual = residual, self.relative_residual
            if not ROUNDING < residual < before / 2:
                break
        return iterations

    @property
    def relative_residual(self) -> float:
        return float(np.sqrt(self.size / self.first_size)) if self.first_size else 0.0

    def start_afresh(self) -> None:
        self.operator.multiply(self.solution, self.product)
        self._turn_to_residual()

    def _turn_to_residual(self) -> None:
        self.residual[:] = self.right_hand_side
        self.size = self.least_size = self.operator.precondition(1.0, self.residual, self.product)
        self.direction[:] = self.product

    def step(self) -> bool:
        """False when rounding leaves no direction to go in."""
        operator = self.operator
        operator.multiply(self.direction, self.product)
        curvature = sum(operator.over(self.levels, kernels.dot, self.direction, self.product))
        structures = [prior.structure for prior in operator.elements.priors if prior.structure]
        if not (curvature > 0 or (curvature < 0 and any(structure.may_be_indefinite for structure in structures))):
            if (
                unchecked := [structure for structure in structures if not structure.is_checked]
            ) and self.least_size > 1e-12 * self.first_size:
                raise unchecked[0].error("is not positive definite")
            return False
        length, previous = self.size / curvature, self.size
        self.size = operator.precondition(length, self.residual, self.product)
        turn = self.size / previous
        operator.over(self.levels, kernels.advance, length, turn, self.solution, self.direction, self.product)
        self.least_size = min(self.least_size, self.size)
        return self.least_size > NEAR_ROUNDING**2 * self.first_size or self.size < DIVERGING**2 * self.least_size


class Jacobi(Iteration):
    """Jacobi iteration of the second order: each step is M^-1 r, plus `relaxation` times the step before."""

    def __init__(self, operator: Operator, relaxation: float | None) -> None:
        super().__init__(operator)
        self.relaxation, self.last_step = MOMENTUM if relaxation is None else relaxation, np.zeros(operator.shape)

    def step(self) -> bool:
        self.last_step *= self.relaxation
        self.last_step += self.direction
        self.solution += self.last_step
        self.start_afresh()
        if not self.relative_residual < DIVERGED:
            higher = ", or try a --relaxation nearer 1" * (self.relaxation < 0.95)
            raise ModelError(
                f"Jacobi's iteration diverges with a relaxation of {self.relaxation:g}, as it does when records have "
                f"many effects. Use --solver pcg, which always converges{higher}."
            )
        return True
