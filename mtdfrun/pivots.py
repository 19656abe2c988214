"""A one-off factorization by Kachman's rule, of a matrix other than the coefficients."""

import numpy as np
from scipy import sparse

from mtdfrun.linalg import ordering
from mtdfrun.linalg.factor import KachmanFactor, reordered_triangle
from mtdfrun.memory import TooLarge


def factor_within(matrix: sparse.csr_array, sparse_rows: int, memory: float, bytes_per_entry: int) -> KachmanFactor:
    """Ready for `pivots`. The first `sparse_rows` rows get a minimum degree order; the rest follow as they are."""
    graph, order = ordering.graph_of_matrix(matrix), np.arange(matrix.shape[0])
    if sparse_rows:
        order[:sparse_rows] = ordering.by_minimum_degree(graph[:sparse_rows, :sparse_rows])
    chosen = ordering.evaluate("", graph, order, int(memory / bytes_per_entry))
    if bytes_per_entry * chosen.entries > memory:
        raise TooLarge(bytes_per_entry * chosen.entries, memory)
    return KachmanFactor(reordered_triangle(matrix, chosen.order), chosen)
