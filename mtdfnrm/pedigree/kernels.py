"""Compiled loops over a pedigree. Parents are rows of the same arrays, and -1 where unknown."""

import numpy as np

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel


@kernel()
def generations(sire: Ints, dam: Ints) -> Ints:
    """The longest path to a founder; -1 for an animal in a loop or descended from one."""
    unseen, open_or_looped = -2, -1
    generation = np.full(len(sire), unseen, np.int32)
    stack = np.empty(len(sire), np.int32)
    for root in range(len(sire)):
        if generation[root] != unseen:
            continue
        top = 0
        stack[0], generation[root] = root, open_or_looped
        while top >= 0:
            animal = stack[top]
            deepest, looped, waiting = -1, False, -1
            for parent in (sire[animal], dam[animal]):
                if parent >= 0:
                    if generation[parent] == unseen:
                        waiting = parent
                    looped |= generation[parent] == open_or_looped
                    deepest = max(deepest, generation[parent])
            if waiting >= 0:
                top += 1
                stack[top], generation[waiting] = waiting, open_or_looped
            else:
                generation[animal] = open_or_looped if looped else deepest + 1
                top -= 1
    return generation


@kernel()
def _list_ancestors(root: int, parents: Ints, mark: Ints, stamp: int, listed: Ints, count: int, stack: Ints) -> int:
    """Append `root` and its unmarked ancestors to `listed`, parents first; returns the new count."""
    if mark[root] == stamp:
        return count
    top = 0
    stack[0] = root
    while top >= 0:
        animal = stack[top]
        sire, dam = parents[animal, 0], parents[animal, 1]
        if mark[sire] != stamp:
            top += 1
            stack[top] = sire
        elif mark[dam] != stamp:
            top += 1
            stack[top] = dam
        else:
            mark[animal], listed[count] = stamp, animal
            count += 1
            top -= 1
    return count


@kernel()
def inbreeding(parents: Ints, offspring: Ints, dam_share: float, of_founders: Floats, coefficient: Floats) -> None:
    """Computes F by Colleau's (2002) indirect method, for each sire over the ancestors of him and his mates.

    Row 0 of `parents` is the unknown parent. `offspring` lists the animals with both parents known,
    grouped by sire, with every sire after his own ancestors. A sire's column of A is T D T' e: the
    shares of his genes are passed up to his ancestors, weighted, and passed down again.
    `coefficient` has those of the offspring of earlier sires, and these are added to it. `of_founders` is the
    variance that each animal inherits from metafounders among its parents.
    """
    size = len(parents)
    column = np.zeros(size)
    mark = np.full(size, -1, np.int32)
    listed, stack = np.empty(size, np.int32), np.empty(size, np.int32)
    first = 0
    while first < len(offspring):
        sire = parents[offspring[first], 0]
        mark[0] = sire
        count = _list_ancestors(sire, parents, mark, sire, listed, 0, stack)
        column[sire] = 1.0
        for k in range(count - 1, -1, -1):
            animal = listed[k]
            father, mother = parents[animal, 0], parents[animal, 1]
            column[father] += 0.5 * column[animal]
            column[mother] += dam_share * column[animal]
            inherited = 0.25 * (1 + coefficient[father]) * (father > 0) + of_founders[animal]
            column[animal] *= 1 - inherited - dam_share**2 * (1 + coefficient[mother]) * (mother > 0)
        column[0] = 0.0
        last = first
        while last < len(offspring) and parents[offspring[last], 0] == sire:
            count = _list_ancestors(parents[offspring[last], 1], parents, mark, sire, listed, count, stack)
            last += 1
        for animal in listed[:count]:
            column[animal] += 0.5 * column[parents[animal, 0]] + dam_share * column[parents[animal, 1]]
        for animal in offspring[first:last]:
            coefficient[animal] += dam_share * column[parents[animal, 1]]
        for animal in listed[:count]:
            column[animal] = 0.0
        first = last


@kernel()
def inbreeding_by_table(parents: Ints, dam_share: float, table: Floats, coefficient: Floats) -> int:
    """F by the tabular method, with a row of A only for the animals that have offspring still to come.

    `parents` is as above, and in order. Returns the most rows in use at once; an empty table only counts them.
    """
    size, width = len(parents), len(table)
    waiting = np.zeros(size, np.int32)
    for animal in range(1, size):
        waiting[parents[animal, 0]] += 1
        waiting[parents[animal, 1]] += 1
    row_of, spare = np.zeros(size, np.int32), np.empty(size, np.int32)  # row 0 is the unknown parent's, of zeros
    used, free = 1, 0
    for animal in range(1, size):
        sire, dam = parents[animal, 0], parents[animal, 1]
        if sire == 0 and dam == 0:
            continue  # a founder gets its row with its first offspring
        for relative in (sire, dam, np.int32(animal)):
            if relative == 0 or row_of[relative] > 0:
                continue
            father, mother = row_of[parents[relative, 0]], row_of[parents[relative, 1]]
            if width:
                coefficient[relative] = dam_share * table[father, mother]
            if waiting[relative] > 0:
                free -= 1
                row = row_of[relative] = spare[free] if free >= 0 else used
                used, free = used + (free < 0), max(free, 0)
                for other in range(1, min(used, width)):
                    table[row, other] = table[other, row] = (
                        0.5 * table[father, other] + dam_share * table[mother, other]
                    )
                if width:
                    table[row, row] = 1 + coefficient[relative]
        for parent in (sire, dam):
            waiting[parent] -= 1
            if parent > 0 and waiting[parent] == 0:
                spare[free] = row_of[parent]
                free += 1
    return used


@kernel()
def complete_generations(order: Ints, sire: Ints, dam: Ints) -> Floats:
    """The sum of 1/2^n over all known ancestors, n generations back. `order` has parents first."""
    generations = np.zeros(len(order))
    for animal in order:
        for parent in (sire[animal], dam[animal]):
            if parent >= 0:
                generations[animal] += (1 + generations[parent]) / 2
    return generations
