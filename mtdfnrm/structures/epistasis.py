"""Additive by additive epistasis: A times A, element by element (Henderson 1985). It is dense."""

import numpy as np

from common.arrays import Ints
from common.errors import DataError
from common.structures.additive import Additive
from common.structures.ancestry import Ancestry
from common.structures.inverse import KnownInverse
from mtdfnrm.structures.dense import inverted, require_room


def epistasis(pedigree: Additive, animals: Ints, memory: float) -> KnownInverse:
    """The levels are these rows of the pedigree."""
    require_room("the matrix of epistasis among animals", len(animals), memory, "Fit epistasis() to fewer animals.")
    matrix = Ancestry(pedigree.parents, animals).matrix()
    variances = np.square(matrix, out=matrix).diagonal().copy()
    if (inverse := inverted(matrix, np.arange(len(animals)))) is None:
        raise DataError("epistasis(): some animals are as good as identical. Give the members of a pure line one ID.")
    diagonal, block, log_det = inverse
    return KnownInverse("the matrix of epistasis", pedigree.levels.take(animals), diagonal, log_det, variances, block)
