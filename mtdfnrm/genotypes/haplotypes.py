"""Haplotypes from a phased VCF, in the place of its markers.

Each chromosome is cut into windows of so many markers. Every haplotype that occurs in a window becomes a marker, of
which an animal has 0, 1 or 2 copies. It is named `first..last=0110`, where 1 is ALT. An animal that lacks a call in a
window is missing for all its haplotypes.
"""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby, islice

import numpy as np

from common.arrays import Ints
from common.errors import DataError
from common.genotypes.packed import HUNDREDTHS, LONGEST_WORD, UNCALLED, Genotypes, MarkerMap, stacked
from mtdfnrm.genotypes.lines import GenotypeRequest, Lines
from mtdfnrm.genotypes.vcf import UNKNOWN, Described, Variant, VcfReading

ANY_OTHER = "*"  # the other allele of a haplotype
NAME = re.compile(r"(.*)=([01]+)")
Phased = tuple[Described, Ints]  # with both alleles of each sample, which are -1 where missing


def read(lines: Lines, reading: GenotypeRequest) -> Genotypes:
    file = VcfReading(lines, reading)

    def markers() -> Iterator[tuple[Described, Ints]]:
        for _, remaining in groupby(_phased(file), lambda marker: marker[0].chromosome):
            while window := list(islice(remaining, reading.haplotypes)):
                yield from _of_window(window)

    return file.genotypes(markers())


def _phased(file: VcfReading) -> Iterator[Phased]:
    for variant in file.variants("GT"):
        if (copies := file.copies(variant)) is not None:
            first = np.where(copies == 1, _first_alleles(variant, copies == 1, file.samples), copies // 2)
            yield variant.described, np.where(copies == UNKNOWN, -1, [first, copies - first])


def _first_alleles(variant: Variant, is_heterozygous: Ints, samples: list[str]) -> Ints:
    calls = np.char.lstrip(np.array(variant.subfields("GT"), "S4"), b"/|").astype("S4").view(np.uint8).reshape(-1, 4)
    if (is_unphased := is_heterozygous & (calls[:, 1] != ord("|"))).any():
        raise DataError(
            f"{variant.place}: the call of {samples[is_unphased.argmax()]} is not phased, so it has no haplotypes. "
            "Phase the file, or leave out that key."
        )
    return (calls[:, 0] == ord("1")).astype(np.int64)


def _of_window(window: list[Phased]) -> Iterator[tuple[Described, Ints]]:
    (first, _), (last, _), alleles = window[0], window[-1], np.array([pair for _, pair in window], np.int64)
    patterns, is_called = np.tensordot(1 << np.arange(len(window))[::-1], alleles, 1), alleles.min(axis=(0, 1)) >= 0
    span = f"{first.name}..{last.name}"
    span = span if len(span.encode()) + len(window) < LONGEST_WORD else hashlib.sha256(span.encode()).hexdigest()[:24]
    for pattern in np.unique(patterns[:, is_called]).tolist() or [0]:
        spelled, copies = f"{pattern:0{len(window)}b}", (patterns == pattern).sum(axis=0)
        described = first._replace(name=f"{span}={spelled}", allele=f"h{spelled}", other_allele=ANY_OTHER)
        yield described, np.where(is_called, HUNDREDTHS * copies, UNCALLED).astype(np.uint8)


def length_in(saved: MarkerMap) -> int | None:
    """Returns the length of the haplotypes, if these markers are such."""
    matches = [NAME.fullmatch(name) for name in saved.names]
    if not (all(matches) and (saved.other_alleles == ANY_OTHER).all()):
        return None
    return max(len(match[2]) for match in matches if match)


def _window_of(name: str) -> tuple[str, int]:
    span, _, pattern = name.rpartition("=")
    return span, len(pattern)


def with_absent(genotypes: Genotypes, saved: MarkerMap) -> Genotypes:
    """Adds the saved haplotypes that no animal has, so that they count as 0 copies and not as missing."""
    known = set(genotypes.map.names)
    row_of = {_window_of(name): row for row, name in enumerate(genotypes.map.names)}
    windows = {k: _window_of(name) for k, name in enumerate(saved.names) if name not in known}
    absent = np.array([k for k, window in windows.items() if window in row_of], int)
    if len(absent) == 0:
        return genotypes
    rows = (genotypes.dosages(np.array([row_of[windows[k]]])) for k in absent.tolist())
    added = stacked(np.where(row == UNCALLED, row, 0) for row in rows)[0]
    columns = zip(vars(genotypes.map).values(), vars(saved.take(absent)).values())
    return replace(genotypes, map=MarkerMap(*map(np.concatenate, columns)), packed=np.vstack([genotypes.packed, added]))
