"""The records' part of the equations where residuals have a structure, so that no record stands alone."""

import math

import numpy as np
from scipy import sparse

from common.arrays import Floats
from common.structures.solving import sparse_solver
from mtdfrun.equations.building import build_equations
from mtdfrun.equations.parameters import Space
from mtdfrun.equations.terms import precision_matrix
from mtdfrun.solvers.pcg.elements import Elements


class CorrelatedRecords:
    """R^-1 among the records is the inverse among all cells, with the empty cells absorbed."""

    def __init__(self, elements: Elements) -> None:
        design, matrices, self.shape = elements.design, elements.matrices, elements.shape
        equations = build_equations(design, Space(design, matrices, {}), np.zeros(0, int))
        inverse, records = (
            precision_matrix(equations, equations.precisions(matrices), of_residuals=True),
            equations.records,
        )
        self.inverse, self.across = inverse[:records, :records], inverse[records:, :records]
        self.of_empty_cells = sparse_solver(inverse[records:, records:])
        places = sorted(elements.places(), key=lambda place: place[0].first)
        columns = np.concatenate([rows * self.shape[1] + effect.trait for effect, rows, _ in places])
        scales = np.concatenate([np.broadcast_to(scale, len(rows)) for _, rows, scale in places])
        to_equations = sparse.csr_array(
            (scales, columns, np.arange(len(scales) + 1)), (len(scales), math.prod(self.shape))
        )
        self.matrix = equations.matrix[:records, : design.equations] @ to_equations
        self.observations = equations.observations[:records]

    def times(self, vector: Floats) -> Floats:
        return self._weighed_sums(self.matrix @ vector.ravel())

    def right_hand_side(self) -> Floats:
        return self._weighed_sums(self.observations)

    def _weighed_sums(self, values: Floats) -> Floats:
        weighed = self.inverse @ values - self.across.T @ self.of_empty_cells(self.across @ values)
        return (self.matrix.T @ weighed).reshape(self.shape)
