"""Scores genotyped animals from saved marker effects."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats
from common.errors import first_few
from common.genotypes.markers import Markers
from common.genotypes.packed import Genotypes
from mtdfnrm.genotypes.matching import SavedMarkers, match
from mtdfnrm.genotypes.quality import LOW_CALL_RATE, call_rates


@dataclass(frozen=True)
class SavedEffects:
    markers: SavedMarkers
    terms: list[str]
    effects: Floats  # markers x terms
    bases: Floats  # for each term: the value of an animal with the mean genotype


@dataclass(frozen=True)
class Scores:
    values: Floats  # animals x terms
    call_rates: Floats  # of all the saved markers
    warnings: list[str]


def score(saved: SavedEffects, genotypes: Genotypes, threads: int) -> Scores:
    """A genotype or a marker that is missing counts as the mean of the animals that the effects came from."""
    matched = match(saved.markers, genotypes)
    used, frequencies, warnings = matched.used, saved.markers.frequencies, [*genotypes.warnings, *matched.warnings]
    frequencies = np.where(matched.swapped, 1 - frequencies, frequencies)
    markers = Markers(genotypes, matched.rows[used], frequencies[used], threads=threads)
    rates = call_rates(markers)
    if len(poor := np.flatnonzero(rates < LOW_CALL_RATE)):
        warnings.append(
            f"{len(poor)} animals have a call rate below {LOW_CALL_RATE}, which draws their scores to the mean: "
            f"{first_few(genotypes.ids.take(poor).as_typed())}."
        )
    values = markers.times((saved.effects * np.where(matched.swapped, -1, 1)[:, None])[used])
    return Scores(values + saved.bases, rates * used.mean(), warnings)
