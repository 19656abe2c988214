"""The factor-analytic matrix LL' + a diagonal of specific variances (Smith, Cullis and Thompson 2001)."""

import numpy as np

from common.arrays import Floats
from common.forms.form import Coordinate
from common.forms.loadings import LoadingsForm

ROUNDS = 50  # of principal axis factoring
ROUGH_SPECIFIC = 0.15  # the least share of a variance that a rough start leaves specific


class FactorAnalytic(LoadingsForm):
    name, help = "fa", "LL' plus a diagonal that is not negative"

    @property
    def coordinates(self) -> list[Coordinate]:
        specific = (Coordinate(f"specific variance of {label}", (k, k), low=0.0) for k, label in enumerate(self.labels))
        return [*super().coordinates, *specific]

    def guess(self, matrix: Floats) -> Floats:
        variances = matrix.diagonal()
        specific = variances / 2
        for _ in range(ROUNDS):
            loadings = self.principal_loadings(matrix - np.diag(specific), np.sqrt(variances))
            specific = (variances - np.square(loadings).sum(axis=1)).clip(0)
        return np.append(loadings, specific)

    def searchable(self, values: Floats, is_rough: bool) -> Floats:
        values, variances = super().searchable(values, is_rough), self.matrix(values).diagonal()
        specific = self.split(values)[1]
        specific[:] = specific.clip(ROUGH_SPECIFIC * variances * is_rough)
        return values

    @property
    def wider_forms(self) -> list[str]:
        return ["full", *(f"fa({order})" for order in range(self.order, self.size))]
