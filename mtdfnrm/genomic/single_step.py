"""H-inverse = A-inverse + (tau G-inverse - omega A22-inverse) among the genotyped animals.

This is the single step of Aguilar et al. (2010) and of Christensen and Lund (2010).
"""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import lapack

from common.arrays import Floats, Ints
from common.errors import DataError, ModelError, TooLargeError, first_few
from common.genotypes.markers import Markers
from common.genotypes.settings import GenomicSettings
from common.labels import Labels
from common.machine.resources import GIGABYTE
from common.structures.additive import Additive
from common.structures.inverse import KnownInverse
from common.structures.parents import Parents
from common.structures.structure import Backsolving, LowRank
from common.structures.triangle import Triangle
from common.table.cells import labels_of
from common.table.column_names import ANIMAL
from common.text import to_utf8
from mtdfnrm.genomic.apy import Apy, bytes_per_element, mixture
from mtdfnrm.pedigree.ancestry import Ancestry
from mtdfnrm.structures.dense import STRIP, mirrored

NOT_DEFINITE = "Lower omega, or raise tau."


class GenomicBlock:
    """What H-inverse adds to A-inverse. With a core, its products need nothing of size (genotyped animals)^2."""

    def __init__(self, levels: Ints, inverse: Apy, ancestry: Ancestry, settings: GenomicSettings) -> None:
        self.levels, self.inverse, self.ancestry = levels, inverse, ancestry
        self.tau, self.omega, self.has_core = settings.tau, settings.omega, inverse.core < len(levels)

    def times(self, values: Floats) -> Floats:
        if not self.has_core or "_dense" in vars(self):
            return self.matrix @ values
        return self.tau * self.inverse.times(values) - self.omega * self.ancestry.inverse_times(values)

    def diagonal(self) -> Floats:
        if not self.has_core:
            return self.matrix.diagonal()
        return self.tau * self.inverse.diagonal() - self.omega * self.ancestry.inverse_diagonal

    def low_rank(self) -> LowRank | None:
        """G / tau."""
        if not self.has_core:
            return None
        apy, core = self.inverse, self.inverse.core

        def rows(strip: slice) -> Floats:
            others = apy.rows[max(strip.start - core, 0) : max(strip.stop - core, 0)]
            return np.vstack([apy.root[strip].astype(others.dtype), others]) / self.tau**0.5

        return LowRank(core, rows, np.append(np.zeros(core), apy.left) / self.tau)

    @property
    def matrix(self) -> Floats:
        return self._dense[0]

    @property
    def log_det(self) -> float:
        """log|H| - log|A| = log|H22| - log|A22|, where H22^-1 = tau G^-1 + (1 - omega) A22^-1."""
        return self._dense[1]

    @cached_property
    def _dense(self) -> tuple[Floats, float]:
        self.inverse.markers.progress("inverting G and A22")
        root = lapack.dpotrf(self.ancestry.matrix().T, lower=True, overwrite_a=True)[0]
        of_pedigree, log_det = 2 * float(np.log(root.diagonal()).sum()), self.inverse.log_det
        expected, block = lapack.dpotri(root, lower=True, overwrite_c=True)[0], self.inverse.lower_triangle()
        block *= self.tau
        for column, other in zip(block.T, expected.T):
            column -= self.omega * other
        if self.omega == 1:
            log_det -= len(block) * np.log(self.tau)
        else:
            expected += block
            root, failed_at = lapack.dpotrf(expected, lower=True, overwrite_a=True)
            if failed_at:
                raise ModelError(
                    f"H is not positive definite with tau = {self.tau:g} and omega = {self.omega:g}. {NOT_DEFINITE}"
                )
            log_det = -2 * float(np.log(root.diagonal()).sum())
        return mirrored(block), log_det - of_pedigree


class SingleStep(KnownInverse):
    """H. Its log determinant, and whether it is positive definite, are left to the solver that factors it."""

    parents: Parents
    addition: GenomicBlock
    is_checked, remedy = False, NOT_DEFINITE

    def __init__(
        self, pedigree: Additive, block: GenomicBlock, variances: Floats, back: Backsolving, recipe: str
    ) -> None:
        super().__init__("H", pedigree.levels, pedigree.elements, 0.0, variances, block)
        self.parents, self._back, self.recipe = pedigree.parents, back, recipe

    @property
    def henderson(self) -> Parents:
        return self.parents

    @property
    def backsolving(self) -> Backsolving:
        return self._back

    def identity(self) -> list[Any]:
        back = self._back
        genotypes = back.markers.genotypes.packed, back.markers.kept, back.samples, back.levels
        return [*vars(self.elements).values(), self.recipe, *genotypes]


def single_step(
    pedigree: Additive, markers: Markers, settings: GenomicSettings, memory: float, dense_bytes: float
) -> SingleStep:
    """`dense_bytes` is what will be taken for each pair of genotyped animals, or 0 if only products are asked for."""
    parents, ids = pedigree.parents, markers.genotypes.ids
    if parents.groups:
        raise ModelError(
            "single step takes no genetic groups: G and A22 would refer to different bases. Write 0 for unknown "
            "parents, and fit the groups' contributions as covariates if they matter."
        )
    level = pedigree.levels.find(ids)
    if len(samples := np.flatnonzero(level >= 0)) == 0:
        raise DataError(
            f"no animal of {markers.genotypes.name} ({ids[0]}, ...) is in the pedigree. Check that both write "
            "the IDs alike."
        )
    samples = samples[np.argsort(level[samples])]
    in_core = _core(ids.take(samples), settings.core)
    samples, core = np.concatenate([samples[in_core], samples[~in_core]]), int(in_core.sum())
    _require_room(markers, len(samples), core, memory, dense_bytes)

    levels, ancestry = level[samples], Ancestry(parents, level[samples])
    inverse = Apy(markers, samples, core, ancestry, mixture(markers, samples, ancestry, settings))
    variances, is_plain = np.full(pedigree.size, np.nan), settings.tau == settings.omega == 1
    variances[levels] = inverse.variances if is_plain else np.nan
    share = inverse.mixture.of_markers / markers.scale
    back = Backsolving(markers, samples[:core], levels[:core], share, inverse.of_core, is_plain)
    block = GenomicBlock(levels, inverse, ancestry, settings)
    return SingleStep(pedigree, block, variances, back, replace(settings, core=core).in_words)


def h_inverse(pedigree: Additive, structure: SingleStep) -> tuple[Triangle, float]:
    """Returns all the elements, and log|H|."""
    block, sparse = structure.addition, pedigree.elements
    place = np.full(pedigree.size, -1)
    place[block.levels] = np.arange(len(block.levels))
    inside = (place[sparse.rows] >= 0) & (place[sparse.columns] >= 0)
    within = Triangle(sparse.rows[inside], sparse.columns[inside], sparse.values[inside]).whole(pedigree.size)
    order = np.argsort(block.levels)
    levels = block.levels[order].astype(np.int32)
    within = within[levels][:, levels]
    parts = [(sparse.rows[~inside].astype(np.int32), sparse.columns[~inside].astype(np.int32), sparse.values[~inside])]
    for start in range(0, len(order), STRIP):
        strip = slice(start, start + STRIP)
        values = np.tril(block.matrix[order[strip]][:, order] + within[strip].toarray(), start)
        rows, columns = np.nonzero(values)
        parts.append((levels[start + rows], levels[columns], values[rows, columns]))
    return Triangle(*map(np.concatenate, zip(*parts))), pedigree.log_det + block.log_det


def _core(ids: Labels, wanted: int | Path | None) -> np.ndarray:
    """A count is drawn at random, the same on every run and for any order of the file."""
    if not isinstance(wanted, Path):
        return np.random.default_rng(0).permutation(len(ids)) < (wanted or len(ids))
    if not wanted.is_file():
        raise DataError(f"there is no file {wanted} of core animals. Give a file of IDs, or a number of animals.")
    lines = [
        line.strip().strip(",;").strip('"')
        for line in to_utf8(wanted.read_bytes(), str(wanted))[0].decode().split("\n")
    ]
    words = [line for line in lines if line]
    if words and ids.find(labels_of(words[:1]))[0] < 0 and (ANIMAL.fullmatch(words[0]) or words[0] in ("x", "core")):
        del words[0]
    rows = ids.find(labels_of(words)) if words else np.zeros(0, int)
    if not words or rows.min() < 0:
        lacking = first_few(f"{word} (line {lines.index(word) + 1})" for word in np.array(words)[rows < 0][:100])
        fault = f"names animals that are not both genotyped and in the pedigree: {lacking}" if words else "is empty"
        raise DataError(f"{wanted} {fault}. Give the ID of one core animal on each line.")
    return np.bincount(rows, minlength=len(ids)) > 0


def _require_room(markers: Markers, animals: int, core: int, memory: float, dense_bytes: float) -> None:
    for_products = 16 * core**2 + bytes_per_element(core, animals) * core * (animals - core)
    for_products += 4 * core * markers.count if core < animals else 8 * core**2
    if (needed := max(for_products, dense_bytes * animals**2)) > memory:
        way_out = "a smaller core" if core < animals else "a core of some thousand animals (--core 5000)"
        way_out = "" if for_products <= memory and core < animals else f" with {way_out}"
        raise TooLargeError(
            f"single step with {animals} genotyped animals needs about {needed / GIGABYTE:.3g} GB, and "
            f"{memory / GIGABYTE:.3g} GB are available. Use mtdfreml solve --solver pcg{way_out}, "
            f"or likewise fit --search monte-carlo."
        )
