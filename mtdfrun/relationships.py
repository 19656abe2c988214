"""A-inverse as a sparse matrix, and the shares Q of the genetic groups in each animal."""

from functools import cached_property

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from common.files.a_inverse import FILE
from common.machine.compiling import kernel
from mtdfrun.inputs import Inputs
from mtdfrun.pivots import factor_within

SINGULAR = 1e-12


class Relationships:
    def __init__(self, inputs: Inputs) -> None:
        self.elements, self.parents, self.groups = inputs.a_inverse, inputs.parents, inputs.groups
        self.size, self.log_det = inputs.model.animals, inputs.a_inverse.log_det_a
        self.supplied = inputs.supplied_by_user
        self.inbreeding = self.parents.inbreeding if self.parents and not self.supplied else np.full(self.size, np.nan)
        if self.supplied and self.groups:
            shares = self.from_groups(np.random.default_rng(0).uniform(1, 2, (self.groups, 1)))
            if np.abs(self.inverse @ shares).max() > 1e-5 * np.abs(self.elements.values).max():
                raise FILE.error(f"does not hold the {self.groups} genetic groups that mtdfnrm was run with")

    @cached_property
    def inverse(self) -> sparse.csr_array:
        elements = self.elements
        lower = sparse.csr_array((elements.values, (elements.rows, elements.columns)), (self.size, self.size))
        return (lower + sparse.tril(lower, -1).T).tocsr()

    def examine_supplied(self, memory: float) -> None:
        """Check a user's own A-inverse against its log|A|, and find the inbreeding that it implies."""
        matrix = self.inverse[self.groups :, self.groups :]
        factor = factor_within(matrix, matrix.shape[0], memory, bytes_per_entry=20)
        pivots = factor.pivots(factor.lower.data, SINGULAR)
        if not np.all(pivots > 0):
            raise FILE.error(
                "is not positive definite, so it is damaged or is not the inverse of a relationship matrix"
            )
        log_det = -2 * float(np.log(pivots).sum())
        if self.log_det != 0 and abs(log_det - self.log_det) > 1e-3 + 1e-6 * abs(log_det):
            raise FILE.error(
                f"begins with {self.log_det / 2:.8g} for half of log|A|, but its elements give {log_det / 2:.8g}"
            )
        self.log_det = log_det
        self.inbreeding = np.zeros(self.size)
        diagonal = factor.selected_inverse()[factor.diagonal]
        self.inbreeding[self.groups + factor.ordering.order] = (diagonal - 1).round(12) + 0.0

    def from_groups(self, by_group: Floats) -> Floats:
        """Q x: what each animal, and each group itself, inherits of the columns of x."""
        values = np.zeros((self.size, by_group.shape[1]))
        values[: self.groups] = by_group
        _pass_on(*self._descent, values, True)
        return values

    def to_groups(self, by_animal: Floats) -> Floats:
        """Q' x."""
        values = np.array(by_animal, float, order="C")
        _pass_on(*self._descent, values, False)
        return values[: self.groups]

    @cached_property
    def _descent(self) -> tuple[Ints, Ints, Ints, float]:
        assert self.parents is not None  # there are no groups without them
        order = np.argsort(self.parents.generation, kind="stable")
        return order, self.parents.sire, self.parents.dam, self.parents.dam_share


@kernel()
def _pass_on(order: Ints, sire: Ints, dam: Ints, dam_share: float, values: Floats, downward: bool) -> None:
    for step in range(len(order)):
        animal = order[step if downward else len(order) - 1 - step]
        for parent, share in ((sire[animal], 0.5), (dam[animal], dam_share)):
            if parent >= 0:
                source, target = (parent, animal) if downward else (animal, parent)
                for k in range(values.shape[1]):
                    values[target, k] += share * values[source, k]
