"""Values with a structure's covariance, from products with its inverse alone."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from scipy.linalg import eigh_tridiagonal

from common.arrays import Floats
from common.structures.structure import Structure

TOLERANCE, MOST_STEPS = 1e-5, 5000
KEPT_VALUES = 2e7  # of the Lanczos vectors; more are made a second time instead
Multiplication = Callable[[Floats], Floats]


def correlated(structure: Structure, weights: Floats, independent: Floats) -> Floats:
    """Returns T (T'K^-1 T)^-1/2 z, where TT' is A, or else a diagonal. For A itself that is T z. Fixed groups get 0."""
    parents = structure.parents
    is_exact = structure.henderson and not structure.addition
    inverse = None if is_exact else structure.weighted(weights)
    spread = np.sqrt(parents.mendelian) if parents else structure.weighted(weights).diagonal() ** -0.5
    spread[: structure.groups] = 0.0
    of_founders = np.zeros((0, 0)) if parents is None or parents.gamma is None else np.linalg.cholesky(parents.gamma)
    spread[founders := slice(len(of_founders))] = 1.0

    def by_root(values: Floats, downward: bool) -> Floats:
        if parents and not downward:
            parents.pass_up(values)
        values = values * spread[:, None]
        values[founders] = (of_founders if downward else of_founders.T) @ values[founders]
        if parents and downward:
            parents.pass_down(values)
        return values

    def product(values: Floats) -> Floats:
        return by_root(structure.inverse_times(by_root(values, True), inverse), False)

    if is_exact:
        return by_root(independent, True)
    if (root := _inverse_root(product, independent * (spread > 0)[:, None])) is None:
        raise structure.error("is not positive definite, or is too near singular to simulate from")
    return by_root(root, True)


def _inverse_root(product: Multiplication, start: Floats) -> Floats | None:
    """Returns M^-1/2 z by Lanczos's method. It stops when conjugate gradients on the same matrix would."""
    diagonal: list[float] = []
    beside: list[float] = []
    kept: list[Floats] = []
    pivot, residual = np.inf, 1.0
    for vector, alpha, following in islice(_lanczos(product, start), MOST_STEPS):
        if not (pivot := alpha - (beside[-1] ** 2 / pivot if beside else 0.0)) > 0:
            return None
        diagonal.append(alpha)
        kept = [*kept, vector] if len(diagonal) * start.size <= KEPT_VALUES else []
        if (residual := residual * following / pivot) < TOLERANCE:
            roots, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside))
            shares = np.linalg.norm(start) * vectors @ (vectors[0] / np.sqrt(roots))
            basis = kept or (step[0] for step in _lanczos(product, start))
            return sum((share * vector for share, vector in zip(shares, basis)), np.zeros(start.shape))
        beside.append(following)
    return None


def _lanczos(product: Multiplication, start: Floats) -> Iterator[tuple[Floats, float, float]]:
    before, vector, length = np.zeros(start.shape), start / np.linalg.norm(start), 0.0
    while True:
        fresh = product(vector) - length * before
        fresh -= (diagonal := float(np.vdot(fresh, vector))) * vector
        yield vector, diagonal, (length := float(np.linalg.norm(fresh)))
        before, vector = vector, fresh / length
