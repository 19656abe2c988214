"""Scores genotyped animals from saved marker effects. Markers are matched by name, and alleles by their letters."""

from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.errors import DataError, first_few
from common.genotypes.markers import Markers
from common.genotypes.packed import Genotypes
from mtdfnrm.genomic.quality import LOW_CALL_RATE, call_rates

UNSEEN = ["", "0", "."]  # for the allele that a marker without variation lacks
LEAST_FOUND, MOST_MISMATCHED = 0.5, 0.01
ENOUGH_ANIMALS, POOR_AGREEMENT = 10, 0.3


@dataclass(frozen=True)
class SavedEffects:
    name: str
    markers: np.ndarray
    alleles: np.ndarray
    other_alleles: np.ndarray
    frequencies: Floats
    terms: list[str]
    effects: Floats  # markers x terms


@dataclass(frozen=True)
class Scores:
    values: Floats  # animals x terms
    call_rates: Floats  # of all the saved markers
    warnings: list[str]


def score(saved: SavedEffects, genotypes: Genotypes, threads: int) -> Scores:
    """A genotype or a marker that is missing counts as the mean of the animals that the effects came from."""
    rows = _rows(saved, genotypes)
    same, swapped = _orientation(saved, genotypes, rows)
    used, warnings = same | swapped, []
    mismatched = saved.markers[(rows >= 0) & ~used]
    if len(mismatched) > MOST_MISMATCHED * len(used):
        raise DataError(
            f"{len(mismatched)} markers have other alleles in {genotypes.name} than in {saved.name}: "
            f"{first_few(mismatched)}. Export the genotypes on the same strand, and with the same names for alleles."
        )
    for lost, why in ((saved.markers[rows < 0], "are not in"), (mismatched, "have other alleles in")):
        warnings += [
            f"{len(lost)} of {len(used)} markers {why} {genotypes.name}, and add nothing: {first_few(lost)}."
        ] * bool(len(lost))
    frequencies = np.where(swapped, 1 - saved.frequencies, saved.frequencies)[used]
    markers = Markers(genotypes, rows[used], frequencies, threads)
    own = genotypes.frequencies[rows[used]]
    if (
        markers.animals >= ENOUGH_ANIMALS
        and min(own.std(), frequencies.std()) > 0.05
        and np.corrcoef(own, frequencies)[0, 1] < POOR_AGREEMENT
    ):
        warnings.append(
            f"the allele frequencies of {genotypes.name} are unlike those of {saved.name}. Check that both count the "
            "same alleles, in the same breed."
        )
    rates = call_rates(markers)
    if len(poor := np.flatnonzero(rates < LOW_CALL_RATE)):
        warnings.append(
            f"{len(poor)} animals have a call rate below {LOW_CALL_RATE}, which draws their scores to 0: "
            f"{first_few(genotypes.ids.take(poor).as_typed())}."
        )
    return Scores(
        markers.times((saved.effects * np.where(swapped, -1, 1)[:, None])[used]), rates * used.mean(), warnings
    )


def _rows(saved: SavedEffects, genotypes: Genotypes) -> Ints:
    if (saved.alleles == "").all() != (genotypes.map.alleles == "").all():
        raise DataError(
            f"only one of {saved.name} and {genotypes.name} names its markers and alleles, as BLUPF90's text does not. "
            "Give the new genotypes in the form of those that were fitted."
        )
    row_of = {name: row for row, name in enumerate(genotypes.map.names.tolist())}
    rows = np.array([row_of.get(name, -1) for name in saved.markers.tolist()])
    if np.mean(rows >= 0) < LEAST_FOUND or ((saved.alleles == "").all() and rows.min() < 0):
        raise DataError(
            f"{genotypes.name} has only {np.count_nonzero(rows >= 0)} of the {len(rows)} markers of {saved.name}; "
            f"it lacks {first_few(saved.markers[rows < 0])}. Impute it to the same panel, under the same names."
        )
    return rows


def _orientation(saved: SavedEffects, genotypes: Genotypes, rows: Ints) -> tuple[Mask, Mask]:
    """Where the file counts the saved allele, and where the other one."""
    first, second = np.char.upper(genotypes.map.alleles[rows]), np.char.upper(genotypes.map.other_alleles[rows])

    def counts(one: np.ndarray, other: np.ndarray) -> Mask:
        return (rows >= 0) & ((first == one) | np.isin(first, UNSEEN)) & ((second == other) | np.isin(second, UNSEEN))

    one, other = np.char.upper(saved.alleles), np.char.upper(saved.other_alleles)
    same = counts(one, other)
    return same, counts(other, one) & ~same
