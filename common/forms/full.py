"""Any positive definite matrix."""

from common.arrays import Floats
from common.forms.form import Form


class Full(Form):
    name, help = "full", "Any matrix. A covariance that starts at 0 stays there"
    takes_any_basis = True

    def nearest(self, matrix: Floats) -> Floats:
        return matrix


FULL = Full()
