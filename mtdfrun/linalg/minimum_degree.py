"""Approximate minimum degree ordering.

An eliminated node becomes a clique of its neighbours. A node's list holds first the cliques it is
in, then the neighbours that no clique covers. Nodes with the same list are merged, and weigh more.
"""

import numpy as np

from common.arrays import Ints
from common.kernels.compiling import kernel


@kernel(inline="always")
def _enqueue(head: Ints, after: Ints, before: Ints, node: int, degree: int) -> None:
    after[node], before[node] = head[degree], -1
    if head[degree] >= 0:
        before[head[degree]] = node
    head[degree] = node


@kernel(inline="always")
def _dequeue(head: Ints, after: Ints, before: Ints, node: int, degree: int) -> None:
    if after[node] >= 0:
        before[after[node]] = before[node]
    if before[node] >= 0:
        after[before[node]] = after[node]
    else:
        head[degree] = after[node]


@kernel()
def _emit(node: int, merged: Ints, order: Ints, done: int) -> int:
    """Append a node and those merged into it."""
    while node >= 0:
        order[done] = node
        done, node = done + 1, merged[node]
    return done


@kernel()
def _compact(pool: Ints, begin: Ints, end: Ints, clique_weight: Ints, room: int) -> tuple[Ints, int]:
    """A new pool with only the live cliques, and the length in use."""
    live = 0
    for clique in range(len(begin)):
        live += (end[clique] - begin[clique]) * (clique_weight[clique] > 0)
    fresh, used = np.empty(max(len(pool), 2 * (live + room)), np.int32), 0
    for clique in range(len(begin)):
        if clique_weight[clique] > 0:
            first = used
            for k in range(begin[clique], end[clique]):
                fresh[used] = pool[k]
                used += 1
            begin[clique], end[clique] = first, used
    return fresh, used


@kernel()
def _merge_twins(
    members: Ints, graph: tuple[Ints, ...], weight: Ints, table: tuple[Ints, ...], twins: tuple[Ints, ...]
) -> None:
    """Merge members whose lists are equal. `bucket` and `seen` come in, and are left, at -1."""
    start, lists, length, cliques = graph
    digest, bucket, chain, seen = table
    merged, last_merged = twins
    for node in members:
        if weight[node] > 0:
            chain[node], bucket[digest[node]] = bucket[digest[node]], node
    for member in members:
        node = bucket[digest[member]]
        bucket[digest[member]] = -1
        while node >= 0 and chain[node] >= 0:
            for k in range(start[node], start[node] + length[node]):
                seen[lists[k]] = node
            previous, other = node, chain[node]
            while other >= 0:
                same = length[other] == length[node] and cliques[other] == cliques[node]
                k = start[other]
                while same and k < start[other] + length[other]:
                    same, k = seen[lists[k]] == node, k + 1
                if same:
                    weight[node], weight[other] = weight[node] + weight[other], 0
                    merged[last_merged[node]], last_merged[node] = other, last_merged[other]
                    chain[previous] = chain[other]
                else:
                    previous = other
                other = chain[other]
            for k in range(start[node], start[node] + length[node]):
                seen[lists[k]] = -1
            node = chain[node]


@kernel()
def minimum_degree(start: Ints, lists: Ints) -> Ints:
    """An elimination order for a graph in compressed form without its diagonal. `lists` is used up."""
    n = len(start) - 1
    unset = np.full((10, n + 1), -1, np.int32)
    head, after, before, merged, in_pivot = unset[0], unset[1], unset[2], unset[3], unset[4]
    counted, bucket, chain, seen, order = unset[5], unset[6], unset[7], unset[8], unset[9]
    zero = np.zeros((8, n), np.int32)
    length, cliques, weight, degree, clique_weight = zero[0], zero[1], zero[2], zero[3], zero[4]
    outside, digest, last_merged = zero[5], zero[6], zero[7]
    begin, end = np.zeros(n, np.int64), np.zeros(n, np.int64)
    pool, used = np.empty(len(lists) + n, np.int32), 0

    sparse_nodes = n
    for node in range(n):
        length[node] = degree[node] = start[node + 1] - start[node]
        last_merged[node] = node
        if degree[node] > max(200.0, 3 * np.sqrt(n)):  # dense rows, such as groups, would be scanned at every step
            sparse_nodes -= 1
            order[sparse_nodes] = node
        else:
            weight[node] = 1
            _enqueue(head, after, before, node, degree[node])

    done = lowest = 0
    while done < sparse_nodes:
        while head[lowest] < 0:
            lowest += 1
        pivot = head[lowest]
        _dequeue(head, after, before, pivot, lowest)
        done, weight[pivot] = _emit(pivot, merged, order, done), 0
        if used + lowest > len(pool):
            pool, used = _compact(pool, begin, end, clique_weight, lowest)

        first, total = used, 0
        for k in range(length[pivot]):
            entry, is_clique = lists[start[pivot] + k], k < cliques[pivot]
            count = (end[entry] - begin[entry]) * (clique_weight[entry] > 0) if is_clique else 1
            for j in range(count):
                node = pool[begin[entry] + j] if is_clique else entry
                if weight[node] > 0 and in_pivot[node] != pivot:
                    in_pivot[node], pool[used] = pivot, node
                    used, total = used + 1, total + weight[node]
                    _dequeue(head, after, before, node, degree[node])
            if is_clique:
                clique_weight[entry] = 0
        members = pool[first:used]

        for node in members:  # the weight of each other clique that lies outside the new one
            for k in range(start[node], start[node] + cliques[node]):
                clique = lists[k]
                if counted[clique] != pivot:
                    counted[clique], outside[clique] = pivot, clique_weight[clique]
                outside[clique] -= weight[node]

        for node in members:
            base = kept = start[node]
            reach = checksum = 0
            for k in range(base, base + cliques[node]):
                clique = lists[k]
                if outside[clique] > 0:
                    lists[kept] = clique
                    kept, reach, checksum = kept + 1, reach + outside[clique], checksum + clique
                else:
                    clique_weight[clique] = 0
            first_neighbour = kept
            for k in range(base + cliques[node], base + length[node]):
                other = lists[k]
                if weight[other] > 0 and in_pivot[other] != pivot:
                    lists[kept] = other
                    kept, reach, checksum = kept + 1, reach + weight[other], checksum + other
            if reach == 0:  # nothing but the new clique: eliminating it now costs no fill
                total -= weight[node]
                done, weight[node] = _emit(node, merged, order, done), 0
            else:
                lists[kept] = lists[first_neighbour]
                lists[first_neighbour] = lists[base]
                lists[base] = pivot
                length[node], cliques[node] = kept - base + 1, first_neighbour - base + 1
                degree[node], digest[node] = min(degree[node], reach), checksum % n
        graph, table = (start, lists, length, cliques), (digest, bucket, chain, seen)
        _merge_twins(members, graph, weight, table, (merged, last_merged))

        used = first
        for node in members:
            if weight[node] > 0:
                degree[node] = min(degree[node] + total, sparse_nodes - done) - weight[node]
                _enqueue(head, after, before, node, degree[node])
                lowest = min(lowest, degree[node])
                pool[used] = node
                used += 1
        begin[pivot], end[pivot], clique_weight[pivot] = first, used, total
    return order[:n].copy()
