"""Picks the engine."""

from dataclasses import dataclass

from common.errors import UserError
from mtdfrun.linalg.factor import Factor, KachmanFactor
from mtdfrun.linalg.ordering import Orderer


@dataclass(frozen=True)
class Engine:
    factor: type[Factor]
    threads: int
    dissect: Orderer | None = None


def pick_engine(wanted: str = "auto", threads: int = 1) -> Engine:
    if wanted != "kachman":
        try:
            from mtdfrun.linalg.cholmod import CholmodFactor, by_nested_dissection

            return Engine(CholmodFactor, threads, by_nested_dissection)
        except (ImportError, ValueError) as problem:  # ValueError: compiled against another NumPy
            if wanted == "cholmod":
                raise UserError(
                    f"CHOLMOD cannot be loaded ({problem}). Install scikit-sparse, or leave out --engine cholmod."
                ) from None
    return Engine(KachmanFactor, threads)
