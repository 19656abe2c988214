"""The refusal when a method would need more memory than there is."""

from common.errors import TooLargeError
from common.machine.resources import GIGABYTE


def too_large(needed: float, available: float, task: str = "factoring these equations") -> TooLargeError:
    least = f" (at least {needed / GIGABYTE:.3g} GB)" if needed > 1.05 * available else ""
    return TooLargeError(f"{task} needs more than the {available / GIGABYTE:.3g} GB available{least}")
