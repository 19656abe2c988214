"""Structures without parameters that are given by the elements of their inverse."""

import copy
from dataclasses import dataclass

from common.arrays import Floats, Ints
from common.labels import Labels
from common.structures.parameter import Matrices
from common.structures.structure import Addition, Expansion, Structure
from common.structures.triangle import Triangle


@dataclass(frozen=True)
class StoredBlock:
    """A dense addition that is held whole."""

    levels: Ints
    matrix: Floats

    def times(self, values: Floats) -> Floats:
        return self.matrix @ values

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()


class KnownInverse(Structure):
    """Sparse elements of the inverse, perhaps a dense block, and log|K|."""

    def __init__(
        self,
        name: str,
        levels: Labels,
        elements: Triangle,
        log_det: float,
        variances: Floats | None = None,
        addition: Addition | None = None,
    ) -> None:
        super().__init__(name, levels, variances)
        self.elements, self.log_det, self.addition = elements, log_det, addition

    @property
    def parts(self) -> list[Triangle]:
        return [self.elements]

    def expansion(self, point: Matrices) -> Expansion:
        return Expansion.constant(self.log_det)

    def checked(self, log_det: float, variances: Floats) -> "KnownInverse":
        other = copy.copy(self)
        other.log_det, other.variances, other.is_checked = log_det, variances, True
        return other


class UsersInverse(KnownInverse):
    """An inverse from a user's file. Its levels may have a pedigree, but its elements need not follow from that."""

    @property
    def groups(self) -> int:
        return self.parents.groups if self.parents and self.parents.gamma is None else 0

    def with_block(self, elements: Triangle, block: StoredBlock) -> "UsersInverse":
        """Returns the same matrix, with some of its elements moved into a dense block."""
        other = copy.copy(self)
        vars(other).pop("inverse", None)
        other.elements, other.addition = elements, block
        return other
