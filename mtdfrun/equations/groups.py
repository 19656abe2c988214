"""The shares Q of the genetic groups in each animal."""

import numpy as np

from common.arrays import Floats
from common.structures.structure import Structure


def from_groups(structure: Structure, by_group: Floats) -> Floats:
    """Returns Q x: what each animal, and each group itself, inherits of the columns of x."""
    values = np.zeros((structure.size, by_group.shape[1]))
    values[: structure.groups] = by_group
    assert structure.parents is not None  # there are no groups without them
    structure.parents.pass_down(values)
    return values


def to_groups(structure: Structure, by_animal: Floats) -> Floats:
    """Returns Q' x."""
    values = np.array(by_animal, float, order="C")
    assert structure.parents is not None
    structure.parents.pass_up(values)
    return values[: structure.groups]
