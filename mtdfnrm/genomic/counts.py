"""Packs counts of an allele that come animal by animal, and checks that they are counts."""

import re
from dataclasses import replace

import numpy as np

from common.arrays import Ints
from common.errors import DataError
from common.genotypes.packed import MISSING, NONE, ONE, TWO, Genotypes, MarkerMap, pack
from common.labels import Labels
from mtdfnrm.genomic.lines import GenotypeRequest

UNKNOWN, MINUS_ONE, BAD = 3, 4, 5  # besides 0, 1 and 2
CODES = np.array([NONE, ONE, TWO, MISSING, TWO], np.uint8)  # a file has either 2 or -1, so they can share a code
FROM_MINUS_ONE = np.array([NONE, MISSING, TWO, ONE], np.uint8)  # the right code for each of those
AT_A_TIME = 16_000_000  # genotypes
ENOUGH = 400  # genotypes, from which a pattern in all of them is no chance
PAIR = re.compile(r"[0-5ABCGTN-][/|: ]?[0-5ABCGTN-]|[ABCGT]")
RECODE = "Give the number of copies of one allele, 0, 1 or 2, as plink --recode A writes it."


def refusal(place: str, marker: int, cell: str, form: str) -> DataError:
    if PAIR.fullmatch(cell):
        form = f"These are alleles or pairs of alleles. {RECODE}"
    elif re.fullmatch(r"-?\d*[.,]\d+(?:[eE][-+]?\d+)?", cell):
        form = "Fractions, such as dosages or centred counts, are not read. Give 0, 1 or 2."
    elif cell in ("3", "4"):
        form = f"Only two copies of the genome are read, without a code for the phase. {form}"
    return DataError(f"{place}: marker {marker + 1} is {cell[:30]!r}. {form}")


class Gathering:
    def __init__(self, reading: GenotypeRequest) -> None:
        self.reading, self.markers = reading, 0
        self._rows: list[Ints] = []
        self._parts: list[Ints] = []
        self._first: dict[int, str] = {}  # the place of the first 2, and of the first -1

    def add(self, copies: Ints, place: str) -> None:
        """Adds the genotypes of one animal."""
        if len(copies) == 0 or (self.markers and len(copies) != self.markers):
            before = f", where the lines before have {self.markers}" * bool(self.markers)
            raise DataError(f"{place}: {len(copies)} genotypes{before}. It is cut short, or from another panel.")
        self.markers = len(copies)
        self._first |= {value: place for value in (2, MINUS_ONE) if value not in self._first and value in copies}
        if len(self._first) == 2:
            raise DataError(f"{self._first[MINUS_ONE]}: a genotype is -1, but others are 2. Write NA if it is missing.")
        self._rows.append(CODES[copies])
        if len(self._rows) % 4 == 0 and len(self._rows) * self.markers >= AT_A_TIME:
            self._pack()

    def _pack(self) -> None:
        self._parts += [pack(np.transpose(self._rows))] if self._rows else []
        self._rows = []
        self.reading.require_room(2 * sum(part.size for part in self._parts))

    def genotypes(self, ids: Labels, markers: MarkerMap) -> Genotypes:
        self._pack()
        packed, name = np.ascontiguousarray(np.hstack(self._parts or [np.zeros((0, 0), np.uint8)])), self.reading.name
        if MINUS_ONE in self._first:
            of_byte = pack(FROM_MINUS_ONE[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3])[:, 0]
            said = f"{name} holds -1, 0 and 1, which are taken as 0, 1 and 2 copies. If -1 means missing, write NA."
            return Genotypes(name, ids, markers, of_byte[packed], warnings=(said,))
        assembled = Genotypes(name, ids, markers, packed)
        return _checked(assembled) if len(ids) * self.markers >= ENOUGH else assembled


def _checked(genotypes: Genotypes) -> Genotypes:
    """Two alleles to a marker, written 1 2 or 0 1, would pass for twice the markers."""
    counts, is_even = genotypes.counts, len(genotypes.packed) % 2 == 0
    none, single, two = (counts[:, code].sum() for code in (NONE, ONE, TWO))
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
