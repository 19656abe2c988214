"""Average-information REML."""

from common.arrays import Floats
from mtdfrun.search.descent import Descent

NEAR = 1.0  # a fall in -2 log L below this means that the surface is close to quadratic


class AverageInformation(Descent):
    """The measure is the fall in -2 log L that the next step is predicted to bring."""

    def curvature(self) -> Floats:
        return self.objective.average_information(self.best)

    def secants_to_keep(self, fall: float) -> int:
        """With few data the average is not the observed information, and uncorrected steps converge slowly."""
        return 4 if fall < NEAR else 0
