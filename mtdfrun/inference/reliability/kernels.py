"""Gaussian belief propagation. A node holds the effects of one level, and a factor joins the nodes of one family.

Each node has a belief, its precision. A factor takes out what it had told each node, solves its own small
equations exactly, and tells them anew. An item of a factor is a record k, or the Mendelian term of animal ~k.
"""

from typing import NamedTuple

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel

MOST_NODES = 20  # of a factor, unless one record has more


class Items(NamedTuple):
    nodes: Ints  # columns x records; -1 for none
    places: Ints  # columns x traits: the effect within the node; -1 for none
    slope_of: Ints  # each column's row of `slopes`, or -1 if it enters with 1
    slopes: Floats
    pattern: Ints
    precisions: Floats  # patterns x traits x traits
    roots: Floats  # records x traits: of the weights; empty without
    family: Ints  # animals x 3: itself, sire and dam, as nodes; -1 for none
    shares: Floats  # of those three in a Mendelian term
    mendelian: Floats
    genetic: Floats  # the inverse (co)variance matrix


class Factors(NamedTuple):
    items: Ints
    first_item: Ints
    nodes: Ints  # of each, those with fewest items first
    first_node: Ints


@kernel(inline="always")
def _node(items: Items, item: int, k: int) -> int:
    if item < 0:
        return int(items.family[~item, k]) if k < 3 else -1
    return int(items.nodes[k, item]) if k < len(items.nodes) else -1


@kernel()
def group(items: Items, order: Ints, subjects: Ints, families: Ints, count: int) -> Factors:
    """A family shares a factor as far as there is room. One subject's items are parted only if they need it."""
    width = max(len(items.nodes), 3)
    first_item, first_node = np.zeros(len(order) + 1, np.int64), np.zeros(len(order) + 1, np.int64)
    nodes, uses = np.empty(len(order) * width, np.int32), np.zeros(count, np.int32)
    linked, factors, start = np.empty(MOST_NODES + 2 * width, np.int32), 0, 0
    while start < len(order):
        size, stop, whole, size_of_whole = 0, start, start, 0
        while stop < len(order) and families[stop] == families[start]:
            if subjects[stop] != subjects[max(stop - 1, start)]:
                whole, size_of_whole = stop, size
            before = size
            for k in range(width):
                node = _node(items, order[stop], k)
                if node >= 0:
                    linked[size], size = node, size + (uses[node] == 0)
                    uses[node] += 1
            if size > MOST_NODES and stop > start:
                stop, before = (whole, size_of_whole) if whole > start else (stop, before)
                for k in range(before, size):
                    uses[linked[k]] = 0
                size = before
                break
            stop += 1
        at = first_node[factors]
        for k in range(size):
            place = at + k
            while place > at and uses[nodes[place - 1]] > uses[linked[k]]:
                nodes[place], place = nodes[place - 1], place - 1
            nodes[place] = linked[k]
        for k in range(size):
            uses[linked[k]] = 0
        factors, start = factors + 1, stop
        first_item[factors], first_node[factors] = stop, at + size
    return Factors(order, first_item[: factors + 1], nodes[: first_node[factors]].copy(), first_node[: factors + 1])


@kernel(fastmath=True)
def sweep(items: Items, factors: Factors, beliefs: tuple[Floats, Ints, Ints], messages: Floats, forward: bool) -> None:
    """Beliefs are their values, and each node's start and size. They and the messages are packed lower triangles."""
    (values, starts, sizes), most = beliefs, np.diff(factors.first_node).max()
    room, count = most * sizes.max(), len(factors.first_node) - 1
    matrix, small = np.empty((room, room)), np.empty((sizes.max(), sizes.max()))
    linked, at, local = np.empty((most, most), np.bool_), np.zeros(most + 1, np.int64), np.empty(len(sizes), np.uint16)
    below, counts, work = np.empty((most, room), np.uint32), np.empty(most, np.int64), np.empty(room)
    told = 0 if forward else len(messages)
    for step in range(count):
        factor = step if forward else count - 1 - step
        first, size, stored = factors.first_node[factor], 0, 0
        for k in range(first, factors.first_node[factor + 1]):
            node = factors.nodes[k]
            local[node], at[size + 1], stored = size, at[size] + sizes[node], stored + starts[node + 1] - starts[node]
            size += 1
        for i in range(at[size]):
            for j in range(at[size]):
                matrix[i, j] = 0.0
        told -= 0 if forward else stored
        place = told
        for a in range(size):
            offset = starts[factors.nodes[first + a]]
            for b in range(size):
                linked[a, b] = False
            for i in range(at[a], at[a + 1]):
                for j in range(at[a], i + 1):
                    matrix[i, j] = matrix[j, i] = messages[place] = values[offset] - messages[place]
                    offset, place = offset + 1, place + 1
        for k in range(factors.first_item[factor], factors.first_item[factor + 1]):
            _add_item(items, factors.items[k], local, at, matrix, linked)
        _invert_where_linked(matrix, linked, at, size, below, counts, work)
        place = told
        for a in range(size):
            offset, width = starts[factors.nodes[first + a]], at[a + 1] - at[a]
            _invert_block(matrix, at[a], width, small)
            for i in range(width):
                for j in range(i + 1):
                    values[offset], messages[place] = small[i, j], small[i, j] - messages[place]
                    offset, place = offset + 1, place + 1
        told += stored if forward else 0


@kernel(inline="always", fastmath=True)
def _add_item(items: Items, item: int, local: Ints, at: Ints, matrix: Floats, linked: Ints) -> None:
    width = 3 if item < 0 else len(items.nodes)
    for k in range(width):
        for m in range(width):
            node, other = _node(items, item, k), _node(items, item, m)
            if node < 0 or other < 0:
                continue
            linked[local[node], local[other]], row, column = True, at[local[node]], at[local[other]]
            if item < 0:
                weight = items.shares[k] * items.shares[m] / items.mendelian[~item]
                for i in range(len(items.genetic)):
                    for j in range(len(items.genetic)):
                        matrix[row + i, column + j] += weight * items.genetic[i, j]
                continue
            weight = items.slopes[items.slope_of[k], item] if items.slope_of[k] >= 0 else 1.0
            weight *= items.slopes[items.slope_of[m], item] if items.slope_of[m] >= 0 else 1.0
            for i in range(items.places.shape[1]):
                for j in range(items.places.shape[1]):
                    if items.places[k, i] >= 0 and items.places[m, j] >= 0:
                        scale = items.roots[item, i] * items.roots[item, j] if len(items.roots) else 1.0
                        scale *= weight * items.precisions[items.pattern[item], i, j]
                        matrix[row + items.places[k, i], column + items.places[m, j]] += scale


@kernel(inline="always", fastmath=True)
def _invert_where_linked(
    matrix: Floats, linked: Ints, at: Ints, size: int, below: Ints, counts: Ints, work: Floats
) -> None:
    """Inverts by elimination and Takahashi's equations. `below` lists each node's rows and the later linked ones."""
    for a in range(size):
        count = 0
        for b in range(a, size):
            if b == a or linked[a, b]:
                for c in range(b + 1, size if b > a else 0):
                    linked[b, c] |= linked[a, c]
                for i in range(at[b], at[b + 1]):
                    below[a, count], count = i, count + 1
        counts[a] = count
        for k in range(at[a + 1] - at[a]):
            pivot = below[a, k]
            matrix[pivot, pivot] = 1 / max(matrix[pivot, pivot], 1e-12)
            for i in range(k + 1, count):
                row = below[a, i]
                share = matrix[pivot, row] * matrix[pivot, pivot]
                for j in range(i, count):
                    matrix[row, below[a, j]] -= share * matrix[pivot, below[a, j]]
    for a in range(size - 1, -1, -1):
        for k in range(at[a + 1] - at[a] - 1, -1, -1):
            pivot = below[a, k]
            for i in range(k + 1, counts[a]):
                work[i] = matrix[pivot, below[a, i]] * matrix[pivot, pivot]
            for i in range(k + 1, counts[a]):
                row, total = below[a, i], 0.0
                for j in range(k + 1, counts[a]):
                    total += matrix[row, below[a, j]] * work[j]
                matrix[pivot, row] = matrix[row, pivot] = -total
                matrix[pivot, pivot] += total * work[i]


@kernel(inline="always", fastmath=True)
def _invert_block(matrix: Floats, start: int, size: int, out: Floats) -> None:
    """Inverts a block by Gauss-Jordan elimination."""
    for i in range(size):
        for j in range(size):
            out[i, j] = matrix[start + i, start + j]
    for k in range(size):
        reciprocal, out[k, k] = 1 / out[k, k], 1.0
        for j in range(size):
            out[k, j] *= reciprocal
        for i in range(size):
            if i != k:
                share, out[i, k] = out[i, k], 0.0
                for j in range(size):
                    out[i, j] -= share * out[k, j]


@kernel(fastmath=True)
def inverses(triangles: Floats, size: int) -> Floats:
    result, whole = np.empty((len(triangles), size, size)), np.empty((size, size))
    for level in range(len(triangles)):
        for i in range(size):
            for j in range(i + 1):
                whole[i, j] = whole[j, i] = triangles[level, i * (i + 1) // 2 + j]
        _invert_block(whole, 0, size, result[level])
    return result


@kernel()
def as_if_unrelated(order: Ints, family: Ints, shares: Floats, mendelian: Floats) -> Floats:
    """The diagonal of A if no mates were related, which is what the propagation assumes."""
    variances = mendelian.copy()
    for animal in order:
        for k in (1, 2):
            if family[animal, k] >= 0:
                variances[animal] += shares[k] ** 2 * variances[family[animal, k]]
    return variances


@kernel()
def start_messages(factors: Factors, values: Floats, starts: Ints, messages: Floats) -> None:
    """Before any data, an animal has its whole belief from the factor of its Mendelian term."""
    told = 0
    for factor in range(len(factors.first_node) - 1):
        for node in factors.nodes[factors.first_node[factor] : factors.first_node[factor + 1]]:
            length = starts[node + 1] - starts[node]
            for k in range(factors.first_item[factor], factors.first_item[factor + 1]):
                for place in range(length if ~factors.items[k] == node else 0):
                    messages[told + place] = values[starts[node] + place]
            told += length
