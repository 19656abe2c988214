"""Picks the engine."""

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
