"""Products with a structure of which only the inverse is known."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from common.arrays import Floats, Ints

Solver = Callable[[Floats], Floats]
_LAST: "WeakKeyDictionary[object, tuple[bytes, Solver]]" = WeakKeyDictionary()


def solve(
    owner: object, key: bytes, matrix: Callable[[], sparse.csr_array], block: tuple[Ints, Floats] | None, sides: Floats
) -> Floats:
    """Solves with a sparse matrix plus a dense block on some levels. Its owner's last factorization is kept."""
    if owner not in _LAST or _LAST[owner][0] != key:
        _LAST[owner] = key, sparse_solver(matrix()) if block is None else _with_block(matrix(), *block)
    return _LAST[owner][1](sides)


def sparse_solver(matrix: sparse.csr_array) -> Solver:
    if matrix.shape[0] == 0:
        return lambda sides: sides
    factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    return factor.solve  # type: ignore[no-any-return]


def _with_block(matrix: sparse.csr_array, levels: Ints, block: Floats) -> Solver:
    """Absorbs the other levels into the dense block."""
    others = np.setdiff1d(np.arange(matrix.shape[0]), levels)
    of_others, across = sparse_solver(matrix[others][:, others]), matrix[others][:, levels].tocsc()
    absorbed = block + matrix[levels][:, levels].toarray()
    for start in range(0, len(levels), 256):
        absorbed[:, start : start + 256] -= across.T @ of_others(across[:, start : start + 256].toarray())
    root = cho_factor(absorbed, overwrite_a=True)

    def solver(sides: Floats) -> Floats:
        solution = np.empty(sides.shape)
        solution[levels] = cho_solve(root, sides[levels] - across.T @ of_others(sides[others]))
        solution[others] = of_others(sides[others] - across @ solution[levels])
        return solution

    return solver
