"""A pedigree as arrays, and the products with its relationship matrix A = TDT'."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel
from common.structures.kinship import Lineage


@dataclass(frozen=True)
class Parents:
    """u = u[sire] / 2 + dam_share * u[dam] + m, where var(m) is `mendelian`. The first `groups` rows are groups."""

    sire: Ints  # -1 where unknown
    dam: Ints  # or maternal grandsire
    dam_share: float
    groups: int
    generation: Ints  # higher than that of either parent
    inbreeding: Floats
    mendelian: Floats

    @property
    def lineage(self) -> Lineage:
        return Lineage(self.sire, self.dam, self.groups, self.dam_share < 0.5)

    @cached_property
    def oldest_first(self) -> Ints:
        return np.argsort(self.generation, kind="stable")

    def pass_down(self, values: Floats) -> None:
        """Replaces each column by T times it: every animal gains its shares of its parents' values."""
        pass_on(self.oldest_first, self.sire, self.dam, self.dam_share, values, True)

    def pass_up(self, values: Floats) -> None:
        """Replaces each column by T' times it."""
        pass_on(self.oldest_first, self.sire, self.dam, self.dam_share, values, False)

    def relate(self, values: Floats) -> None:
        """Replaces each column by A times it, in the two passes of Colleau (2002). Groups count as unknown parents."""
        self.pass_up(values)
        values *= self.mendelian[:, None]
        values[: self.groups] = 0.0
        self.pass_down(values)


@kernel(fastmath=True)
def pass_on(order: Ints, sire: Ints, dam: Ints, dam_share: float, values: Floats, downward: bool) -> None:
    """Adds to each animal its share of its parents' rows, or the reverse. `order` has parents first."""
    for step in range(len(order)):
        animal = order[step if downward else len(order) - 1 - step]
        for parent, share in ((sire[animal], 0.5), (dam[animal], dam_share)):
            if parent >= 0:
                source, target = (parent, animal) if downward else (animal, parent)
                for k in range(values.shape[1]):
                    values[target, k] += share * values[source, k]
