"""The operations of `intrinsics` by name, so that only compiling a kernel imports numba."""

from importlib import import_module

from common.kernels.definitions import Deferred


def _intrinsic(name: str) -> Deferred:
    return Deferred(lambda: getattr(import_module("mtdfrun.solvers.pcg.intrinsics"), name))


load, load_by_trait, spread = map(_intrinsic, ("load", "load_by_trait", "spread"))
store, accumulate, prefetch = map(_intrinsic, ("store", "accumulate", "prefetch"))
times_matrix, through_triangle, total_of = map(_intrinsic, ("times_matrix", "through_triangle", "total_of"))
