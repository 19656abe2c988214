"""Nested dissection by METIS (Karypis and Kumar 1998), of the part of a graph that has small separators.

Sires that serve everywhere would be in every separator, so they are taken out and put last. What is left falls apart
into herds. Levels with few links, such as permanent effects and young animals, are eliminated first, which halves the
time that METIS takes.
"""

import numpy as np
from scipy import sparse

from common.arrays import Ints, Mask

FEW_ENTRIES = 10  # in a column of L


def dissected(graph: sparse.csr_array, is_hub: Mask, order: Ints, parent: Ints, counts: Ints) -> Ints:
    """Improves on an order, which comes with its elimination tree and column counts."""
    is_early = _in_light_subtrees(parent, (counts <= FEW_ENTRIES) & ~is_hub[order])
    early, middle = order[is_early], np.sort(order[~is_early & ~is_hub[order]])
    return np.concatenate([early, middle[by_metis(_after(early, middle, graph))], order[is_hub[order]]])


def by_metis(graph: sparse.csr_array) -> Ints:
    import pymetis

    if graph.nnz == 0:
        return np.arange(graph.shape[0])
    index = pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(index), graph.indices.astype(index))
    return np.asarray(pymetis.nested_dissection(adjacency)[0], np.int64)


def _in_light_subtrees(parent: Ints, is_light: Mask) -> Mask:
    """Marks the light columns whose descendants are all light."""
    is_light, above = np.append(is_light, False), parent[~is_light]
    while len(above := above[is_light[above]]):
        is_light[above], above = False, parent[np.unique(above)]
    return is_light[:-1]


def _after(early: Ints, others: Ints, graph: sparse.csr_array) -> sparse.csr_array:
    """Returns the graph of the others after the early ones, each connected set of which leaves a clique."""
    reached = reached_by_components(graph, early, others)
    half = sparse.tril(graph[others][:, others] + reached.T @ reached, -1, "csr")
    return (half + half.T).tocsr()


def reached_by_components(graph: sparse.csr_array, inside: Ints | Mask, outside: Ints | Mask) -> sparse.csr_array:
    """Returns a row for each connected set of the vertices inside, which marks its neighbours among those outside."""
    from scipy.sparse.csgraph import connected_components

    rows = graph[inside]
    (count, component), size = connected_components(rows[:, inside], directed=False), rows.shape[0]
    return sparse.csr_array((np.ones(size, bool), (component, np.arange(size))), (count, size)) @ rows[:, outside]
