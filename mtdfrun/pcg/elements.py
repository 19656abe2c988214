"""The model as element equations on a vector of levels x traits, in units of each trait's residual deviation.

A class gets one row for each of its levels, whichever traits use it. A trait that does not use a
level, or a zeroed equation, is inactive there: the preconditioner keeps it at zero.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from common.arrays import Floats, Ints
from common.files.model import GENETIC, Effect, Kind
from mtdfrun.design import presence_patterns
from mtdfrun.inputs import Inputs
from mtdfrun.likelihood import invert
from mtdfrun.parameters import Space, independent_blocks
from mtdfrun.pcg.kernels import RecordElements
from mtdfrun.relationships import Relationships


@dataclass
class Slot:
    """One column of the data in one role, and the effect that it is for each trait that uses it."""

    kind: Kind
    position: int
    effects: list[Effect] = field(default_factory=list)
    rows: slice = field(default_factory=lambda: slice(0))


@dataclass(frozen=True)
class Prior:
    """Random slots that covary: (precision across slots and traits) x (outer @ inner across levels)."""

    slots: list[Slot]
    precision: Floats  # slots x slots x traits x traits
    inner: sparse.csr_array
    outer: sparse.csr_array | None = None

    def diagonal(self) -> Floats:
        return self.inner.diagonal() if self.outer is None else self.outer.multiply(self.inner.T).sum(axis=1)


class Elements:
    def __init__(self, inputs: Inputs, space: Space, relationships: Relationships, zeroed: Ints) -> None:
        self.model, self.data, self.space = inputs.model, inputs.records, space
        self.unit = np.sqrt(np.diag(space.start["R"]))
        self.slots = self._slots()
        self.shape = self.slots[-1].rows.stop, len(self.unit)
        self.covariates = [slot for slot in self.slots if slot.kind == Kind.COVARIATE]
        self.classes = self.slots[len(self.covariates) :]
        self.records = self._record_elements()
        self.priors = self._priors(relationships)

        in_use = np.ones(self.model.equations, bool)
        in_use[zeroed] = False
        for name in space.layout.keys() - {"R"}:
            for effect, variance in zip(space.layout[name].effects, np.diag(space.start[name])):
                in_use[effect.equations] &= variance > 0
        self.active = np.zeros(self.shape, bool)
        for slot in self.slots:
            for effect in slot.effects:
                if slot.kind == Kind.UNCORRELATED:  # levels without records of this trait follow the other traits
                    self.active[slot.rows, effect.trait] = in_use[effect.first]
                else:
                    self.active[self._rows_of(slot, effect), effect.trait] = in_use[effect.equations]

    def in_equation_order(self, vector: Floats) -> Floats:
        """The solution by equation number, on the user's scale."""
        solution = np.zeros(self.model.equations)
        for k, slot in enumerate(self.slots):
            for effect in slot.effects:
                values = vector[self._rows_of(slot, effect), effect.trait] * self.unit[effect.trait]
                if slot.kind == Kind.COVARIATE:
                    values *= self.records.factors[k, effect.trait] ** np.arange(1, effect.size + 1)
                solution[effect.equations] = values
        return solution

    def _rows_of(self, slot: Slot, effect: Effect) -> Ints:
        return slot.rows.start + self.data.levels.get(effect.first, np.arange(effect.size))

    def _slots(self) -> list[Slot]:
        """Covariates first and the animal last. A column used twice by one trait gets two slots."""
        found: dict[tuple[Kind, int, int], Slot] = {}
        uses: Counter[tuple[Kind, int, int]] = Counter()
        for effect in sorted(self.model.effects, key=lambda e: e.kind == Kind.ANIMAL):
            uses[effect.kind, effect.position, effect.trait] += 1
            key = effect.kind, effect.position, uses[effect.kind, effect.position, effect.trait]
            found.setdefault(key, Slot(effect.kind, effect.position)).effects.append(effect)
        start = 0
        for slot in found.values():
            is_class = slot.kind in (Kind.FIXED, Kind.UNCORRELATED)
            size = len(self.data.labels[slot.position]) if is_class else max(effect.size for effect in slot.effects)
            slot.rows, start = slice(start, start + size), start + size
        return list(found.values())

    def _record_elements(self) -> RecordElements:
        data, traits = self.data, len(self.unit)
        rows = np.empty((len(self.classes), len(data.lines)), np.int32)
        for k, slot in enumerate(self.classes):  # a code is unknown only where no trait needs it
            rows[k] = slot.rows.start + (data.animals if slot.kind in GENETIC else data.classes)[slot.position].clip(0)
        covariates = np.empty((len(self.covariates), len(data.lines)))
        centres, factors = np.zeros((2, len(self.covariates), traits))
        for k, slot in enumerate(self.covariates):
            covariates[k] = np.nan_to_num(data.covariates[slot.position], nan=slot.effects[0].mean)
            for effect in slot.effects:
                deviation = data.covariates[slot.position][data.valid(effect.trait)].std()
                centres[k, effect.trait], factors[k, effect.trait] = effect.mean, 1 / deviation if deviation else 0.0
        patterns, pattern = presence_patterns(~np.isnan(data.values))
        correlations = self.space.start["R"] / np.outer(self.unit, self.unit)
        precisions = np.zeros((len(patterns), traits, traits))
        for precision, present in zip(precisions, patterns):
            precision[np.ix_(present, present)] = invert(correlations[np.ix_(present, present)])[0]
        orders = np.array([slot.rows.stop - slot.rows.start for slot in self.covariates], np.int64)
        return RecordElements(
            rows, covariates, orders, centres, factors, pattern.astype(np.int32), precisions.reshape(-1, traits)
        )

    def _priors(self, relationships: Relationships) -> list[Prior]:
        genetic = [slot for slot in self.slots if slot.kind in GENETIC]
        priors = [Prior(genetic, self._precision("G", genetic), *_pedigree_elements(relationships))]
        for position in dict.fromkeys(slot.position for slot in self.slots if slot.kind == Kind.UNCORRELATED):
            slots = [slot for slot in self.slots if (slot.kind, slot.position) == (Kind.UNCORRELATED, position)]
            identity = sparse.eye_array(len(self.data.labels[position]), format="csr")
            priors.append(Prior(slots, self._precision("C", slots), identity))
        return priors

    def _precision(self, name: str, slots: list[Slot]) -> Floats:
        layout, matrix = self.space.layout[name], self.space.start[name]
        inverse, unit = np.zeros_like(matrix), self.unit[list(layout.traits)]
        for members in independent_blocks(matrix):
            inverse[np.ix_(members, members)] = invert(matrix[np.ix_(members, members)])[0]
        placing = np.zeros((len(slots), len(self.unit), len(matrix)))
        for k, slot in enumerate(slots):
            for effect in slot.effects:
                placing[k, effect.trait, layout.effects.index(effect)] = 1.0
        return np.ascontiguousarray(placing[:, None] @ (inverse * np.outer(unit, unit)) @ placing.transpose(0, 2, 1))


def _pedigree_elements(relationships: Relationships) -> tuple[sparse.csr_array, sparse.csr_array | None]:
    """A-inverse as T' D^-1 T, where a row of T is an animal less its parents' shares; or a user's own coefficients."""
    parents = relationships.parents
    if parents is None or relationships.supplied:
        return relationships.inverse, None
    animal = np.arange(parents.groups, relationships.size, dtype=np.int32)
    members = np.stack([animal, parents.sire[animal], parents.dam[animal]], axis=1)
    shares, known = np.broadcast_to([1.0, -0.5, -parents.dam_share], members.shape), members >= 0
    rows = np.broadcast_to(animal[:, None], members.shape)[known]
    deviations = sparse.csr_array((shares[known], (rows, members[known])), (relationships.size,) * 2)
    return (sparse.diags_array(1 / parents.mendelian) @ deviations).tocsr(), deviations.T.tocsr()
