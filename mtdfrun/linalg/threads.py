"""Keeps BLAS and OpenMP from competing for cores. Each setting lasts for one `with` block."""

import contextlib
import sys
from collections.abc import Iterator
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def blas_threads(most: int) -> contextlib.AbstractContextManager[Any]:
    """Never more than a library was set to use."""
    stack = contextlib.ExitStack()
    for library in _libraries().select(user_api="blas").lib_controllers:
        if (before := library.num_threads) > most:
            stack.callback(library.set_num_threads, before)
            library.set_num_threads(most)
    return stack


@contextlib.contextmanager
def openmp_tamed() -> Iterator[None]:
    """CHOLMOD starts four OpenMP threads for small loops, whatever the number of cores, so those are switched off.

    Not so where BLAS itself runs on OpenMP: OpenBLAS then waits for ever if it gets fewer threads than it asks for.
    """
    libraries = _libraries()
    runtimes = [library.dynlib for library in libraries.select(user_api="openmp").lib_controllers]
    with contextlib.ExitStack() as stack:
        for runtime in (runtime for runtime in runtimes if hasattr(runtime, "omp_get_max_active_levels")):
            levels = runtime.omp_get_max_active_levels()
            if libraries.select(threading_layer="openmp"):
                certain = levels > 0 and not runtime.omp_get_dynamic()
                stack.enter_context(blas_threads(runtime.omp_get_thread_limit() if certain else 1))
            else:
                stack.callback(runtime.omp_set_max_active_levels, levels)
                runtime.omp_set_max_active_levels(0)
        yield


def _libraries() -> ThreadpoolController:
    return _loaded_libraries("sksparse.cholmod" in sys.modules)


@cache
def _loaded_libraries(_with_cholmod: bool) -> ThreadpoolController:
    """Looking is slow, so it is done again only after CHOLMOD has brought its own BLAS."""
    return ThreadpoolController()
