"""Variances without covariances."""

import numpy as np

from common.arrays import Mask
from common.forms.form import Form


class Diagonal(Form):
    name, help = "diagonal", "No covariances"

    @property
    def links(self) -> Mask:
        return np.eye(self.size, dtype=bool)

    @property
    def wider_forms(self) -> list[str]:
        return ["compound", "full", *(f"fa({order})" for order in range(1, self.size))]
