"""Whose genetic effect a column of IDs stands for: the recorded animal's, its sire's or its dam's.

That decides which share is the heritability. The pedigree is asked first, then the pattern of the records, and the
name of the column last.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from common.arrays import Ints
from common.kinship import RELATIONSHIPS, Lineage, Relative
from common.table.column_names import ANIMAL, DAM, GRANDSIRE, SIRE

MALE = re.compile(r"(?i)(bull|ram|tup|boar|buck|stallion|cock|rooster|stier|taureau|toro|touro)[-_ .]?(id|no|nr)?")
FEMALE = re.compile(r"(?i)(cow|ewe|sow|doe|mare|hen|heifer|gilt|queen|kuh|vache|vaca)[-_ .]?(id|no|nr)?")
PROGENY = 3.0  # records to an ID, from which they may be those of a sire's offspring
SIRE_SHARE = "sire proportion"  # a quarter of the heritability
BY_NAME, BY_PEDIGREE = "by its name", "as the pedigree shows"


@dataclass(frozen=True)
class Part:
    """The role that a column was taken in."""

    relative: Relative
    is_direct: bool  # else it is a second genetic effect
    reason: str = ""
    doubt: str = ""  # why it may be wrong, and what to do then

    @property
    def share_name(self) -> str:
        if self.is_direct:
            return SIRE_SHARE if self.relative is Relative.SIRE else "heritability"
        return "maternal proportion" if self.relative is Relative.DAM else "proportion"

    @property
    def in_words(self) -> str:
        if self.is_direct:
            what = "a sire effect" if self.relative is Relative.SIRE else "the direct effect"
        else:
            whose = {Relative.DAM: "maternal", Relative.SIRE: "paternal", Relative.GRANDSIRE: "maternal grandsire"}
            what = f"a {whose.get(self.relative, 'second genetic')} effect"
        return f"{what}, {self.reason}" if self.reason else what


@dataclass(frozen=True, eq=False)
class IdColumn:
    name: str
    rows: Ints  # in the pedigree, by line; -1 where it is unknown or not in use
    repeats: float = 1.0  # records of a trait to an ID
    has_permanent: bool = False  # the model has an environmental effect of the same IDs


def named_relative(name: str) -> Relative | None:
    words = {Relative.GRANDSIRE: GRANDSIRE, Relative.DAM: DAM, Relative.SIRE: SIRE, Relative.ANIMAL: ANIMAL}
    return next((relative for relative, pattern in words.items() if pattern.fullmatch(name)), None)


def parts_of(
    columns: Sequence[IdColumn],
    lineage: Lineage | None,
    witnesses: Sequence[IdColumn] = (),
    first_is_direct: bool = False,
) -> list[Part]:
    """Of the genetic effects on one trait. Witnesses are other columns, which may name the recorded animal."""
    alone = [_alone(column, lineage, witnesses) for column in columns]

    def is_parent(column: IdColumn) -> bool:
        ties = (lineage.relative(other.rows, column.rows) for other in columns if lineage and other is not column)
        return any(tie in (Relative.SIRE, Relative.DAM, Relative.GRANDSIRE) for tie in ties)

    def rank(k: int) -> tuple[bool, bool, bool, float]:
        is_named = named_relative(columns[k].name) is Relative.ANIMAL
        return is_parent(columns[k]), not alone[k].is_direct, not is_named, columns[k].repeats

    first = 0 if first_is_direct else min(range(len(columns)), key=rank)
    seconds = {k: _second(one, columns[first], alone[first], lineage) for k, one in enumerate(columns) if k != first}
    if (
        any(part.reason == BY_PEDIGREE for part in seconds.values())
        and alone[first].relative is not Relative.SIRE
        or first_is_direct
        and not alone[first].is_direct
    ):
        alone[first] = Part(Relative.ANIMAL, True)
    if not (alone[first].is_direct and alone[first].relative is Relative.ANIMAL):
        seconds |= {k: alone[k] for k in seconds if not alone[k].is_direct}
    return [seconds.get(k, alone[k]) for k in range(len(columns))]


def _alone(column: IdColumn, lineage: Lineage | None, witnesses: Sequence[IdColumn]) -> Part:
    named = named_relative(column.name)
    if named in (Relative.DAM, Relative.GRANDSIRE):
        return Part(named, False, BY_NAME)
    if lineage and lineage.has_grandsires:
        return Part(Relative.SIRE, True, "as the pedigree is one of sires")
    if (
        lineage
        and column.repeats > 1
        and named is not Relative.ANIMAL
        and (shown := _shown(column, lineage, witnesses))
    ):
        return shown
    if named is Relative.SIRE:
        doubt = "each ID has one record. If that is its own, give the column another name" * (column.repeats == 1)
        return Part(Relative.SIRE, True, BY_NAME, doubt)
    if column.repeats >= PROGENY and not (named or column.has_permanent or FEMALE.fullmatch(column.name)):
        as_sire, as_dam = (_offspring(column, lineage, side) for side in (Relative.SIRE, Relative.DAM))
        if not as_dam.any() and (as_sire.any() or MALE.fullmatch(column.name)):
            records = np.bincount(column.rows[column.rows >= 0], minlength=len(as_sire))
            if len(as_sire) and np.all(records <= as_sire):
                return Part(Relative.SIRE, True, "as each ID has offspring in the pedigree for all its records")
            doubt = (
                "its IDs are males with many records each. If these are their own records, add their permanent "
                "environment to the model"
            )
            return Part(Relative.SIRE, True, "", doubt)
    return Part(Relative.ANIMAL, True)


def _shown(column: IdColumn, lineage: Lineage, witnesses: Sequence[IdColumn]) -> Part | None:
    for witness in (one for one in witnesses if one.name != column.name):
        relative = lineage.relative(witness.rows, column.rows)
        reason = f"as the pedigree shows that it is the {relative and relative.value} of {witness.name}"
        if relative in (Relative.SIRE, Relative.GRANDSIRE) and not FEMALE.fullmatch(column.name):
            return Part(relative, relative is Relative.SIRE, reason)
        if relative is Relative.DAM and MALE.fullmatch(column.name):  # a pedigree may have its dams first
            return Part(Relative.SIRE, True, f"as the pedigree shows that it is a parent of {witness.name}")
        if relative is Relative.DAM and not (column.has_permanent or SIRE.fullmatch(column.name)):
            doubt = "if the records are her own, add her permanent environment to the model"
            return Part(relative, False, reason, doubt)
    return None


def _offspring(column: IdColumn, lineage: Lineage | None, side: Relative) -> Ints:
    """For each row of the pedigree that the column names, its offspring as a parent on that side; else 0."""
    if lineage is None:
        return np.zeros(0, int)
    parents, size = lineage.ancestors(side, np.arange(len(lineage.sire))), len(lineage.sire)
    return np.bincount(parents[parents >= 0], minlength=size) * (
        np.bincount(column.rows + 1, minlength=size + 1)[1:] > 0
    )


def _second(column: IdColumn, direct: IdColumn, of_direct: Part, lineage: Lineage | None) -> Part:
    named = named_relative(column.name) or (Relative.DAM if FEMALE.fullmatch(column.name) else None)
    named = None if named is Relative.ANIMAL else named
    if of_direct.is_direct and of_direct.relative is Relative.SIRE:
        return Part(named or Relative.OTHER, False, BY_NAME if named else "")
    shown = lineage.relative(direct.rows, column.rows) if lineage else None
    if shown is Relative.SIRE and named is Relative.DAM:
        doubt = f"the pedigree has it as the sire of {direct.name}. Check the order of the pedigree's columns"
        return Part(Relative.DAM, False, BY_NAME, doubt)
    if shown in (Relative.DAM, Relative.SIRE, Relative.GRANDSIRE):
        return Part(shown, False, BY_PEDIGREE)
    if lineage and shown:
        share = lineage.relationship(direct.rows, column.rows)
        doubt = f"the pedigree does not have it as the {named.value} of {direct.name} throughout" if named else ""
        if not named and named_relative(direct.name) is not Relative.ANIMAL:
            doubt = f"only their numbers of records tell it from {direct.name}. Name the animal's own column id"
        return Part(named or Relative.OTHER, False, f"related to {direct.name} by {share:.2g} on average", doubt)
    doubt = f"no pedigree shows how it is related to {direct.name}" if lineage or not named else ""
    return Part(named or Relative.OTHER, False, BY_NAME if named else f"unrelated to {direct.name}", doubt)


def relationship(one: tuple[Ints, Part], other: tuple[Ints, Part], lineage: Lineage | None) -> float:
    """Of the animals that two columns name on one record. Each comes as rows of the pedigree, with its role."""
    relatives = {one[1].relative, other[1].relative}
    if one[1].share_name == other[1].share_name and len(relatives) == 1 and not ((one[0] >= 0) & (other[0] >= 0)).any():
        return 1.0  # the same role, in traits that share no line
    if Relative.SIRE in relatives and relatives & {Relative.DAM, Relative.GRANDSIRE}:
        return 0.0
    if lineage:
        ties = lineage.relative(one[0], other[0]), lineage.relative(other[0], one[0])
        if shown := next((tie for tie in ties if tie in RELATIONSHIPS), None):
            return RELATIONSHIPS[shown]
        if any(ties):
            return lineage.relationship(one[0], other[0])
    if relatives == {Relative.DAM, Relative.GRANDSIRE}:
        return 0.5
    if Relative.ANIMAL in relatives:
        return min(RELATIONSHIPS.get(relative, 0.0) for relative in relatives)
    return 0.0
