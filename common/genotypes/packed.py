"""Genotypes as PLINK keeps them: a row of bytes for each marker, with four animals to a byte, the first lowest.

Dosages take a byte each instead, which counts hundredths of a copy.
"""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.genotypes import kernels
from common.labels import Labels

TWO, MISSING, ONE, NONE = range(4)  # the codes, by copies of the counted allele
COPIES = np.array([2.0, np.nan, 1.0, 0.0])
CODE_OF_COPIES = np.array([NONE, ONE, TWO, MISSING], np.uint8)  # 3 stands for missing
HUNDREDTHS, UNCALLED = 100, kernels.UNCALLED  # the dosages of one copy, and of a missing genotype
DOSAGE_OF_CODE = np.array([2 * HUNDREDTHS, UNCALLED, HUNDREDTHS, 0], np.uint8)
NEAREST_CODE = CODE_OF_COPIES[np.minimum((np.arange(256) + HUNDREDTHS // 2) // HUNDREDTHS, 3)]  # for each dosage
AT_A_TIME = 16_000_000  # genotypes that are unpacked
LONGEST_WORD = 100  # bytes of a name or an allele


def shortened(word: str) -> str:
    """A long one keeps its start and a checksum, so that it fits a cell of a table and is known again."""
    if len(word) <= LONGEST_WORD // 4 or len(word.encode()) <= LONGEST_WORD:
        return word
    return f"{word[:16]}~{hashlib.sha256(word.upper().encode()).hexdigest()[:16].upper()}"


@dataclass(frozen=True)
class MarkerMap:
    """Arrays of Python's strings, but for the positions. What a file does not say is empty, or 0."""

    names: np.ndarray
    chromosomes: np.ndarray
    positions: Ints
    alleles: np.ndarray  # those counted
    other_alleles: np.ndarray

    @staticmethod
    def of(
        names: Sequence[str],
        chromosomes: Sequence[str] = (),
        positions: Sequence[int] | Ints = (),
        alleles: Sequence[str] = (),
        other_alleles: Sequence[str] = (),
    ) -> "MarkerMap":
        def column(words: Sequence[str]) -> np.ndarray:
            return np.array([shortened(word) for word in words] or [""] * len(names), object)

        places = np.array(positions, np.int64) if len(positions) else np.zeros(len(names), np.int64)
        return MarkerMap(column(names), column(chromosomes), places, column(alleles), column(other_alleles))

    def take(self, rows: Ints) -> "MarkerMap":
        return MarkerMap(*(column[rows] for column in vars(self).values()))


@dataclass(frozen=True, eq=False)
class Genotypes:
    name: str
    ids: Labels
    map: MarkerMap
    packed: Ints
    unread: tuple[tuple[str, str], ...] = ()  # markers that two bits cannot hold, each with the cause
    warnings: tuple[str, ...] = ()
    has_dosages: bool = False

    def calls(self, rows: Ints | slice) -> Ints:
        """Returns some markers at two bits, with dosages rounded."""
        return pack(NEAREST_CODE[self.packed[rows]]) if self.has_dosages else self.packed[rows]

    def dosages(self, rows: Ints | slice) -> Ints:
        """Returns some markers at a byte to each animal."""
        return self.packed[rows] if self.has_dosages else unpacked(self.packed[rows], len(self.ids))

    def runs(self) -> Iterator[slice]:
        """Yields as many markers at a time as are worth unpacking."""
        step = AT_A_TIME // len(self.ids) + 1
        return (slice(start, start + step) for start in range(0, len(self.packed), step))

    def of_animals(self, animals: Ints) -> "Genotypes":
        packed, has_dosages = stacked(self.dosages(run).take(animals, axis=1) for run in self.runs())
        return replace(self, ids=self.ids.take(animals), packed=packed, has_dosages=has_dosages)

    @cached_property
    def counts(self) -> Ints:
        """Markers x codes. Dosages are rounded."""
        parts = map(self.calls, self.runs()) if self.has_dosages else [self.packed]
        return np.vstack([kernels.count_codes(part, len(self.ids)) for part in parts])

    @cached_property
    def copies(self) -> Floats:
        """Sums the copies of each counted allele."""
        if not self.has_dosages:
            return 2.0 * self.counts[:, TWO] + self.counts[:, ONE]
        return (self.packed.sum(axis=1, dtype=np.int64) - UNCALLED * self.counts[:, MISSING]) / HUNDREDTHS

    @cached_property
    def called(self) -> Ints:
        return len(self.ids) - self.counts[:, MISSING]

    @cached_property
    def frequencies(self) -> Floats:
        """Returns the frequency of each counted allele, which is 0 where no animal has a call."""
        return self.copies / np.maximum(2 * self.called, 1)


def pack(codes: Ints) -> Ints:
    """Packs an array of codes, markers x animals."""
    padded = np.pad(codes, [(0, 0), (0, -codes.shape[1] % 4)])
    return padded[:, 0::4] | padded[:, 1::4] << 2 | padded[:, 2::4] << 4 | padded[:, 3::4] << 6


def unpacked(packed: Ints, animals: int) -> Ints:
    """Returns packed genotypes as dosages."""
    of_byte = np.ascontiguousarray(DOSAGE_OF_CODE[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]).view(np.uint32)
    return of_byte[:, 0].take(packed).view(np.uint8)[:, :animals]


def stacked(runs: Iterable[Ints], require_room: Callable[[int], None] = lambda _: None) -> tuple[Ints, bool]:
    """Stores runs of markers that come as dosages, at two bits if all are whole. Returns them, and whether not."""
    parts: list[Ints] = []
    has_dosages = False
    for run in runs:
        if not has_dosages and not np.array_equal(DOSAGE_OF_CODE[codes := NEAREST_CODE[run]], run):
            parts, has_dosages = [unpacked(part, run.shape[1]) for part in parts], True
        parts.append(run if has_dosages else pack(codes))
        require_room(2 * sum(part.size for part in parts))
    return np.ascontiguousarray(np.vstack(parts or [np.zeros((0, 0), np.uint8)])), has_dosages
