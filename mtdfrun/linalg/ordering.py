"""Chooses an elimination order by its operation count."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from common.arrays import Ints, Mask
from mtdfrun.linalg import symbolic
from mtdfrun.linalg.minimum_degree import minimum_degree

Dissector = Callable[[sparse.csr_array], Ints | None]
QUICK_FROM = 10_000  # equations
WORTH_ORDERING = 30_000  # operations to come for each entry of L; they then take several times as long as ordering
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


@dataclass(frozen=True)
class Hints:
    bundle: Ints  # numbers the equations that are worth keeping together, such as the traits of an animal
    is_hub: Mask  # such as the equations of a much-used sire
    factorizations: float = 1.0  # that are to come


def choose(
    graph: sparse.csr_array, hints: Hints, most_entries: int, dissect: Dissector | None = None, threads: int = 1
) -> Ordering:
    """Leaving the hubs to the end takes a tenth of the time. Others are tried where they could repay theirs."""
    bundles, bundle = np.unique(hints.bundle, return_inverse=True)
    is_hub = np.bincount(bundle, hints.is_hub) > 0

    @cache
    def of_bundles() -> sparse.csr_array:
        if len(bundles) == len(bundle) and (np.diff(bundle) > 0).all():
            return graph
        members = sparse.csr_array((np.ones(len(bundle), bool), (bundle, np.arange(len(bundle)))))
        linked = sparse.tril(members @ graph @ members.T, -1, "csr")
        return (linked + linked.T).tocsr()

    def apart() -> Ordering:
        return evaluate("minimum degree", graph, by_minimum_degree(graph), most_entries)

    def spread(name: str, order: Ints) -> Ordering:
        return evaluate(name, graph, np.argsort(np.argsort(order)[bundle], kind="stable"), most_entries)

    def together() -> Ordering:
        return spread("minimum degree, traits together", by_minimum_degree(of_bundles()))

    def cost(ordering: Ordering) -> tuple[bool, float]:
        return ordering.entries > most_entries, ordering.operations

    orderings = []
    if len(bundle) > QUICK_FROM and is_hub.any():
        is_hub |= _is_crowded(of_bundles())
        orderings = [quick := spread("minimum degree, sires last", _hubs_last(is_hub, of_bundles()))]
        if quick.entries <= most_entries and hints.factorizations * quick.operations < WORTH_ORDERING * quick.entries:
            return quick
        if quick.entries > most_entries and _fills_in(of_bundles(), is_hub, np.bincount(bundle), most_entries):
            return quick
    candidates = [apart, together] if len(bundles) < len(bundle) else [apart]
    with ThreadPoolExecutor(threads) as pool:
        orderings += pool.map(lambda candidate: candidate(), candidates)
    best = min(orderings, key=cost)
    is_costly = best.entries <= most_entries and best.operations > DISSECT_FROM
    if dissect and is_costly and (order := dissect(of_bundles())) is not None:
        best = min(best, spread("nested dissection", order), key=cost)
    return best


def _is_crowded(graph: sparse.csr_array) -> Mask:
    return np.diff(graph.indptr) > 3 * graph.shape[0] ** 0.5


def _hubs_last(is_hub: Mask, graph: sparse.csr_array) -> Ints:
    rest, hubs = np.flatnonzero(~is_hub), np.flatnonzero(is_hub)
    hubs = hubs[np.argsort(_is_crowded(graph)[hubs], kind="stable")]
    return np.concatenate([rest[by_minimum_degree(graph[rest][:, rest])] if len(rest) else rest, hubs])


def _fills_in(graph: sparse.csr_array, is_hub: Mask, weights: Ints, most_entries: int) -> bool:
    """Whether the hubs alone would pass the limit in any order, since the herds link many of their pairs."""
    from scipy.sparse.csgraph import connected_components

    rest, hubs = graph[~is_hub], int(is_hub.sum())
    count, herd = connected_components(rest[:, ~is_hub], directed=False)
    members = sparse.csr_array((np.ones(len(herd), bool), (herd, np.arange(len(herd)))), (count, len(herd)))
    reached = np.diff((members @ rest[:, is_hub]).indptr).astype(float)
    is_dense = np.square(reached[reached < hubs / 2]).sum() > 0.1 * hubs**2
    return bool(is_dense and float(weights[is_hub].sum()) ** 2 / 2 > 0.8 * most_entries)
