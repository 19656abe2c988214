"""Heterogeneous compound symmetry: each row has its own variance, and all pairs share one correlation."""

import numpy as np

from common.arrays import Floats
from common.forms.form import Coordinate, ParametricForm


class Compound(ParametricForm):
    name, help = "compound", "Its own variances, one correlation"

    @property
    def coordinates(self) -> list[Coordinate]:
        deviations = [Coordinate(f"deviation of {label}", (k,), low=0.0) for k, label in enumerate(self.labels)]
        return [*deviations, Coordinate("correlation", (), -1 / max(self.size - 1, 1), 1.0)]

    def matrix(self, values: Floats) -> Floats:
        deviations, correlation = values[:-1], values[-1]
        return np.outer(deviations, deviations) * (correlation + (1 - correlation) * np.eye(self.size))

    def guess(self, matrix: Floats) -> Floats:
        deviations, pairs = np.sqrt(matrix.diagonal()), np.triu_indices(self.size, 1)
        products = np.outer(deviations, deviations)[pairs]
        return np.append(deviations, np.sum(matrix[pairs] / products.clip(1e-300)) / max(len(products), 1))
