"""The single step through marker effects (Liu et al. 2014; Fernando, Dekkers and Garrick 2014). It equals that by H."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import eigh

from common.arrays import Floats
from common.errors import ModelError
from common.structures.marker_form import MarkerForm
from common.structures.parameter import Matrices
from common.structures.parents import Parents
from common.structures.structure import Expansion, LowRank, Structure
from common.structures.triangle import Triangle
from mtdfnrm.genomic.blending import indefinite_by_tuning
from mtdfnrm.genomic.genotyped import GenotypedAnimals

BLOCK, SAMPLE, RANK = 1024, 8000, 4000  # markers; animals; the principal components that reliabilities rest on
ITERATIONS = 300  # that are usual
MOST_STEPS = 300  # of checking G; by then the lower bound is as good as final
GENOTYPES_A_SECOND, OPERATIONS_A_SECOND, BYTES_A_SECOND = 2e10, 3.5e10, 1.5e10  # on one core


def obstacle(animals: GenotypedAnimals) -> str:
    """Names a setting that the marker form cannot take, if there is one."""
    settings = animals.settings
    obstacles = {
        "a core": settings.core is not None,
        "blend = 0, as it needs a polygenic share": settings.blend == 0,
        "blend = 1": settings.blend == 1,
        "omega above 1": settings.omega > 1,
    }
    return next((what for what, is_so in obstacles.items() if is_so), "")


def is_cheaper(animals: GenotypedAnimals) -> bool:
    """Compares iterating on the markers with building and inverting G and A22, and iterating on those."""
    count, markers, pedigree = float(len(animals.levels)), animals.markers, animals.pedigree.size
    by_inverse = (count**2 * markers.count / 2 + 2 * count**3 + 100 * count * pedigree) / OPERATIONS_A_SECOND
    by_inverse += ITERATIONS / 2 * 8 * count**2 / BYTES_A_SECOND
    return ITERATIONS * 2 * markers.animals * markers.count / GENOTYPES_A_SECOND + 1e-5 * pedigree + 2 < by_inverse


class SingleStepByMarkers(Structure):
    """H, for conjugate gradients alone."""

    parents: Parents
    marker_form: MarkerForm

    def __init__(self, animals: GenotypedAnimals) -> None:
        if what := obstacle(animals):
            raise ModelError(f"by_markers does not go with {what}. Leave out the one or the other.")
        pedigree, settings, mixed = animals.pedigree, animals.settings, animals.mixture
        self._diagonal = animals.markers.diagonal[animals.samples]
        mixed.into(self._diagonal, animals.ancestry.diagonal)
        self._diagonal += mixed.diagonal
        variances = np.full(pedigree.size, np.nan)
        variances[animals.levels] = self._diagonal if settings.tau == settings.omega == 1 else np.nan
        super().__init__("H", pedigree.levels, variances)
        self.pedigree, self.parents, self.free_groups = pedigree, pedigree.parents, animals.free_groups
        self.recipe = replace(settings, core=animals.core).in_words
        self.may_be_indefinite = self.free_groups is not None or mixed.constant < 0
        self.marker_form = MarkerForm(
            pedigree.parents,
            animals.markers,
            animals.samples,
            animals.deviations(),
            animals.ancestry,
            mixed,
            settings.tau,
            settings.omega,
        )
        if mixed.constant < 0:
            require_definite(self.marker_form)

    @property
    def parts(self) -> list[Triangle]:
        return self.pedigree.parts

    def expansion(self, point: Matrices) -> Expansion:
        return Expansion.constant(np.nan)

    @property
    def groups(self) -> int:
        return self.pedigree.groups

    @property
    def henderson(self) -> Parents:
        return self.parents

    def identity(self) -> list[Any]:
        form = self.marker_form
        return [*vars(self.elements).values(), self.recipe, *form.markers.identity(), form.samples, self.genotyped]

    def low_rank(self) -> LowRank:
        """G / tau, by the largest principal components of each block of markers, and the rest as a diagonal."""
        form, runs = self.marker_form, self._components
        constant, share = max(form.mixture.constant, 0.0), form.mixture.of_markers / form.markers.scale

        def rows(strip: slice) -> Floats:
            some = form.samples[strip]
            parts = [axes.T @ form.markers.unpacked(run, some, np.float32) for run, axes in runs]
            whole = np.vstack([*parts, np.full((1, len(some)), (constant / share) ** 0.5, np.float32)])
            return whole.T * np.float32((share / form.tau) ** 0.5)

        return LowRank(sum(axes.shape[1] for _, axes in runs) + 1, rows, self._diagonal / form.tau)

    @cached_property
    def _components(self) -> list[tuple[slice, Floats]]:
        markers, samples = self.marker_form.markers, self.marker_form.samples
        some, runs = (
            samples[:: len(samples) // SAMPLE + 1],
            [slice(k, k + BLOCK) for k in range(0, markers.count, BLOCK)],
        )
        found = [eigh((rows := markers.unpacked(run, some, np.float32)) @ rows.T, driver="evd") for run in runs]
        least = np.sort(np.concatenate([values for values, _ in found]))[-min(RANK, markers.count)]
        return [(run, np.ascontiguousarray(axes[:, values >= least])) for run, (values, axes) in zip(runs, found)]


def require_definite(form: MarkerForm) -> None:
    """G0 + c11' is positive definite if 1'G0^-1 1 < -1 / c.

    Conjugate gradients raise a lower bound on that, 1'x. The residual r gives an upper one, 1'x + r'A22^-1 r / blend.
    """
    markers, mixed, ancestry = form.markers, form.mixture, form.ancestry

    def times(values: Floats) -> Floats:
        whole = np.zeros((markers.animals, 1))
        whole[form.samples] = values
        genomic = markers.times(markers.transposed_times(whole))[form.samples] * (mixed.of_markers / markers.scale)
        return genomic + mixed.of_pedigree * ancestry.times(values) + mixed.diagonal * values

    within = ancestry.inverse_blocks()[0] / mixed.of_pedigree  # no less than A22^-1 / blend
    direction = residual = np.ones((ancestry.size, 1))
    lower, size, limit = 0.0, float(ancestry.size), -1 / mixed.constant
    for step in range(MOST_STEPS):
        length = size / np.vdot(direction, product := times(direction))
        lower, residual = lower + length * size, residual - length * product
        if lower >= limit:
            raise indefinite_by_tuning(mixed)
        if lower + np.vdot(residual, within @ residual) < limit:
            return
        markers.progress(f"checking the tuned G: step {step + 1}")
        size, before = float(np.vdot(residual, residual)), size
        direction = residual + size / before * direction
