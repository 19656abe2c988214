"""The shape of a Cholesky factor: elimination tree, column counts and supernodes."""

from typing import NamedTuple

import numpy as np

from common.arrays import Ints
from common.kernels.compiling import kernel

WIDEST_SUPERNODE = 192  # wide enough for BLAS to run at full speed, narrow enough to waste little above the diagonal


class Supernodes(NamedTuple):
    """Runs of columns with the same rows. Each is stored as one dense column-major panel, its own columns on top."""

    first_column: Ints
    first_row: Ints  # into `rows`
    first_value: Ints  # into the panels
    rows: Ints
    of_column: Ints


@kernel()
def elimination_tree(indptr: Ints, indices: Ints, order: Ints, place: Ints) -> Ints:
    """Returns the parent of each column of L, for a symmetric graph, by Liu's (1986) compression of paths."""
    parent, highest = np.full(len(order), -1, np.int32), np.full(len(order), -1, np.int32)
    for row in range(len(order)):
        for k in range(indptr[order[row]], indptr[order[row] + 1]):
            column = place[indices[k]]
            while 0 <= column < row:
                above, highest[column] = highest[column], row
                if above < 0:
                    parent[column] = row
                column = above
    return parent


@kernel()
def _root(merged: Ints, member: int) -> int:
    while merged[member] != member:
        merged[member] = merged[merged[member]]
        member = merged[member]
    return member


@kernel()
def column_counts(indptr: Ints, indices: Ints, order: Ints, place: Ints, parent: Ints) -> Ints:
    """Counts the entries of each column of L in nearly linear time (Gilbert, Ng and Peyton 1994).

    The order must be a postorder. Each row of L is a subtree, which adds one at each of its leaves, and takes one off
    where the paths of two consecutive leaves meet and above its root. A count is the sum over a column's descendants.
    """
    size = len(order)
    first_descendant, merged = np.arange(size), np.arange(size)
    last_seen, last_leaf = np.full(size, -1, np.int32), np.full(size, -1, np.int32)
    counts = np.zeros(size, np.int32)
    for column in range(size):
        counts[column] += first_descendant[column] == column
        for k in range(indptr[order[column]], indptr[order[column] + 1]):
            row = place[indices[k]]
            if row <= column:
                continue
            if last_seen[row] < first_descendant[column]:
                counts[column] += 1
                if last_leaf[row] >= 0:
                    counts[_root(merged, last_leaf[row])] -= 1
                last_leaf[row] = column
            last_seen[row] = column
        above = parent[column]
        if above >= 0:
            counts[above] -= 1
            merged[column], first_descendant[above] = above, min(first_descendant[above], first_descendant[column])
    for column in range(size):
        if parent[column] >= 0:
            counts[parent[column]] += counts[column]
    return counts


@kernel()
def postorder(parent: Ints, by_count: Ints) -> Ints:
    """The new place of each column: subtrees stay together, and the fullest child comes right before its parent."""
    n = len(parent)
    size, offset, taken = np.ones(n + 1, np.int32), np.zeros(n, np.int32), np.zeros(n + 1, np.int32)
    for column in range(n):
        size[parent[column]] += size[column]  # roots add to the spare last entry
    for column in by_count:
        offset[column] = taken[parent[column]]
        taken[parent[column]] += size[column]
    place = np.empty(n, np.int32)
    for column in range(n - 1, -1, -1):
        if parent[column] >= 0:
            offset[column] += offset[parent[column]]
        place[column] = offset[column] + size[column] - 1
    return place


@kernel()
def _partition(parent: Ints, counts: Ints) -> Ints:
    """The supernode of each column. A few explicit zeros are worth a wider panel."""
    of_column = np.zeros(len(parent), np.int32)
    width, entries = 0, 0
    for column in range(len(parent)):
        if column > 0:
            stored = (width + 1) * width // 2 + (width + 1) * counts[column]
            padding = 1 - (entries + counts[column]) / stored
            fits = counts[column] == counts[column - 1] - 1 or padding < (0.3 if width < 16 else 0.1)
            joins = parent[column - 1] == column and fits and width < WIDEST_SUPERNODE
            of_column[column] = of_column[column - 1] + (not joins)
            if not joins:
                width, entries = 0, 0
        width, entries = width + 1, entries + counts[column]
    return of_column


@kernel()
def _fill_rows(indptr: Ints, indices: Ints, parent: Ints, nodes: Supernodes) -> None:
    """Row by row, so that each supernode's rows come out sorted. The matrix is the lower triangle by rows."""
    filled, visited = nodes.first_row[:-1].copy(), np.full(len(nodes.first_row), -1, np.int32)
    for row in range(len(parent)):
        holder = nodes.of_column[row]
        nodes.rows[filled[holder]], visited[holder] = row, row
        filled[holder] += 1
        for k in range(indptr[row], indptr[row + 1]):
            node = nodes.of_column[indices[k]]
            while visited[node] != row:
                nodes.rows[filled[node]], visited[node] = row, row
                filled[node] += 1
                node = nodes.of_column[parent[nodes.first_column[node + 1] - 1]]


def find_supernodes(row_indptr: Ints, row_indices: Ints, parent: Ints, counts: Ints) -> Supernodes:
    of_column = _partition(parent, counts)
    first_column = np.append(np.flatnonzero(np.diff(of_column, prepend=-1)), len(parent))
    widths = np.diff(first_column)
    heights = widths + counts[first_column[1:] - 1] - 1
    first_row, first_value = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    nodes = Supernodes(first_column, first_row, first_value, np.empty(first_row[-1], np.int32), of_column)
    _fill_rows(row_indptr, row_indices, parent, nodes)
    return nodes


@kernel(inline="always")
def extent(first_column: Ints, first_row: Ints, node: int) -> tuple[int, int]:
    """The width and height of a panel."""
    return first_column[node + 1] - first_column[node], first_row[node + 1] - first_row[node]


@kernel(inline="always")
def count_below(rows: Ints, start: int, stop: int, limit: int) -> int:
    """How many of the sorted rows[start:stop] are below the limit."""
    end = start
    while end < stop and rows[end] < limit:
        end += 1
    return end - start


@kernel(inline="always")
def locate(rows: Ints, start: int, stop: int, target_start: int, target_stop: int, places: Ints) -> None:
    """The places of rows[start:stop] among rows[target_start:target_stop], which hold them all, both sorted."""
    low, previous = target_start, rows[target_start]
    for k in range(start, stop):
        row = rows[k]
        high = min(low + row - previous, target_stop - 1)  # exact where the target has no gaps
        if rows[high] != row:
            while low < high:
                middle = (low + high) >> 1
                if rows[middle] < row:
                    low = middle + 1
                else:
                    high = middle
        places[k - start], low, previous = high - target_start, high, row


@kernel()
def panel_slots(indptr: Ints, indices: Ints, nodes: Supernodes) -> Ints:
    """Finds where each element of a lower triangle, stored by columns, lies in the panels."""
    slots, place = np.empty(len(indices), np.int64), np.empty(len(nodes.of_column), np.int32)
    for node in range(len(nodes.first_column) - 1):
        width, height = extent(nodes.first_column, nodes.first_row, node)
        for k in range(height):
            place[nodes.rows[nodes.first_row[node] + k]] = k
        for j in range(width):
            column = nodes.first_column[node] + j
            for k in range(indptr[column], indptr[column + 1]):
                slots[k] = nodes.first_value[node] + j * height + place[indices[k]]
    return slots
