"""The genomic relationship matrix G of VanRaden (2008), by his first method."""

from typing import Any

import numpy as np

from common.arrays import Floats
from common.genotypes.markers import Markers
from common.structures.parameter import Matrices
from common.structures.structure import Expansion, Structure
from common.structures.triangle import Triangle


class Genomic(Structure):
    """G is singular, so the solvers work from the markers and never from an inverse."""

    def __init__(self, markers: Markers) -> None:
        super().__init__(markers.genotypes.name, markers.genotypes.ids, markers.diagonal)
        self._markers = markers

    @property
    def markers(self) -> Markers:
        return self._markers

    @property
    def parts(self) -> list[Triangle]:
        return [Triangle.diagonal(np.zeros(0))]

    def expansion(self, point: Matrices) -> Expansion:
        return Expansion.constant(0.0)

    def times(self, values: Floats, point: Matrices) -> Floats:
        return self.markers.times(self.markers.transposed_times(values)) / self.markers.scale

    def identity(self) -> list[Any]:
        return [*super().identity(), self.markers.genotypes.packed, self.markers.kept]
