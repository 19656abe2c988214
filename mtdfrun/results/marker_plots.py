"""The page's section on markers: Manhattan and QQ plots, and the strongest markers."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import log_ndtr

from common.arrays import Floats, Ints
from common.genotypes.packed import MarkerMap
from common.table.cells import labels_of
from mtdfrun.inference.marker_effects import MarkerEffects
from mtdfrun.results import plots
from mtdfrun.results.html import image, table, tag
from mtdfrun.results.marker_table import terms_of

STRONGEST, LEVEL = 10, 0.05
MEDIAN_CHI_SQUARE = 0.454936


def marker_sections(all_found: Sequence[MarkerEffects]) -> Iterator[str]:
    for label, markers, k in terms_of(all_found):
        named, z = markers.markers.genotypes.map.take(markers.markers.kept), markers.z[:, k]
        yield tag("h2", f"Markers: {label}")
        if not (tested := np.isfinite(z)).any():
            yield image(
                plots.manhattan(*_along_genome(named), np.abs(markers.effects[:, k]), None),
                "Size of the marker effects",
            )
            yield tag("p", "This run gives no z or p for the markers.")
            continue
        heights, line = -(log_ndtr(-np.abs(z)) + np.log(2)) / np.log(10), float(np.log10(tested.sum() / LEVEL))
        yield image(plots.manhattan(*_along_genome(named), heights, line), f"Manhattan and QQ plots of {label}")
        inflation = np.median(z[tested] ** 2) / MEDIAN_CHI_SQUARE
        yield tag("p", f"The dashed line is Bonferroni's {LEVEL:.0%}. The inflation factor is {inflation:.3f}.")
        p = markers.p[:, k]
        rows = (
            (
                named.names[i],
                named.chromosomes[i],
                named.alleles[i],
                named.positions[i],
                markers.effects[i, k],
                z[i],
                f"{p[i]:.2g}",
            )
            for i in np.argsort(-np.abs(z))[: min(STRONGEST, tested.sum())]
        )
        yield table(["Marker", "Chromosome", "Allele", "Position", "Effect", "z", "p"], rows, 3)


def _along_genome(named: MarkerMap) -> tuple[Floats, Ints, list[str]]:
    """A place for each marker, the number of its chromosome, and the chromosomes' names."""
    names, which = np.unique(named.chromosomes, return_inverse=True)
    levels, codes = labels_of([name or "?" for name in names.tolist()]).recode()
    which = codes[which] + 1
    places = np.argsort(np.lexsort((named.positions, which))).astype(float)
    return places, which, ["", *(name.strip("?") for name in levels.as_typed())]
