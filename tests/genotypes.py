"""Genotypes dropped through a pedigree, their files, and G and H as the definitions have them."""

import gzip
from pathlib import Path

import numpy as np


def drop_genes(rng, parents, markers, missing=0.0):
    """Animals, in the order of their IDs, x markers of counts, with NaN where missing."""
    frequencies, alleles = rng.uniform(0.1, 0.9, markers), {}
    for animal, pair in parents.items():
        alleles[animal] = np.array(
            [
                alleles[one][rng.integers(2, size=markers), np.arange(markers)]
                if one in alleles
                else rng.random(markers) < frequencies
                for one in pair
            ]
        )
    counts = np.array([alleles[animal].sum(axis=0) for animal in sorted(parents)], float)
    return np.where(rng.random(counts.shape) < missing, np.nan, counts)


def write_plink(ids, counts, stem="g", names=None, alleles=None):
    names, alleles = names or [f"m{k}" for k in range(counts.shape[1])], alleles or ["AC"] * counts.shape[1]
    bits = {0: "11", 1: "10", 2: "00", -1: "01"}
    rows = ("".join(bits[count] for count in row[::-1]) for row in np.nan_to_num(counts.T, nan=-1))
    Path(f"{stem}.bed").write_bytes(
        b"l\x1b\x01" + b"".join(int(row, 2).to_bytes((len(ids) + 3) // 4, "little") for row in rows)
    )
    Path(f"{stem}.bim").write_text(
        "".join(f"{k % 3 + 1}\t{n}\t0\t{k + 1}\t{a[0]}\t{a[1]}\n" for k, (n, a) in enumerate(zip(names, alleles)))
    )
    Path(f"{stem}.fam").write_text("".join(f"family {one} 0 0 0 -9\n" for one in ids))
    return f"{stem}.bed"


def write_blupf90(ids, counts, name="g.txt"):
    Path(name).write_text(
        "".join(
            f"{one:>8} {''.join(map(str, row))}\n" for one, row in zip(ids, np.nan_to_num(counts, nan=5).astype(int))
        )
    )
    return name


def write_vcf(ids, counts, name="g.vcf"):
    calls = {0: "0/0", 1: "0|1", 2: "1/1", -1: "./."}
    lines = ["##fileformat=VCFv4.2", '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">']
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *map(str, ids)]))
    for k, row in enumerate(np.nan_to_num(counts.T, nan=-1)):
        lines.append("\t".join([*f"{k % 3 + 1} {k + 1} m{k} C A . . . GT".split(), *(calls[count] for count in row)]))
    content = "".join(f"{line}\n" for line in lines).encode()
    Path(name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    return name


def centred(counts):
    """Z of the markers that vary, and the scale of G."""
    p = np.nanmean(counts, axis=0) / 2
    varies = (p > 0) & (p < 1)
    return np.nan_to_num(counts - 2 * p)[:, varies], 2 * p @ (1 - p)


def textbook_h(a, genotyped, g, blend=0.05, tune=True, tau=1, omega=1, core=None):
    """`genotyped` are rows of A, and `core` rows of G."""
    a22, off = a[np.ix_(genotyped, genotyped)], ~np.eye(len(g), dtype=bool)
    g = (1 - blend) * g + blend * a22
    if tune:
        constant, slope = np.linalg.solve(
            [[1, g.diagonal().mean()], [1, g[off].mean()]], [a22.diagonal().mean(), a22[off].mean()]
        )
        g = constant + slope * g
    if core is not None:
        explained = g[:, core] @ np.linalg.solve(g[np.ix_(core, core)], g[core])
        g = np.where(off, explained, g)
    inverse = np.linalg.inv(a)
    inverse[np.ix_(genotyped, genotyped)] += tau * np.linalg.inv(g) - omega * np.linalg.inv(a22)
    return np.linalg.inv(inverse)
