"""Genetic groups that the records cannot compare with the rest, and the animals whose values depend on them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Mask
from common.design import Design
from common.errors import first_few
from common.structures.structure import Structure
from common.terms.effects import Effect
from mtdfrun.equations.groups import from_free_groups
from mtdfrun.equations.rank.span import Span

MOVES = 1e-4  # of a value, when the dependent equations move by about 1


@dataclass(frozen=True)
class LooseGroups:
    """The groups of one genetic effect that the data do not fix. Each mask runs over its levels, the groups first."""

    is_loose: Mask  # its difference from most recorded animals depends on which equations are set to zero
    is_unknown: Mask  # it is, or descends from, a group that no record descends from


def loose_groups(span: Span) -> dict[int, LooseGroups]:
    """Finds the loose groups, by the first equation of each effect. A shift of all animals alike is harmless."""
    columns, by_effect = span.columns, {}
    if not columns.grouped or span.kept.all():
        return {}
    units = np.where(columns.is_covariate & (span.lengths > 0), len(columns.rows) ** 0.5 / span.lengths.clip(1e-300), 1)
    free = np.random.default_rng(0).uniform(1, 2, len(columns)) * units * ~span.kept
    unseen = free - span.residual(columns.times(free))[1]  # changes no fitted value
    for effect, structure in columns.grouped:
        of_groups = np.searchsorted(columns.equations, effect.first) + np.arange(structure.groups)
        is_unseen = (span.lengths == 0) & ~columns.is_tied
        shifts, shares = from_free_groups(structure, np.column_stack([unseen[of_groups], is_unseen[of_groups]])).T
        is_loose = np.abs(shifts - _commonest(shifts[columns.design.level_sums(effect) > 0])) > MOVES
        if is_loose.any():
            by_effect[effect.first] = LooseGroups(is_loose, is_loose & (shares > 0))
    return by_effect


def _commonest(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[np.argmax(np.searchsorted(ordered, ordered + MOVES / 10) - np.arange(len(ordered)))])


def group_warnings(design: Design, loose: dict[int, LooseGroups]) -> Iterator[str]:
    said: dict[tuple[bytes, bytes], list[tuple[Effect, Structure]]] = {}
    for effect, structure in design.grouped_effects():
        if unfixed := loose.get(effect.first):
            said.setdefault((unfixed.is_loose.tobytes(), unfixed.is_unknown.tobytes()), []).append((effect, structure))
    for alike in said.values():
        unfixed, structure = loose[alike[0][0].first], alike[0][1]
        what = first_few((f"{effect.title} on {design.traits[effect.trait].name}" for effect, _ in alike), 3)
        for levels, cause, result in (
            (unfixed.is_unknown, "no record descends from", "are left empty in the tables"),
            (
                unfixed.is_loose & ~unfixed.is_unknown,
                "fixed effects or other groups are confounded with",
                "are not estimable",
            ),
        ):
            if (groups := np.flatnonzero(levels[: structure.groups])).size and (
                count := levels[structure.groups :].sum()
            ):
                yield (
                    f"for {what}, {cause} the genetic group {first_few(structure.levels.take(groups).as_typed())}. "
                    f"The values of {count} animals depend on it, so they {result}, and are not ranked. "
                    "Merge it with a neighbouring group."
                )
