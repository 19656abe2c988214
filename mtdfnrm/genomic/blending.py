"""Blending G with A22, and tuning it to A22's means on and off the diagonal. Those need neither matrix."""

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError
from common.genotypes.markers import Markers
from common.genotypes.settings import GenomicSettings
from common.structures.ancestry import Ancestry
from common.structures.marker_form import Mixture

LEAST_SPREAD = 1e-6  # between the means on and off the diagonal


def mixture(markers: Markers, samples: Ints, ancestry: Ancestry, settings: GenomicSettings) -> Mixture:
    size, blend = len(samples), settings.blend
    if not settings.tune or size == 1:
        return Mixture(0.0, 1 - blend, blend, settings.diagonal)

    def means(diagonal: Floats, total: float) -> Floats:
        return np.array([diagonal.mean(), (total - diagonal.sum()) / (size * (size - 1))])

    sums = markers.transposed_times(np.bincount(samples, minlength=markers.animals)[:, None])
    expected = means(ancestry.diagonal, ancestry.times(np.ones((size, 1))).sum())
    before, after = (blend, 0.0) if settings.order == "blend-tune" else (0.0, blend)  # the blend, around the tuning
    untuned = (1 - before) * means(markers.diagonal[samples], np.vdot(sums, sums) / markers.scale) + before * expected
    slope = float((expected[0] - expected[1]) / max(untuned[0] - untuned[1], LEAST_SPREAD))
    constant = float(expected[1] - slope * untuned[1])
    return Mixture((1 - after) * constant, slope * (1 - blend), slope * before + after, settings.diagonal)


def indefinite_by_tuning(mixed: Mixture) -> DataError:
    return DataError(
        f"tuning takes {-mixed.constant:.3g} off every element of G, which leaves it indefinite. That happens when the "
        "allele frequencies are far from those of the founders, as 0.5 may be. Leave out frequencies, or set "
        "tune = false, or raise blend."
    )
