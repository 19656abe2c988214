"""What an iterative solver returns."""

from dataclasses import dataclass

from common.arrays import Floats

SOLVERS = {"pcg": "conjugate gradients", "gauss-seidel": "Gauss-Seidel", "jacobi": "Jacobi"}


@dataclass(frozen=True)
class Iterated:
    solution: Floats
    iterations: int
    residual: float  # |b - C x| / |b| in the preconditioner's norm, computed afresh from x
    tolerance: float
    stalled: bool  # rounding, not the limit of iterations, ended it
    threads: int
    seconds_per_iteration: float
    solver: str = "pcg"
    marker_effects: Floats | None = None  # markers x the rows of their matrix

    @property
    def method(self) -> str:
        return SOLVERS[self.solver]

    @property
    def met_criterion(self) -> bool:
        return self.residual <= self.tolerance
