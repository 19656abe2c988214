"""The average information F'PF of the working variates F, by iteration and eight columns at a time.

The variates are first made orthonormal under R^-1. Parameters with the same variate then lose their information
exactly, however loosely the equations are solved, and the error is the same share of every other direction.
"""

from collections.abc import Callable

import numpy as np

from common.arrays import Floats
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import Equations
from mtdfrun.solvers.direct.derivatives import SparseFit, working_variates
from mtdfrun.solvers.pcg.many_sides import SIDES, ManySides

TO_CLIMB, TO_POOL, TO_REPORT, TO_ROUNDING = 1e-3, 1e-4, 1e-5, 1e-10  # tolerances; the first errs by about 0.2%
FEW_VALUES = 1e6  # of the variates: so few are cheap to solve for more precisely
SAME_VARIATE = 1e-12  # an eigenvalue of the variates' correlations
LITTLE_LEFT = 1e-2  # of a variate by the effects; only a precise solution tells that from nothing
ROWS_AT_A_TIME = 50_000


def average_information(
    space: Space, equations: Equations, fit: SparseFit, solver: ManySides, tolerance: float
) -> Floats:
    is_small = len(space.free) * len(equations.observations) <= FEW_VALUES
    working = working_variates(space, equations, fit, np.float64 if is_small else np.float32)

    def weighed(columns: Floats) -> Floats:
        return equations.weigh(fit.precisions, columns)

    def projected(precision: float) -> Floats:
        def times_p(columns: Floats) -> Floats:
            columns -= equations.matrix @ solver.solve(equations.matrix.T @ weighed(columns), precision)[: solver.size]
            return weighed(columns)

        products = whitening.T @ _products(working, whitening, times_p)
        return (products + products.T) / 2

    gram = _products(working, np.eye(working.shape[1]), weighed)
    scale = np.where(gram.diagonal() > 0, gram.diagonal(), np.inf) ** -0.5
    roots, axes = np.linalg.eigh(gram * np.outer(scale, scale))
    whitening = scale[:, None] * axes[:, roots > SAME_VARIATE] / np.sqrt(roots[roots > SAME_VARIATE])
    is_reported = tolerance <= TO_REPORT
    if is_small:
        tolerance = TO_ROUNDING if is_reported else TO_REPORT
    left = projected(tolerance)
    if tolerance == TO_REPORT and is_reported and np.linalg.eigvalsh(left).min(initial=1.0) < LITTLE_LEFT:
        left = projected(TO_ROUNDING)
    return (back := gram @ whitening) @ left @ back.T


def _products(working: Floats, combinations: Floats, apply: Callable[[Floats], Floats]) -> Floats:
    """Returns F' apply(F combinations), summed in float64."""
    products = np.zeros(combinations.shape)
    pieces = [slice(start, start + ROWS_AT_A_TIME) for start in range(0, len(working), ROWS_AT_A_TIME)]
    for batch in (slice(first, first + SIDES) for first in range(0, combinations.shape[1], SIDES)):
        columns = np.empty((len(working), combinations[:, batch].shape[1]))
        for rows in pieces:
            columns[rows] = working[rows] @ combinations[:, batch]
        columns = apply(columns)
        products[:, batch] = sum(working[rows].T @ columns[rows] for rows in pieces)
    return products
