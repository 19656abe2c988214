"""EM REML with quasi-Newton acceleration."""

from common.arrays import Floats
from mtdfrun.search.descent import Descent


class AcceleratedEM(Descent):
    """The measure is the larger of the last fall in -2 log L and the next predicted one: EM predicts too little."""

    def curvature(self) -> Floats:
        return self.objective.complete_information(self.best)

    def secants_to_keep(self, fall: float) -> int:
        return 3 * len(self.best) + 3

    def round(self) -> None:
        before = self.value
        super().round()
        self.measure = max(self.measure, before - self.value)
