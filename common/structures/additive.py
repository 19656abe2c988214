"""The additive relationship matrix A of a pedigree."""

from functools import cached_property

import numpy as np

from common.arrays import Floats
from common.labels import Labels
from common.structures.henderson import a_inverse
from common.structures.parameter import Matrices
from common.structures.parents import Parents
from common.structures.structure import Expansion, Structure
from common.structures.triangle import Triangle


class Additive(Structure):
    """The additive relationships of a pedigree. The first levels are any fixed groups, or metafounders."""

    parents: Parents

    def __init__(self, name: str, animals: Labels, parents: Parents, stored: Triangle | None = None) -> None:
        """`stored` is what `a_inverse` gave for these very parents, which saves computing it again."""
        super().__init__(name, animals, 1 + parents.inbreeding)
        self.parents, self._stored = parents, stored
        self.log_det = float(np.log(parents.mendelian[parents.groups :]).sum())
        self.log_det += 0.0 if parents.gamma is None else float(np.linalg.slogdet(parents.gamma)[1])

    @cached_property
    def parts(self) -> list[Triangle]:
        return [self._stored or a_inverse(self.parents)]

    def expansion(self, point: Matrices) -> Expansion:
        return Expansion.constant(self.log_det)

    @property
    def groups(self) -> int:
        return self.parents.groups if self.parents.gamma is None else 0

    @property
    def henderson(self) -> Parents:
        return self.parents

    def times(self, values: Floats, point: Matrices) -> Floats:
        self.parents.relate(product := np.array(values, float, order="C"))
        return product
