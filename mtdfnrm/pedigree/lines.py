"""The lines of a pedigree as codes, and how they are to be read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Ints, Mask
from common.labels import Labels


@dataclass(frozen=True)
class PedigreeSettings:
    columns: tuple[int, ...] = (0, 1, 2)  # of the animal, the sire, and the dam or maternal grandsire
    maternal_grandsire: bool = False
    groups: int = 0
    finds_groups: bool = False  # without a number of them, IDs such as group_1 are groups
    sex: int | None = None  # columns to check the parents by
    birth: int | None = None
    id_range: tuple[int, int] | None = None
    unknown: tuple[str, ...] = ()  # codes for an unknown parent, besides 0 and the marks for missing
    missing: tuple[str, ...] = ()  # the same, unless an animal of that ID has a line
    drop_incomplete: bool = False
    command: str = "mtdfnrm"  # for remedies that name a flag
    how_to_give_groups: str = "answer their number"


@dataclass(frozen=True)
class Lines:
    """The sound lines of the file as rows of `ids`, with -1 for unknown."""

    ids: Labels
    numbers: Ints
    codes: Ints  # animal, sire and dam x lines

    def keep(self, rows: Mask) -> "Lines":
        return Lines(self.ids, self.numbers[rows], self.codes[:, rows])

    def with_ids(self, ids: Labels) -> "Lines":
        """The same lines on another list of IDs, which holds all that they use."""
        return Lines(ids, self.numbers, np.append(ids.find(self.ids), np.int32(-1))[self.codes])

    def naming(self, ids: Mask) -> Ints:
        return np.flatnonzero(np.append(ids, False)[self.codes].any(axis=0))

    def describe(self, row: int) -> str:
        animal, sire, dam = (self.ids[code] if code >= 0 else "unknown" for code in self.codes[:, row])
        return f"line {self.numbers[row]}: ID {animal}, parents {sire} and {dam}"

    @cached_property
    def uses(self) -> Ints:
        """How often each ID stands as the animal, the sire and the dam."""
        return np.array([np.bincount(codes + 1, minlength=len(self.ids) + 1)[1:] for codes in self.codes])

    @property
    def has_line(self) -> Mask:
        return self.uses[0] > 0

    @property
    def offspring(self) -> Ints:
        return self.uses[1] + self.uses[2]

    @cached_property
    def has_parents(self) -> Mask:
        is_marked = np.zeros(len(self.ids) + 1, bool)
        is_marked[self.codes[0, (self.codes[1:] >= 0).any(axis=0)]] = True
        return is_marked[:-1]
