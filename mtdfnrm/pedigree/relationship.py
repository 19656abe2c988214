"""Inbreeding, Mendelian variances and Henderson's rules for A-inverse, with Westell's for groups."""

from collections.abc import Callable

import numpy as np

from common.arrays import Floats, Ints
from common.errors import UserError
from common.structure import Parents, Structure, Triangle
from mtdfnrm.pedigree import kernels
from mtdfnrm.pedigree.recoding import Pedigree

SMALLEST_MENDELIAN_VARIANCE = 1e-10
DEEP, WIDEST_TABLE = 100, 8000  # generations; animals with offspring to come
LONG, STAGES = 100_000, 20  # animals from which progress is shown, and how often
Progress = Callable[[str], None]


def additive_relationships(
    pedigree: Pedigree, with_inbreeding: bool = True, progress: Progress = lambda _: None
) -> Structure:
    parents = trace_parents(pedigree, with_inbreeding, progress)
    log_det = float(np.log(parents.mendelian[parents.groups :]).sum())
    return Structure("the pedigree", pedigree.animals, a_inverse(parents), log_det, 1 + parents.inbreeding, parents)


def trace_parents(pedigree: Pedigree, with_inbreeding: bool = True, progress: Progress = lambda _: None) -> Parents:
    """var(m) = 1 - (1 + F_sire) / 4 - share^2 (1 + F_dam), without the term of an unknown parent or a group."""
    groups, share = pedigree.groups, 0.25 if pedigree.maternal_grandsire else 0.5
    sire, dam = (np.where(parent >= groups, parent, -1) for parent in (pedigree.sire, pedigree.dam))
    inbreeding = (
        _inbreeding(sire, dam, pedigree.generation, share, progress) if with_inbreeding else np.zeros(len(sire))
    )
    mendelian = 1 - (sire >= 0) * (1 + inbreeding[sire]) / 4 - (dam >= 0) * share**2 * (1 + inbreeding[dam])
    if mendelian.min() < SMALLEST_MENDELIAN_VARIANCE:
        raise UserError(
            f"both parents of {pedigree.animals[int(mendelian.argmin())]} are completely inbred, so A has no usable "
            "inverse. Give the later generations of a pure line one ID."
        )
    return Parents(pedigree.sire, pedigree.dam, share, groups, pedigree.generation, inbreeding, mendelian)


def _inbreeding(sire: Ints, dam: Ints, generation: Ints, share: float, progress: Progress) -> Floats:
    """Colleau's method visits all ancestors for each sire, so a deep and narrow pedigree is done by a table."""
    order = np.argsort(generation, kind="stable")
    place = np.zeros(len(order) + 1, np.int32)  # the last entry serves parent -1
    place[order] = np.arange(1, len(order) + 1)
    parents = np.zeros((len(order) + 1, 2), np.int32)
    parents[1:, 0], parents[1:, 1] = place[sire[order]], place[dam[order]]
    coefficient = np.zeros(len(parents))
    if generation.max() > DEEP:
        width = kernels.inbreeding_by_table(parents, share, np.zeros((0, 0)), coefficient)
        if width <= min(WIDEST_TABLE, len(np.unique(sire))):
            kernels.inbreeding_by_table(parents, share, np.zeros((width, width)), coefficient)
            return coefficient[place[:-1]]
    offspring = np.flatnonzero(parents.all(axis=1))
    offspring = offspring[np.argsort(parents[offspring, 0], kind="stable")]
    for some in np.array_split(offspring, STAGES if len(offspring) > LONG else 1):
        kernels.inbreeding(parents, some, share, coefficient)
        progress(f"inbreeding: generation {generation[order[some[-1] - 1]] if len(some) else 0} of {generation.max()}")
    return coefficient[place[:-1]]


def a_inverse(parents: Parents) -> Triangle:
    """The sum over animals of w w' / var(m), where w is 1 for the animal and minus the share for each parent."""
    size = len(parents.sire)
    animal = np.arange(parents.groups, size)
    precision = 1 / parents.mendelian[animal]
    members = [(animal, 1.0), (parents.sire[animal], -0.5), (parents.dam[animal], -parents.dam_share)]
    diagonal = np.zeros(size)
    keys, values = [], []
    for k, (one, weight) in enumerate(members):
        diagonal += np.bincount(one[one >= 0], weight**2 * precision[one >= 0], size)
        for other, other_weight in members[:k]:
            known = (one >= 0) & (other >= 0)
            row, column = np.maximum(one, other)[known].astype(np.int64), np.minimum(one, other)[known]
            keys.append(row * size + column)
            values.append(weight * other_weight * precision[known] * (1 + (row == column)))
    positions, which = np.unique(np.concatenate([*keys, np.arange(size) * (size + 1)]), return_inverse=True)
    summed = np.bincount(which, np.concatenate([*values, diagonal]))
    return Triangle(positions // size, positions % size, summed)


def elements_before_summing(parents: Parents) -> int:
    """The manual's count: a diagonal for each animal, and one element for each pair among it and its parents."""
    known = (parents.sire >= 0).astype(int) + (parents.dam >= 0)
    return len(known) + int((known * (known + 1) // 2).sum())
