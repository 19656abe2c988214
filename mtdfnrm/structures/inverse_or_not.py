"""Doubts whether a matrix is a covariance or its inverse, as the user said.

Relationships have an even diagonal of 1 to 2, and their inverse a larger and uneven one. Where the diagonals do not
tell, the signs do: relatives covary positively, so the larger elements off the diagonal of an inverse are negative.
"""

import numpy as np
from scipy.linalg import lapack

from common.arrays import Floats
from common.structures.triangle import Triangle

RELATIONSHIPS = 0.7, 2.2  # the mean diagonal
INVERTED_UP_TO = 3000  # rows of an inverse, to see the other diagonal


def diagonal_of(lower: Triangle) -> Floats:
    """The elements are in order, and each is there once."""
    return lower.values[lower.rows == lower.columns]


def doubts_of_matrix(name: str, lower: Triangle, of_inverse: Floats) -> list[str]:
    if not (cause := _like_an_inverse(lower, of_inverse)):
        return []
    return [
        f'{name} is taken as the matrix itself, but {cause}. If it is the inverse, write given(ID, "FILE", inverse).'
    ]


def doubts_of_inverse(name: str, lower: Triangle) -> list[str]:
    diagonal = other = diagonal_of(lower)
    if len(diagonal) <= INVERTED_UP_TO:
        root, failed_at = lapack.dpotrf(lower.whole(len(diagonal)).toarray(), lower=True, overwrite_a=True)
        other = diagonal if failed_at else lapack.dpotri(root, lower=True, overwrite_c=True)[0].diagonal()
    if _is_like_relationships(diagonal, other) and other.mean() > RELATIONSHIPS[1]:
        cause = f"its diagonal is that of relationships, and its inverse has a mean of {other.mean():.3g} there"
    elif (
        diagonal.mean() < RELATIONSHIPS[1]
        and _skew(lower) > 0
        and not (_is_like_relationships(other, diagonal) and diagonal.mean() > 1.2 * other.mean())
    ):
        cause = "its largest elements off the diagonal are positive"
    else:
        return []
    return [f"{name} is taken as an inverse, but {cause}. If it is the matrix itself, leave out the word inverse."]


def _like_an_inverse(lower: Triangle, of_inverse: Floats) -> str:
    diagonal = diagonal_of(lower)
    if _is_like_relationships(of_inverse, diagonal) and diagonal.mean() > RELATIONSHIPS[1]:
        return f"its mean diagonal is {diagonal.mean():.3g}, and that of its inverse {of_inverse.mean():.3g}"
    return "its largest elements off the diagonal are negative" * (_skew(lower) < 0)


def _is_like_relationships(diagonal: Floats, other: Floats) -> bool:
    is_even = diagonal.std() / diagonal.mean() <= 1.5 * other.std() / other.mean() + 0.02
    return bool(RELATIONSHIPS[0] < diagonal.mean() < RELATIONSHIPS[1] and is_even)


def _skew(lower: Triangle) -> int:
    """The sign of the correlations' cubes, if that is clear. Centring G leaves a constant in it and in its inverse."""
    spread, off = np.sqrt(diagonal_of(lower)), lower.rows != lower.columns
    correlations = (lower.values / (spread[lower.rows] * spread[lower.columns]))[off]
    if len(spread) > 20 and len(correlations) > len(spread) ** 2 / 4:
        correlations -= np.median(correlations)
    skew = float(np.sum(correlations**3))
    return (
        0
        if abs(skew) < max(1e-3 * len(spread), 3 * np.sqrt(np.sum(correlations**6)) * (len(spread) > 20))
        else int(np.sign(skew))
    )
