"""Settings that keep the numerical libraries from competing for cores. They act only before those are loaded."""

import os

BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def share_cores(threads: int | None) -> int:
    """Returns the number of cores to use. NumPy, SciPy and CHOLMOD each load a BLAS whose idle threads spin."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
    os.environ.setdefault("OMP_THREAD_LIMIT", "1")
    if threads:
        os.environ.update(dict.fromkeys(BLAS_THREADS, str(threads)))
        return threads
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
