"""How much memory a run may use, and the refusal when the factor would need more."""

import contextlib
import sys
from pathlib import Path

from common.errors import UserError

GIGABYTE = 2**30
UNKNOWN = 1024.0 * GIGABYTE
CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(UserError):
    def __init__(self, needed: float, available: float) -> None:
        least = f" (at least {needed / GIGABYTE:.3g} GB)" if needed > 1.05 * available else ""
        self.cause = f"factoring these equations needs more than the {available / GIGABYTE:.3g} GB available{least}"
        super().__init__(
            f"{self.cause}. Estimate (co)variances on a subset of the data or on fewer traits, then get solutions "
            "for all with option 2 and --solver pcg. If the machine has more to give, say so with --memory."
        )


def available_memory() -> float:
    """Bytes that this process can still take: the least of what the machine, a container and ulimit allow."""
    import psutil

    try:
        used, limits = psutil.Process().memory_info(), [psutil.virtual_memory().available]
    except (psutil.Error, OSError):  # a system that does not tell
        return UNKNOWN
    for path in CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - used.rss)
    if sys.platform != "win32":
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return float(max(min(limits), 0))
