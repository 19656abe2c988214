"""Marker effects as a table, which is also what new animals are scored from."""

from collections.abc import Iterator, Sequence

import numpy as np

from common.tidy import Piece, Tidy
from mtdfrun.inference.marker_effects import MarkerEffects

COLUMNS = (
    "marker",
    "chromosome",
    "position",
    "allele",
    "other_allele",
    "frequency",
    "term",
    "effect",
    "sd",
    "z",
    "p",
    "base",
    "panel",
)


def terms_of(all_found: Sequence[MarkerEffects]) -> Iterator[tuple[str, MarkerEffects, int]]:
    """Each row of each matrix, with its label."""
    for markers in all_found:
        for k, label in enumerate(markers.layout.labels):
            yield label if len(all_found) == 1 else f"{markers.matrix}: {label}", markers, k


def marker_table(all_found: Sequence[MarkerEffects]) -> Tidy:
    def pieces() -> Iterator[Piece]:
        for label, markers, k in terms_of(all_found):
            named = (genotypes := markers.markers.genotypes).map.take(markers.markers.kept)
            yield {
                "marker": named.names.tolist(),
                "chromosome": named.chromosomes.tolist(),
                "position": named.positions,
                "allele": named.alleles.tolist(),
                "other_allele": named.other_alleles.tolist(),
                "frequency": markers.markers.frequencies,
                "term": label,
                "effect": markers.effects[:, k],
                "sd": markers.deviations[:, k],
                "z": markers.z[:, k],
                "p": markers.p[:, k],
                "base": np.full(markers.markers.count, markers.bases[k]),
                "panel": np.full(markers.markers.count, len(genotypes.packed) + len(genotypes.unread)),
            }

    return Tidy(COLUMNS, pieces())
