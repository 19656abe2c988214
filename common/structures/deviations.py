"""The values of some animals less what they inherit from fixed genetic groups: u - Qg."""

from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.structures.parents import Parents


class GroupDeviations:
    """T = [-Q, I]. It acts on `levels`, which are the groups and then the animals. Without groups it does nothing."""

    def __init__(self, parents: Parents, animals: Ints, groups: int) -> None:
        self.parents, self.animals, self.groups = parents, animals, groups
        self.levels = np.concatenate([np.arange(groups, dtype=animals.dtype), animals])

    @cached_property
    def shares(self) -> Floats:
        """Returns the animals' rows of Q."""
        return np.hstack(
            [self._inherited(some) for some in np.array_split(np.eye(self.groups), self.groups // 8 + 1, 1)]
        )

    def _inherited(self, by_group: Floats) -> Floats:
        return self.parents.from_groups(by_group)[self.animals]

    def times(self, values: Floats) -> Floats:
        return values[self.groups :] - self._inherited(values[: self.groups]) if self.groups else values

    def transposed_times(self, values: Floats) -> Floats:
        if not self.groups:
            return values
        whole = np.zeros((len(self.parents.sire), values.shape[1]))
        whole[self.animals] = values
        return np.vstack([-self.parents.to_groups(whole), values])
