"""The best step of a quadratic model of -2 log L that keeps every (co)variance matrix positive definite.

Matrices are measured in units of their traits' variances, and their smallest eigenvalue is kept
above a floor. That is a small convex problem, solved by Newton's method on a logarithmic barrier.
It needs no likelihood, and it follows a curved boundary such as a correlation of 1.
"""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints
from mtdfrun.equations.parameters import Space, trace_products

FLOOR = 1e-6  # lower, and rounding error would swamp the gradient
RIDGE = 1e-9  # on the model's curvature, for confounded parameters
LAST_BARRIER = 1e-9
NEWTON_STEPS = 60


@dataclass(frozen=True)
class Step:
    change: Floats
    gain: float  # the fall in -2 log L that the model predicts
    at_boundary: bool


@dataclass(frozen=True)
class _Cone:
    """One block, less its floor, and the parameters in it."""

    slack: Floats
    numbers: Ints
    rows: Ints
    columns: Ints

    def after(self, change: Floats) -> Floats:
        moved = np.zeros_like(self.slack)
        moved[self.rows, self.columns] = moved[self.columns, self.rows] = change[self.numbers]
        return self.slack + moved


def bounded_step(space: Space, point: Floats, gradient: Floats, curvature: Floats, keep: float = 0.0) -> Step:
    """`keep` is the share of each smallest eigenvalue that must remain, to approach the boundary by stages."""
    scales = space.scales(point)
    slope, bend = gradient * scales, curvature * np.outer(scales, scales)
    bend = _positive_definite(bend)
    cones = _cones(space, point, keep)
    change = -np.linalg.solve(bend, slope)
    if at_boundary := not np.isfinite(_log_det(cones, change)):
        weight, change = max(min(-slope @ change, np.abs(slope).max()), LAST_BARRIER), np.zeros_like(change)
        while weight >= LAST_BARRIER:
            change, weight = _centre(cones, slope, bend, weight, change), weight / 10
    return Step(change * scales, max(-float(slope @ change + change @ bend @ change / 2), 0.0), at_boundary)


def _positive_definite(bend: Floats) -> Floats:
    size = np.sqrt(np.abs(np.diag(bend)) + 1e-3)
    values, vectors = np.linalg.eigh(bend / np.outer(size, size))
    return (vectors * np.maximum(np.abs(values), RIDGE)) @ vectors.T * np.outer(size, size) + 1e-3 * np.eye(len(bend))


def _cones(space: Space, point: Floats, keep: float) -> list[_Cone]:
    cones = []
    for block, scaled in space.scaled_blocks(point):
        smallest = np.linalg.eigvalsh(scaled)[0]
        floor = min(max(FLOOR, keep * smallest), smallest - 1e-13)
        cones.append(_Cone(scaled - floor * np.eye(len(scaled)), *space.within(*block)))
    return cones


def _log_det(cones: list[_Cone], change: Floats) -> float:
    try:
        return 2 * float(sum(np.log(np.diag(np.linalg.cholesky(cone.after(change)))).sum() for cone in cones))
    except np.linalg.LinAlgError:
        return -np.inf


def _centre(cones: list[_Cone], slope: Floats, bend: Floats, weight: float, change: Floats) -> Floats:
    """Minimise the model minus `weight` times the log determinants of the slacks."""

    def penalised(trial: Floats) -> float:
        return float(slope @ trial + trial @ bend @ trial / 2) - weight * _log_det(cones, trial)

    for _ in range(NEWTON_STEPS):
        gradient, hessian = slope + bend @ change, bend.copy()
        try:
            for cone in cones:
                inverse = np.linalg.inv(cone.after(change))
                gradient[cone.numbers] -= weight * inverse[cone.rows, cone.columns] * (2 - (cone.rows == cone.columns))
                hessian[cone.numbers[:, None], cone.numbers] += weight * trace_products(
                    inverse, cone.rows, cone.columns
                )
            size = np.sqrt(np.diag(hessian))
            move = -np.linalg.solve(hessian / np.outer(size, size) + 1e-14 * np.eye(len(size)), gradient / size) / size
        except np.linalg.LinAlgError:
            break
        current, decrement = penalised(change), -float(gradient @ move)
        if not decrement > 1e-2 * weight:
            break
        lengths = (0.5**n for n in range(40))
        length = next((t for t in lengths if penalised(change + t * move) <= current - 0.1 * t * decrement), 0.0)
        if length == 0:
            break
        change = change + length * move
    return change
