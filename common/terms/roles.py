"""Whose genetic effect a column of IDs stands for: the recorded animal's, its sire's or its dam's.

That decides which share is the heritability. A role that the user states holds. Otherwise the pedigree is asked first,
then the pattern of the records, and the name of the column last.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from common.arrays import Ints
from common.structures.kinship import RELATIONSHIPS, Lineage, Relative
from common.table.column_names import ANIMAL, DAM, GRANDSIRE, SIRE

MALE = re.compile(r"(?i)(bull|ram|tup|boar|buck|stallion|cock|rooster|stier|taureau|toro|touro)[-_ .]?(id|no|nr)?")
FEMALE = re.compile(r"(?i)(cow|ewe|sow|doe|mare|hen|heifer|gilt|queen|kuh|vache|vaca)[-_ .]?(id|no|nr)?")
PROGENY = 3.0  # records to an ID, from which they may be those of a sire's offspring
SIRE_SHARE = "sire proportion"  # a quarter of the heritability
BY_NAME, BY_PEDIGREE, AS_STATED = "by its name", "as the pedigree shows", "as stated"


@dataclass(frozen=True)
class GeneticRole:
    """The role that a genetic effect was taken in."""

    relative: Relative
    is_direct: bool  # else it is a second genetic effect
    reason: str = ""
    doubt: str = ""  # why it may be wrong, and what to do then
    weight: float | None = None  # of that relative's level, where a record has several

    @property
    def share_name(self) -> str:
        if self.is_direct:
            return SIRE_SHARE if self.relative is Relative.SIRE else "heritability"
        return {Relative.DAM: "maternal proportion", Relative.MATES: "social proportion"}.get(
            self.relative, "proportion"
        )

    @property
    def in_words(self) -> str:
        if self.is_direct:
            what = "a sire effect" if self.relative is Relative.SIRE else "the direct effect"
        else:
            whose = {
                Relative.DAM: "maternal",
                Relative.SIRE: "paternal",
                Relative.GRANDSIRE: "maternal grandsire",
                Relative.MATES: "social",
            }
            what = f"a {whose.get(self.relative, 'second genetic')} effect"
        return f"{what}, {self.reason}" if self.reason else what


STATED = {  # the values of the key `role`
    "direct": GeneticRole(Relative.ANIMAL, True, AS_STATED),
    "sire": GeneticRole(Relative.SIRE, True, AS_STATED),
    "maternal": GeneticRole(Relative.DAM, False, AS_STATED),
    "paternal": GeneticRole(Relative.SIRE, False, AS_STATED),
    "grandsire": GeneticRole(Relative.GRANDSIRE, False, AS_STATED),
    "other": GeneticRole(Relative.OTHER, False, AS_STATED),
}


@dataclass(frozen=True, eq=False)
class IdColumn:
    name: str
    rows: Ints  # in the pedigree, by line; -1 where it is unknown or not in use
    repeats: float = 1.0  # records of a trait to an ID
    has_permanent: bool = False  # the model has an environmental effect of the same IDs
    stated: GeneticRole | None = None  # by the user


def named_relative(name: str) -> Relative | None:
    words = {Relative.GRANDSIRE: GRANDSIRE, Relative.DAM: DAM, Relative.SIRE: SIRE, Relative.ANIMAL: ANIMAL}
    return next((relative for relative, pattern in words.items() if pattern.fullmatch(name)), None)


def roles_of(
    columns: Sequence[IdColumn],
    lineage: Lineage | None,
    witnesses: Sequence[IdColumn] = (),
    first_is_direct: bool = False,
) -> list[GeneticRole]:
    """Finds the roles of one trait's genetic effects. Witnesses are other columns, which may name the animal."""
    alone = [_alone(column, lineage, witnesses) for column in columns]

    def is_parent(column: IdColumn) -> bool:
        ties = (lineage.relative(other.rows, column.rows) for other in columns if lineage and other is not column)
        return any(tie in (Relative.SIRE, Relative.DAM, Relative.GRANDSIRE) for tie in ties)

    def rank(k: int) -> tuple[int, bool, bool, bool, float]:
        is_named, stated = named_relative(columns[k].name) is Relative.ANIMAL, columns[k].stated
        return (
            0 if stated is None else -1 if stated.is_direct else 1,
            is_parent(columns[k]),
            not alone[k].is_direct,
            not is_named,
            columns[k].repeats,
        )

    first = 0 if first_is_direct else min(range(len(columns)), key=rank)
    seconds = {
        k: _second(column, columns[first], alone[first], lineage) for k, column in enumerate(columns) if k != first
    }
    if (
        any(role.reason == BY_PEDIGREE for role in seconds.values())
        and alone[first].relative is not Relative.SIRE
        or first_is_direct
        and not alone[first].is_direct
    ):
        alone[first] = GeneticRole(Relative.ANIMAL, True)
    if not (alone[first].is_direct and alone[first].relative is Relative.ANIMAL):
        seconds |= {k: alone[k] for k in seconds if not alone[k].is_direct}
    return [column.stated or seconds.get(k, alone[k]) for k, column in enumerate(columns)]


def role_of_sum(
    columns: Sequence[IdColumn],
    weights: Sequence[float],
    lineage: Lineage | None,
    witnesses: Sequence[IdColumn],
    has_direct: bool,
) -> GeneticRole:
    """Gives a sum of levels the role of its sire or of its animal, unless the trait has a direct effect besides."""
    for column, weight in zip(columns, weights):
        if column.stated:
            return replace(column.stated, weight=weight if column.stated.is_direct else None)
    relatives = [_alone(column, lineage, witnesses).relative for column in columns]
    if has_direct:
        return GeneticRole(relatives[0] if relatives[0] is Relative.DAM else Relative.OTHER, False)
    if Relative.SIRE in relatives and Relative.ANIMAL not in relatives:
        return GeneticRole(
            Relative.SIRE, True, "as its columns are ancestors", weight=weights[relatives.index(Relative.SIRE)]
        )
    if named_relative(columns[0].name) is Relative.ANIMAL:
        return GeneticRole(Relative.ANIMAL, True, BY_NAME, weight=weights[0])
    return GeneticRole(
        Relative.OTHER, False, "", f"nothing tells how {columns[0].name} is related to the recorded animal"
    )


def _alone(column: IdColumn, lineage: Lineage | None, witnesses: Sequence[IdColumn]) -> GeneticRole:
    if column.stated:
        return column.stated
    named = named_relative(column.name)
    if named in (Relative.DAM, Relative.GRANDSIRE):
        return GeneticRole(named, False, BY_NAME)
    if lineage and lineage.has_grandsires:
        return GeneticRole(Relative.SIRE, True, "as the pedigree is one of sires")
    if (
        lineage
        and column.repeats > 1
        and named is not Relative.ANIMAL
        and (shown := _shown(column, lineage, witnesses))
    ):
        return shown
    if named is Relative.SIRE:
        doubt = "each ID has one record. If that is its own, give the column another name" * (column.repeats == 1)
        return GeneticRole(Relative.SIRE, True, BY_NAME, doubt)
    if column.repeats >= PROGENY and not (named or column.has_permanent or FEMALE.fullmatch(column.name)):
        as_sire, as_dam = (_offspring(column, lineage, side) for side in (Relative.SIRE, Relative.DAM))
        if not as_dam.any() and (as_sire.any() or MALE.fullmatch(column.name)):
            records = np.bincount(column.rows[column.rows >= 0], minlength=len(as_sire))
            if len(as_sire) and np.all(records <= as_sire):
                return GeneticRole(Relative.SIRE, True, "as each ID has offspring in the pedigree for all its records")
            doubt = (
                "its IDs are males with many records each. If these are their own records, add their permanent "
                "environment to the model"
            )
            return GeneticRole(Relative.SIRE, True, "", doubt)
    return GeneticRole(Relative.ANIMAL, True)


def _shown(column: IdColumn, lineage: Lineage, witnesses: Sequence[IdColumn]) -> GeneticRole | None:
    for witness in (witness for witness in witnesses if witness.name != column.name):
        relative = lineage.relative(witness.rows, column.rows)
        reason = f"as the pedigree shows that it is the {relative and relative.value} of {witness.name}"
        if relative in (Relative.SIRE, Relative.GRANDSIRE) and not FEMALE.fullmatch(column.name):
            return GeneticRole(relative, relative is Relative.SIRE, reason)
        if relative is Relative.DAM and MALE.fullmatch(column.name):  # a pedigree may have its dams first
            return GeneticRole(Relative.SIRE, True, f"as the pedigree shows that it is a parent of {witness.name}")
        if relative is Relative.DAM and not (column.has_permanent or SIRE.fullmatch(column.name)):
            doubt = "if the records are her own, add her permanent environment to the model"
            return GeneticRole(relative, False, reason, doubt)
    return None


def _offspring(column: IdColumn, lineage: Lineage | None, side: Relative) -> Ints:
    """Counts the offspring that each animal of the column has as a parent on that side. Other rows get 0."""
    if lineage is None:
        return np.zeros(0, int)
    parents, size = lineage.ancestors(side, np.arange(len(lineage.sire))), len(lineage.sire)
    return np.bincount(parents[parents >= 0], minlength=size) * (
        np.bincount(column.rows + 1, minlength=size + 1)[1:] > 0
    )


def _second(column: IdColumn, direct: IdColumn, of_direct: GeneticRole, lineage: Lineage | None) -> GeneticRole:
    named = named_relative(column.name) or (Relative.DAM if FEMALE.fullmatch(column.name) else None)
    named = None if named is Relative.ANIMAL else named
    if of_direct.is_direct and of_direct.relative is Relative.SIRE:
        return GeneticRole(named or Relative.OTHER, False, BY_NAME if named else "")
    shown = lineage.relative(direct.rows, column.rows) if lineage else None
    if shown is Relative.SIRE and named is Relative.DAM:
        doubt = f"the pedigree has it as the sire of {direct.name}. Check the order of the pedigree's columns"
        return GeneticRole(Relative.DAM, False, BY_NAME, doubt)
    if shown in (Relative.DAM, Relative.SIRE, Relative.GRANDSIRE):
        return GeneticRole(shown, False, BY_PEDIGREE)
    if lineage and shown:
        share = lineage.relationship(direct.rows, column.rows)
        doubt = f"the pedigree does not have it as the {named.value} of {direct.name} throughout" if named else ""
        if not named and named_relative(direct.name) is not Relative.ANIMAL:
            doubt = f"only their numbers of records tell it from {direct.name}. Name the animal's own column id"
        return GeneticRole(named or Relative.OTHER, False, f"related to {direct.name} by {share:.2g} on average", doubt)
    doubt = f"no pedigree shows how it is related to {direct.name}" if lineage or not named else ""
    return GeneticRole(named or Relative.OTHER, False, BY_NAME if named else f"unrelated to {direct.name}", doubt)


def relationship(first: tuple[Ints, GeneticRole], other: tuple[Ints, GeneticRole], lineage: Lineage | None) -> float:
    """Returns the relationship of the animals that two columns name on a record, each as pedigree rows and a role."""
    relatives = {first[1].relative, other[1].relative}
    if (
        first[1].share_name == other[1].share_name
        and len(relatives) == 1
        and not ((first[0] >= 0) & (other[0] >= 0)).any()
    ):
        return 1.0  # the same role, in traits that share no line
    if Relative.SIRE in relatives and relatives & {Relative.DAM, Relative.GRANDSIRE}:
        return 0.0
    if lineage:
        ties = lineage.relative(first[0], other[0]), lineage.relative(other[0], first[0])
        if shown := next((tie for tie in ties if tie in RELATIONSHIPS), None):
            return RELATIONSHIPS[shown]
        if any(ties):
            return lineage.relationship(first[0], other[0])
    if relatives == {Relative.DAM, Relative.GRANDSIRE}:
        return 0.5
    if Relative.ANIMAL in relatives:
        return min(RELATIONSHIPS.get(relative, 0.0) for relative in relatives)
    return 0.0
