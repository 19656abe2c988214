"""The elements of A-inverse."""

import numpy as np

from common.structures.parents import Parents
from common.structures.triangle import Triangle


def a_inverse(parents: Parents) -> Triangle:
    """Builds A-inverse by the rules of Henderson (1976), and of Westell, Quaas and Van Vleck (1988) for groups.

    It is the sum over animals of w w' / var(m), where w is 1 for the animal and minus the share for each parent.
    Metafounders add the inverse of gamma.
    """
    size = len(parents.sire)
    animal = np.arange(parents.groups, size)
    precision = 1 / parents.mendelian[animal]
    members = [(animal, 1.0), (parents.sire[animal], -0.5), (parents.dam[animal], -parents.dam_share)]
    diagonal = np.zeros(size)
    keys, values = [], []
    for k, (member, weight) in enumerate(members):
        diagonal += np.bincount(member[member >= 0], weight**2 * precision[member >= 0], size)
        for other, other_weight in members[:k]:
            known = (member >= 0) & (other >= 0)
            row, column = np.maximum(member, other)[known].astype(np.int64), np.minimum(member, other)[known]
            keys.append(row * size + column)
            values.append(weight * other_weight * precision[known] * (1 + (row == column)))
    if parents.gamma is not None:
        row, column = np.tril_indices(parents.groups)
        keys.append(row * size + column)
        values.append(np.linalg.inv(parents.gamma)[row, column])
    positions, which = np.unique(np.concatenate([*keys, np.arange(size) * (size + 1)]), return_inverse=True)
    summed = np.bincount(which, np.concatenate([*values, diagonal]))
    return Triangle(positions // size, positions % size, summed)
