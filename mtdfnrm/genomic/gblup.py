"""The genomic relationship matrix G of VanRaden (2008), by his first method, and that of genomic epistasis."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from common.structures.inverse import KnownInverse
from common.structures.parameter import Matrices
from common.structures.structure import Expansion, Structure
from common.structures.triangle import Triangle
from mtdfnrm.structures.dense import inverted, require_room
from mtdfnrm.structures.given import LEAST_EIGENVALUE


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
        return [*super().identity(), *self.markers.identity()]


def genomic_epistasis(markers: Markers, samples: Ints, memory: float) -> Structure:
    """G times G, element by element, among some samples. It is divided by its mean diagonal over all of them."""
    what = "the matrix of genomic epistasis"
    require_room(f"{what} among animals", len(samples), memory, "Fit genomic_epistasis() to fewer animals.")
    matrix = markers.relationships(samples, exact=True)
    variances = np.divide(np.square(matrix, out=matrix), np.mean(markers.diagonal**2), out=matrix).diagonal().copy()
    is_singular = lapack.dpotrf(matrix - LEAST_EIGENVALUE * np.diag(variances), lower=True, overwrite_a=True)[1] > 0
    matrix[np.diag_indices(len(matrix))] += (
        is_singular * LEAST_EIGENVALUE * variances.mean()
    )  # as with twins or few markers
    inverse = inverted(matrix, np.arange(len(samples)))
    assert inverse is not None
    structure = KnownInverse(what, markers.genotypes.ids.take(samples), inverse[0], inverse[2], variances, inverse[1])
    structure.is_singular = is_singular
    return structure
