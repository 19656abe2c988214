"""A matrix of reduced rank, LL', as in Kirkpatrick and Meyer (2004). Only its factors have equations."""

import numpy as np

from common.arrays import Floats
from common.forms.loadings import LoadingsForm


class ReducedRank(LoadingsForm):
    name, help = "rank", "LL', with k columns in L"
    takes_any_basis = is_singular = True

    def guess(self, matrix: Floats) -> Floats:
        return self.principal_loadings(matrix, np.sqrt(matrix.diagonal())).ravel()

    @property
    def wider_forms(self) -> list[str]:
        return ["full", *(f"{name}({order})" for name in ("rank", "fa") for order in range(self.order, self.size + 1))]
