"""Picks the engine."""

from scipy import sparse

from common.arrays import Ints
from common.errors import UserError
from mtdfrun.linalg.factor import Cholesky, KachmanFactor

NOT_LOADABLE = ImportError, ValueError  # ValueError: compiled against another NumPy


def pick_engine(wanted: str) -> type[Cholesky]:
    """`auto` is the built-in engine: benchmarks/engines.py finds no matrix, up to 1e12 operations, where it loses."""
    if wanted != "cholmod":
        return KachmanFactor
    try:
        from mtdfrun.linalg.cholmod import CholmodFactor
    except NOT_LOADABLE as problem:
        raise UserError(
            f"CHOLMOD cannot be loaded ({problem}). Install scikit-sparse, or leave out --engine cholmod."
        ) from None
    return CholmodFactor


def dissected(graph: sparse.csr_array) -> Ints | None:
    """An order by nested dissection, for either engine, where CHOLMOD is installed to find it."""
    try:
        from mtdfrun.linalg.cholmod import by_nested_dissection
    except NOT_LOADABLE:
        return None
    return by_nested_dissection(graph)
