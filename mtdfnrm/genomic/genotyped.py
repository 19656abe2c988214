"""The genotyped animals of a single step: what every way of solving it starts from."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.linalg import qr

from common.arrays import Floats, Mask
from common.errors import DataError, first_few
from common.genotypes.markers import Markers
from common.genotypes.settings import GenomicSettings
from common.labels import Labels
from common.structures.additive import Additive
from common.structures.ancestry import Ancestry
from common.structures.deviations import GroupDeviations
from common.structures.marker_form import Mixture
from common.table.options import TableOptions
from mtdfnrm.genomic.blending import mixture
from mtdfnrm.genomic.founders import in_pedigree
from mtdfnrm.genomic.marker_files import listed

DEPENDENT = 1e-7  # of the length of a group's shares, that other groups leave


@dataclass(frozen=True, eq=False)
class GenotypedAnimals:
    """They are in the order of the pedigree, with any core first."""

    pedigree: Additive  # which gives A-inverse
    inbred: Additive  # which gives A22: the same, with inbreeding
    markers: Markers
    settings: GenomicSettings
    samples: np.ndarray  # their rows of the markers
    levels: np.ndarray  # and of the pedigree
    core: int

    @staticmethod
    def of(
        pedigree: Additive, inbred: Additive, markers: Markers, settings: GenomicSettings, options: TableOptions
    ) -> "GenotypedAnimals":
        samples, levels = in_pedigree(markers, pedigree.levels, pedigree.first_animal)
        in_core = _core(markers.genotypes.ids.take(samples), settings.core, options)
        order = np.argsort(~in_core, kind="stable")
        return GenotypedAnimals(pedigree, inbred, markers, settings, samples[order], levels[order], int(in_core.sum()))

    @cached_property
    def ancestry(self) -> Ancestry:
        return Ancestry(self.inbred.parents, self.levels)

    @cached_property
    def mixture(self) -> Mixture:
        return mixture(self.markers, self.samples, self.ancestry, self.settings)

    def deviations(self, count: int | None = None) -> GroupDeviations:
        """Gives the values, of the first so many, whose variance is G."""
        groups = self.pedigree.groups * (self.settings.group_rule == "all")
        return GroupDeviations(self.pedigree.parents, self.levels[:count], groups)

    @cached_property
    def free_groups(self) -> Floats | None:
        """With group_rule = pedigree, G ties every shift of the groups that moves a genotyped animal."""
        if not (groups := self.pedigree.groups) or self.settings.group_rule == "all":
            return None
        shares = GroupDeviations(self.pedigree.parents, self.levels, groups).shares
        lengths = np.linalg.norm(shares, axis=0).clip(1e-300)
        triangle, order = qr(shares / lengths, mode="r", pivoting=True)
        rank = np.count_nonzero(np.abs(triangle.diagonal()) > DEPENDENT)
        tied, others, shifts = order[:rank], order[rank:], np.zeros((groups, groups))
        regressions = np.linalg.solve(triangle[:rank, :rank], triangle[:rank, rank:])
        shifts[others, others], shifts[np.ix_(tied, others)] = 1.0, -regressions * lengths[others] / lengths[tied, None]
        return shifts


def _core(ids: Labels, wanted: int | Path | None, options: TableOptions) -> Mask:
    """A count is drawn at random, the same on every run and for any order of the file."""
    if not isinstance(wanted, Path):
        return np.random.default_rng(0).permutation(len(ids)) < (wanted or len(ids))
    in_core, others = listed(wanted, ids, "core animals", options)
    if others:
        raise DataError(
            f"{wanted} names animals that are not both genotyped and in the pedigree: {first_few(others)}. Give the ID "
            "of one core animal on each line."
        )
    return in_core
