"""A one-off factorization by Kachman's rule, of a matrix other than the coefficients."""

import numpy as np
from scipy import sparse

from common.arrays import Ints, Mask
from mtdfrun.linalg import ordering
from mtdfrun.linalg.factor import KachmanFactor, reordered_triangle
from mtdfrun.linalg.memory import too_large


def factor_within(
    matrix: sparse.csr_array, is_sparse: Mask, memory: float, bytes_per_entry: int, rank: Ints | None = None
) -> KachmanFactor:
    """Ready for `pivots`. The rows marked sparse go first, by minimum degree; the rest follow by `rank`."""
    graph, first, rest = ordering.graph_of_matrix(matrix), np.flatnonzero(is_sparse), np.flatnonzero(~is_sparse)
    if len(first):
        first = first[ordering.by_minimum_degree(graph[first][:, first] if len(rest) else graph)]
    order = np.concatenate([first, rest if rank is None else rest[np.argsort(rank[rest], kind="stable")]])
    chosen = ordering.evaluate("", graph, order)
    if bytes_per_entry * chosen.entries > memory:
        raise too_large(bytes_per_entry * chosen.entries, memory)
    return KachmanFactor(reordered_triangle(matrix, chosen.order), chosen)
