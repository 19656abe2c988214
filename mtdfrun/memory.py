"""The refusal when the factor would need more memory than there is."""

from common.errors import UserError
from common.machine.resources import GIGABYTE


class TooLarge(UserError):
    def __init__(self, needed: float, available: float) -> None:
        least = f" (at least {needed / GIGABYTE:.3g} GB)" if needed > 1.05 * available else ""
        self.cause = f"factoring these equations needs more than the {available / GIGABYTE:.3g} GB available{least}"
        super().__init__(
            f"{self.cause}. Estimate (co)variances on a subset of the data or on fewer traits, then get solutions "
            "for all with option 2 and --solver pcg. If the machine has more to give, say so with --memory."
        )
