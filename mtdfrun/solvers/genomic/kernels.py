"""Between G over levels and V over observations, in the triangle of V that LAPACK calls lower."""

from typing import NamedTuple

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel


class EffectIncidence(NamedTuple):
    """The observations that one effect acts on, in order, with its level and coefficient on each."""

    observations: Ints
    levels: Ints
    coefficients: Floats


@kernel(fastmath=True)
def add_covariances(
    one: EffectIncidence, other: EffectIncidence, relationships: Floats, factor: float, whole: Floats
) -> None:
    first = 0
    for i in range(len(one.levels)):
        while first < len(other.levels) and other.observations[first] < one.observations[i]:
            first += 1
        into, related, by = whole[one.observations[i]], relationships[one.levels[i]], factor * one.coefficients[i]
        places, levels, coefficients = other.observations[first:], other.levels[first:], other.coefficients[first:]
        for j in range(len(places)):
            into[places[j]] += by * coefficients[j] * related[levels[j]]


@kernel(fastmath=True)
def half_trace(one: EffectIncidence, other: EffectIncidence, relationships: Floats, whole: Floats) -> float:
    """With the members swapped it adds up to tr(Z_one' whole Z_other G)."""
    first, total = 0, 0.0
    for i in range(len(one.levels)):
        while first < len(other.levels) and other.observations[first] < one.observations[i]:
            first += 1
        row, related, own = whole[one.observations[i]], relationships[one.levels[i]], 0.0
        places, levels, coefficients = other.observations[first:], other.levels[first:], other.coefficients[first:]
        for j in range(len(places)):
            own += row[places[j]] * coefficients[j] * related[levels[j]]
        if len(places) and places[0] == one.observations[i]:
            own -= row[places[0]] * coefficients[0] * related[levels[0]] / 2
        total += one.coefficients[i] * own
    return total


@kernel(fastmath=True)
def spread_rows(member: EffectIncidence, rows: Floats, factor: float, into: Floats) -> None:
    """Add rows over levels, times a factor, to rows over observations."""
    for k in range(len(rows) if factor else 0):
        row, own = rows[k], into[k]
        for j in range(len(member.levels)):
            own[member.observations[j]] += factor * member.coefficients[j] * row[member.levels[j]]
