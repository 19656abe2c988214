"""The shares Q of the genetic groups in each animal."""

import numpy as np

from common.arrays import Floats
from common.structure import Structure
from mtdfrun.linalg.descent import pass_on


def from_groups(structure: Structure, by_group: Floats) -> Floats:
    """Q x: what each animal, and each group itself, inherits of the columns of x."""
    values = np.zeros((structure.size, by_group.shape[1]))
    values[: structure.groups] = by_group
    _pass(structure, values, downward=True)
    return values


def to_groups(structure: Structure, by_animal: Floats) -> Floats:
    """Q' x."""
    values = np.array(by_animal, float, order="C")
    _pass(structure, values, downward=False)
    return values[: structure.groups]


def _pass(structure: Structure, values: Floats, downward: bool) -> None:
    parents = structure.parents
    assert parents is not None  # there are no groups without them
    pass_on(parents.oldest_first, parents.sire, parents.dam, parents.dam_share, values, downward)
