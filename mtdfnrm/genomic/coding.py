"""From the keys `frequencies` and `weights` to the markers that G is made of."""

from collections.abc import Callable

import numpy as np

from common.errors import DataError
from common.genotypes.markers import Coding, Markers
from common.genotypes.settings import BASE, GenomicSettings
from common.structures.additive import Additive
from common.table.options import TableOptions
from mtdfnrm.genomic.founders import base_frequencies
from mtdfnrm.genomic.marker_files import by_marker

HEAVIEST, REVERSED = 1e12, -0.3  # a weight; a correlation of the given with the observed frequencies


def coded(
    markers: Markers, settings: GenomicSettings, pedigree: Callable[[], Additive], options: TableOptions
) -> tuple[Markers, list[str]]:
    """Also returns any warning. `pedigree` is asked for only by the founders' frequencies."""
    given, centres, weights, warnings = settings.frequencies, None, None, []
    if isinstance(given, float):
        centres = np.full(markers.count, given)
    elif isinstance(given, str) and given == BASE:
        centres = base_frequencies(markers, pedigree())
    elif given is not None:
        centres = by_marker(given, "frequencies", 1, markers, options)
        if min(centres.std(), markers.frequencies.std()) > 0.01 and (
            np.corrcoef(centres, markers.frequencies)[0, 1] < REVERSED
            or np.mean(np.abs(centres - markers.frequencies) > 0.5) > 0.1
        ):
            warnings.append(
                f"many of the given frequencies are those of the other allele in {markers.genotypes.name}. Check that "
                "they are of the allele that is counted there."
            )
    if centres is not None and not centres @ (1 - centres) > 0:
        raise DataError("every given frequency is 0 or 1, so G has no scale. Correct them.")
    if settings.weights is not None:
        weights = by_marker(settings.weights, "weights", HEAVIEST, markers, options)
        if not weights.any():
            raise DataError("every marker has a weight of 0. Correct the weights.")
    return markers if centres is None and weights is None else markers.coded(Coding(centres, weights)), warnings
