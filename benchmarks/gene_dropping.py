"""Genes dropped through a pedigree, 64 markers at a time, straight into PLINK files. A million animals need 0.2 GB."""

from pathlib import Path

import numpy as np

from common.arrays import Floats, Ints

CHROMOSOMES, ANCIENT, WORD, LOCI = 30, 100, 64, (0, 21, 42)  # founders' haplotypes; the bits of a word with effects


def drop_genes(stem: Path, parents: Ints, born: Ints, chosen: Ints, markers: int, traits: int) -> Floats:
    """Writes the chosen animals' genotypes. Returns every animal's sum of effects, of variance 1 among founders.

    Animals are in the order of their years. A chromosome is one Morgan long, and crosses over only between words.
    """
    random, words = np.random.default_rng(1), -(-markers // WORD)
    length, years = -(-words // CHROMOSOMES), np.split(np.arange(len(born)), np.flatnonzero(np.diff(born)) + 1)
    source, merit = np.zeros((2, len(born)), np.int8), np.zeros((len(born), traits))
    haplotypes, is_founder = np.zeros((2, len(born)), np.uint64), parents[:, 0] < 0
    with stem.with_suffix(".bed").open("wb") as bed:
        bed.write(b"\x6c\x1b\x01")
        for word in range(words):
            switching = np.nonzero(random.random(source.shape, np.float32) < (2 / length if word % length else 1))
            source[switching] = random.integers(ANCIENT, size=len(switching[0]))  # its last bit picks a parent's side
            bits = random.random((ANCIENT, WORD)) < random.uniform(0.1, 0.9, WORD)
            pool = np.packbits(bits, axis=1, bitorder="little").view(np.uint64)[:, 0]
            for young in (slice(year[0], year[-1] + 1) for year in years):
                inherited = haplotypes[source[:, young] & 1, parents[young].T]
                haplotypes[:, young] = np.where(is_founder[young], pool[source[:, young]], inherited)
            for bit in LOCI:
                copies = (haplotypes >> np.uint64(bit) & np.uint64(1)).sum(axis=0, dtype=float)
                merit += np.outer(copies, random.standard_normal(traits))
            bed.write(_rows(haplotypes[:, chosen])[: markers - word * WORD].tobytes())
    lines = (f"{k // WORD // length + 1} m{k} 0 {k + 1} A C\n" for k in range(markers))
    stem.with_suffix(".bim").write_text("".join(lines))
    stem.with_suffix(".fam").write_text("".join(f"{animal} {animal} 0 0 0 -9\n" for animal in (chosen + 1).tolist()))
    return (merit - merit[is_founder].mean(axis=0)) / merit[is_founder].std(axis=0)


def _rows(haplotypes: Ints) -> Ints:
    """Returns the 64 rows of a .bed. A code's low bit says no copy, and its high bit fewer than two."""
    padding, rows = (0, -haplotypes.shape[1] % 4), np.zeros((8, 8, -(-haplotypes.shape[1] // 4)), np.uint8)
    for shift, bits in enumerate((~(haplotypes[0] | haplotypes[1]), ~(haplotypes[0] & haplotypes[1]))):
        by_place = np.ascontiguousarray(np.pad(bits, padding).view(np.uint8).reshape(-1, 4, 8).transpose(1, 2, 0))
        for place, bit in np.ndindex(4, 8):
            rows[:, bit] |= (by_place[place] >> bit & 1) << 2 * place + shift
    return rows.reshape(WORD, -1)
