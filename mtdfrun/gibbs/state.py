"""What the steps of one Gibbs chain read and change."""

import numpy as np

from common.arrays import Floats
from common.structures.parameter import Matrices
from mtdfrun.gibbs.records import Records


class State:
    def __init__(self, records: Records, matrices: Matrices, random: np.random.Generator) -> None:
        self.records, self.random = records, random
        self.matrices: dict[str, Floats] = {name: matrix.copy() for name, matrix in matrices.items()}
        self.values, self.residuals = records.values.copy(), records.values.copy()  # liabilities among them
        self.effects, self.fitted = np.zeros(len(records.in_use)), np.zeros(len(records.values))
        self.invert()

    def invert(self) -> None:
        """Inverts the matrices again after they have changed."""
        self.precisions = [term.precision(self.matrices) for term in self.records.terms]
        self.residual_precisions = self.records.residual_precisions(self.precisions)
