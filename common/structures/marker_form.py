"""A single step that is solved through marker effects, with no inverse of G."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.genotypes.markers import Markers
from common.structures.ancestry import Ancestry
from common.structures.deviations import GroupDeviations
from common.structures.parents import Parents

NO_CONSTANT = 1e-14


@dataclass(frozen=True)
class Mixture:
    """G after blending and tuning: constant + of_markers x G + of_pedigree x A22 + diagonal x I."""

    constant: float
    of_markers: float
    of_pedigree: float
    diagonal: float = 0.0

    def into(self, genomic: Floats, expected: Floats) -> None:
        """Mixes elements of G and A22 in place, leaving out the diagonal."""
        genomic *= self.of_markers
        genomic += self.of_pedigree * expected + self.constant


@dataclass(frozen=True, eq=False)
class MarkerForm:
    """Each part of the mixture is the variance of an effect of the genotyped animals."""

    parents: Parents  # of A-inverse
    markers: Markers
    samples: Ints  # the rows of the markers, for the animals of `deviations` and of `ancestry`
    deviations: GroupDeviations
    ancestry: Ancestry
    mixture: Mixture
    tau: float
    omega: float

    @cached_property
    def precisions(self) -> Floats:
        """Returns the inverse variances of the hidden effects: markers, any constant, and any of each animal's own."""
        mixed = self.mixture
        variances = [mixed.of_markers / self.markers.scale, mixed.constant, mixed.diagonal]
        counts = [self.markers.count, abs(mixed.constant) > NO_CONSTANT, len(self.samples) * (mixed.diagonal > 0)]
        return self.tau / np.repeat(variances, counts)

    @property
    def first_private(self) -> int:
        """Counts the hidden effects before those of single animals."""
        return len(self.precisions) - len(self.samples) * (self.mixture.diagonal > 0)

    def from_hidden(self, hidden: Floats) -> Floats:
        """Returns what columns of hidden effects give the genotyped animals."""
        count, first = self.markers.count, self.first_private
        values = self.markers.times(hidden[:count])[self.samples] + hidden[count:first].sum(axis=0)
        return values + hidden[first:] if first < len(hidden) else values

    def to_hidden(self, values: Floats) -> Floats:
        """Transposes `from_hidden`."""
        whole = np.zeros((self.markers.animals, values.shape[1]))
        whole[self.samples] = values
        constant = values.sum(axis=0, keepdims=True)[: self.first_private - self.markers.count]
        return np.vstack(
            [self.markers.transposed_times(whole), constant, values[: len(self.precisions) - self.first_private]]
        )
