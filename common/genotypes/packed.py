"""Genotypes as PLINK keeps them: a row of bytes for each marker, with four animals to a byte, the first lowest."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from common.arrays import Floats, Ints
from common.genotypes import kernels
from common.labels import Labels

TWO, MISSING, ONE, NONE = range(4)  # the codes, by copies of the counted allele
COPIES = np.array([2.0, np.nan, 1.0, 0.0])
CODE_OF_COPIES = np.array([NONE, ONE, TWO, MISSING], np.uint8)  # 3 stands for missing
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

    @cached_property
    def counts(self) -> Ints:
        """Markers x codes."""
        return kernels.count_codes(self.packed, len(self.ids))

    @cached_property
    def called(self) -> Ints:
        return len(self.ids) - self.counts[:, MISSING]

    @cached_property
    def frequencies(self) -> Floats:
        """Returns the frequency of each counted allele, which is 0 where no animal has a call."""
        return (2 * self.counts[:, TWO] + self.counts[:, ONE]) / np.maximum(2 * self.called, 1)


def pack(codes: Ints) -> Ints:
    """Packs an array of codes, markers x animals."""
    padded = np.pad(codes, [(0, 0), (0, -codes.shape[1] % 4)])
    return padded[:, 0::4] | padded[:, 1::4] << 2 | padded[:, 2::4] << 4 | padded[:, 3::4] << 6
