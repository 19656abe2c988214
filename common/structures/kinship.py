"""How the animals that two columns name on the same records are related, by the pedigree."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from common.arrays import Floats, Ints

AGREEING = 0.95  # share of the records on which a relation must hold
ROUND = 0.025  # a mean relationship this near to 0, 1/4, 1/2 or 1 is taken for that


class Relative(str, Enum):
    """Whom a column names, seen from the animal that made the record."""

    ANIMAL = "animal"
    SIRE = "sire"
    DAM = "dam"
    GRANDSIRE = "maternal grandsire"
    MATES = "pen mates"
    OTHER = "other"


RELATIONSHIPS = {Relative.ANIMAL: 1.0, Relative.SIRE: 0.5, Relative.DAM: 0.5, Relative.GRANDSIRE: 0.25}


@dataclass(frozen=True)
class Lineage:
    """Animals are rows of a pedigree, and -1 where unknown. Its first rows are groups, which are nobody's relatives."""

    sire: Ints
    dam: Ints
    groups: int
    has_grandsires: bool  # in the place of the dams

    def known(self, rows: Ints) -> Ints:
        return np.where(rows >= self.groups, rows, -1)

    def ancestors(self, relative: Relative, rows: Ints) -> Ints:
        if relative is Relative.GRANDSIRE and not self.has_grandsires:
            return self.ancestors(Relative.SIRE, self.ancestors(Relative.DAM, rows))
        if relative is Relative.DAM and self.has_grandsires:
            return np.full(len(rows), -1)
        return self.known(np.where(rows >= 0, (self.sire if relative is Relative.SIRE else self.dam)[rows], -1))

    def relative(self, animals: Ints, others: Ints) -> Relative | None:
        """What the others are to the animals. None if the pedigree knows too few of their parents to tell."""
        both = (self.known(animals) >= 0) & (self.known(others) >= 0)
        animals, others, can_tell = animals[both], others[both], False
        if len(animals) and np.mean(animals == others) >= AGREEING:
            return Relative.ANIMAL
        for relative in (Relative.DAM, Relative.SIRE, Relative.GRANDSIRE):
            listed = (expected := self.ancestors(relative, animals)) >= 0
            if listed.any() and np.mean(expected[listed] == others[listed]) >= AGREEING:
                return relative
            can_tell |= relative is Relative.DAM and bool(2 * listed.sum() > len(animals))
        return Relative.OTHER if can_tell else None

    def relationship(self, animals: Ints, others: Ints) -> float:
        """The mean over the records, from the closest tie within two generations. Inbreeding is left aside."""
        both = (self.known(animals) >= 0) & (self.known(others) >= 0)
        if not both.any():
            return 0.0
        animal, other = animals[both], others[both]
        lines = [self._line(animal), self._line(other)]
        ties: list[Floats] = [animal == other]
        ties += [share * (rows == against) for line, against in zip(lines, (other, animal)) for rows, share in line]
        ties.append(sum(a * b * ((x == y) & (x >= 0)) for x, a in lines[0][:2] for y, b in lines[1][:2]) + 0.0 * animal)
        mean = float(np.max(ties, axis=0).mean())
        return next((usual for usual in (0.0, 0.25, 0.5, 1.0) if abs(mean - usual) <= ROUND), mean)

    def _line(self, rows: Ints) -> list[tuple[Ints, float]]:
        """The two parents, then theirs, each with the share of its genes."""

        def parents(progeny: Ints, share: float) -> list[tuple[Ints, float]]:
            sides = (self.sire, 0.5), (self.dam, 0.25 if self.has_grandsires else 0.5)
            return [(self.known(np.where(progeny >= 0, side[progeny], -1)), share * part) for side, part in sides]

        first = parents(rows, 1.0)
        return first + [parent for progeny, share in first for parent in parents(progeny, share)]
