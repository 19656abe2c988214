"""The effect of each marker, and the standard deviation of its estimate. Their ratio is the z of a mixed-model GWAS."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from common.arrays import Floats
from common.design import Covariance, Design
from common.structure import Backsolving
from mtdfrun.equations.parameters import Matrices
from mtdfrun.inference.sampling import Sampling
from mtdfrun.solvers.genomic.terms import GenomicLikelihood

if TYPE_CHECKING:
    from common.genotypes.markers import Markers

NO_INFORMATION = 1e-6  # of the median variance: such a marker is confounded with fixed effects, or has no records
TESTED_UP_TO = 3000  # animals of a single step; beyond it z takes longer than the fit, and must be asked for


@dataclass(frozen=True)
class MarkerEffects:
    """Markers x the rows of one matrix. NaN stands for what is undefined or was not computed."""

    matrix: str
    layout: Covariance
    markers: "Markers"
    effects: Floats
    deviations: Floats

    @property
    def z(self) -> Floats:
        return self.effects / self.deviations

    @property
    def p(self) -> Floats:
        from scipy.special import ndtr  # slow to import, and most runs have no markers

        return 2 * ndtr(-np.abs(self.z))


def marker_effects(
    design: Design, matrices: Matrices, solution: Floats, source: Sampling | Floats | None, insist: bool
) -> Iterator[MarkerEffects]:
    """The source is the exact solver, or else the effects that an iteration found."""
    for name, layout in design.covariances.items():
        if (structure := layout.structure) is None:
            continue
        if markers := structure.markers:
            effects, variances = _of_markers(source, matrices, (markers.count, len(layout.effects)))
        elif back := structure.backsolving:
            markers, weights = back.markers, np.zeros((back.markers.animals, len(layout.effects)))
            weights[back.samples] = back.solve(solution[back.levels[:, None] + [e.first for e in layout.effects]])
            effects = back.share * markers.transposed_times(weights)
            variances = np.full(effects.shape, np.nan)
            if isinstance(source, Sampling) and back.is_variance and (insist or len(back.levels) <= TESTED_UP_TO):
                for k, effect in enumerate(layout.effects):
                    variances[:, k] = _backsolved_variances(back, effect.first, matrices[name][k, k], source)
        else:
            continue
        is_informed = variances > np.maximum(NO_INFORMATION * np.median(variances, axis=0), 0)
        yield MarkerEffects(name, layout, markers, effects, np.sqrt(np.where(is_informed, variances, np.nan)))


def _of_markers(source: Sampling | Floats | None, matrices: Matrices, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    if isinstance(source, Sampling) and isinstance(solver := source.likelihood, GenomicLikelihood):
        solver.at(matrices)
        return solver.genomic.by_row(solver.marker_effects(), matrices), solver.genomic.by_row(
            solver.marker_variances(), matrices
        )
    return source if isinstance(source, np.ndarray) else np.zeros(shape), np.full(shape, np.nan)


def _backsolved_variances(back: Backsolving, first: int, variance: float, sampling: Sampling) -> Floats:
    """The estimates of u have the variance K x variance - PEV."""
    errors = sampling.inverse_block(first + back.levels)
    middle = back.solve(variance * np.eye(len(errors)) - back.solve(errors).T)
    return back.share**2 * np.concatenate(
        [np.einsum("ij,ij->i", z @ middle, z) for _, z in back.markers.blocks(back.samples)]
    )
