"""One variance for all rows, and no covariances."""

import numpy as np

from common.arrays import Floats, Mask
from common.forms.diagonal import Diagonal
from common.forms.form import Coordinate, ParametricForm


class Equal(ParametricForm):
    name, help = "equal", "One variance, no covariances"

    @property
    def coordinates(self) -> list[Coordinate]:
        return [Coordinate("variance", (0, 0), low=0.0)]

    def matrix(self, values: Floats) -> Floats:
        return values[0] * np.eye(self.size)

    def guess(self, matrix: Floats) -> Floats:
        return matrix.diagonal().mean(keepdims=True)

    def values_for(self, matrix: Floats) -> Floats:
        return self.guess(matrix)

    @property
    def links(self) -> Mask:
        return np.eye(self.size, dtype=bool)

    @property
    def wider_forms(self) -> list[str]:
        return ["diagonal", *Diagonal(self.labels).wider_forms]
