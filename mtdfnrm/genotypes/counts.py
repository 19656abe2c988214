"""Packs counts or dosages of an allele that come animal by animal, and checks that they are such."""

import re
from dataclasses import replace

import numpy as np

from common.arrays import Floats, Ints
from common.errors import DataError
from common.genotypes.packed import HUNDREDTHS, MISSING, NONE, ONE, TWO, UNCALLED, Genotypes, MarkerMap, pack, unpacked
from common.labels import Labels
from mtdfnrm.genotypes.lines import GenotypeRequest

UNKNOWN, MINUS_ONE, BAD = 3, 4, 255  # besides 0, 1 and 2
FRACTION = 10  # plus the hundredths of a dosage that is not whole
DOSAGES = np.array([0, HUNDREDTHS, 2 * HUNDREDTHS, *[UNCALLED] * (FRACTION - 3), *range(2 * HUNDREDTHS + 1)], np.uint8)
CODES = np.array([NONE, ONE, TWO, MISSING, TWO], np.uint8)  # a file has either 2 or -1, so they can share a code
FROM_MINUS_ONE = np.array([NONE, MISSING, TWO, ONE], np.uint8)  # the right code for each of those
AT_A_TIME = 16_000_000  # genotypes
ENOUGH = 400  # genotypes, from which a pattern in all of them is no chance
PAIR = re.compile(r"[0-5ABCGTN-][/|: ]?[0-5ABCGTN-]|[ABCGT]")
RECODE = "Give the number of copies of one allele, 0, 1 or 2, as plink --recode A writes it."


def copies_of(values: Floats) -> Ints:
    """Returns the codes of numbers. A dosage is rounded to hundredths."""
    is_dosage, is_missing = (values >= 0) & (values <= 2.005), np.isnan(values) | (values == 5) | (np.abs(values) == 9)
    hundredths = np.rint(np.where(is_dosage, values, 0) * HUNDREDTHS).clip(0, 2 * HUNDREDTHS)
    codes = np.where(hundredths % HUNDREDTHS, FRACTION + hundredths, hundredths / HUNDREDTHS)
    return np.select([is_dosage, is_missing, values == -1], [codes, UNKNOWN, MINUS_ONE], BAD).astype(np.uint8)


def refusal(place: str, marker: int, cell: str, form: str) -> DataError:
    if PAIR.fullmatch(cell):
        form = f"These are alleles or pairs of alleles. {RECODE}"
    elif re.fullmatch(r"-?\d+[.,]\d+(?:[eE][-+]?\d+)?", cell):
        form = "A dosage lies from 0 to 2. Centred or scaled genotypes are not read: give the copies of an allele."
    elif cell in ("3", "4"):
        form = f"Only two copies of the genome are read, without a code for the phase. {form}"
    return DataError(f"{place}: marker {marker + 1} is {cell[:30]!r}. {form}")


class Gathering:
    def __init__(self, reading: GenotypeRequest) -> None:
        self.reading, self.markers = reading, 0
        self._rows: list[Ints] = []
        self._parts: list[Ints] = []
        self._first: dict[int, str] = {}  # the place of the first 2, and of the first -1
        self._has_dosages = False

    def add(self, copies: Ints, place: str) -> None:
        """Adds the genotypes of one animal."""
        if len(copies) == 0 or (self.markers and len(copies) != self.markers):
            before = f", where the lines before have {self.markers}" * bool(self.markers)
            raise DataError(f"{place}: {len(copies)} genotypes{before}. It is cut short, or from another panel.")
        self.markers = len(copies)
        self._first |= {value: place for value in (2, MINUS_ONE) if value not in self._first and value in copies}
        if not self._has_dosages and copies.max() >= FRACTION:
            self._parts, self._has_dosages = [unpacked(part, 4 * part.shape[1]) for part in self._parts], True
        if MINUS_ONE in self._first and (self._has_dosages or 2 in self._first):
            others = "dosages" if self._has_dosages else "2"
            raise DataError(
                f"{self._first[MINUS_ONE]}: a genotype is -1, but others are {others}. Write NA if it is missing."
            )
        self._rows.append(copies)
        if len(self._rows) % 4 == 0 and len(self._rows) * self.markers >= AT_A_TIME:
            self._pack()

    def _pack(self) -> None:
        if self._rows:
            copies = np.transpose(self._rows)
            self._parts.append(DOSAGES[copies] if self._has_dosages else pack(CODES[copies]))
        self._rows = []
        self.reading.require_room(2 * sum(part.size for part in self._parts))

    def genotypes(self, ids: Labels, markers: MarkerMap) -> Genotypes:
        self._pack()
        packed, name = np.ascontiguousarray(np.hstack(self._parts or [np.zeros((0, 0), np.uint8)])), self.reading.name
        if MINUS_ONE in self._first:
            of_byte = pack(FROM_MINUS_ONE[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3])[:, 0]
            said = f"{name} holds -1, 0 and 1, which are taken as 0, 1 and 2 copies. If -1 means missing, write NA."
            return Genotypes(name, ids, markers, of_byte[packed], warnings=(said,))
        assembled = Genotypes(name, ids, markers, packed, has_dosages=self._has_dosages)
        return _checked(assembled) if len(ids) * self.markers >= ENOUGH else assembled


def _checked(genotypes: Genotypes) -> Genotypes:
    """Two alleles to a marker, written 1 2 or 0 1, would pass for twice the markers."""
    counts, is_even = genotypes.counts, len(genotypes.packed) % 2 == 0
    none, single, two = (counts[:, code].sum() for code in (NONE, ONE, TWO))
    if genotypes.has_dosages:
        said = f"no dosage of {genotypes.name} is near 2. They are taken as copies; double them if they run to 1."
        return replace(genotypes, warnings=(said,) * (not two))
    if is_even and single and two and 4 * none < single + two and np.array_equal(counts[::2, NONE], counts[1::2, NONE]):
        raise DataError(
            f"{genotypes.name} holds 1 and 2, and 0 only in pairs if at all: these are pairs of alleles. {RECODE}"
        )
    if none and single and not two:
        said = (
            f"{genotypes.name} holds only 0 and 1, which are taken as copies of an allele. "
            "Write 0 and 2 for inbred lines, and add up pairs of alleles."
        )
        return replace(genotypes, warnings=(said,))
    return genotypes
