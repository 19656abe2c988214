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
    member: EffectIncidence, other: EffectIncidence, relationships: Floats, factor: float, whole: Floats
) -> None:
    first = 0
    for i in range(len(member.levels)):
        while first < len(other.levels) and other.observations[first] < member.observations[i]:
            first += 1
        into, related, by = (
            whole[member.observations[i]],
            relationships[member.levels[i]],
            factor * member.coefficients[i],
        )
        places, levels, coefficients = other.observations[first:], other.levels[first:], other.coefficients[first:]
        for j in range(len(places)):
            into[places[j]] += by * coefficients[j] * related[levels[j]]


@kernel(fastmath=True)
def half_trace(member: EffectIncidence, other: EffectIncidence, relationships: Floats, whole: Floats) -> float:
    """Returns the part of tr(Z_member' whole Z_other G) that the call with the members swapped completes."""
    first, total = 0, 0.0
    for i in range(len(member.levels)):
        while first < len(other.levels) and other.observations[first] < member.observations[i]:
            first += 1
        row, related, of_row = whole[member.observations[i]], relationships[member.levels[i]], 0.0
        places, levels, coefficients = other.observations[first:], other.levels[first:], other.coefficients[first:]
        for j in range(len(places)):
            of_row += row[places[j]] * coefficients[j] * related[levels[j]]
        if len(places) and places[0] == member.observations[i]:
            of_row -= row[places[0]] * coefficients[0] * related[levels[0]] / 2
        total += member.coefficients[i] * of_row
    return total


@kernel(fastmath=True)
def spread_rows(member: EffectIncidence, rows: Floats, factor: float, into: Floats) -> None:
    """Add rows over levels, times a factor, to rows over observations."""
    for k in range(len(rows) if factor else 0):
        row, target = rows[k], into[k]
        for j in range(len(member.levels)):
            target[member.observations[j]] += factor * member.coefficients[j] * row[member.levels[j]]
