"""Several files of genotypes with the same markers, as one."""

from collections.abc import Iterator, Sequence

import numpy as np

from common.arrays import Ints, Mask
from common.errors import DataError, first_few
from common.genotypes.packed import AT_A_TIME, HUNDREDTHS, UNCALLED, Genotypes, MarkerMap, stacked
from common.labels import Labels
from mtdfnrm.genotypes import haplotypes
from mtdfnrm.genotypes.lines import GenotypeRequest
from mtdfnrm.genotypes.matching import UNSEEN, SavedMarkers, match

ALIKE = "Give files of one panel, or impute them to one."


def joined(files: Sequence[Genotypes], reading: GenotypeRequest) -> Genotypes:
    """The markers may be in any order, and count either allele. The first file settles both."""
    if len(files) == 1:
        return files[0]
    if reading.haplotypes:
        first = files[0]
        for other in files[1:]:
            first = haplotypes.with_absent(first, other.map)
        files = [first, *(haplotypes.with_absent(other, first.map) for other in files[1:])]
    first, ids = files[0], _distinct_ids(files)
    markers, warnings = first.map, [warning for file in files for warning in file.warnings]
    places = [(np.arange(len(first.packed)), np.zeros(len(first.packed), bool))]
    for other in files[1:]:
        matched = match(SavedMarkers(first.name, markers, first.frequencies, len(first.packed)), other)
        if not matched.used.all() or len(other.packed) != len(first.packed):
            extra = np.delete(other.map.names, matched.rows[matched.rows >= 0])
            raise DataError(
                f"{first.name} and {other.name} differ in these markers or their alleles: "
                f"{first_few([*markers.names[~matched.used], *extra])}. {ALIKE}"
            )
        places.append((matched.rows, matched.swapped))
        markers = _with_unseen_alleles(markers, other.map.take(matched.rows), matched.swapped)
        warnings += matched.warnings

    def runs() -> Iterator[Ints]:
        for start in range(0, len(first.packed), step := AT_A_TIME // len(ids) + 1):
            run = slice(start, start + step)
            yield np.hstack([_turned(f.dosages(rows[run]), swapped[run]) for f, (rows, swapped) in zip(files, places)])

    packed, has_dosages = stacked(runs(), reading.require_room)
    name = " + ".join(file.name for file in files)
    return Genotypes(name, ids, markers, packed, first.unread, tuple(warnings), has_dosages)


def _distinct_ids(files: Sequence[Genotypes]) -> Labels:
    for k, file in enumerate(files):
        for earlier in files[:k]:
            if (is_shared := earlier.ids.find(file.ids) >= 0).any():
                raise DataError(
                    f"{earlier.name} and {file.name} both have {first_few(file.ids.take(is_shared).as_typed())}. "
                    "Keep one sample of each animal."
                )
    return Labels.join([file.ids for file in files])


def _turned(dosages: Ints, swapped: Mask) -> Ints:
    return np.where(swapped[:, None] & (dosages != UNCALLED), np.uint8(2 * HUNDREDTHS) - dosages, dosages)


def _with_unseen_alleles(markers: MarkerMap, other: MarkerMap, swapped: Mask) -> MarkerMap:
    """Takes from another file the allele that a marker without variation does not name."""
    theirs = np.where(swapped, [other.other_alleles, other.alleles], [other.alleles, other.other_alleles])
    ours = np.array([markers.alleles, markers.other_alleles])
    return MarkerMap(
        markers.names, markers.chromosomes, markers.positions, *np.where(np.isin(ours, UNSEEN), theirs, ours)
    )
