"""The cores and memory that this process may use: the least that the machine, cgroups, SLURM and ulimit allow."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

GIGABYTE = 2**30
CACHE_LINE = 64  # bytes
UNKNOWN_MEMORY = 1024.0 * GIGABYTE
BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
OWN_PROCESS = Path("/proc/self")
MEMORY_FILES = (  # a limit, and the line of memory.stat for what is not page cache; cgroups 2, then 1
    ("memory.max", "anon"),
    ("memory.high", "anon"),
    ("memory.limit_in_bytes", "total_rss"),
)


def available_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += [cores] if (cores := _slurm_cores()) else []
    for group in _control_groups("cpu"):
        quota = _words(group / "cpu.max") or _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        if len(quota) == 2 and all(word.isdigit() and int(word) for word in quota):
            limits.append(math.ceil(int(quota[0]) / int(quota[1])))
    return min(limits)


def available_memory() -> float:
    """Bytes that this process can still take."""
    import psutil

    try:
        used, limits = psutil.Process().memory_info(), [psutil.virtual_memory().available]
    except (psutil.Error, OSError):  # a system that does not tell
        return UNKNOWN_MEMORY
    for group in _control_groups("memory"):
        statistics = _words(group / "memory.stat")
        for limit_file, in_use in MEMORY_FILES:
            if (limit := "".join(_words(group / limit_file))).isdigit():
                by_all = int(statistics[statistics.index(in_use) + 1]) if in_use in statistics else 0
                limits.append(int(limit) - (by_all or used.rss))
    cores_on_node = _setting("SLURM_CPUS_ON_NODE") or _slurm_cores() or 1
    if megabytes := _setting("SLURM_MEM_PER_NODE") or _setting("SLURM_MEM_PER_CPU") * cores_on_node:
        limits.append(megabytes * 2**20 - used.rss)
    if sys.platform != "win32":
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(address_space - used.vms)
    return float(max(min(limits), 0))


def share_cores(threads: int | None) -> int:
    """Keeps a command's numerical libraries within the cores, and returns their number. Call it before NumPy loads.

    NumPy, SciPy and CHOLMOD each load a BLAS whose idle threads spin.
    """
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    cores = threads or available_cores()
    for name in (*BLAS_THREADS, "OMP_NUM_THREADS"):
        asked = cores if threads else _setting(name) or _setting("OMP_NUM_THREADS") or cores
        os.environ[name] = str(min(asked, cores))
    return cores


def allowed_threads() -> int:
    """The cores, or the fewer that `share_cores` or the user has left to numerical work."""
    return min(cores := available_cores(), _setting("OMP_NUM_THREADS") or cores)


def _slurm_cores() -> int:
    return _setting("SLURM_CPUS_PER_TASK") or _setting("SLURM_CPUS_ON_NODE")


def _setting(name: str) -> int:
    """0 where it is not set, or is no number."""
    value = os.environ.get(name, "")
    return int(value) if value.isdecimal() else 0


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group, and of each group above it: a batch system sets its limits higher up."""
    memberships = [line.split(":", 2) for line in _lines(OWN_PROCESS / "cgroup") if line.count(":") > 1]
    for mount in map(str.split, _lines(OWN_PROCESS / "mountinfo")):
        if len(mount) < 10 or mount[-3] not in ("cgroup", "cgroup2"):
            continue
        root, place, wanted = Path(mount[3]), Path(mount[4]), "" if mount[-3] == "cgroup2" else controller
        if wanted and wanted not in mount[-1].split(","):
            continue
        for _, controllers, group in memberships:
            if wanted in controllers.split(","):
                below = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
                yield from (place / part for part in (below, *below.parents))


def _lines(path: Path) -> list[str]:
    with contextlib.suppress(OSError):
        return path.read_text(errors="replace").splitlines()
    return []


def _words(path: Path) -> list[str]:
    return " ".join(_lines(path)).split()
