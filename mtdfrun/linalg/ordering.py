"""Chooses an elimination order by its operation count."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from common.arrays import Ints
from mtdfrun.linalg import symbolic
from mtdfrun.linalg.minimum_degree import minimum_degree

Orderer = Callable[[sparse.csr_array], Ints]
DISSECT_FROM = 2e11  # operations at which a better order could repay the time that nested dissection takes


@dataclass(frozen=True)
class Ordering:
    """A postordered elimination order, with the parent and the number of entries of each column of L."""

    name: str
    order: Ints
    parent: Ints
    counts: Ints

    @property
    def entries(self) -> int:
        return int(self.counts.sum(dtype=np.int64))

    @property
    def operations(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())


def graph_of(rows: Ints, columns: Ints, size: int) -> sparse.csr_array:
    """The symmetric graph, without the diagonal, of the elements of a triangle."""
    off = rows != columns
    half = sparse.csr_array((np.ones(np.count_nonzero(off), bool), (rows[off], columns[off])), (size, size))
    return (half + half.T).tocsr()


def graph_of_matrix(matrix: sparse.sparray) -> sparse.csr_array:
    rows, columns = matrix.nonzero()
    return graph_of(rows, columns, matrix.shape[0])


def by_minimum_degree(graph: sparse.csr_array) -> Ints:
    return minimum_degree(graph.indptr.astype(np.int64), graph.indices.astype(np.int32))


def evaluate(name: str, graph: sparse.csr_array, order: Ints, most_entries: int) -> Ordering:
    """Counting stops beyond `most_entries`, and the result then serves only to show that it is too large."""
    indptr, indices = graph.indptr.astype(np.int64), graph.indices.astype(np.int32, copy=False)
    parent, counts = symbolic.tree_and_counts(indptr, indices, order.astype(np.int32), most_entries)
    place = symbolic.postorder(parent, np.argsort(counts, kind="stable"))
    moved = np.empty_like(place)
    moved[place] = np.arange(len(place))
    return Ordering(name, order[moved], np.where(parent >= 0, place[parent], -1)[moved].astype(np.int32), counts[moved])


def ending_in(
    last: Ints, graph: sparse.csr_array, start: Callable[[sparse.csr_array, Ints], Ordering], most_entries: int
) -> Ordering:
    """`start` orders the graph of the others. The first of `last` is linked to all of it, which keeps it last."""
    others = np.setdiff1d(np.arange(graph.shape[0]), last)
    first = start(graph[others][:, others], others) if len(others) else None
    order = np.concatenate([others[first.order] if first else others, last])
    return evaluate(f"{first.name if first else 'as given'}, dense block last", graph, order, most_entries)


def choose(
    graph: sparse.csr_array, bundle: Ints, most_entries: int, dissect: Orderer | None = None, threads: int = 1
) -> Ordering:
    """`bundle` numbers the equations that are worth keeping together, such as the traits of an animal."""
    bundles, bundle = np.unique(bundle, return_inverse=True)

    def apart() -> Ordering:
        return evaluate("minimum degree", graph, by_minimum_degree(graph), most_entries)

    def together(name: str = "minimum degree, traits together", orderer: Orderer = by_minimum_degree) -> Ordering:
        lower = sparse.tril(graph, format="coo")
        order = orderer(graph_of(bundle[lower.row], bundle[lower.col], len(bundles)))
        return evaluate(name, graph, np.argsort(np.argsort(order)[bundle], kind="stable"), most_entries)

    def cost(one: Ordering) -> tuple[bool, float]:
        return one.entries > most_entries, one.operations

    if len(bundles) == len(bundle):
        best = apart()
    else:
        with ThreadPoolExecutor(threads) as pool:
            best = min(pool.map(lambda candidate: candidate(), (apart, together)), key=cost)
    if dissect and best.entries <= most_entries and best.operations > DISSECT_FROM:
        best = min(best, together("nested dissection", dissect), key=cost)
    return best
