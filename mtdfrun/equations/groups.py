"""The shares Q of a structure's fixed genetic groups in each animal."""

import numpy as np

from common.arrays import Floats, Mask
from common.structures.structure import Structure


def from_groups(structure: Structure, by_group: Floats) -> Floats:
    assert structure.parents is not None  # there are no groups without them
    return structure.parents.from_groups(by_group)


def to_groups(structure: Structure, by_animal: Floats) -> Floats:
    assert structure.parents is not None
    return structure.parents.to_groups(by_animal)


def from_free_groups(structure: Structure, by_group: Floats) -> Floats:
    """Works as `from_groups` does, on the shifts of the groups that the structure leaves free."""
    return from_groups(structure, by_group if structure.free_groups is None else structure.free_groups @ by_group)


def to_free_groups(structure: Structure, by_animal: Floats) -> Floats:
    by_group = to_groups(structure, by_animal)
    return by_group if structure.free_groups is None else structure.free_groups.T @ by_group


def tied_groups(structure: Structure) -> Mask:
    return np.zeros(structure.groups, bool) if structure.free_groups is None else structure.free_groups.diagonal() == 0
