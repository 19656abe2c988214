"""A pedigree as arrays, and the products with its relationship matrix A = TDT'."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel
from common.structures.kinship import Lineage

COLUMNS_AT_A_TIME = 8


@dataclass(frozen=True)
class Parents:
    """u = u[sire] / 2 + dam_share * u[dam] + m, where var(m) is `mendelian`. The first `groups` rows are groups.

    With `gamma` they are metafounders, which are related by that matrix (Legarra et al. 2015).
    """

    sire: Ints  # -1 where unknown
    dam: Ints  # or maternal grandsire
    dam_share: float
    groups: int
    generation: Ints  # higher than that of either parent
    inbreeding: Floats
    mendelian: Floats
    gamma: Floats | None = None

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

    def from_groups(self, by_group: Floats) -> Floats:
        """Returns Q x: what each animal, and each group itself, inherits of the columns of x."""
        self.pass_down(values := np.pad(by_group.astype(float, order="C"), [(0, len(self.sire) - self.groups), (0, 0)]))
        return values

    def to_groups(self, by_animal: Floats) -> Floats:
        """Returns Q' x."""
        self.pass_up(values := np.array(by_animal, float, order="C"))
        return values[: self.groups]

    def shared_by_metafounders(self, rows: Ints, others: Ints) -> Floats:
        """Returns q' gamma q for pairs of animals, of which either may be unknown."""
        shared = np.zeros(len(rows))
        for start in range(0, 0 if self.gamma is None else self.groups, COLUMNS_AT_A_TIME):
            assert self.gamma is not None
            inherited = self.from_groups(np.linalg.cholesky(self.gamma)[:, start : start + COLUMNS_AT_A_TIME])
            shared += np.einsum("ij,ij->i", inherited[rows], inherited[others])
        return shared * ((rows >= 0) & (others >= 0))

    def relate(self, values: Floats) -> None:
        """Replaces each column by A times it, in the two passes of Colleau (2002). Fixed groups count as unknown."""
        self.pass_up(values)
        values[self.groups :] *= self.mendelian[self.groups :, None]
        values[: self.groups] = 0.0 if self.gamma is None else self.gamma @ values[: self.groups]
        self.pass_down(values)


def usual_scale(gamma: Floats) -> float:
    """Returns what turns a variance under these metafounders into that among their offspring (Legarra et al. 2015)."""
    return float(1 + gamma.diagonal().mean() / 2 - gamma.mean())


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


@kernel()
def generations_back(order: Ints, sire: Ints, dam: Ints, distance: Floats) -> None:
    """Give each ancestor the fewest steps from an animal whose distance is 0."""
    for animal in order[::-1]:
        for parent in (sire[animal], dam[animal]):
            if parent >= 0:
                distance[parent] = min(distance[parent], distance[animal] + 1)
