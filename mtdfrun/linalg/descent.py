"""Solves with the triangular matrix of a pedigree."""

from common.arrays import Floats, Ints
from common.kernels.compiling import kernel


@kernel()
def pass_on(order: Ints, sire: Ints, dam: Ints, dam_share: float, values: Floats, downward: bool) -> None:
    """Add to each animal its share of its parents' rows, or the reverse. `order` has parents first."""
    for step in range(len(order)):
        animal = order[step if downward else len(order) - 1 - step]
        for parent, share in ((sire[animal], 0.5), (dam[animal], dam_share)):
            if parent >= 0:
                source, target = (parent, animal) if downward else (animal, parent)
                for k in range(values.shape[1]):
                    values[target, k] += share * values[source, k]
