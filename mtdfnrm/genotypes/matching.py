"""Finds saved markers in a new file of genotypes: by name, by the letters of their alleles, and by frequency."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from common.arrays import Floats, Ints, Mask
from common.errors import DataError, first_few
from common.genotypes.packed import Genotypes, MarkerMap
from common.table.cells import labels_of

UNSEEN = ["", "0", "."]  # for an allele that the file does not name, or that a marker without variation lacks
OWN_COMPLEMENTS = ["AT", "TA", "CG", "GC"]
REPEAT = re.compile(r"#\d+$")  # what a name that recurs has been given
LEAST_FOUND, MOST_MISMATCHED = 0.5, 0.01
ENOUGH_ANIMALS, POOR_AGREEMENT = 10, 0.3
SURE, FAR = 14.0, 0.3  # a log likelihood ratio; a difference of frequencies


@dataclass(frozen=True)
class SavedMarkers:
    name: str
    map: MarkerMap
    frequencies: Floats
    panel: int | None  # the markers of their file, dropped ones too; None if that was not saved


@dataclass(frozen=True)
class Match:
    """Each array runs over the saved markers."""

    rows: Ints  # in the new file
    used: Mask
    swapped: Mask  # the file counts the other allele
    warnings: list[str]


def match(saved: SavedMarkers, genotypes: Genotypes) -> Match:
    rows, warnings = _rows(saved, genotypes)
    same, swapped = _orientation(saved.map, genotypes.map.take(rows), rows >= 0)
    used, names = same | swapped, saved.map.names
    if len(mismatched := names[(rows >= 0) & ~used]) > MOST_MISMATCHED * len(used):
        raise DataError(
            f"{len(mismatched)} markers have other alleles in {genotypes.name} than in {saved.name}: "
            f"{first_few(mismatched)}. Export the genotypes on the same strand, and with the same names for alleles."
        )
    for lost, why in ((names[rows < 0], "are not in"), (mismatched, "have other alleles in")):
        said = f"{len(lost)} of {len(used)} markers {why} {genotypes.name}, and add nothing: {first_few(lost)}."
        warnings += [said] * bool(len(lost))
    matched = Match(rows, used, swapped, warnings)
    warnings += [*_other_places(saved, genotypes, matched), *_other_frequencies(saved, genotypes, matched)]
    return matched


def _rows(saved: SavedMarkers, genotypes: Genotypes) -> tuple[Ints, list[str]]:
    (is_numbered, has_alleles), now = _form(saved.map), _form(genotypes.map)
    if (is_numbered, has_alleles) != now:
        what = "alleles" if is_numbered == now[0] else "markers"
        raise DataError(
            f"only one of {saved.name} and {genotypes.name} names its {what}, "
            "so they cannot be matched. Give the new genotypes in the form of those that were fitted."
        )
    keys, new_keys = _keys(saved.map, genotypes.map)
    counts = Counter(new_keys)
    row_of = {key: row for row, key in enumerate(new_keys) if counts[key] == 1}
    counts = Counter(keys)
    rows = np.array([row_of.get(key, -1) if counts[key] == 1 else -1 for key in keys])
    if np.mean(rows >= 0) < LEAST_FOUND or (is_numbered and rows.min() < 0):
        raise DataError(
            f"{genotypes.name} has only {np.count_nonzero(rows >= 0)} of the {len(rows)} markers of {saved.name}; "
            f"it lacks {first_few(saved.map.names[rows < 0])}. Impute it to the same panel, under the same names."
        )
    if not is_numbered or len(new_keys) == (saved.panel or rows.max() + 1):
        return rows, []
    unnamed = f"{genotypes.name} has {len(new_keys)} markers without names, which can be matched only by their order"
    if saved.panel:
        raise DataError(f"{unnamed}, and the panel of {saved.name} had {saved.panel}. Give the very same panel.")
    return rows, [f"{unnamed}, and the last of {saved.name} is {rows.max() + 1}. Check that the panel is the same."]


def _form(markers: MarkerMap) -> tuple[bool, bool]:
    """Whether they are merely numbered, and whether they have alleles."""
    has_alleles = bool((markers.other_alleles != "").any() or (markers.alleles != "").any())
    return not has_alleles and all(name.isdecimal() and len(name) < 9 for name in markers.names), has_alleles


def _keys(saved: MarkerMap, new: MarkerMap) -> list[list[object]]:
    """The name. Where that recurs, its number tells only the order in a file, so the place and alleles are added."""
    names = [labels_of([REPEAT.sub("", name) for name in markers.names]).as_typed() for markers in (saved, new)]
    recurring = {
        name
        for spelled, markers in zip(names, (saved, new))
        for name, whole in zip(spelled, markers.names)
        if REPEAT.search(whole)
    }
    return [
        [
            (
                name,
                _chromosome(markers.chromosomes[k]),
                markers.positions[k],
                frozenset((markers.alleles[k].upper(), markers.other_alleles[k].upper())),
            )
            if name in recurring
            else name
            for k, name in enumerate(spelled)
        ]
        for spelled, markers in zip(names, (saved, new))
    ]


def _chromosome(name: str) -> str:
    return name.upper().removeprefix("CHR").lstrip("0")


def _upper(alleles: np.ndarray) -> np.ndarray:
    return np.array([allele.upper() for allele in alleles], object)


def _orientation(saved: MarkerMap, new: MarkerMap, is_matched: Mask) -> tuple[Mask, Mask]:
    """Marks the markers where the file counts the saved allele, and those where it counts the other one."""
    first, second, counted, other = map(_upper, (new.alleles, new.other_alleles, saved.alleles, saved.other_alleles))

    def may_be(allele: np.ndarray, wanted: np.ndarray) -> Mask:
        return np.asarray((allele == wanted) | np.isin(allele, UNSEEN) | np.isin(wanted, UNSEEN))

    same = is_matched & may_be(first, counted) & may_be(second, other) & ((counted == "") | (second != counted))
    same &= ~np.isin(counted, UNSEEN[1:]) | (first != other)
    return same, is_matched & may_be(first, other) & may_be(second, counted) & ~same


def _other_places(saved: SavedMarkers, genotypes: Genotypes, matched: Match) -> Iterator[str]:
    """Names such as snp1 recur in panels that have nothing in common. In many animals the frequencies show that."""
    before, now = (
        [_chromosome(name) for name in chromosomes[matched.used]]
        for chromosomes in (saved.map.chromosomes, genotypes.map.chromosomes[matched.rows])
    )
    moved = np.array(
        [earlier.isdecimal() and other.isdecimal() and earlier != other for earlier, other in zip(before, now)], bool
    )
    if len(genotypes.ids) < ENOUGH_ANIMALS and moved.sum() > 5 * MOST_MISMATCHED * len(moved):
        yield (
            f"{moved.sum()} markers are on other chromosomes in {genotypes.name} than in {saved.name}: "
            f"{first_few(saved.map.names[matched.used][moved])}. Check that the names mean the same markers."
        )


def _other_frequencies(saved: SavedMarkers, genotypes: Genotypes, matched: Match) -> Iterator[str]:
    """Letters cannot tell the strand of an A/T or C/G marker, nor a table which allele it counts."""
    expected = np.where(matched.swapped, 1 - saved.frequencies, saved.frequencies)[matched.used].clip(0.01, 0.99)
    frequencies, called = (values[matched.rows[matched.used]] for values in (genotypes.frequencies, genotypes.called))
    for_reversal = 2 * called * (2 * frequencies - 1) * np.log((1 - expected) / expected)
    is_reversed = (for_reversal > SURE) & (np.abs(frequencies - expected) > FAR)
    letters = _upper(saved.map.alleles[matched.used]) + _upper(saved.map.other_alleles[matched.used])
    is_ambiguous, names = np.isin(letters, OWN_COMPLEMENTS), saved.map.names[matched.used]
    is_unsure = (
        is_ambiguous
        | (saved.map.other_alleles == "")[matched.used]
        | (genotypes.map.other_alleles == "")[matched.rows[matched.used]]
    )
    by_drift = 3 * is_reversed[~is_unsure].mean() if not is_unsure.all() else 0.0
    if (
        len(genotypes.ids) >= ENOUGH_ANIMALS
        and min(frequencies.std(), expected.std()) > 0.05
        and np.corrcoef(frequencies, expected)[0, 1] < POOR_AGREEMENT
    ):
        yield (
            f"the allele frequencies of {genotypes.name} are unlike those of {saved.name}. Check that both count the "
            "same alleles on the same strand, in the same order and the same breed."
        )
    elif (is_reversed & is_unsure).sum() > by_drift * is_unsure.sum() or for_reversal[is_ambiguous].sum() > SURE:
        doubted = is_unsure & (is_reversed if is_reversed[is_unsure].any() else is_ambiguous & (for_reversal > 0))
        yield (
            f"{doubted.sum()} markers have the frequency of their other allele in {genotypes.name}: "
            f"{first_few(names[doubted])}. They may count backwards, as A/T and C/G markers do on another strand. "
            f"Export them like those of {saved.name}, or leave them out."
        )
    elif is_ambiguous.any() and for_reversal[is_ambiguous].sum() > -SURE:
        yield (
            f"the strand of {is_ambiguous.sum()} A/T and C/G markers cannot be checked from so few genotypes: "
            f"{first_few(names[is_ambiguous])}. It is taken to be that of {saved.name}."
        )
