"""How much two rows of a matrix add to the variance of one record: the mean of z'Kz over the records."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from common.arrays import Floats, Ints
from common.design import Design
from common.terms.effects import Classes, Effect
from common.terms.roles import GeneticRole, relationship
from mtdfprep.genetic_terms import Kin

MOST_PAIRS = 1_000_000  # of levels; beyond it evenly spaced records stand for all


def overlap_of(design: Design, effects: Sequence[Effect], pedigree: Kin | None) -> Floats:
    """Leaves inbreeding and the effects' coefficients aside. Without a pedigree, distinct levels are unrelated."""

    @cache
    def in_pedigree(classes: Classes) -> Ints:
        return np.append(pedigree[0].find(classes.labels) if pedigree else np.arange(len(classes.labels)), -1)

    @cache
    def between(
        first: Classes, second: Classes, roles: tuple[GeneticRole | None, ...], traits: tuple[int, ...]
    ) -> float:
        if first.spread or second.spread:
            return _of_spreads(
                first, second, np.flatnonzero(design.valid(traits[0]) | design.valid(traits[1])), pedigree
            )
        if first is second or not (roles[0] and roles[1]):
            return 1.0
        rows = [in_pedigree(classes)[classes.codes] for classes in (first, second)]
        return relationship((rows[0], roles[0]), (rows[1], roles[1]), pedigree[1] if pedigree else None)

    overlap = np.ones((len(effects),) * 2)
    for (i, first), (j, second) in combinations_with_replacement(enumerate(effects), 2):
        pair = (first.role, second.role), (first.trait, second.trait)
        overlap[i, j] = overlap[j, i] = between(first.classes, second.classes, *pair)
    return overlap


def _of_spreads(first: Classes, second: Classes, lines: Ints, pedigree: Kin | None) -> float:
    if first.spread and first.spread.weights is None:
        return len(first.spread.codes)  # two alleles count twice, as they do in an animal that is not inbred
    entries = [list(classes.entries()) for classes in (first, second)]
    lines = lines[:: len(lines) * len(entries[0]) * len(entries[1]) // MOST_PAIRS + 1]
    codes = [np.array([codes[lines] for codes, _ in places]) for places in entries]
    weights = [np.array([(c[lines] >= 0) * 1.0 if w is None else w[lines] for c, w in places]) for places in entries]
    products, (left, right) = weights[0][:, None] * weights[1], np.broadcast_arrays(codes[0][:, None], codes[1])
    total, is_other = products[left == right].sum(), (left != right) & (products != 0)
    if pedigree and is_other.any():
        rows = pedigree[0].find(first.labels)
        total += products[is_other].sum() * pedigree[1].relationship(rows[left[is_other]], rows[right[is_other]])
    return float(total / len(lines))
