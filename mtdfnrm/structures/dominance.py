"""The dominance relationships D of a pedigree, through parental subclasses (Hoeschele and VanRaden 1991).

An animal's effect is that of its pair of parents plus a part of its own. Two pairs covary by
(a_ss' a_dd' + a_sd' a_ds') / 4, so only the matrix among the pairs is dense. A pair with one offspring needs no level,
as that animal can stand for it.
"""

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError
from common.labels import TEXT, Labels
from common.structures.additive import Additive
from common.structures.ancestry import Ancestry
from common.structures.inverse import KnownInverse
from common.structures.parents import Parents
from common.structures.triangle import Triangle
from mtdfnrm.structures.dense import STRIP, inverted, require_room

LEAST_OWN_VARIANCE = 1e-8
TOO_INBRED = "With 1 on its diagonal, D does not suit so much inbreeding. Give a matrix of your own with given()."


def dominance(pedigree: Additive, animals: Ints, memory: float) -> KnownInverse:
    """The levels are these rows of the pedigree, and then the subclasses that have several of them."""
    parents, count = pedigree.parents, len(animals)
    if parents.lineage.has_grandsires:
        raise DataError("dominance() needs a pedigree of sires and dams, not one of maternal grandsires.")
    pairs = np.sort([parents.sire[animals], parents.dam[animals]], axis=0).astype(np.int64)
    bred, loners = (np.flatnonzero((pairs[0] >= parents.groups) == is_bred) for is_bred in (True, False))
    _, first, subclass, sizes = np.unique(pairs[0, bred] * pedigree.size + pairs[1, bred], True, True, True)
    ids, elements = pedigree.levels.take(animals), Triangle(loners, loners, np.ones(len(loners)))
    if len(first) == 0:
        return KnownInverse("D", ids, elements, 0.0)
    require_room("the matrix among parental subclasses", len(first), memory, "Fit dominance() to fewer families.")
    sires, dams = pairs[:, bred[first]]
    matrix, is_litter = _among_subclasses(parents, sires, dams), sizes > 1
    common = matrix.diagonal().copy()
    np.fill_diagonal(matrix, np.where(is_litter, common, 1.0))
    level = np.where(is_litter, count + is_litter.cumsum() - 1, bred[first])
    members, family = bred[is_litter[subclass]], subclass[is_litter[subclass]]
    own_variances = 1 - common[family]
    if own_variances.min(initial=1) < LEAST_OWN_VARIANCE:
        raise DataError(
            f"dominance(): {ids[members[own_variances.argmin()]]} and its full sibs covary by 1 or more. {TOO_INBRED}"
        )
    if (inverse := inverted(matrix, level)) is None:
        raise DataError(f"dominance(): D is not positive definite. {TOO_INBRED}")
    diagonal, block, log_det = inverse
    weights = 1 / own_variances
    links = [Triangle(rows, rows, weights) for rows in (members, level[family])]
    parts = [elements, diagonal, *links, Triangle(level[family], members, -weights)]
    names = [f"{pedigree.levels[a]} x {pedigree.levels[b]}".encode() for a, b in zip(sires[is_litter], dams[is_litter])]
    return KnownInverse(
        "D",
        Labels.join([ids, Labels(np.full(len(names), TEXT), np.array(names, "S"))]),
        Triangle.sum_of(parts, np.ones(len(parts))),
        log_det + float(np.log(own_variances).sum()),
        np.append(np.ones(count), common[is_litter]),
        block,
    )


def _among_subclasses(parents: Parents, sires: Ints, dams: Ints) -> Floats:
    """Computes a strip at a time, since the relationships among all the parents may be the larger matrix."""
    animals, places = np.unique([sires, dams], return_inverse=True)
    ancestry, (sires, dams) = Ancestry(parents, animals), places.reshape(2, -1)
    matrix = np.empty((len(sires), len(sires)))
    for start in range(0, len(sires), STRIP // 4):
        strip = slice(start, start + STRIP // 4)
        with_sires, with_dams = (ancestry.with_animals(rows[strip]) for rows in (sires, dams))
        matrix[strip] = (with_sires[sires] * with_dams[dams] + with_sires[dams] * with_dams[sires]).T / 4
    return matrix
